//! One request for adjacent blocks. Whoever needs its next block reads it, so that no reader waits
//! for a slower one. It is closed when the readers that have used it are gone.

use std::ops::Range;
use std::sync::Arc;

use http::header::{ETAG, IF_MATCH, RANGE};
use http::{HeaderMap, Method};
use parking_lot::Mutex;

use super::Cache;
use crate::block::Stream;
use crate::index::Version;
use crate::osc::PackRun;
use crate::s3::headers;
use crate::s3::range::{ContentRange, asking_for};

/// Why a read cannot be answered from blocks.
#[derive(Clone, Debug)]
pub enum Miss {
    /// The origin has another version now, or none.
    Changed,
    /// The origin must answer the client's own request.
    Unusual,
    /// The origin failed, for this reason.
    Failed(Arc<str>),
}

impl std::fmt::Display for Miss {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Changed => out.write_str("the object has changed"),
            Self::Unusual => out.write_str("the origin did not give the blocks"),
            Self::Failed(cause) => write!(out, "the origin failed: {cause}"),
        }
    }
}

impl From<std::io::Error> for Miss {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(error.to_string().into())
    }
}

pub enum Source {
    Origin(Stream),
    Pack(PackRun),
}

pub struct Run {
    pub version: Arc<Version>,
    pub end: u64,
    pub is_from_origin: bool,
    /// The next block and its source, while nobody is reading it.
    waiting: Mutex<Option<(u64, Source)>>,
}

impl Run {
    /// Of blocks up to `end`.
    pub fn new(version: &Arc<Version>, end: u64, is_from_origin: bool) -> Arc<Self> {
        Arc::new(Self { version: version.clone(), end, is_from_origin, waiting: Mutex::new(None) })
    }

    pub fn next_block(&self) -> Option<u64> {
        self.waiting.lock().as_ref().map(|(next, _)| *next)
    }

    pub fn take(&self, index: u64) -> Option<Source> {
        self.waiting.lock().take_if(|(next, _)| *next == index).map(|(_, source)| source)
    }

    pub fn park(&self, next: u64, source: Source) {
        *self.waiting.lock() = (next < self.end).then_some((next, source));
    }
}

/// Asks the origin for `blocks`, of that version and no other.
pub async fn fetch(
    cache: &Cache,
    version: &Version,
    blocks: Range<u64>,
    passed_on: &HeaderMap,
) -> Result<Stream, Miss> {
    let wanted = blocks.start * version.block_bytes
        ..version.size.min(blocks.end.saturating_mul(version.block_bytes));
    let mut request = passed_on.clone();
    request.insert(RANGE, headers::value(asking_for(&wanted)));
    request.insert(IF_MATCH, headers::value(&*version.etag));
    cache.metrics.fetches.add(1);
    let (reply, download) =
        cache.origin.ask(&Method::GET, &version.name.target(), &request).await?.into_parts();
    // Some stores ignore If-Match or Range, so the reply must show both.
    let is_same =
        |size| size == version.size && headers::text(&reply.headers, ETAG) == Some(&version.etag);
    match ContentRange::of(reply.status, &reply.headers) {
        Some(given) if !is_same(given.size) => Err(Miss::Changed),
        Some(given) if given.bytes == wanted => {
            Ok(Stream::of(download.counted(&cache.metrics.fetched_bytes)))
        }
        _ if matches!(reply.status.as_u16(), 404 | 412 | 416) => Err(Miss::Changed),
        _ if reply.status.is_server_error() => {
            Err(Miss::Failed(format!("HTTP {}", reply.status).into()))
        }
        _ => Err(Miss::Unusual),
    }
}
