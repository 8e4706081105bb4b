//! Squid's own format: `time elapsed client result/status bytes method url user ...`.

use super::clf;
use crate::number::digits;
use crate::record::{Sink, Skip};
use crate::role::Role::*;
use crate::role::Row;
use crate::text::{split_once, words};

const NOT_SQUID: &str = "not a line of Squid's log, or one that is cut short";

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    let mut words = words(line);
    let [time, elapsed, address, result, bytes, method, url, user] =
        std::array::from_fn(|_| words.next().unwrap_or_default());
    let (_, status) = split_once(result, b'/').ok_or(NOT_SQUID)?;
    digits(elapsed).and(digits(status)).and(digits(bytes)).ok_or(NOT_SQUID)?;
    let row = Row::of([
        (Time, time),
        (Address, address),
        (Status, status),
        (Length, bytes),
        (Op, method),
        (Key, url),
        (Requester, user),
    ]);
    clf::submit(row, sink)
}
