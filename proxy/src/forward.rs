//! Passes a request to the origin, and its reply back, past the cache.

use std::fmt::Display;

use http::HeaderMap;

use crate::body::{Body, Response};
use crate::cache::Cache;
use crate::log;
use crate::remote::Download;
use crate::s3::call::Call;
use crate::s3::headers::{self, reaches_the_client, reaches_the_origin};
use crate::s3::refusal::{Code, Refusal, Result};

/// For a GET or a HEAD.
pub async fn read(cache: &Cache, call: &Call) -> Result<Response> {
    cache.metrics.forwarded.add(1);
    let response = cache.origin.ask(&call.method, &call.target, &passed_on(call)?).await;
    Ok(relay(cache, response.map_err(unreachable)?))
}

/// The client's headers that go to the origin.
pub fn passed_on(call: &Call) -> Result<HeaderMap> {
    let headers = headers::only(&call.headers, reaches_the_origin);
    match headers.iter().find(|(_, value)| str::from_utf8(value.as_bytes()).is_err()) {
        Some((name, _)) => {
            Err(Code::InvalidArgument.because(format!("The header {name} is not UTF-8.")))
        }
        None => Ok(headers),
    }
}

pub fn relay(cache: &Cache, response: http::Response<Download>) -> Response {
    relay_then(cache, response, None::<fn(bool)>)
}

/// With `ended`, the origin's body is read to its end even if the client goes. `ended` learns
/// whether it was whole, before the client has the last of it.
pub fn relay_then(
    cache: &Cache,
    response: http::Response<Download>,
    mut ended: Option<impl FnOnce(bool) + Send + 'static>,
) -> Response {
    let (parts, download) = response.into_parts();
    let mut download = download.counted(&cache.metrics.forwarded_bytes);
    let headers = headers::only(&parts.headers, reaches_the_client);
    if download.has_ended() {
        ended.into_iter().for_each(|ended| ended(true));
        return Body::empty().reply(parts.status, headers);
    }
    let (sender, body) = Body::channel();
    tokio::spawn(async move {
        loop {
            let piece = download.next().await;
            let is_last = download.has_ended() || !matches!(piece, Ok(Some(_)));
            ended.take_if(|_| is_last).into_iter().for_each(|ended| ended(piece.is_ok()));
            let Ok(piece) = piece else { return };
            let is_over = piece.is_none();
            let is_gone = sender.send(piece).await.is_err();
            if is_over || (is_gone && ended.is_none()) {
                return;
            }
        }
    });
    body.reply(parts.status, headers)
}

/// Clients retry on this.
pub fn unreachable(cause: impl Display) -> Refusal {
    log::warn(format_args!("the origin failed: {cause}"));
    Code::ServiceUnavailable.because("The proxy got no answer from the origin.")
}
