//! The conditional headers of a read, in the order of RFC 9110, which S3 follows.

use std::time::SystemTime;

use http::HeaderMap;
use http::header::{
    ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE, LAST_MODIFIED,
};

use super::headers;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Proceed,
    NotModified,
    Failed,
}

/// What `request` makes of the object with the headers `object`. `None` where stores differ.
pub fn judge(request: &HeaderMap, object: &HeaderMap) -> Option<Verdict> {
    let matches = |name| matches(headers::text(request, name)?, headers::text(object, ETAG)?);
    let is_modified_since = |name| {
        let since = date(request, name).filter(|&since| since <= SystemTime::now())?;
        Some(date(object, LAST_MODIFIED)? > since)
    };
    // Some stores refuse a bad date even where a tag overrules it.
    for name in [IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE] {
        (!request.contains_key(&name) || date(request, name).is_some()).then_some(())?;
    }
    let has_failed =
        match (request.contains_key(IF_MATCH), request.contains_key(IF_UNMODIFIED_SINCE)) {
            (true, _) => !matches(IF_MATCH)?,
            (false, true) => is_modified_since(IF_UNMODIFIED_SINCE)?,
            (false, false) => false,
        };
    let is_known =
        match (request.contains_key(IF_NONE_MATCH), request.contains_key(IF_MODIFIED_SINCE)) {
            (true, false) => matches(IF_NONE_MATCH)?,
            (true, true) => matches(IF_NONE_MATCH)?.then_some(true)?,
            (false, true) => !is_modified_since(IF_MODIFIED_SINCE)?,
            (false, false) => false,
        };
    Some(match (has_failed, is_known) {
        (true, _) => Verdict::Failed,
        (false, true) => Verdict::NotModified,
        (false, false) => Verdict::Proceed,
    })
}

/// For one strong tag, with or without its quotes.
fn matches(wanted: &str, etag: &str) -> Option<bool> {
    let is_one_tag =
        !wanted.contains([',', '*']) && !wanted.starts_with("W/") && !wanted.is_empty();
    is_one_tag.then(|| wanted.trim_matches('"') == etag.trim_matches('"'))
}

/// Only in the form that HTTP prefers.
fn date(headers: &HeaderMap, name: http::HeaderName) -> Option<SystemTime> {
    let text = headers::text(headers, name)?;
    httpdate::parse_http_date(text).ok().filter(|&time| httpdate::fmt_http_date(time) == text)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEFORE: &str = "Mon, 05 Jan 2015 09:59:59 GMT";
    const THEN: &str = "Mon, 05 Jan 2015 10:00:00 GMT";

    fn verdict(request: &[(&str, &str)]) -> Option<Verdict> {
        let map = |pairs: &[(&str, &str)]| {
            pairs
                .iter()
                .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
                .collect()
        };
        judge(&map(request), &map(&[("etag", "\"a\""), ("last-modified", THEN)]))
    }

    #[test]
    fn a_tag_overrules_a_date() {
        use Verdict::*;
        assert_eq!(verdict(&[("if-unmodified-since", BEFORE)]), Some(Failed));
        assert_eq!(verdict(&[("if-unmodified-since", BEFORE), ("if-match", "a")]), Some(Proceed));
        assert_eq!(verdict(&[("if-modified-since", THEN)]), Some(NotModified));
        assert_eq!(verdict(&[("if-modified-since", BEFORE)]), Some(Proceed));
        assert_eq!(
            verdict(&[("if-modified-since", BEFORE), ("if-none-match", "\"a\"")]),
            Some(NotModified)
        );
        assert_eq!(verdict(&[("if-match", "\"b\""), ("if-none-match", "\"a\"")]), Some(Failed));
    }

    #[test]
    fn lists_weak_tags_and_odd_dates_are_left_to_the_origin() {
        for condition in [
            ("if-match", "\"a\", \"b\""),
            ("if-none-match", "W/\"a\""),
            ("if-none-match", "*"),
            ("if-modified-since", "2015-01-05"),
            ("if-modified-since", "Fri, 01 Jan 2100 00:00:00 GMT"),
        ] {
            assert_eq!(verdict(&[condition]), None, "{condition:?}");
        }
    }
}
