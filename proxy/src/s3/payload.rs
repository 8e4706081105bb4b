//! Takes a request's body out of its encoding, and checks it against all that the client promised.

use std::collections::VecDeque;

use aws_smithy_checksums::ChecksumAlgorithm;
use aws_smithy_checksums::http::HttpChecksum;
use bytes::Bytes;
use http::HeaderMap;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use sha2::{Digest, Sha256};

use super::chunks::Decoder;
use super::headers::{self, DECODED_LENGTH, TRAILER};
use super::refusal::{Code, Refusal, Result};
use super::signature::{Chain, UNSIGNED};

pub const UNSIGNED_WITH_TRAILER: &str = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const SIGNED: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const SIGNED_WITH_TRAILER: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";

/// A checksum that follows the body.
#[derive(Clone, Copy)]
pub struct Trailer {
    pub name: &'static str,
    /// Of `name:value`.
    pub bytes: u64,
}

pub struct Payload {
    /// Once decoded.
    pub length: u64,
    /// The SHA-256 that the client signed, in hex.
    pub promised_hash: Option<String>,
    pub trailer: Option<Trailer>,
    /// The trailer's value, once it has been verified.
    pub checksum: Option<String>,
    hash: Sha256,
    running_checksum: Option<Box<dyn HttpChecksum>>,
    chunks: Option<Decoder>,
    decoded_bytes: u64,
    ready: VecDeque<Bytes>,
    handed_bytes: u64,
    is_verified: bool,
}

impl Payload {
    /// `kind` is the signed value of `x-amz-content-sha256`.
    pub fn new(kind: &str, headers: &HeaderMap, chain: Chain) -> Result<Self> {
        let is_hash = kind.len() == 64 && kind.bytes().all(|byte| byte.is_ascii_hexdigit());
        let chunks = match kind {
            SIGNED | SIGNED_WITH_TRAILER => Some(Decoder::new(Some(chain))),
            UNSIGNED_WITH_TRAILER => Some(Decoder::new(None)),
            _ if is_hash || kind == UNSIGNED => None,
            _ => return Err(Code::InvalidArgument.because("x-amz-content-sha256 is not valid.")),
        };
        let length = match &chunks {
            Some(_) => headers::number(headers, DECODED_LENGTH),
            None if headers.contains_key(TRANSFER_ENCODING) => None,
            None => Some(headers::number(headers, CONTENT_LENGTH).unwrap_or(0)),
        };
        let has_trailer = headers.contains_key(TRAILER);
        if has_trailer && !kind.ends_with("-TRAILER") {
            return Err(Code::InvalidRequest.because("x-amz-content-sha256 allows no trailer."));
        }
        let running_checksum = has_trailer.then(|| checksum_named_in(headers)).transpose()?;
        Ok(Self {
            length: length
                .ok_or(Code::MissingContentLength.because("The body's length is missing."))?,
            promised_hash: is_hash.then(|| kind.to_ascii_lowercase()),
            trailer: running_checksum.as_deref().map(|checksum| Trailer {
                name: checksum.header_name(),
                bytes: HttpChecksum::size(checksum),
            }),
            checksum: None,
            hash: Sha256::new(),
            running_checksum,
            chunks,
            decoded_bytes: 0,
            ready: VecDeque::new(),
            handed_bytes: 0,
            is_verified: false,
        })
    }

    pub fn is_chunked(&self) -> bool {
        self.chunks.is_some()
    }

    pub fn is_verified(&self) -> bool {
        self.is_verified
    }

    /// The memory that the next pushes will fill before anything comes out.
    pub fn held_bytes(&self) -> u64 {
        self.chunks.as_ref().map_or(0, Decoder::held_bytes)
    }

    pub fn push(&mut self, input: Bytes) -> Result<()> {
        let known = self.ready.len();
        match &mut self.chunks {
            Some(chunks) => chunks.push(input, &mut self.ready)?,
            None => self.ready.extend(Some(input).filter(|input| !input.is_empty())),
        }
        for piece in self.ready.range(known..) {
            self.decoded_bytes += piece.len() as u64;
            if self.promised_hash.is_some() {
                self.hash.update(piece);
            }
            if let Some(checksum) = &mut self.running_checksum {
                checksum.update(piece);
            }
        }
        if self.decoded_bytes > self.length { Err(wrong_length()) } else { Ok(()) }
    }

    /// Call it at the body's end.
    pub fn finish(&mut self) -> Result<()> {
        if let Some(chunks) = &mut self.chunks {
            self.checksum = chunks.finish(self.trailer.map(|trailer| trailer.name))?;
        }
        let hash = hex::encode(self.hash.finalize_reset());
        let computed = self.running_checksum.take().map(HttpChecksum::header_value);
        if self.decoded_bytes != self.length {
            return Err(wrong_length());
        } else if self.promised_hash.as_ref().is_some_and(|promised| *promised != hash) {
            return Err(Code::XAmzContentSHA256Mismatch.because(
                "The provided 'x-amz-content-sha256' header does not match what was computed.",
            ));
        } else if computed.as_ref().and_then(|it| it.to_str().ok()) != self.checksum.as_deref() {
            return Err(Code::BadDigest.because("The trailing checksum does not match the body."));
        }
        self.is_verified = true;
        Ok(())
    }

    /// The next piece of data. The last comes only after `finish` has passed, so that the origin
    /// never has all of a bad body.
    pub fn pop(&mut self) -> Option<Bytes> {
        let end = self.handed_bytes + self.ready.front()?.len() as u64;
        (end < self.length || self.is_verified).then(|| {
            self.handed_bytes = end;
            self.ready.pop_front()
        })?
    }
}

fn checksum_named_in(headers: &HeaderMap) -> Result<Box<dyn HttpChecksum>> {
    let name = headers::text(headers, TRAILER).unwrap_or_default().to_ascii_lowercase();
    let algorithm = name.strip_prefix("x-amz-checksum-").and_then(|it| it.parse().ok());
    // The library takes MD5 for CRC32.
    let checksum =
        algorithm.map(ChecksumAlgorithm::into_impl).filter(|it| it.header_name() == name);
    checksum.ok_or(
        Code::NotImplemented
            .because("A trailer must be one checksum: CRC32, CRC32C, CRC64NVME, SHA1 or SHA256."),
    )
}

fn wrong_length() -> Refusal {
    Code::IncompleteBody.because("The body does not have the length that its headers give.")
}

#[cfg(test)]
mod tests {
    use super::super::signature::tests::chain;
    use super::*;

    /// What came out, and how it ended.
    fn read(
        kind: &str,
        headers: &[(&'static str, &str)],
        body: &str,
    ) -> (String, Result<(), Code>) {
        let headers =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let mut data = Vec::new();
        let end = Payload::new(kind, &headers.collect(), chain("")).and_then(|mut payload| {
            for byte in body.bytes() {
                payload.push(vec![byte].into())?;
                data.extend(payload.pop());
            }
            payload.finish().map(|()| data.extend(payload.pop()))
        });
        (String::from_utf8(data.concat()).unwrap(), end.map_err(|refusal| refusal.code))
    }

    #[test]
    fn the_last_byte_waits_for_the_hash() {
        let hash = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        let length = [("content-length", "3")];
        assert_eq!(read(hash, &length, "abc"), ("abc".into(), Ok(())));
        assert_eq!(read(hash, &length, "abd"), ("ab".into(), Err(Code::XAmzContentSHA256Mismatch)));
    }

    #[test]
    fn the_last_byte_waits_for_each_kind_of_trailer() {
        // The check values of the three CRCs, and the digests of the same digits.
        for (name, value) in [
            ("x-amz-checksum-crc32", "y/Q5Jg=="),
            ("x-amz-checksum-crc32c", "4waSgw=="),
            ("x-amz-checksum-crc64nvme", "rosUhgp5mIg="),
            ("x-amz-checksum-sha1", "98O8HYCOBHMq32eZZczDTKeuNEE="),
            ("x-amz-checksum-sha256", "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU="),
        ] {
            let headers = [("x-amz-decoded-content-length", "9"), ("x-amz-trailer", name)];
            let with = |data| {
                read(
                    UNSIGNED_WITH_TRAILER,
                    &headers,
                    &format!("9\r\n{data}\r\n0\r\n{name}:{value}\r\n\r\n"),
                )
            };
            assert_eq!(with("123456789"), ("123456789".into(), Ok(())), "{name}");
            assert_eq!(with("123456780"), ("12345678".into(), Err(Code::BadDigest)), "{name}");
        }
    }

    #[test]
    fn a_body_must_have_its_announced_length() {
        let length = [("x-amz-decoded-content-length", "2")];
        let end = |body| read(UNSIGNED_WITH_TRAILER, &length, body);
        assert_eq!(end("3\r\nabc\r\n0\r\n\r\n"), ("a".into(), Err(Code::IncompleteBody)));
        assert_eq!(end("1\r\na\r\n0\r\n\r\n").1, Err(Code::IncompleteBody));
        assert_eq!(
            read(UNSIGNED, &[("transfer-encoding", "chunked")], "").1,
            Err(Code::MissingContentLength)
        );
    }

    #[test]
    fn a_trailer_that_cannot_be_checked_is_refused() {
        let headers =
            [("x-amz-decoded-content-length", "0"), ("x-amz-trailer", "x-amz-checksum-md5")];
        assert_eq!(read(UNSIGNED_WITH_TRAILER, &headers, "").1, Err(Code::NotImplemented));
    }
}
