//! Small things to do with bytes that are mostly text.

use std::borrow::Cow;

/// Files joined with `cat` have byte-order marks in the middle.
#[inline]
pub(crate) fn without_bom(line: &[u8]) -> &[u8] {
    line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line)
}

/// The lines of `text`, without their line feeds.
#[inline]
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let unterminated = text.last().is_some_and(|&last| last != b'\n').then_some(text.len());
    let mut start = 0;
    memchr::memchr_iter(b'\n', text)
        .chain(unterminated)
        .map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
}

/// `text` with `%XX` decoded. S3 and CloudFront sometimes encode twice, so this decodes twice.
#[inline]
pub(crate) fn url_decoded(text: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(b'%', text).is_none() {
        return text.into();
    }
    let once: Vec<u8> = percent_encoding::percent_decode(text).collect();
    percent_encoding::percent_decode(&once).collect::<Vec<u8>>().into()
}

/// The text before and after the first `separator`.
#[inline]
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    memchr::memchr(separator, text).map(|at| (&text[..at], &text[at + 1..]))
}

/// What follows the first `part` of `text`.
pub(crate) fn after<'a>(text: &'a [u8], part: &str) -> Option<&'a [u8]> {
    memchr::memmem::find(text, part.as_bytes()).map(|at| &text[at + part.len()..])
}

pub(crate) fn has(text: &[u8], part: &str) -> bool {
    after(text, part).is_some()
}

/// The words between spaces and tabs.
pub(crate) fn words(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// `text` as UTF-8. Text in some other code page keeps its keys apart as Latin-1.
pub(crate) fn utf8(text: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(text)
        .map_or_else(|_| text.iter().map(|&byte| char::from(byte)).collect(), Cow::from)
}

/// Whether `text` is how some program writes that there is no value.
#[inline]
pub(crate) fn is_null(text: &[u8]) -> bool {
    const NULLS: [&[u8]; 7] = [b"null", b"none", b"na", b"n/a", b"nan", b"\\n", b"<na>"];
    matches!(text, b"" | b"-" | b"\"-\"")
        || (text.len() <= 4 && NULLS.iter().any(|null| text.eq_ignore_ascii_case(null)))
}
