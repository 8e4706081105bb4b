//! The reply to a read of a known version.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, ETAG};
use http::{HeaderMap, HeaderValue, StatusCode};
use tokio::time::timeout;

use super::check::Known;
use super::request::Read;
use crate::body::{Body, Response, Sender};
use crate::cache::{Cursor, Miss, Object};
use crate::log;
use crate::s3::conditions::{self, Verdict};
use crate::s3::headers;
use crate::s3::range::ContentRange;

/// How often a reader whose client has stalled looks whether others need its memory.
const GLANCE: Duration = Duration::from_millis(250);

pub async fn answer(
    object: Arc<Object>,
    read: &Read<'_>,
    Known { head, is_judged, part, run }: Known,
) -> Result<Response, Miss> {
    let size = head.version.size;
    let ranged =
        read.range.map(|range| range.within(size).ok_or(Miss::Unusual)).transpose()?.or(part);
    match if is_judged {
        Some(Verdict::Proceed)
    } else {
        conditions::judge(&read.conditions, &head.headers)
    } {
        Some(Verdict::Proceed) => {}
        Some(Verdict::NotModified) => return Ok(not_modified(&head.headers)),
        Some(Verdict::Failed) | None => return Err(Miss::Unusual),
    }
    let is_in_doubt = || read.is_get() && ranged.is_none() && may_be_of_parts(&head.headers);
    let mut headers = match head.has_checksums && (!read.wants_checksums || is_in_doubt()) {
        true => headers::only(&head.headers, |name| !headers::is_checksum(name)),
        false => head.headers.clone(),
    };
    headers.extend(read.overrides.clone());
    let status = if ranged.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    if let Some(bytes) = ranged.clone() {
        headers.insert(CONTENT_RANGE, headers::value(ContentRange { bytes, size }.to_string()));
    }
    let bytes = ranged.unwrap_or(0..size);
    headers.insert(CONTENT_LENGTH, (bytes.end - bytes.start).into());
    if !read.is_get() {
        return Ok(Body::empty().reply(status, headers));
    }

    let mut cursor =
        Cursor::new(object.clone(), head.version.clone(), bytes, read.passed_on.clone(), run);
    // Until the first piece is here, the client can still be given another answer.
    let first = if cursor.has_ended() { Bytes::new() } else { cursor.next().await? };
    object.cache.metrics.served_reads.add(1);
    if cursor.has_ended() {
        return Ok(Body::of(first).reply(status, headers));
    }
    let (sender, body) = Body::channel();
    _ = sender.try_send(Some(first));
    let (metrics, name) = (object.cache.metrics.clone(), object.name.clone());
    tokio::spawn(async move {
        if let Err(miss) = pump(cursor, sender).await {
            metrics.cut_replies.add(1);
            let (bucket, key) = (&name.bucket, &name.key);
            log::warn(format_args!("a reply with {key:?} of {bucket} is cut short: {miss}"));
        }
    });
    Ok(body.reply(status, headers))
}

/// An error drops the sender, which breaks the connection: the rest may not come from another version.
async fn pump(mut cursor: Cursor, sender: Sender) -> Result<(), Miss> {
    loop {
        let mut stalled = Duration::ZERO;
        let place = loop {
            cursor.give_way(stalled);
            match timeout(GLANCE, sender.reserve()).await {
                Ok(Ok(place)) => break place,
                Ok(Err(_client_has_gone)) => return Ok(()),
                Err(_) => stalled += GLANCE,
            }
        };
        let piece = cursor.next().await?;
        if cursor.has_ended() {
            // The client's next read should find the object unused.
            drop(cursor);
            place.send(Some(piece));
            _ = sender.send(None).await;
            return Ok(());
        }
        place.send(Some(piece));
    }
}

/// Whether the checksum of a multipart upload lacks a mark of what it covers. A client would take
/// it for that of the bytes.
fn may_be_of_parts(object: &HeaderMap) -> bool {
    let has_count = |value: &HeaderValue| value.as_bytes().contains(&b'-');
    let mut checksums = object.iter().filter(|(name, _)| headers::is_checksum(name.as_str()));
    object.get(ETAG).is_some_and(has_count)
        && !checksums.any(|(_, value)| has_count(value) || value == "FULL_OBJECT")
}

fn not_modified(object: &HeaderMap) -> Response {
    let is_kept = |name: &str| {
        matches!(
            name,
            "cache-control" | "etag" | "expires" | "last-modified" | "vary" | "x-amz-version-id"
        )
    };
    Body::empty().reply(StatusCode::NOT_MODIFIED, headers::only(object, is_kept))
}
