//! A request whose signature has been checked, and what it does.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::headers::{self, COPY_SOURCE};
use super::refusal::{Code, Result};
use super::target::{Query, Target, decode, encode_path};

#[derive(Debug)]
pub struct Call {
    pub method: Method,
    /// Without the signature's parameters.
    pub target: Target,
    pub headers: HeaderMap,
    /// What a copy reads. Stores differ on whether a `+` in it is a space, so both are here.
    pub sources: Vec<Target>,
    /// The parameters with a checksum. Some SDKs presign that of an empty body, so they stay
    /// parameters, and the origin decides what they mean.
    checksums: Query,
}

/// What a call does to the objects that it names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// GET or HEAD, of whatever.
    Reads,
    /// Its body becomes the object.
    Puts,
    /// It replaces or removes the object in another way.
    Replaces,
    /// It may change the object's headers, and leaves its bytes.
    Annotates,
    /// It removes the objects in its body.
    DeletesMany,
    None,
}

impl Call {
    pub fn new(method: Method, mut target: Target, mut headers: HeaderMap) -> Result<Self> {
        if !matches!(method.as_str(), "GET" | "HEAD" | "PUT" | "POST" | "DELETE") {
            return Err(Code::MethodNotAllowed.because("The method is not allowed."));
        }
        let is_checksum = |(name, _): &mut (String, String)| {
            name == "x-amz-sdk-checksum-algorithm"
                || (name.starts_with("x-amz-checksum-") && method == Method::PUT)
        };
        let checksums = Query(target.query.0.extract_if(.., is_checksum).collect());
        move_to_headers(&mut target.query, &mut headers)?;
        // A form upload, or a batch delete that is made to look like a write of one object.
        let is_odd_post =
            method == Method::POST && target.key.is_empty() != target.query.has("delete");
        // MinIO unpacks such an upload to keys that the request does not name.
        let is_archive = headers.keys().any(|name| name.as_str().contains("snowball"));
        if is_odd_post || is_archive || target.query.has("renameObject") {
            return Err(Code::NotImplemented.because("The proxy does not support this operation."));
        }
        let sources = rewrite_copy_source(&mut headers)?;
        Ok(Self { method, target, headers, sources, checksums })
    }

    pub fn target_at_origin(&self) -> Target {
        let mut target = self.target.clone();
        target.query.0.extend_from_slice(&self.checksums.0);
        target
    }

    pub fn effect(&self) -> Effect {
        let Target { key, query, .. } = &self.target;
        let is_only = |name| query.has(name) && query.has_only(&[name, "versionId"]);
        let changes_the_body = |name: &HeaderName| {
            name.as_str().starts_with("x-amz-server-side-encryption-customer-")
                || [COPY_SOURCE.as_str(), "x-amz-write-offset-bytes"].contains(&name.as_str())
        };
        match self.method {
            Method::GET | Method::HEAD => Effect::Reads,
            Method::POST if key.is_empty() => Effect::DeletesMany,
            _ if key.is_empty() => Effect::None,
            Method::POST if is_only("uploads") => Effect::None,
            Method::POST if query.has("select") && query.has_only(&["select", "select-type"]) => {
                Effect::Reads
            }
            Method::DELETE if query.get("uploadId").is_some_and(|id| !id.is_empty()) => {
                Effect::None
            }
            Method::PUT if self.is_part() => Effect::None,
            Method::PUT if query.0.is_empty() && !self.headers.keys().any(changes_the_body) => {
                Effect::Puts
            }
            _ if ["acl", "legal-hold", "restore", "retention", "tagging"]
                .into_iter()
                .any(is_only) =>
            {
                Effect::Annotates
            }
            _ => Effect::Replaces,
        }
    }

    fn is_part(&self) -> bool {
        let query = &self.target.query;
        query.get("uploadId").is_some_and(|id| !id.is_empty())
            && query.get("partNumber").and_then(headers::digits).is_some()
    }
}

/// S3 takes any `x-amz-` header from the query as well, which presigned URLs rely on.
fn move_to_headers(query: &mut Query, headers: &mut HeaderMap) -> Result<()> {
    let is_header = |name: &str| name.get(..6).is_some_and(|it| it.eq_ignore_ascii_case("x-amz-"));
    query.0.retain(|(name, _)| name != "x-id");
    for (name, value) in query.0.extract_if(.., |(name, _)| is_header(name)) {
        let bad = || Code::InvalidArgument.because(format!("The parameter {name} is not valid."));
        let header = HeaderName::try_from(name.as_str()).map_err(|_| bad())?;
        if headers::is_about_the_client(header.as_str()) {
            continue;
        }
        let value = HeaderValue::try_from(value).map_err(|_| bad())?;
        if headers.insert(header, value.clone()).is_some_and(|other| other != value) {
            return Err(bad());
        }
    }
    Ok(())
}

/// Encodes the source of a copy afresh, and returns what it can mean.
fn rewrite_copy_source(headers: &mut HeaderMap) -> Result<Vec<Target>> {
    if !headers.contains_key(COPY_SOURCE) {
        return Ok(Vec::new());
    }
    let bad = || Code::InvalidArgument.because("The copy source must be bucket/key.");
    let source = headers::text(headers, COPY_SOURCE).ok_or_else(bad)?;
    let (path, query) = source.split_once('?').unwrap_or((source, ""));
    let query = Query::parse(query)?;
    let path = path.strip_prefix('/').or(path.strip_prefix("%2F")).unwrap_or(path);
    let parts: Vec<_> = path.split('+').map(decode).collect::<Result<_>>()?;
    let reading = |plus| Target::from_path(&parts.join(plus), query.clone()).map_err(|_| bad());
    let sources = vec![reading("+")?, reading(" ")?];
    if sources[0].key.is_empty() || !query.has_only(&["versionId"]) {
        return Err(bad());
    }
    let mut encoded = parts.iter().map(|part| encode_path(part)).collect::<Vec<_>>().join("+");
    if !query.0.is_empty() {
        encoded = format!("{encoded}?{}", query.encoded_without(None));
    }
    headers.insert(COPY_SOURCE, headers::value(format!("/{encoded}")));
    Ok(sources)
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// From `METHOD /path?query`.
    pub fn call(line: &str, headers: &[(&str, &str)]) -> Result<Call> {
        let (method, uri) = line.split_once(' ').unwrap();
        let (path, query) = uri.split_once('?').unwrap_or((uri, ""));
        let headers =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        Call::new(method.parse().unwrap(), Target::parse("", path, query, &[])?, headers.collect())
    }

    #[test]
    fn a_write_that_is_not_known_to_be_harmless_replaces() {
        for (line, effect) in [
            ("PUT /b/k?x-id=PutObject", Effect::Puts),
            ("PUT /b/k?x-amz-copy-source=b/other", Effect::Replaces),
            ("PUT /b/k?x-amz-server-side-encryption-customer-key=secret", Effect::Replaces),
            ("PUT /b/k?partNumber=1&uploadId=u", Effect::None),
            ("PUT /b/k?uploadId=u", Effect::Replaces),
            ("PUT /b/k?append", Effect::Replaces),
            ("PUT /b/k?tagging&versionId=v", Effect::Annotates),
            ("POST /b/k?uploads", Effect::None),
            ("POST /b/k?uploadId=u", Effect::Replaces),
            ("POST /b/k?uploads&uploadId=u", Effect::Replaces),
            ("POST /b?delete", Effect::DeletesMany),
            ("DELETE /b/k?uploadId=u", Effect::None),
            ("DELETE /b/k?uploadId=", Effect::Replaces),
            ("DELETE /b/k", Effect::Replaces),
        ] {
            assert_eq!(call(line, &[]).unwrap().effect(), effect, "{line}");
        }
    }

    #[test]
    fn a_presigned_checksum_stays_in_the_query() {
        let call = call("PUT /b/k?x-amz-checksum-crc32=AAAAAA%3D%3D&x-id=PutObject", &[]).unwrap();
        assert_eq!((call.effect(), call.headers.len()), (Effect::Puts, 0));
        assert_eq!(call.target_at_origin().encoded(), "/b/k?x-amz-checksum-crc32=AAAAAA%3D%3D");
    }

    #[test]
    fn a_write_to_keys_that_it_does_not_name_is_refused() {
        for line in [
            "POST /b",
            "POST /b/k?delete",
            "PUT /b/k?renameObject",
            "PUT /b/k?X-Amz-Meta-Snowball-Auto-Extract=true",
        ] {
            assert_eq!(call(line, &[]).unwrap_err().code, Code::NotImplemented, "{line}");
        }
    }

    #[test]
    fn a_copy_source_has_one_spelling_and_two_readings() {
        let call =
            call("PUT /b/k", &[("x-amz-copy-source", "lake%2Fa+b#c?versionId=1%2B")]).unwrap();
        assert_eq!(call.headers[COPY_SOURCE], "/lake/a+b%23c?versionId=1%2B");
        assert_eq!(call.sources.iter().map(|it| &it.key).collect::<Vec<_>>(), ["a+b#c", "a b#c"]);
    }

    #[test]
    fn a_copy_source_that_is_no_single_object_is_refused() {
        let source = "x-amz-copy-source";
        for bad in ["lake", "//host/lake/k", "arn:aws:s3:::lake/k", "lake/k?acl", "http://host/k"] {
            assert!(call("PUT /b/k", &[(source, bad)]).is_err(), "{bad}");
        }
        assert!(call("PUT /b/k", &[(source, "a/k"), (source, "b/k")]).is_err());
        assert!(call("PUT /b/k?X-Amz-Copy-Source=a/k", &[(source, "b/k")]).is_err());
    }
}
