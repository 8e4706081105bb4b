//! Checks AWS Signature Version 4, in a header or in a presigned URL.

use hmac::{Hmac, KeyInit, Mac};
use http::header::AUTHORIZATION;
use http::request::Parts;
use http::{HeaderMap, HeaderName};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use sha2::{Digest, Sha256};

use super::headers::{self, CONTENT_SHA256};
use super::refusal::{Code, Refusal, Result};
use super::target::{Query, decode, encode_path};

pub const EMPTY_SHA256: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
pub const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const DATE: HeaderName = HeaderName::from_static("x-amz-date");
const MAX_SKEW_SECONDS: i64 = 15 * 60;
const MAX_LIFE_SECONDS: u64 = 7 * 86_400;
const MAX_SCOPE_BYTES: usize = 128;

/// A secret, narrowed to one day and region.
#[derive(Clone)]
pub struct SigningKey(Hmac<Sha256>);

impl SigningKey {
    pub fn derive(secret: &str, scope: &str) -> Self {
        let keyed = |key: &[u8]| Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes any key");
        let narrow =
            |key: Hmac<Sha256>, part| keyed(&key.chain_update(part).finalize().into_bytes());
        Self(scope.split('/').fold(keyed(format!("AWS4{secret}").as_bytes()), narrow))
    }

    /// Compares in constant time.
    fn has_signed(&self, lines: &[&str], signature: &str) -> bool {
        let (mut mac, mut claimed) = (self.0.clone(), [0; 32]);
        for (index, line) in lines.iter().enumerate() {
            mac.update(if index == 0 { b"" } else { b"\n" });
            mac.update(line.as_bytes());
        }
        hex::decode_to_slice(signature, &mut claimed).is_ok() && mac.verify_slice(&claimed).is_ok()
    }
}

/// What a request says of its own signature.
#[derive(Debug)]
pub struct Claim<'a> {
    pub key_id: &'a str,
    /// `day/region/s3/aws4_request`, with any region.
    pub scope: &'a str,
    /// The body's SHA-256, or a name for how it is sent.
    pub payload: &'a str,
    time: &'a str,
    signed_headers: &'a str,
    signature: &'a str,
    /// Only in a presigned URL.
    life_seconds: Option<u64>,
}

impl<'a> Claim<'a> {
    pub fn read(headers: &'a HeaderMap, query: &'a Query) -> Result<Self> {
        match (headers.contains_key(AUTHORIZATION), query.has("X-Amz-Algorithm")) {
            (true, true) => {
                Err(Code::InvalidArgument.because("Only one auth mechanism is allowed."))
            }
            (true, false) => Self::from_header(headers),
            (false, true) => Self::from_query(headers, query),
            (false, false) if query.has("AWSAccessKeyId") => Err(not_version_4()),
            (false, false) => Err(Code::AccessDenied.because("The request is not signed.")),
        }
    }

    fn from_header(headers: &'a HeaderMap) -> Result<Self> {
        let value = headers::text(headers, AUTHORIZATION).unwrap_or_default();
        let (ALGORITHM, fields) = value.split_once(' ').unwrap_or_default() else {
            return Err(not_version_4());
        };
        let field = |name| fields.split(',').find_map(|field| field.trim().strip_prefix(name));
        let time = headers::text(headers, DATE)
            .ok_or(Code::AccessDenied.because("The request needs an x-amz-date header."))?;
        let claim = || {
            let (key_id, scope) = split_credential(field("Credential=")?, time)?;
            Some(Self {
                key_id,
                scope,
                payload: headers::text(headers, CONTENT_SHA256).unwrap_or(EMPTY_SHA256),
                time,
                signed_headers: field("SignedHeaders=")?,
                signature: field("Signature=")?,
                life_seconds: None,
            })
        };
        claim().ok_or(Code::AuthorizationHeaderMalformed.because(
            "Expected Credential=ID/DAY/REGION/s3/aws4_request, with the day of x-amz-date, SignedHeaders and Signature.",
        ))
    }

    fn from_query(headers: &'a HeaderMap, query: &'a Query) -> Result<Self> {
        if query.get("X-Amz-Algorithm") != Some(ALGORITHM) {
            return Err(not_version_4());
        }
        let claim = || {
            let (time, signed_headers) =
                (query.get("X-Amz-Date")?, query.get("X-Amz-SignedHeaders")?);
            let (key_id, scope) = split_credential(query.get("X-Amz-Credential")?, time)?;
            let life_seconds = headers::digits(query.get("X-Amz-Expires")?)?;
            let in_header = headers::text(headers, CONTENT_SHA256)
                .filter(|_| lists(signed_headers, CONTENT_SHA256.as_str()));
            (life_seconds <= MAX_LIFE_SECONDS).then_some(Self {
                key_id,
                scope,
                payload: query.get("X-Amz-Content-Sha256").or(in_header).unwrap_or(UNSIGNED),
                time,
                signed_headers,
                signature: query.get("X-Amz-Signature")?,
                life_seconds: Some(life_seconds),
            })
        };
        claim().ok_or(Code::AuthorizationQueryParametersError.because(
            "Expected X-Amz-Credential, X-Amz-Date, X-Amz-SignedHeaders, X-Amz-Signature, and X-Amz-Expires of at most a week.",
        ))
    }

    /// Whether `key` signed all that matters of the request, and recently.
    pub fn verify(
        &self,
        key: &SigningKey,
        request: &Parts,
        query: &Query,
        now_seconds: i64,
    ) -> Result<()> {
        self.check_time(now_seconds)?;
        self.check_coverage(&request.headers)?;
        let is_signed_with = |path: &str| {
            let digest = hex::encode(self.digest(request, path, query));
            key.has_signed(&[ALGORITHM, self.time, self.scope, &digest], self.signature)
        };
        // Some clients sign the path as they send it. Both spellings name the same key.
        let sent = request.uri.path();
        match is_signed_with(&encode_path(&decode(sent)?)) || is_signed_with(sent) {
            true => Ok(()),
            false => Err(mismatch()),
        }
    }

    fn check_time(&self, now_seconds: i64) -> Result<()> {
        let time = DateTime::strptime("%Y%m%dT%H%M%SZ", self.time);
        let time = time.and_then(|time| Offset::UTC.to_timestamp(time));
        let time = time.map_err(|_| Code::AccessDenied.because("X-Amz-Date is not valid."))?;
        let age_seconds = now_seconds - time.as_second();
        match self.life_seconds {
            None if age_seconds.abs() > MAX_SKEW_SECONDS => Err(Code::RequestTimeTooSkewed
                .because(
                    "The difference between the request time and the current time is too large.",
                )),
            Some(life) if age_seconds > life as i64 => {
                Err(Code::AccessDenied.because("Request has expired"))
            }
            Some(_) if age_seconds < -MAX_SKEW_SECONDS => {
                Err(Code::AccessDenied.because("Request is not valid yet"))
            }
            _ => Ok(()),
        }
    }

    /// An `x-amz-` header that anybody could add would change what the request does.
    fn check_coverage(&self, headers: &HeaderMap) -> Result<()> {
        let names = headers.keys().map(HeaderName::as_str);
        let amz = names.filter(|name| name.starts_with("x-amz-") && *name != CONTENT_SHA256);
        match amz.chain(["host"]).find(|name| !lists(self.signed_headers, name)) {
            None => Ok(()),
            Some(name) => Err(Code::AccessDenied.because(format!(
                "There were headers present in the request which were not signed: {name}"
            ))),
        }
    }

    /// Of the canonical request.
    fn digest(&self, request: &Parts, path: &str, query: &Query) -> [u8; 32] {
        let query = query.encoded_without(self.life_seconds.map(|_| "X-Amz-Signature"));
        let mut text = Vec::with_capacity(512);
        for line in [request.method.as_str(), path, &query] {
            text.extend(line.as_bytes());
            text.push(b'\n');
        }
        let mut hash = Sha256::new();
        for name in self.signed_headers.split(';') {
            text.extend(name.as_bytes());
            text.push(b':');
            for (index, value) in request.headers.get_all(name).iter().enumerate() {
                text.extend((index > 0).then_some(b','));
                push_trimmed(&mut text, value.as_bytes());
            }
            text.push(b'\n');
            hash.update(&text);
            text.clear();
        }
        for part in ["\n", self.signed_headers, "\n", self.payload] {
            hash.update(part);
        }
        hash.finalize().into()
    }

    /// For the body of a request that has been verified.
    pub fn chain(&self, key: SigningKey) -> Chain {
        let (time, scope, previous) = (self.time.into(), self.scope.into(), self.signature.into());
        Chain { key, time, scope, previous }
    }
}

/// The signatures of a body's chunks. Each covers the one before, so none can be moved or left out.
pub struct Chain {
    key: SigningKey,
    time: String,
    scope: String,
    previous: String,
}

impl Chain {
    pub fn verify_chunk(&mut self, data: &[u8], signature: &str) -> Result<()> {
        let digests = format!("{EMPTY_SHA256}\n{}", hex::encode(Sha256::digest(data)));
        self.verify("AWS4-HMAC-SHA256-PAYLOAD", &digests, signature)
    }

    pub fn verify_trailer(&mut self, name: &str, value: &str, signature: &str) -> Result<()> {
        let digest = hex::encode(Sha256::digest(format!("{name}:{value}\n")));
        self.verify("AWS4-HMAC-SHA256-TRAILER", &digest, signature)
    }

    fn verify(&mut self, kind: &str, digests: &str, signature: &str) -> Result<()> {
        let lines = [kind, &self.time, &self.scope, &self.previous, digests];
        self.key.has_signed(&lines, signature).then_some(()).ok_or_else(mismatch)?;
        signature.clone_into(&mut self.previous);
        Ok(())
    }
}

/// The key's id and the scope, if that is S3's on the day of `time`.
fn split_credential<'a>(credential: &'a str, time: &str) -> Option<(&'a str, &'a str)> {
    let (key_id, scope) = credential.split_once('/')?;
    let (day, region) = scope.strip_suffix("/s3/aws4_request")?.split_once('/')?;
    let is_valid = time.get(..8) == Some(day) && !region.contains('/');
    (is_valid && scope.len() <= MAX_SCOPE_BYTES).then_some((key_id, scope))
}

fn lists(signed_headers: &str, name: &str) -> bool {
    signed_headers.split(';').any(|signed| signed == name)
}

/// With one space for each run of them.
fn push_trimmed(text: &mut Vec<u8>, value: &[u8]) {
    let words = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    for (index, word) in words.enumerate() {
        text.extend((index > 0).then_some(b' '));
        text.extend(word);
    }
}

fn mismatch() -> Refusal {
    Code::SignatureDoesNotMatch.because(
        "The request signature we calculated does not match the signature you provided. Check your key and signing method.",
    )
}

fn not_version_4() -> Refusal {
    Code::InvalidRequest.because(
        "The authorization mechanism you have provided is not supported. Please use AWS4-HMAC-SHA256.",
    )
}

/// The requests and signatures are the examples in Amazon's S3 API reference.
#[cfg(test)]
pub mod tests {
    use super::*;

    const SECRET: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
    const SCOPE: &str = "20130524/us-east-1/s3/aws4_request";
    const SIGNED_AT: i64 = 1_369_353_600;
    const PRESIGNED: &str = "/test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=AKIAIOSFODNN7EXAMPLE%2F20130524%2Fus-east-1%2Fs3%2Faws4_request&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404";

    pub fn chain(seed: &str) -> Chain {
        let (key, time) = (SigningKey::derive(SECRET, SCOPE), "20130524T000000Z".into());
        Chain { key, time, scope: SCOPE.into(), previous: seed.into() }
    }

    fn verify(request: http::request::Builder, age_seconds: i64) -> Result<(), Code> {
        let request = request.header("host", "examplebucket.s3.amazonaws.com");
        let (parts, ()) = request.body(()).unwrap().into_parts();
        let query = Query::parse(parts.uri.query().unwrap_or("")).unwrap();
        let claim = Claim::read(&parts.headers, &query).map_err(|it| it.code)?;
        let key = SigningKey::derive(SECRET, claim.scope);
        claim.verify(&key, &parts, &query, SIGNED_AT + age_seconds).map_err(|it| it.code)
    }

    fn ranged(uri: &str, range: &str) -> http::request::Builder {
        let authorization = format!(
            "{ALGORITHM} Credential=AKIAIOSFODNN7EXAMPLE/{SCOPE},SignedHeaders=host;range;x-amz-content-sha256;x-amz-date,Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"
        );
        http::Request::get(uri)
            .header("range", range)
            .header("x-amz-content-sha256", EMPTY_SHA256)
            .header("x-amz-date", "20130524T000000Z")
            .header("authorization", authorization)
    }

    #[test]
    fn a_signature_holds_for_its_own_request_and_a_quarter_of_an_hour() {
        let request = || ranged("/test.txt", "bytes=0-9");
        assert_eq!(verify(request(), 900), Ok(()));
        assert_eq!(verify(request(), 901), Err(Code::RequestTimeTooSkewed));
        assert_eq!(verify(request(), -901), Err(Code::RequestTimeTooSkewed));
        assert_eq!(
            verify(request().header("x-amz-acl", "public-read"), 0),
            Err(Code::AccessDenied)
        );
        for changed in [
            request().method("DELETE"),
            request().header("range", "bytes=10-19"),
            ranged("/test.txt", "bytes=0-99"),
            ranged("/test.txt?acl", "bytes=0-9"),
            ranged("/./test.txt", "bytes=0-9"),
        ] {
            assert_eq!(verify(changed, 0), Err(Code::SignatureDoesNotMatch));
        }
    }

    #[test]
    fn a_presigned_url_holds_until_it_expires() {
        let get = |uri: &str, age_seconds| verify(http::Request::get(uri), age_seconds);
        assert_eq!(get(PRESIGNED, 86_400), Ok(()));
        assert_eq!(get(PRESIGNED, 86_401), Err(Code::AccessDenied));
        assert_eq!(get(PRESIGNED, -901), Err(Code::AccessDenied));
        assert_eq!(get(&PRESIGNED.replace("86400", "86401"), 0), Err(Code::SignatureDoesNotMatch));
        assert_eq!(get(&format!("{PRESIGNED}&versionId=1"), 0), Err(Code::SignatureDoesNotMatch));
        let too_long = PRESIGNED.replace("86400", "604801");
        assert_eq!(get(&too_long, 0), Err(Code::AuthorizationQueryParametersError));
    }

    #[test]
    fn other_mechanisms_are_refused() {
        let get = http::Request::get;
        assert_eq!(verify(get("/k"), 0), Err(Code::AccessDenied));
        assert_eq!(verify(get("/k?AWSAccessKeyId=a&Signature=b"), 0), Err(Code::InvalidRequest));
        assert_eq!(
            verify(get("/k").header("authorization", "AWS a:b"), 0),
            Err(Code::InvalidRequest)
        );
        assert_eq!(verify(ranged(PRESIGNED, "bytes=0-9"), 0), Err(Code::InvalidArgument));
    }
}
