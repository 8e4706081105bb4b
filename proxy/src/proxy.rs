//! From a request to its reply: who sent it, whether they may, and which way it goes.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_TYPE, HOST};
use http::{HeaderMap, HeaderValue, Method, Request};
use hyper::body::Incoming;

use crate::access::Keys;
use crate::access_log::Client;
use crate::body::{Body, Response};
use crate::budget::Share;
use crate::cache::Cache;
use crate::read::{self, Freshness};
use crate::remote::Download;
use crate::s3::call::Call;
use crate::s3::headers::{self, CONTENT_SHA256, REQUEST_ID};
use crate::s3::payload::Payload;
use crate::s3::refusal::{Code, Refusal, Result};
use crate::s3::signature::{Claim, EMPTY_SHA256};
use crate::s3::target::Target;
use crate::upload::Upload;
use crate::write;

/// Who is at the other end of a connection.
pub struct Peer {
    pub address: Option<IpAddr>,
    pub seat: Seat,
}

/// A connection's part of the budget. A write keeps it until it has ended, even if its client has gone.
pub type Seat = Arc<Share>;

pub struct Proxy {
    pub keys: Keys,
    pub domains: Vec<String>,
    pub freshness: Freshness,
    pub cache: Arc<Cache>,
    pub idle_timeout: Duration,
}

impl Proxy {
    pub async fn answer(&self, request: Request<Incoming>, peer: &Peer) -> Response {
        let mut response =
            self.route(request, peer).await.unwrap_or_else(|refusal| refused(&refusal));
        response.headers_mut().entry(REQUEST_ID).or_insert_with(|| headers::value(request_id()));
        let class = usize::from(response.status().as_u16() / 100).min(5);
        self.cache.metrics.replies[class - 1].add(1);
        response
    }

    async fn route(&self, request: Request<Incoming>, peer: &Peer) -> Result<Response> {
        let (parts, body) = request.into_parts();
        let host = headers::text(&parts.headers, HOST).unwrap_or_default();
        let query = parts.uri.query().unwrap_or_default();
        let target = Target::parse(host, parts.uri.path(), query, &self.domains)?;
        let claim = Claim::read(&parts.headers, &target.query)?;
        let (key, reach) = self.keys.verify(&claim, &parts, &target.query)?;
        let has_body = !matches!(parts.method, Method::GET | Method::HEAD);
        let payload =
            has_body.then(|| Payload::new(claim.payload, &parts.headers, claim.chain(key)));
        let lacks_hash =
            claim.payload == EMPTY_SHA256 && !parts.headers.contains_key(CONTENT_SHA256);
        let is_logged = self.cache.access_log.is_some();
        let client = is_logged.then(|| Client::new(claim.key_id, &parts.headers, peer.address));
        let call = Call::new(parts.method, target, parts.headers)?;
        reach.check(&call)?;
        match payload.transpose()? {
            None => read::answer(&self.cache, &self.freshness, &call, client).await,
            Some(payload) if lacks_hash && payload.length > 0 => Err(Code::InvalidRequest
                .because("Missing required header for this request: x-amz-content-sha256")),
            Some(payload) => {
                let upload = Upload::new(Download::new(body, self.idle_timeout), payload);
                Box::pin(write::answer(&self.cache, call, reach, upload, peer.seat.clone(), client))
                    .await
            }
        }
    }
}

fn refused(refusal: &Refusal) -> Response {
    let id = request_id();
    let body = Body::of(refusal.to_xml(&id));
    let xml = HeaderValue::from_static("application/xml");
    let headers = HeaderMap::from_iter([(CONTENT_TYPE, xml), (REQUEST_ID, headers::value(id))]);
    body.reply(refusal.code.status(), headers)
}

pub fn request_id() -> String {
    format!("{:016X}", fastrand::u64(..))
}
