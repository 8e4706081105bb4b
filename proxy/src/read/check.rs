//! Asks the origin which version is current: by a HEAD, or by the fetch itself if the first block is missing.

use std::ops::Range;
use std::sync::Arc;

use http::header::RANGE;
use http::{HeaderValue, Method, Response, StatusCode};

use super::request::Read;
use crate::cache::{Head, Miss, Object, Run};
use crate::remote::Download;
use crate::s3::headers::{self, CHECKSUM_MODE};
use crate::s3::range::{ContentRange, asking_for};

pub struct Known {
    pub head: Arc<Head>,
    /// Whether the read's conditions are known to hold.
    pub is_judged: bool,
    /// The bytes of the part that was asked for by its number.
    pub part: Option<Range<u64>>,
    /// The fetch that has begun.
    pub run: Option<Arc<Run>>,
}

pub enum Checked {
    Known(Known),
    /// A reply without the object, which is the client's own answer too.
    Answered(Response<Download>),
}

pub async fn with_origin(
    object: &Arc<Object>,
    read: &Read<'_>,
    is_to_be_recalled: bool,
) -> Result<Checked, Miss> {
    let (cache, mut target, mut request) =
        (&object.cache, read.name.target(), read.passed_on.clone());
    target.query.0.extend(read.part_number.map(|number| ("partNumber".into(), number.into())));
    request.extend(
        read.wants_checksums.then_some((CHECKSUM_MODE, HeaderValue::from_static("ENABLED"))),
    );
    let first = match read.blocks_wanted(cache.block_bytes) {
        Some(bytes) => object.go_first(bytes, read.range.is_some()).await,
        None => None,
    };
    let method = if first.is_some() { Method::GET } else { Method::HEAD };
    if let Some((bytes, _)) = &first {
        request.extend(read.range.map(|_| (RANGE, headers::value(asking_for(bytes)))));
    }
    // The origin is the best judge, but its refusal would leave nothing to recall.
    let is_judged = first.is_some() || !is_to_be_recalled || read.conditions.is_empty();
    if is_judged {
        request.extend(read.conditions.clone());
    }
    let counter = match (first.is_some(), read.is_get()) {
        (true, _) => &cache.metrics.fetches,
        (false, true) => &cache.metrics.checks,
        (false, false) => &cache.metrics.forwarded,
    };
    counter.add(1);

    let ticket = object.ticket();
    let response = cache.origin.ask(&method, &target, &request).await?;
    let status = response.status();
    if status == StatusCode::NOT_FOUND {
        object.learn(ticket, None, false);
    }
    if !status.is_success() {
        // The reply to a HEAD has no body, and one to a wider range would quote that.
        let is_the_clients =
            method == read.call.method && status != StatusCode::RANGE_NOT_SATISFIABLE;
        return match is_judged && (is_the_clients || status == StatusCode::NOT_MODIFIED) {
            true => Ok(Checked::Answered(response)),
            false if status.is_server_error() => Err(Miss::Failed(format!("HTTP {status}").into())),
            false => Err(Miss::Unusual),
        };
    }
    let (reply, download) = response.into_parts();
    let ContentRange { bytes, size } =
        ContentRange::of(status, &reply.headers).ok_or(Miss::Unusual)?;
    let part = read.part_number.map(|_| bytes.clone());
    if part.is_some() && status != StatusCode::PARTIAL_CONTENT {
        return Err(Miss::Unusual);
    }
    let head = object.head(ticket, &reply.headers, size, read.wants_checksums);
    object.learn(ticket, head.as_ref(), is_to_be_recalled && part.is_none());
    let head = head.ok_or(Miss::Unusual)?;
    let run = first.as_ref().and_then(|_| object.share_reply(&head.version, bytes, download));
    Ok(Checked::Known(Known { head, is_judged, part, run }))
}
