//! Which headers pass through the proxy, and the names of S3's own.

use http::{HeaderMap, HeaderName, HeaderValue};

pub const CHECKSUM_MODE: HeaderName = HeaderName::from_static("x-amz-checksum-mode");
pub const CONTENT_SHA256: HeaderName = HeaderName::from_static("x-amz-content-sha256");
pub const COPY_SOURCE: HeaderName = HeaderName::from_static("x-amz-copy-source");
pub const DECODED_LENGTH: HeaderName = HeaderName::from_static("x-amz-decoded-content-length");
pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");
pub const TRAILER: HeaderName = HeaderName::from_static("x-amz-trailer");

/// The value of a header, if it is there once and is text.
pub fn text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).iter();
    let first = values.next()?;
    values.next().is_none().then(|| str::from_utf8(first.as_bytes()).ok())?
}

pub fn number(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<u64> {
    digits(text(headers, name)?)
}

/// A number without a sign or spaces.
pub fn digits(text: &str) -> Option<u64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// For text of the proxy's own, which has no control characters.
pub fn value(text: impl Into<String>) -> HeaderValue {
    HeaderValue::try_from(text.into()).unwrap_or(HeaderValue::from_static(""))
}

/// The headers whose names pass `is_kept`.
pub fn only(headers: &HeaderMap, is_kept: impl Fn(&str) -> bool) -> HeaderMap {
    let kept = headers.iter().filter(|(name, _)| is_kept(name.as_str()));
    kept.map(|(name, value)| (name.clone(), value.clone())).collect()
}

/// Whether an `x-amz-` header or parameter is about the client's own signature or software.
pub fn is_about_the_client(name: &str) -> bool {
    matches!(
        name,
        "x-amz-algorithm"
            | "x-amz-api-version"
            | "x-amz-content-sha256"
            | "x-amz-credential"
            | "x-amz-date"
            | "x-amz-expires"
            | "x-amz-security-token"
            | "x-amz-signature"
            | "x-amz-signedheaders"
            | "x-amz-te"
            | "x-amz-user-agent"
    )
}

/// Whether a client's header goes to the origin. Other vendors' extensions do not, since some of
/// them copy or delete.
pub fn reaches_the_origin(name: &str) -> bool {
    match name {
        "x-amz-decoded-content-length" | "x-amz-trailer" => false,
        "accept-encoding"
        | "cache-control"
        | "content-disposition"
        | "content-encoding"
        | "content-language"
        | "content-md5"
        | "content-type"
        | "expires"
        | "if-match"
        | "if-modified-since"
        | "if-none-match"
        | "if-range"
        | "if-unmodified-since"
        | "origin"
        | "range" => true,
        _ => name.starts_with("x-amz-") && !is_about_the_client(name),
    }
}

/// Whether a header of the origin's goes to the client.
pub fn reaches_the_client(name: &str) -> bool {
    !matches!(
        name,
        "alt-svc"
            | "connection"
            | "keep-alive"
            | "set-cookie"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Whether a reply's header holds only for all of the bytes that it came with.
pub fn is_checksum(name: &str) -> bool {
    name.starts_with("x-amz-checksum-") || name == "content-md5"
}
