//! Numbers, as programs and spreadsheets write them.

use crate::options::DecimalMark;
use crate::record::Skip;
use crate::role::Role;
use crate::text::{is_null, utf8};

/// Nothing but digits.
#[inline]
pub(crate) fn digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() || text.len() > 19 {
        return None;
    }
    text.iter().try_fold(0, |value, byte| {
        byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'))
    })
}

/// Digits, or nothing if the field is empty or `-`.
#[inline(always)]
pub(crate) fn digits_or_dash(text: &[u8]) -> Option<Option<u64>> {
    if matches!(text, b"" | b"-" | b"\"-\"") { Some(None) } else { digits(text).map(Some) }
}

impl DecimalMark {
    fn of(mark: char) -> Self {
        if mark == ',' { Self::Comma } else { Self::Point }
    }

    fn other(self) -> Self {
        if self == Self::Comma { Self::Point } else { Self::Comma }
    }

    fn character(self) -> char {
        if self == Self::Comma { ',' } else { '.' }
    }
}

/// The number without spaces, apostrophes or underscores between its thousands.
fn ungrouped(text: &[u8]) -> Option<String> {
    let text = utf8(text);
    let spaced = |it: char| matches!(it, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '\u{2019}' | '_');
    let mut groups = text.trim_start_matches('+').split(spaced);
    let mut joined = groups.next()?.to_owned();
    for group in groups {
        (group.bytes().take_while(u8::is_ascii_digit).count() == 3)
            .then(|| joined.push_str(group))?;
    }
    joined.starts_with(|it: char| it.is_ascii_digit()).then_some(joined)
}

/// The decimal mark that a number shows, if it shows one. In a count of bytes, `1.024` can only
/// be a thousand and twenty-four; `1.000` could be either.
pub(crate) fn mark_shown(text: &[u8], whole: bool) -> Option<DecimalMark> {
    let text = ungrouped(text)?;
    let at = text.rfind(['.', ','])?;
    let last = DecimalMark::of(char::from(text.as_bytes()[at]));
    let (before, after) = (&text[..at], &text[at + 1..]);
    if before.contains(last.character()) {
        return Some(last.other());
    }
    let could_group = after.len() == 3
        && digits(after.as_bytes()).is_some()
        && before.len() <= 3
        && !before.starts_with('0');
    match could_group {
        false => Some(last),
        true => (whole && after != "000").then_some(last.other()),
    }
}

/// The number as Rust writes it, given its decimal mark.
pub(crate) fn plain(text: &[u8], mark: DecimalMark) -> Option<String> {
    let text = ungrouped(text)?;
    let (whole, fraction) =
        text.split_once(mark.character()).map_or((&*text, None), |(it, rest)| (it, Some(rest)));
    let mut groups = whole.split(mark.other().character());
    let mut number = groups.next()?.to_owned();
    for group in groups {
        (group.len() == 3).then(|| number.push_str(group))?;
    }
    Some(fraction.map_or(number.clone(), |fraction| format!("{number}.{fraction}")))
}

/// A count of bytes from a table: `1024`, `1024.0`, `1,024` or `1.024e3`. Empty is `None`.
#[inline]
pub(crate) fn byte_count(
    text: &[u8],
    mark: Option<DecimalMark>,
    column: Role,
) -> Result<Option<u64>, Skip> {
    match digits_or_dash(text) {
        Some(count) => Ok(count),
        None => spelt_out(text, mark, column),
    }
}

fn spelt_out(text: &[u8], mark: Option<DecimalMark>, column: Role) -> Result<Option<u64>, Skip> {
    if is_null(text) {
        return Ok(None);
    }
    let value = |mark| {
        plain(text, mark)?
            .parse::<f64>()
            .ok()
            .filter(|value| value.is_finite() && value.fract() == 0.0)
    };
    let found = match mark.or_else(|| mark_shown(text, true)) {
        Some(mark) => value(mark),
        None => match (value(DecimalMark::Point), value(DecimalMark::Comma)) {
            (Some(point), Some(comma)) if point != comma => {
                return Err(Skip::Fatal(format!(
                    "the {column} could be {point} or {comma}; say which with --decimal-mark point or --decimal-mark comma"
                )));
            }
            (point, comma) => point.or(comma),
        },
    };
    found.map(|value| Some(value as u64)).ok_or_else(|| {
        Skip::Malformed(format!("the {column} is not a whole number of bytes").into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_however_they_are_written() {
        for text in [
            "1024",
            "1024.0",
            "1024,00",
            "1,024",
            "1.024",
            "1 024",
            "1\u{a0}024",
            "1'024",
            "1.024E+03",
            "1,024.00",
        ] {
            assert_eq!(byte_count(text.as_bytes(), None, Role::Size), Ok(Some(1024)), "{text}");
        }
        assert_eq!(byte_count(b"1.000.000", None, Role::Size), Ok(Some(1_000_000)));
    }

    #[test]
    fn a_size_that_could_be_two_things_is_never_guessed() {
        assert!(
            matches!(byte_count(b"5.000", None, Role::Size), Err(Skip::Fatal(why)) if why.contains("--decimal-mark"))
        );
        assert_eq!(byte_count(b"5.000", Some(DecimalMark::Point), Role::Size), Ok(Some(5)));
        assert_eq!(byte_count(b"5.000", Some(DecimalMark::Comma), Role::Size), Ok(Some(5000)));
    }

    #[test]
    fn other_text_is_malformed() {
        for text in ["-5", "1.5", "12 34", "inf", "ten", "1,2,3", "1e999"] {
            assert!(
                matches!(byte_count(text.as_bytes(), None, Role::Size), Err(Skip::Malformed(_))),
                "{text}"
            );
        }
    }
}
