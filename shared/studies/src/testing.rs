//! What the unit tests share.

use cachefit_model::sampling::Rate;
use cachefit_model::slice::{Access, Part, Span};

/// `accesses`, unsampled and at the start of time.
pub fn part_of(accesses: &[Access]) -> Part<'_> {
    const SPAN: Span = Span {
        window: 0,
        rate: Rate::EXACT,
        len: 0,
        forgotten: 0,
        largest_item_bytes: 1,
        requested_share: 1.0,
    };
    Part { span: &SPAN, forgotten: &[], accesses, first: 0, start_ms: 0 }
}
