//! A client. AWS's own library signs for it.

use std::io::{BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, SystemTime};

use aws_credential_types::Credentials;
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SignatureLocation,
    SigningSettings, UriPathNormalizationMode, sign,
};
use aws_sigv4::sign::v4::{self, SigningParams};
use aws_smithy_checksums::ChecksumAlgorithm;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::{Digest, Sha256};

use super::wire::{self, Headers};
use super::{PATIENCE, Proxy};

pub const KEY_ID: &str = "client";
pub const SECRET: &str = "the-clients-secret";

#[derive(Clone)]
pub struct Ask {
    method: String,
    uri: String,
    headers: Headers,
    unsigned: Headers,
    body: Vec<u8>,
    key: (String, String),
    payload: Option<&'static str>,
    chunk_bytes: usize,
    is_presigned: bool,
}

pub struct Reply {
    /// 0 if none came.
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    pub is_whole: bool,
    rest: Option<BufReader<TcpStream>>,
}

impl Ask {
    /// From `METHOD /path?query`.
    pub fn new(line: &str) -> Self {
        let (method, uri) = line.split_once(' ').unwrap();
        Self {
            method: method.into(),
            uri: uri.into(),
            headers: Headers::from([("host".into(), "127.0.0.1".into())]),
            unsigned: Headers::new(),
            body: Vec::new(),
            key: (KEY_ID.into(), SECRET.into()),
            payload: None,
            chunk_bytes: 0,
            is_presigned: false,
        }
    }

    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.insert(name.into(), value.to_string());
        self
    }

    pub fn unsigned_header(mut self, name: &str, value: &str) -> Self {
        self.unsigned.insert(name.into(), value.into());
        self
    }

    pub fn range(self, range: &str) -> Self {
        self.header("range", format!("bytes={range}"))
    }

    pub fn body(self, body: impl AsRef<[u8]>) -> Self {
        Self { body: body.as_ref().to_vec(), ..self }
    }

    pub fn key(self, id: &str, secret: &str) -> Self {
        Self { key: (id.into(), secret.into()), ..self }
    }

    pub fn presigned(self) -> Self {
        Self { is_presigned: true, payload: Some("UNSIGNED-PAYLOAD"), ..self }
    }

    /// A trailer is a CRC32.
    pub fn in_chunks(self, chunk_bytes: usize, is_signed: bool, has_trailer: bool) -> Self {
        let payload = Some(match (is_signed, has_trailer) {
            (true, true) => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
            (true, false) => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
            (false, _) => "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
        });
        let length = self.body.len();
        let ask = Self { payload, chunk_bytes, ..self }.header("content-encoding", "aws-chunked");
        let ask = ask.header("x-amz-decoded-content-length", length);
        if has_trailer { ask.header("x-amz-trailer", "x-amz-checksum-crc32") } else { ask }
    }

    /// All that is sent.
    pub fn bytes(&self) -> Vec<u8> {
        let mut settings = SigningSettings::default();
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        if self.is_presigned {
            settings.signature_location = SignatureLocation::QueryParams;
            settings.expires_in = Some(Duration::from_secs(600));
        }
        let (identity, time) = (
            Credentials::new(&self.key.0, &self.key.1, None, None, "test").into(),
            SystemTime::now(),
        );
        let parameters = SigningParams::builder().identity(&identity).region("anywhere").name("s3");
        let parameters = parameters.time(time).settings(settings).build().unwrap().into();
        let payload = self
            .payload
            .map_or(SignableBody::Bytes(&self.body), |it| SignableBody::Precomputed(it.into()));
        let pairs = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let request = SignableRequest::new(
            &self.method,
            format!("http://127.0.0.1{}", self.uri),
            pairs,
            payload,
        );
        let (added, seed) = sign(request.unwrap(), &parameters).unwrap().into_parts();

        let (mut uri, mut headers) = (self.uri.clone(), self.headers.clone());
        for (name, value) in added.params() {
            let mark = if uri.contains('?') { '&' } else { '?' };
            uri = format!("{uri}{mark}{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC));
        }
        let body = if self.chunk_bytes > 0 { self.chunked(seed, time) } else { self.body.clone() };
        headers.extend(added.headers().map(|(name, value)| (name.into(), value.into())));
        headers.insert("content-length".into(), body.len().to_string());
        headers.extend(self.unsigned.clone());
        [wire::head(&format!("{} {uri} HTTP/1.1", self.method), &headers), body].concat()
    }

    fn chunked(&self, mut previous: String, time: SystemTime) -> Vec<u8> {
        let is_signed = self.payload.unwrap().contains("HMAC");
        let stamp = jiff::Timestamp::try_from(time).unwrap().strftime("%Y%m%dT%H%M%SZ").to_string();
        let key = v4::generate_signing_key(&self.key.1, time, "anywhere", "s3");
        let hash = |bytes: &[u8]| hex::encode(Sha256::digest(bytes));
        let mut sign = |kind: &str, hashes: String| {
            let scope = format!("{}/anywhere/s3/aws4_request", &stamp[..8]);
            let text = format!("AWS4-HMAC-SHA256-{kind}\n{stamp}\n{scope}\n{previous}\n{hashes}");
            previous = v4::calculate_signature(&key, text.as_bytes());
            previous.clone()
        };
        let mut body = Vec::new();
        for chunk in self.body.chunks(self.chunk_bytes).chain([&[][..]]) {
            write!(body, "{:x}", chunk.len()).unwrap();
            if is_signed {
                write!(
                    body,
                    ";chunk-signature={}",
                    sign("PAYLOAD", format!("{}\n{}", hash(b""), hash(chunk)))
                )
                .unwrap();
            }
            let end: &[u8] = if chunk.is_empty() { b"" } else { b"\r\n" };
            body.extend([b"\r\n", chunk, end].concat());
        }
        if self.headers.contains_key("x-amz-trailer") {
            let line = format!("x-amz-checksum-crc32:{}", Self::crc32(&self.body));
            write!(body, "{line}\r\n").unwrap();
            if is_signed {
                let signature = sign("TRAILER", hash(format!("{line}\n").as_bytes()));
                write!(body, "x-amz-trailer-signature:{signature}\r\n").unwrap();
            }
        }
        [&body[..], b"\r\n"].concat()
    }

    pub fn crc32(data: &[u8]) -> String {
        let mut checksum = ChecksumAlgorithm::Crc32.into_impl();
        checksum.update(data);
        checksum.header_value().to_str().unwrap().to_owned()
    }

    pub fn send(&self, proxy: &Proxy) -> Reply {
        self.begin(proxy).finish()
    }

    /// Reads only the reply's head.
    pub fn begin(&self, proxy: &Proxy) -> Reply {
        Reply::begin(proxy.connect(), &self.bytes())
    }
}

impl Reply {
    pub fn to_bytes(address: SocketAddr, request: &[u8]) -> Self {
        Self::begin(TcpStream::connect(address).unwrap(), request).finish()
    }

    pub fn begin(mut stream: TcpStream, request: &[u8]) -> Self {
        _ = stream.set_read_timeout(Some(PATIENCE));
        _ = stream.write_all(request);
        let mut input = BufReader::new(stream);
        let Some((first, headers)) = wire::read_head(&mut input) else {
            return Self {
                status: 0,
                headers: Headers::new(),
                body: Vec::new(),
                is_whole: false,
                rest: None,
            };
        };
        let (status, is_head) = (first[1].parse().unwrap(), request.starts_with(b"HEAD"));
        Self {
            status,
            headers,
            body: Vec::new(),
            is_whole: is_head,
            rest: (!is_head).then_some(input),
        }
    }

    pub fn finish(mut self) -> Self {
        if let Some(mut input) = self.rest.take() {
            self.is_whole = wire::read_body(&mut input, &self.headers, &mut self.body);
        }
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The status and S3's name for the error.
    pub fn error(&self) -> String {
        let text = self.text();
        let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
        format!("{} {}", self.status, code.map_or("", |(code, _)| code))
    }

    /// The body of a success.
    #[track_caller]
    pub fn ok(self) -> Vec<u8> {
        assert!(
            (200..300).contains(&self.status) && self.is_whole,
            "{} {:.300}",
            self.status,
            self.text()
        );
        self.body
    }
}
