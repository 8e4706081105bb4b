//! A prefix of a bucket that holds the proxy's own files.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use cachefit_model::units::MIB;
use http::header::{CONTENT_LENGTH, ETAG, IF_NONE_MATCH, RANGE};
use http::{HeaderMap, Method, Response, StatusCode};

use super::{Download, Endpoint};
use crate::access::Place;
use crate::block::Stream;
use crate::body::Body;
use crate::s3::range::{ContentRange, asking_for};
use crate::s3::signature::UNSIGNED;
use crate::s3::target::{Query, Target};
use crate::s3::{headers, xml};

const MAX_LISTING_BYTES: u64 = 8 * MIB;
const MAX_ERROR_BYTES: u64 = 64 << 10;

pub struct Bucket {
    endpoint: Endpoint,
    /// Its prefix is empty or ends in a slash.
    pub place: Place,
}

impl Bucket {
    pub fn new(endpoint: Endpoint, place: Place) -> Self {
        Self { endpoint, place: place.as_folder() }
    }

    #[cfg(target_os = "linux")]
    pub fn url(&self) -> String {
        format!("{}{}", self.endpoint.account.url, self.target("").encoded())
    }

    fn target(&self, key: &str) -> Target {
        let Place { bucket, prefix } = &self.place;
        Target { bucket: bucket.clone(), key: format!("{prefix}{key}"), query: Query::default() }
    }

    async fn ask(
        &self,
        method: Method,
        target: &Target,
        headers: &HeaderMap,
    ) -> io::Result<Response<Download>> {
        succeeded(self.endpoint.ask(&method, target, headers).await?).await
    }

    /// The body is not signed, since all of it is under checksums of its own.
    pub async fn put(&self, key: &str, pieces: Vec<Bytes>) -> io::Result<()> {
        let len: u64 = pieces.iter().map(|piece| piece.len() as u64).sum();
        let (target, headers) =
            (self.target(key), HeaderMap::from_iter([(CONTENT_LENGTH, len.into())]));
        let sending = self.endpoint.send(
            &Method::PUT,
            &target,
            headers,
            UNSIGNED,
            Body::Ready(pieces.into()),
        );
        let limit = self.endpoint.patience + Duration::from_secs(len / MIB);
        succeeded(tokio::time::timeout(limit, sending).await??).await.map(drop)
    }

    pub async fn open(&self, key: &str, bytes: Range<u64>) -> io::Result<Stream> {
        let range = HeaderMap::from_iter([(RANGE, headers::value(asking_for(&bytes)))]);
        let (parts, download) =
            self.ask(Method::GET, &self.target(key), &range).await?.into_parts();
        match ContentRange::of(parts.status, &parts.headers).map(|given| given.bytes) {
            Some(given) if given == bytes => Ok(Stream::of(download)),
            Some(given) if given.start == bytes.start && given.end < bytes.end => {
                Err(ErrorKind::UnexpectedEof.into())
            }
            _ => Err(io::Error::other("the bucket gave other bytes than it was asked for")),
        }
    }

    pub async fn get(&self, key: &str) -> io::Result<Vec<u8>> {
        let response = self.ask(Method::GET, &self.target(key), &HeaderMap::new()).await?;
        response.into_body().whole(u64::MAX).await
    }

    /// `None` if it still has `etag`, which is kept up to date.
    pub async fn get_if_changed(
        &self,
        key: &str,
        etag: &mut Option<String>,
        most_bytes: u64,
    ) -> io::Result<Option<Vec<u8>>> {
        let unless = etag.iter().map(|etag| (IF_NONE_MATCH, headers::value(etag))).collect();
        let response = self.endpoint.ask(&Method::GET, &self.target(key), &unless).await?;
        if response.status() == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        let (reply, mut download) = succeeded(response).await?.into_parts();
        let bytes = download.whole(most_bytes).await?;
        *etag = headers::text(&reply.headers, ETAG).map(str::to_owned);
        Ok(Some(bytes))
    }

    pub async fn delete(&self, key: &str) -> io::Result<()> {
        self.ask(Method::DELETE, &self.target(key), &HeaderMap::new()).await.map(drop)
    }

    /// What `named` makes of each key in `folder`, with its size.
    pub async fn list<T>(
        &self,
        folder: &str,
        named: fn(&str) -> Option<T>,
    ) -> io::Result<Vec<(T, u64)>> {
        let Target { bucket, key: prefix, .. } = self.target(folder);
        let (mut files, mut token) = (Vec::new(), None);
        loop {
            let query = [
                ("list-type", Some("2")),
                ("prefix", Some(&*prefix)),
                ("continuation-token", token.as_deref()),
            ];
            let target =
                Target { bucket: bucket.clone(), key: String::new(), query: Query::of(&query) };
            let page = self.ask(Method::GET, &target, &HeaderMap::new()).await?;
            let page = page.into_body().whole(MAX_LISTING_BYTES).await?;
            let next = self.read_listing(&page, named, &mut files);
            token = next.ok_or_else(|| io::Error::other("the bucket's listing is not S3's XML"))?;
            if token.is_none() {
                return Ok(files);
            }
        }
    }

    /// Returns the token of the next page, if there is one.
    fn read_listing<T>(
        &self,
        page: &[u8],
        named: fn(&str) -> Option<T>,
        files: &mut Vec<(T, u64)>,
    ) -> Option<Option<String>> {
        let (mut file, mut size, mut token) = (None, None, None);
        xml::walk(page, |path, text| {
            match path.strip_prefix("/ListBucketResult")? {
                "/Contents/Key" => file = text.strip_prefix(&self.place.prefix).and_then(named),
                "/Contents/Size" => size = headers::digits(&text),
                "/Contents" => files.extend(file.take().zip(size.take())),
                "/NextContinuationToken" => token = Some(text).filter(|it| !it.is_empty()),
                _ => {}
            }
            Some(())
        })?;
        Some(token)
    }
}

/// Of an error it tells only the code: the rest can quote the request, with its session token.
async fn succeeded(response: Response<Download>) -> io::Result<Response<Download>> {
    let status = response.status().as_u16();
    if response.status().is_success() {
        return Ok(response);
    }
    let (body, mut code) = (response.into_body().whole(MAX_ERROR_BYTES).await, String::new());
    xml::walk(&body.unwrap_or_default(), |path, text| {
        code.extend((path == "/Error/Code").then(|| format!(", {text:.64}")));
        Some(())
    });
    let (kind, hint) = match status {
        301 => (ErrorKind::Other, "; set --cache-region"),
        403 => (ErrorKind::PermissionDenied, ""),
        404 => (ErrorKind::NotFound, ""),
        416 => (ErrorKind::UnexpectedEof, ""),
        _ => (ErrorKind::Other, ""),
    };
    Err(io::Error::new(kind, format!("HTTP {status}{code}{hint}")))
}
