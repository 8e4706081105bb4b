//! How a request ended, in a number or in words.

use crate::number::digits;
use crate::role::simplified;
use crate::text::{has, is_null, utf8};

/// Stands for a failure that has no code.
pub(crate) const FAILED: u64 = 500;

/// Words for a success, which do not say whether the reply was partial.
const SUCCESSES: [&str; 16] = [
    "ok",
    "true",
    "yes",
    "done",
    "complete",
    "completed",
    "succeeded",
    "allowed",
    "hit",
    "miss",
    "refreshhit",
    "expired",
    "stale",
    "bypass",
    "revalidated",
    "2xx",
];
/// Parts of the words for a failure.
const FAILURES: [&str; 23] = [
    "err",
    "fail",
    "denied",
    "forbid",
    "notfound",
    "nosuch",
    "timeout",
    "timedout",
    "throttl",
    "slowdown",
    "unauthor",
    "unsuccess",
    "invalid",
    "abort",
    "cancel",
    "reject",
    "unavailable",
    "unknown",
    "badrequest",
    "conflict",
    "toomany",
    "notsatisf",
    "notmet",
];

/// The HTTP status that `text` gives, or none for a success in words. `None` if it is no status.
#[inline]
pub(crate) fn read(text: &[u8]) -> Option<Option<u64>> {
    digits(text).map(Some).or_else(|| spelt_out(text))
}

fn spelt_out(text: &[u8]) -> Option<Option<u64>> {
    if let Ok(number) = utf8(text).replace(',', ".").parse::<f64>() {
        return (number.fract() == 0.0 && number >= 0.0).then_some(Some(number as u64));
    }
    // `404 Not Found`, `HTTP/1.1 200 OK` and `TCP_MISS/206`.
    let mut numbers = text.split(|byte| !byte.is_ascii_alphanumeric()).filter_map(digits);
    if let Some(code) = numbers.find(|code| (100..600).contains(code)) {
        return Some(Some(code));
    }
    match &simplified(text)[..] {
        b"partial" | b"partialcontent" => Some(Some(206)),
        b"created" | b"accepted" | b"nocontent" => Some(Some(204)),
        b"notmodified" => Some(Some(304)),
        b"3xx" => Some(Some(302)),
        b"false" | b"no" | b"4xx" | b"5xx" | b"enoent" | b"eacces" | b"eperm" | b"eio" => {
            Some(Some(FAILED))
        }
        word if FAILURES.iter().any(|part| has(word, part)) => Some(Some(FAILED)),
        word if has(word, "success") || SUCCESSES.iter().any(|it| it.as_bytes() == word) => {
            Some(None)
        }
        _ => None,
    }
}

/// Whether a field for errors holds one.
#[inline]
pub(crate) fn is_error(text: &[u8]) -> bool {
    const NO_ERRORS: [&[u8]; 10] =
        [b"", b"0", b"00", b"f", b"false", b"n", b"no", b"ok", b"success", b"noerror"];
    !is_null(text) && !NO_ERRORS.contains(&&simplified(text)[..])
}

pub(crate) fn is_true(flag: &[u8]) -> bool {
    matches!(&simplified(flag)[..], b"1" | b"10" | b"t" | b"true" | b"y" | b"yes" | b"ok")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_is_read_however_it_is_written() {
        for text in ["206", "206.0", "206,00", "2.06E+02", "HTTP/1.1 206 OK", "TCP_HIT/206"] {
            assert_eq!(read(text.as_bytes()), Some(Some(206)), "{text}");
        }
        assert_eq!(read(b"404 Not Found"), Some(Some(404)));
        assert_eq!(read(b"Partial Content"), Some(Some(206)));
        for text in ["NoSuchKey", "Not Found", "FAILED", "AuthorizationError", "unsuccessful"] {
            assert_eq!(read(text.as_bytes()), Some(Some(FAILED)), "{text}");
        }
        assert_eq!(
            [read(b"OK"), read(b"SASSuccess"), read(b"gold")],
            [Some(None), Some(None), None]
        );
    }
}
