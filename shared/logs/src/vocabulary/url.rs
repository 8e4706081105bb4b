//! The parts of a URL, or of the request line around one.

use crate::text::{after, split_once};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Url<'a> {
    /// Empty unless it was a request line.
    pub method: &'a [u8],
    /// All before the query, still encoded. A signed URL differs in its query every time.
    pub place: &'a [u8],
    pub query: &'a [u8],
}

impl<'a> Url<'a> {
    pub fn of(text: &'a [u8]) -> Self {
        let text = text.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(text);
        let is_method = |word: &[u8]| word.len() >= 3 && word.iter().all(u8::is_ascii_uppercase);
        let (method, target) = match split_once(text, b' ') {
            Some((method, rest)) if is_method(method) => {
                (method, &rest[..memchr::memmem::rfind(rest, b" HTTP/").unwrap_or(rest.len())])
            }
            _ => (&[][..], text),
        };
        let (place, query) = split_once(target, b'?').unwrap_or((target, &[]));
        Self { method, place, query }
    }

    /// Its host, if it has one, and its path without the first slash.
    pub fn host_and_path(self) -> (&'a [u8], &'a [u8]) {
        match (self.place.strip_prefix(b"/"), after(self.place, "://")) {
            (Some(path), _) => (&[], path),
            (None, Some(rest)) => split_once(rest, b'/').unwrap_or((rest, &[])),
            (None, None) => (&[], self.place),
        }
    }

    /// The value of a parameter, which is empty if it is there without one.
    pub fn parameter(self, wanted: &str) -> Option<&'a [u8]> {
        let pairs = self.query.split(|&byte| matches!(byte, b'&' | b' '));
        let mut pairs = pairs.map(|pair| split_once(pair, b'=').unwrap_or((pair, &[])));
        pairs.find(|(name, _)| name.eq_ignore_ascii_case(wanted.as_bytes())).map(|pair| pair.1)
    }

    /// Whether S3's API takes it for something about an object or a bucket, not for its bytes.
    pub fn is_subresource(self) -> bool {
        const BARE: [&str; 7] =
            ["acl", "tagging", "attributes", "retention", "legal-hold", "location", "uploads"];
        !self.query.is_empty()
            && (BARE.iter().any(|name| self.parameter(name) == Some(&[]))
                || ["list-type", "uploadId"].iter().any(|name| self.parameter(name).is_some()))
    }
}
