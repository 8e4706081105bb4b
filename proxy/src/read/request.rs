//! A GET or a HEAD of an object, with nothing in it that the cache does not understand.

use std::ops::Range;
use std::sync::Arc;

use http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES,
    RANGE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::index::Name;
use crate::s3::call::Call;
use crate::s3::headers;
use crate::s3::range::ByteRange;

const MAX_VERSION_ID_BYTES: usize = 1024;
const OVERRIDES: [HeaderName; 6] =
    [CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES];

pub struct Read<'a> {
    pub call: &'a Call,
    pub name: Arc<Name>,
    pub range: Option<ByteRange>,
    pub part_number: Option<&'a str>,
    pub wants_checksums: bool,
    pub conditions: HeaderMap,
    /// Whether only the origin can say how it is answered, whatever is known.
    pub must_check: bool,
    /// Headers of the reply that the query sets.
    pub overrides: HeaderMap,
    /// Headers that every request for it to the origin needs.
    pub passed_on: HeaderMap,
}

impl<'a> Read<'a> {
    /// `None` for a listing, for SSE-C, for CORS, and for whatever S3 adds next.
    pub fn of(call: &'a Call) -> Option<Self> {
        let target = Some(&call.target).filter(|target| !target.key.is_empty())?;
        let version_id = target.query.get("versionId");
        if version_id.is_some_and(|id| id.is_empty() || id.len() > MAX_VERSION_ID_BYTES) {
            return None;
        }
        let mut read = Self {
            call,
            name: Name::new(&target.bucket, &target.key, version_id).into(),
            range: None,
            part_number: None,
            wants_checksums: false,
            conditions: HeaderMap::new(),
            must_check: false,
            overrides: HeaderMap::new(),
            passed_on: HeaderMap::new(),
        };
        target.query.0.iter().try_for_each(|(name, value)| read.take_parameter(name, value))?;
        call.headers.iter().try_for_each(|(name, value)| read.take_header(name, value))?;
        let selections =
            usize::from(read.range.is_some()) + usize::from(read.part_number.is_some());
        read.wants_checksums &= read.range.is_none();
        (selections <= usize::from(read.is_get())).then_some(read)
    }

    fn take_parameter(&mut self, name: &str, value: &'a str) -> Option<()> {
        match name {
            "versionId" => {}
            "partNumber" => (self.part_number, self.must_check) = (Some(value), true),
            _ => {
                let header = OVERRIDES
                    .into_iter()
                    .find(|it| name.strip_prefix("response-") == Some(it.as_str()))?;
                let is_plain = !value.is_empty() && value.is_ascii();
                self.overrides
                    .insert(header, HeaderValue::from_str(value).ok().filter(|_| is_plain)?);
            }
        }
        Some(())
    }

    fn take_header(&mut self, name: &HeaderName, value: &HeaderValue) -> Option<()> {
        let ascii = || value.to_str().is_ok().then(|| value.clone());
        match name.as_str() {
            "range" => {
                self.range = Some(ByteRange::parse(headers::text(&self.call.headers, RANGE)?)?)
            }
            "if-match" | "if-modified-since" | "if-none-match" | "if-unmodified-since" => {
                self.conditions.append(name, ascii()?);
            }
            "x-amz-checksum-mode" => {
                self.wants_checksums =
                    value.as_bytes().eq_ignore_ascii_case(b"ENABLED").then_some(true)?
            }
            "x-amz-expected-bucket-owner" | "x-amz-request-payer" => {
                self.must_check |= name == "x-amz-expected-bucket-owner";
                self.passed_on.append(name, ascii()?);
            }
            "cache-control" => {
                self.must_check |= value.to_str().ok()?.to_ascii_lowercase().contains("no-cache")
            }
            "accept-encoding" | "content-md5" | "content-type" => {}
            other => (!headers::reaches_the_origin(other)).then_some(())?,
        }
        Some(())
    }

    pub fn is_get(&self) -> bool {
        self.call.method == Method::GET
    }

    /// The whole blocks that it reads, if that is known without the object's size.
    pub fn blocks_wanted(&self, block_bytes: u64) -> Option<Range<u64>> {
        match self.range {
            _ if !self.is_get() || self.part_number.is_some() => None,
            Some(ByteRange::Last(_)) => None,
            Some(ByteRange::Between { first, last }) => Some(
                first - first % block_bytes..(last / block_bytes + 1).saturating_mul(block_bytes),
            ),
            None => Some(0..u64::MAX),
        }
    }
}
