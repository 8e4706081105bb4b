//! GET and HEAD. The cache answers only where it is sure of S3's answer, and forwards the rest.

mod check;
mod freshness;
mod reply;
mod request;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use check::{Checked, Known};
pub use freshness::Freshness;
use http::Method;
use http::header::ETAG;
use request::Read;

use crate::access_log::Client;
use crate::body::{Body, Response};
use crate::cache::{Cache, Miss};
use crate::forward;
use crate::index::Version;
use crate::s3::call::Call;
use crate::s3::headers;
use crate::s3::range::ContentRange;
use crate::s3::refusal::Result;

/// An object that changes under this many attempts is read past the cache.
const ATTEMPTS: usize = 2;

/// `client` is for the access log, which has only the reads that a cache can serve.
pub async fn answer(
    cache: &Arc<Cache>,
    freshness: &Freshness,
    call: &Call,
    client: Option<Client>,
) -> Result<Response> {
    let read = Read::of(call);
    let response = serve(cache, freshness, call, read.as_ref()).await?;
    let record = || {
        let (log, read) = cache.access_log.as_ref().zip(read.filter(Read::is_get))?;
        headers::text(response.headers(), ETAG).filter(|etag| Version::can_be_named_by(etag))?;
        Some(log.read(read.name, client?, ContentRange::of(response.status(), response.headers())?))
    };
    Ok(match record() {
        Some(record) => response.map(|body| Body::Logged(Box::new((body, Some(record))))),
        None => response,
    })
}

async fn serve(
    cache: &Arc<Cache>,
    freshness: &Freshness,
    call: &Call,
    read: Option<&Read<'_>>,
) -> Result<Response> {
    if let Some(read) = read.filter(|_| !cache.is_off.load(Relaxed)) {
        for _ in 0..ATTEMPTS {
            match attempt(cache, freshness.period_of(&read.name), read).await {
                Ok(response) => return Ok(response),
                Err(Miss::Changed) => {}
                Err(Miss::Unusual) => break,
                Err(Miss::Failed(cause)) => return Err(forward::unreachable(cause)),
            }
        }
    }
    let response = Box::pin(forward::read(cache, call)).await?;
    let is_of_an_object = call.method == Method::GET && !call.target.key.is_empty();
    cache.metrics.uncached_reads.add((is_of_an_object && response.status().is_success()).into());
    Ok(response)
}

async fn attempt(cache: &Arc<Cache>, period: Duration, read: &Read<'_>) -> Result<Response, Miss> {
    let object = cache.object(&read.name);
    let may_skip = !period.is_zero() && !read.must_check;
    let recall = || {
        object.recall(|it| {
            it.asked_at.elapsed() < period && (it.has_checksums || !read.wants_checksums)
        })
    };
    if let Some(head) = may_skip.then(recall).flatten() {
        let known = Known { head, is_judged: false, part: None, run: None };
        // What looks like an error may be a change that the head has missed.
        return match reply::answer(object.clone(), read, known).await {
            Err(Miss::Unusual) => {
                object.forget();
                Err(Miss::Changed)
            }
            outcome => outcome,
        };
    }
    match Box::pin(check::with_origin(&object, read, !period.is_zero())).await? {
        Checked::Known(known) => reply::answer(object, read, known).await,
        Checked::Answered(response) => Ok(forward::relay(cache, response)),
    }
}
