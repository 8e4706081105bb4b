//! `/metrics` and `/health`, on an address of their own.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use cachefit_model::prices::Prices;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, StatusCode};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::{BACKLOG, accept, bound, connection};
use crate::body::{Body, Response};
use crate::cache::Cache;
use crate::log;

const CONNECTIONS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(5);

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    let listener = bound(address)?.listen(BACKLOG)?;
    log::say(format_args!("metrics on http://{}/metrics", listener.local_addr()?));
    Ok(listener)
}

pub async fn serve(listener: TcpListener, cache: Arc<Cache>, prices: Prices) {
    let (seats, prices) = (Arc::new(Semaphore::new(CONNECTIONS)), Arc::new(prices));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let (stream, cache, prices) = (accept(&listener).await, cache.clone(), prices.clone());
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(answer(request.uri().path(), &cache, &prices)))
        });
        let exchange = connection::http(PATIENCE)
            .keep_alive(false)
            .serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move { (tokio::time::timeout(PATIENCE, exchange).await, drop(seat)) });
    }
}

fn answer(path: &str, cache: &Cache, prices: &Prices) -> Response {
    let (status, text) = match path {
        "/health" if cache.metrics.osc_superseded.get() > 0 => (
            StatusCode::SERVICE_UNAVAILABLE,
            "Another proxy has taken over the cache.\n".to_owned(),
        ),
        "/health" => (StatusCode::OK, "ok\n".to_owned()),
        "/metrics" => {
            let levels = cache.osc.index().levels();
            (StatusCode::OK, cache.metrics.page(&levels, cache.budget.used_bytes(), prices))
        }
        _ => (StatusCode::NOT_FOUND, "There are /metrics and /health.\n".to_owned()),
    };
    let plain = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
    Body::of(text).reply(status, HeaderMap::from_iter([(CONTENT_TYPE, plain)]))
}
