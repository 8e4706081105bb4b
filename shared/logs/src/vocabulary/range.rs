//! What a record's own words say about the range that was read.

use cachefit_model::placing::Hint;

use super::url::Url;
use crate::number::digits;
use crate::record::Action;
use crate::text::{split_once, url_decoded};

enum Span {
    /// The first byte and the last.
    Between(u64, u64),
    From(u64),
    Last(u64),
    Unknown,
}

impl Span {
    /// The span in `text`, and the object's size if that follows it.
    fn of(text: &[u8]) -> (Self, Option<u64>) {
        let text = url_decoded(text);
        // Some servers log each header as a list.
        let text =
            text.strip_prefix(b"[\"").and_then(|it| it.strip_suffix(b"\"]")).unwrap_or(&text);
        let text = text.strip_prefix(b"bytes").and_then(|rest| rest.get(1..)).unwrap_or(text);
        let (span, total) = split_once(text, b'/').unwrap_or((text, &[]));
        let (first, last) = split_once(span, b'-').unwrap_or_default();
        let span = match (digits(first), digits(last)) {
            (Some(first), Some(last)) if first <= last => Self::Between(first, last),
            (Some(first), None) if last.is_empty() => Self::From(first),
            (None, Some(count)) if first.is_empty() => Self::Last(count),
            _ => Self::Unknown,
        };
        (span, digits(total))
    }
}

/// The range or the part that a request named. Either may be empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Asked<'a> {
    /// As in a `Range` or `Content-Range` header: `bytes=100-199`, `100-`, `-8` or `bytes 0-9/50`.
    pub range: &'a [u8],
    pub part_number: &'a [u8],
}

impl<'a> Asked<'a> {
    /// From a URL, a request line, or a query alone.
    #[inline]
    pub fn in_url(text: &'a [u8]) -> Self {
        if text.is_empty() {
            return Self::default();
        }
        let url = Url::of(text);
        Self::in_query(if text.contains(&b'?') { url } else { Url { query: text, ..url } })
    }

    #[inline]
    pub fn in_query(url: Url<'a>) -> Self {
        if url.query.is_empty() {
            return Self::default();
        }
        let value_of = |name| url.parameter(name).unwrap_or_default();
        Self { range: value_of("range"), part_number: value_of("partNumber") }
    }

    pub fn is_nothing(self) -> bool {
        !self.range.iter().chain(self.part_number).any(u8::is_ascii_digit)
    }

    /// How many bytes it asks for of an object of `size`, if it says.
    pub fn length_in(self, size: u64) -> Option<u64> {
        match Span::of(self.range).0 {
            Span::Between(first, last) => {
                Some(size.min(last.saturating_add(1)).saturating_sub(first))
            }
            Span::From(first) => Some(size.saturating_sub(first)),
            Span::Last(count) => Some(count.min(size)),
            Span::Unknown => None,
        }
    }

    /// A ranged read that was answered with `length` bytes.
    pub fn read(self, size: Option<u64>, length: u64) -> Action {
        let (span, total) = Span::of(self.range);
        let size = size.or(total);
        // A reply that is shorter than what was asked for ends the object.
        let ending =
            |first: u64| size.or(Some(first.saturating_add(length)).filter(|_| length > 0));
        let (size, offset, hint) = match span {
            Span::Between(first, last) if first.saturating_add(length) > last => {
                (size, Some(first), Hint::None)
            }
            Span::Between(first, _) | Span::From(first) => (ending(first), Some(first), Hint::None),
            Span::Last(count) if length < count => (ending(0), None, Hint::AtEnd),
            Span::Last(_) => (size, None, Hint::AtEnd),
            Span::Unknown => (size, None, digits(self.part_number).map_or(Hint::None, Hint::Part)),
        };
        Action::Get { size, offset, length, hint }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(target: &str, length: u64) -> (Option<u64>, Option<u64>, Hint) {
        match Asked::in_url(target.as_bytes()).read(None, length) {
            Action::Get { size, offset, hint, .. } => (size, offset, hint),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_reply_shorter_than_its_range_ends_the_object() {
        assert_eq!(read("/a?range=bytes=100-199", 100), (None, Some(100), Hint::None));
        assert_eq!(read("/a?Range=bytes%3D100-199", 99), (Some(199), Some(100), Hint::None));
        assert_eq!(read("/a?range=100-", 50), (Some(150), Some(100), Hint::None));
        assert_eq!(read("/a?range=100-", 0), (None, Some(100), Hint::None));
        assert_eq!(read("/a?range=-80", 50), (Some(50), None, Hint::AtEnd));
    }

    #[test]
    fn suffixes_totals_and_part_numbers_are_kept_and_lists_of_ranges_tell_nothing() {
        assert_eq!(read("/a?range=bytes=-8", 8), (None, None, Hint::AtEnd));
        assert_eq!(read("/a?range=bytes%205-9/70", 5), (Some(70), Some(5), Hint::None));
        assert_eq!(read("GET /a?x=1&partNumber=3 HTTP/1.1", 9), (None, None, Hint::Part(3)));
        assert_eq!(read("/a?range=bytes=0-9,50-59", 20), (None, None, Hint::None));
    }
}
