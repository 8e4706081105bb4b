//! Google Cloud Storage usage logs.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::url::Url;
use crate::names::Names;
use crate::options::Format;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::{self, *};
use crate::text::{after, has, split_once, url_decoded};

/// The fields of a log that has lost its header.
pub(crate) const FIELDS: &str = "time_micros c_ip c_ip_type c_ip_region cs_method cs_uri \
    sc_status cs_bytes sc_bytes time_taken_micros cs_host cs_referer cs_user_agent s_request_id \
    cs_operation cs_bucket cs_object";

pub(super) const GCS: Vocabulary = Vocabulary {
    format: Some(Format::Gcs),
    names: &[
        (Time, &["time_micros"]),
        (Method, &["cs_method"]),
        (Op, &["cs_operation"]),
        (Key, &["cs_object"]),
        (Length, &["sc_bytes"]),
        (Received, &["cs_bytes"]),
        (Bucket, &["cs_bucket"]),
        (Status, &["sc_status"]),
        (Role::Url, &["cs_uri"]),
        (UserAgent, &["cs_user_agent"]),
        (Address, &["c_ip"]),
        (RequestId, &["s_request_id"]),
    ],
    needs: &[Key, Length],
    marks: &["cs_object", "cs_operation"],
    operation,
    submit,
};

pub(super) fn operation(name: &[u8]) -> Option<Operation> {
    Some(match name.strip_prefix(b"storage.objects.").unwrap_or(name) {
        b"GET_Object" | b"get" => Operation::Get,
        b"PUT_Object" => Operation::Put,
        b"DELETE_Object" | b"delete" => Operation::Delete,
        b"HEAD_Object" => Operation::Head,
        // These carry metadata or one piece of an upload, so their bytes are not the size.
        b"POST_Object" | b"insert" | b"create" | b"compose" | b"copy" | b"rewrite" | b"move"
        | b"restore" => Operation::Replace,
        _ if name.starts_with(b"storage.") || has(name, "_Bucket") || has(name, "_Object") => {
            Operation::OTHER
        }
        _ => return None,
    })
}

fn action(entry: Entry<'_>, url: Url<'_>) -> Result<Action, Skip> {
    let by_method = Operation::of_method(entry.text(Method));
    let operation = match entry.text(Op) {
        _ if by_method == Some(Operation::Head) => by_method,
        [] => by_method,
        name => operation(name),
    };
    // The JSON API answers with metadata unless it is asked for the media.
    let is_metadata = has(url.place, "/storage/v1/")
        && url.parameter("alt") != Some(b"media")
        && !url.host_and_path().1.starts_with(b"download/");
    match operation.unwrap_or(Operation::OTHER) {
        _ if entry.row.get(Key).is_empty() => Err(Reason::OtherOperation.into()),
        Operation::Other(reason) => Err(reason.into()),
        Operation::Head => Err(Reason::Head.into()),
        Operation::Get if is_metadata => Err(Reason::Head.into()),
        Operation::Put if url.parameter("uploadId").is_some() => Err(Reason::MultipartPart.into()),
        _ if url.is_subresource() && operation != Some(Operation::Replace) => {
            Err(Reason::OtherOperation.into())
        }
        Operation::Get => Ok(entry.sent(entry.count(Length)?.unwrap_or(0), entry.answered()?)),
        Operation::Put if url.parameter("upload_id").is_none() => {
            entry.answered().and(Ok(Action::written(entry.count(Received)?)))
        }
        Operation::Put | Operation::Replace => entry.answered().and(Ok(Action::Invalidate)),
        Operation::Delete => entry.answered().and(Ok(Action::Delete)),
    }
}

/// The bucket and the encoded key that a copy replaces. The record's own may be the source's.
fn destination(url: Url<'_>) -> Option<(&[u8], &[u8])> {
    let rest = after(url.place, "/rewriteTo/b/").or_else(|| after(url.place, "/copyTo/b/"))?;
    split_once(rest, b'/').and_then(|(bucket, rest)| Some((bucket, rest.strip_prefix(b"o/")?)))
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (url, names) = (Url::of(entry.text(Role::Url)), entry.names());
    let (time_us, action) = (entry.time_us()?, action(entry, url)?);
    if action != Action::Invalidate {
        return sink.request(time_us, action, &names);
    }
    if let Some((source, key)) = after(url.place, "/o/").zip(after(url.place, "/moveTo/o/")) {
        let source = url_decoded(&source[..source.len().saturating_sub(key.len() + 10)]);
        let key = &url_decoded(key);
        let moved =
            [(Action::Delete, Names { key: &source, ..names }), (action, Names { key, ..names })];
        return sink.requests_of_batch(time_us, moved);
    }
    match destination(url) {
        Some((bucket, key)) => {
            sink.request(time_us, action, &Names { bucket, key: &url_decoded(key), ..names })
        }
        None => sink.request(time_us, action, &names),
    }
}
