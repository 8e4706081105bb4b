//! A shortcut for the commonest line of all: a GET in the plain `time,op,key,size` layout, with
//! nothing quoted, padded or spelt out. Any other line takes the general way.

use crate::record::Action;
use crate::time;

/// Whether lines under `header` can take the shortcut, and if so whether they may have a range.
pub(super) fn layout(header: &[u8]) -> Option<bool> {
    match header {
        b"time,op,key,size" => Some(false),
        b"time,op,key,size,offset,length" => Some(true),
        _ => None,
    }
}

/// The digits that start `text` as a number, and how many there are. More than 18 count as none.
#[inline(always)]
fn leading_number(text: &[u8]) -> (u64, usize) {
    let mut value = 0;
    for (count, &byte) in text.iter().take(19).enumerate() {
        if !byte.is_ascii_digit() {
            return (value, count);
        }
        value = value * 10 + u64::from(byte - b'0');
    }
    (0, 0)
}

#[inline(always)]
fn number(text: &mut &[u8]) -> Option<u64> {
    let (value, digits) = leading_number(text);
    *text = &text[digits..];
    (digits > 0).then_some(value)
}

/// The time, action and key of the line that starts `text`, and what follows the line.
#[inline(always)]
pub(super) fn get(mut text: &[u8], ranges: bool) -> Option<(u64, Action, &[u8], &[u8])> {
    let seconds = number(&mut text).filter(|&seconds| seconds < 10_000_000_000)?;
    let mut fraction: &[u8] = &[];
    if let [b'.', rest @ ..] = text {
        (fraction, text) = rest.split_at(leading_number(rest).1);
    }
    let text = text.strip_prefix(b",GET,")?;
    let (key, text) = text.split_at(
        memchr::memchr3(b',', b'"', b'\n', text).filter(|&end| (1..4096).contains(&end))?,
    );
    let mut text = text.strip_prefix(b",")?;
    let size = number(&mut text)?;
    let (mut offset, mut length) = (0, size);
    if ranges && let [b',', rest @ ..] = text {
        text = rest;
        let given = number(&mut text);
        text = text.strip_prefix(b",")?;
        if let Some(given) = given {
            (offset, length) = (given, number(&mut text).filter(|&length| given + length <= size)?);
        }
    }
    let rest = text.strip_prefix(b"\n").or_else(|| text.strip_prefix(b"\r\n"))?;
    Some((
        time::numeric(seconds, fraction, None).ok()?,
        Action::get(Some(size), Some(offset), length),
        key,
        rest,
    ))
}
