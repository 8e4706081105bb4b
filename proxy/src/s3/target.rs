//! What a request names: a bucket, a key and a query.
//!
//! They are decoded once and encoded afresh for the origin, so that it cannot read them otherwise
//! than the proxy did.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::refusal::{Code, Result};

const MAX_KEY_BYTES: usize = 1024;
const MAX_PARAMETERS: usize = 100;
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

/// The bucket and the key are empty where the request has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Target {
    pub bucket: String,
    pub key: String,
    pub query: Query,
}

/// No name comes twice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query(pub Vec<(String, String)>);

pub fn decode(text: &str) -> Result<Cow<'_, str>> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map_err(|_| Code::InvalidURI.because("The URI is not UTF-8."))
}

pub fn encode_path(path: &str) -> Cow<'_, str> {
    utf8_percent_encode(path, IN_PATH).into()
}

impl Target {
    /// A `host` below one of `domains` names the bucket. Otherwise the path does.
    pub fn parse(host: &str, path: &str, query: &str, domains: &[String]) -> Result<Self> {
        let path = path.strip_prefix('/');
        let path = decode(path.ok_or(Code::InvalidURI.because("The path must start with /."))?)?;
        let query = Query::parse(query)?;
        match bucket_in_host(host, domains) {
            Some(bucket) => Self::checked(&bucket, &path, query),
            None if path.is_empty() => Ok(Self { query, ..Self::default() }),
            None => Self::from_path(&path, query),
        }
    }

    /// From `bucket/key`, decoded.
    pub fn from_path(path: &str, query: Query) -> Result<Self> {
        let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
        Self::checked(bucket, key, query)
    }

    fn checked(bucket: &str, key: &str, query: Query) -> Result<Self> {
        if !is_bucket_name(bucket) {
            return Err(Code::InvalidBucketName.because("The specified bucket is not valid."));
        } else if key.len() > MAX_KEY_BYTES {
            return Err(Code::KeyTooLongError.because("Your key is too long."));
        }
        Ok(Self { bucket: bucket.to_owned(), key: key.to_owned(), query })
    }

    /// The path and query, in path style.
    pub fn encoded(&self) -> String {
        let slash = if self.key.is_empty() { "" } else { "/" };
        let mark = if self.query.0.is_empty() { "" } else { "?" };
        let (key, query) = (encode_path(&self.key), self.query.encoded_without(None));
        format!("/{}{slash}{key}{mark}{query}", self.bucket)
    }
}

/// As lenient as S3's oldest rules, which allowed capitals and underscores.
pub fn is_bucket_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.len() <= 255
        && name.bytes().all(is_allowed)
}

/// The key as a store that keeps files takes it: without empty folders, `.` and `..`.
pub fn tidied(key: &str) -> Cow<'_, str> {
    if !key.contains('\\') && !key.split('/').any(|folder| matches!(folder, "" | "." | "..")) {
        return key.into();
    }
    let mut folders = Vec::new();
    for folder in key.split(['/', '\\']) {
        match folder {
            "" | "." => {}
            ".." => _ = folders.pop(),
            _ => folders.push(folder),
        }
    }
    folders.join("/").into()
}

fn bucket_in_host(host: &str, domains: &[String]) -> Option<String> {
    let host = host.rsplit_once(':').map_or(host, |(name, _port)| name).to_ascii_lowercase();
    let before_domain = domains.iter().filter_map(|domain| host.strip_suffix(domain.as_str()));
    let labels = before_domain.filter(|rest| rest.is_empty() || rest.ends_with('.'));
    labels.min_by_key(|rest| rest.len())?.strip_suffix('.').map(str::to_owned)
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        let decoded = |text: &str| decode(&text.replace('+', " ")).map(Cow::into_owned);
        let mut query = Self::default();
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decoded(name)?;
            if query.has(&name) {
                return Err(Code::InvalidArgument.because(format!("The query has {name} twice.")));
            } else if query.0.len() == MAX_PARAMETERS {
                return Err(Code::InvalidArgument.because("The query has too many parameters."));
            }
            query.0.push((name, decoded(value)?));
        }
        Ok(query)
    }

    /// Those of `pairs` that have a value.
    pub fn of(pairs: &[(&str, Option<&str>)]) -> Self {
        let given = pairs.iter().filter_map(|&(name, value)| Some((name.into(), value?.into())));
        Self(given.collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn has_only(&self, names: &[&str]) -> bool {
        self.0.iter().all(|(name, _)| names.contains(&name.as_str()))
    }

    /// In the form and order in which SigV4 signs it.
    pub fn encoded_without(&self, left_out: Option<&str>) -> String {
        let encode = |text: &str| utf8_percent_encode(text, IN_QUERY).to_string();
        let kept = self.0.iter().filter(|(name, _)| Some(name.as_str()) != left_out);
        let mut pairs: Vec<_> = kept.map(|(name, value)| [encode(name), encode(value)]).collect();
        pairs.sort_unstable();
        pairs.iter().map(|pair| pair.join("=")).collect::<Vec<_>>().join("&")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(host: &str, uri: &str) -> Result<Target> {
        let (path, query) = uri.split_once('?').unwrap_or((uri, ""));
        Target::parse(host, path, query, &["localhost".into(), "s3.localhost".into()])
    }

    #[test]
    fn the_longest_domain_decides_whether_the_host_names_a_bucket() {
        for (host, path) in [
            ("127.0.0.1:80", "/my.lake/a/b"),
            ("[::1]", "/my.lake/a/b"),
            ("s3.localhost:80", "/my.lake/a/b"),
            ("notlocalhost", "/my.lake/a/b"),
            ("My.Lake.s3.localhost:80", "/a/b"),
            ("my.lake.localhost", "/a/b"),
        ] {
            assert_eq!(parse(host, path).unwrap().encoded(), "/my.lake/a/b", "{host}");
        }
    }

    #[test]
    fn a_key_keeps_its_dots_slashes_and_signs() {
        let target = parse("h", "/b//../a+b%20c%2525%C3%A9?z=a+b&uploads&a-b=%2B").unwrap();
        assert_eq!(target.key, "/../a+b c%25é");
        assert_eq!(target.encoded(), "/b//../a%2Bb%20c%2525%C3%A9?a-b=%2B&uploads=&z=a%20b");
    }

    #[test]
    fn what_an_origin_could_read_in_two_ways_is_refused() {
        for (uri, code) in [
            ("/b?prefix=a&pre%66ix=b", Code::InvalidArgument),
            ("/../b/k", Code::InvalidBucketName),
            ("//b/k", Code::InvalidBucketName),
            ("/b%3Fx/k", Code::InvalidBucketName),
            ("/b/%FF", Code::InvalidURI),
            ("*", Code::InvalidURI),
            (&format!("/b/{}", "k".repeat(1025)), Code::KeyTooLongError),
        ] {
            assert_eq!(parse("h", uri).unwrap_err().code, code, "{uri}");
        }
    }
}
