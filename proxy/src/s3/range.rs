//! The `Range` and `Content-Range` headers.

use std::ops::Range;

use super::headers::digits;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ByteRange {
    /// Both ends count. Without an end, `last` is the largest number.
    Between {
        first: u64,
        last: u64,
    },
    Last(u64),
}

impl ByteRange {
    /// `None` for whatever is not one well-formed range: stores differ in what they make of that.
    pub fn parse(text: &str) -> Option<Self> {
        // Stores keep offsets in signed numbers.
        let offset = |text| digits(text).filter(|&number| number < i64::MAX as u64);
        match text.strip_prefix("bytes=")?.split_once('-')? {
            ("", count) => Some(Self::Last(offset(count)?)),
            (first, "") => Some(Self::Between { first: offset(first)?, last: u64::MAX }),
            (first, last) => {
                let (first, last) = (offset(first)?, offset(last)?);
                (first <= last).then_some(Self::Between { first, last })
            }
        }
    }

    /// The bytes that it takes from an object of `size`, if any.
    pub fn within(self, size: u64) -> Option<Range<u64>> {
        let bytes = match self {
            Self::Between { first, last } => first..size.min(last.saturating_add(1)),
            Self::Last(count) => size.saturating_sub(count)..size,
        };
        (!bytes.is_empty()).then_some(bytes)
    }
}

/// The `Range` that asks for `bytes`, which are not empty. They may end at the largest number.
pub fn asking_for(bytes: &Range<u64>) -> String {
    match bytes.end >= i64::MAX as u64 {
        true => format!("bytes={}-", bytes.start),
        false => format!("bytes={}-{}", bytes.start, bytes.end - 1),
    }
}

/// The bytes that a reply holds, of an object of `size`.
#[derive(Clone, Debug, PartialEq)]
pub struct ContentRange {
    pub bytes: Range<u64>,
    pub size: u64,
}

impl ContentRange {
    pub fn parse(text: &str) -> Option<Self> {
        let (range, size) = text.strip_prefix("bytes ")?.split_once('/')?;
        let (first, last) = range.split_once('-')?;
        let (first, last, size) = (digits(first)?, digits(last)?, digits(size)?);
        (first <= last && last < size).then(|| Self { bytes: first..last + 1, size })
    }

    /// Of a reply with the status 200 or 206.
    pub fn of(status: http::StatusCode, headers: &http::HeaderMap) -> Option<Self> {
        let length = super::headers::number(headers, http::header::CONTENT_LENGTH)?;
        let stated = super::headers::text(headers, http::header::CONTENT_RANGE);
        let range = match (status.as_u16(), stated) {
            (200, None) => Self { bytes: 0..length, size: length },
            (206, Some(stated)) => Self::parse(stated)?,
            _ => return None,
        };
        (range.bytes.end - range.bytes.start == length).then_some(range)
    }
}

impl std::fmt::Display for ContentRange {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "bytes {}-{}/{}", self.bytes.start, self.bytes.end - 1, self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_takes_its_bytes_of_ten() {
        for (text, bytes) in [
            ("bytes=0-0", Some(0..1)),
            ("bytes=3-", Some(3..10)),
            ("bytes=3-99", Some(3..10)),
            ("bytes=-4", Some(6..10)),
            ("bytes=-99", Some(0..10)),
            ("bytes=10-", None),
            ("bytes=-0", None),
        ] {
            assert_eq!(ByteRange::parse(text).unwrap().within(10), bytes, "{text}");
        }
    }

    #[test]
    fn anything_else_is_left_to_the_origin() {
        for text in [
            "bytes=5-4",
            "bytes=0-1,3-4",
            "bytes=-",
            "bytes=+1-2",
            "lines=1-2",
            "bytes=0-9223372036854775807",
        ] {
            assert_eq!(ByteRange::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_content_range_lies_within_its_object() {
        assert_eq!(ContentRange::parse("bytes 2-9/10").unwrap().to_string(), "bytes 2-9/10");
        for text in ["bytes 2-10/10", "bytes 3-2/10", "bytes 0-1/*"] {
            assert_eq!(ContentRange::parse(text), None, "{text}");
        }
    }
}
