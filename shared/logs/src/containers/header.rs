//! Finds the header of delimited text, and with it the delimiter.

use super::parser::SAMPLE_LINES;
use crate::cells::Cells;
use crate::text::{lines, without_bom};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];

#[inline]
pub(crate) fn without_line_end(line: &[u8]) -> &[u8] {
    without_bom(line.strip_suffix(b"\r").unwrap_or(line))
}

pub(crate) struct Header<'a> {
    /// How many lines come before it.
    pub number: usize,
    pub line: &'a [u8],
    pub delimiter: u8,
}

impl<'a> Header<'a> {
    /// The first line of `head` that is surely the header, or else the one with the most known
    /// names. `judge` says both of a line's cells.
    pub fn find(head: &'a [u8], judge: impl Fn(&[&[u8]]) -> (bool, usize)) -> Option<Self> {
        let (mut cells, mut best, mut best_score) = (Cells::default(), None, (0, 0));
        for (number, line) in lines(head).map(without_line_end).enumerate().take(SAMPLE_LINES) {
            for delimiter in DELIMITERS {
                cells.split(line, delimiter);
                let is_alone = cells.len() == 1;
                if is_alone && (delimiter != b',' || line.len() > 16) {
                    continue;
                }
                let (is_sure, known) = judge(&cells.all(line));
                if is_sure {
                    return Some(Self { number, line, delimiter });
                }
                let score = (known, usize::from(known > 0) * cells.len() + 1);
                if score > best_score && (!is_alone || known > 0) {
                    (best, best_score) = (Some(Self { number, line, delimiter }), score);
                }
            }
        }
        best
    }
}
