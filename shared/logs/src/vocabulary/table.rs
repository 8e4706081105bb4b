//! Any other table, and the logs of web servers.

use std::borrow::Cow;

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::range::Asked;
use super::style::{KeyForm, SizeOf};
use super::url::Url;
use super::{azure, ceph, cloudtrail, gcs, s3};
use crate::names::{Names, without_port};
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::*;
use crate::text::{has, url_decoded};

/// Its names are only candidates, best first: `columns` chooses among them by their values.
#[rustfmt::skip]
pub(crate) const TABLE: Vocabulary = Vocabulary {
    format: None,
    names: &[
        (Time, &[
            "time", "timestamp", "ts", "datetime", "event_time", "request_time", "requestdatetime",
            "access_time", "unix_time", "epoch", "time_utc", "timestamp_utc", "time_iso8601",
            "time_local", "msec", "TimeGenerated", "TimeGenerated [UTC]", "start_time", "StartUTC",
            "EdgeStartTimestamp", "date", "day",
        ]),
        (Date, &["date", "day"]),
        (Op, &[
            "op", "operation", "method", "http_method", "request_method", "verb", "action",
            "event_name", "request_type", "operation_name", "cs-method", "request_verb",
            "ClientRequestMethod",
        ]),
        (Key, &[
            "key", "object_key", "path", "object", "object_name", "object_id", "obj_id", "uri", "url",
            "file_name", "file_path", "file", "blob", "key_name", "blob_name", "s3_key",
            "request_uri", "request_url", "request_path", "url.path", "url.original", "cs-uri-stem",
            "ClientRequestURI", "request", "resource", "name", "id",
        ]),
        (Size, &[
            "size", "object_size", "size_bytes", "obj_size", "file_size", "object_bytes",
            "object_size_bytes", "sent_http_content_length", "content_length", "bytes",
        ]),
        (Offset, &["offset", "range_start", "range_offset", "byte_offset", "offset_bytes"]),
        (Length, &[
            "length", "len", "range_length", "length_bytes", "body_bytes_sent", "bytes_sent",
            "bytes_read", "read_bytes", "bytes", "sent_bytes", "bytes_out", "bytes_transferred",
            "sc-bytes",
            "response_size", "response_bytes", "ResponseBodySize", "http.response.body.bytes",
            "bytesTransferredOut", "DownstreamContentSize", "EdgeResponseBytes",
        ]),
        (RangeEnd, &["range_end", "last_byte"]),
        (Range, &[
            "range", "http_range", "byte_range", "content_range", "download_range",
            "sent_http_content_range",
        ]),
        (PartNumber, &["part_number"]),
        (Received, &["bytes_received", "received_bytes", "RequestBodySize", "bytesTransferredIn"]),
        (Bucket, &[
            "bucket", "bucket_name", "container", "vhost", "virtual_host",
            "http_host", "request_host", "cs-host", "ClientRequestHost", "url.domain", "authority",
            "server_name", "domain_name", "folder", "directory", "dir",
        ]),
        (Account, &["storage_account", "storage_account_name", "AccountName"]),
        (Status, &[
            "status", "http_status", "status_code", "http_status_code", "response_code",
            "response_status", "http_code", "sc-status", "elb_status_code", "DownstreamStatus",
            "EdgeResponseStatus", "response", "code", "result", "outcome",
        ]),
        (Success, &["success", "is_success", "succeeded", "successful", "ok"]),
        (Error, &[
            "error_code", "error", "errors", "err", "errno", "error_message", "error_type",
            "failure_reason", "exception", "failed", "exit_code", "return_code", "rc",
        ]),
        (Requester, &["requester", "principal", "user", "remote_user"]),
        (UserAgent, &["user_agent", "agent", "http_user_agent"]),
        (Address, &[
            "client_ip", "remote_ip", "ip", "source_ip", "sourceIPAddress", "client", "remote_addr",
            "client_address", "c-ip", "callerIpAddress", "remote_host", "ClientHost",
        ]),
    ],
    needs: &[Key, Size],
    marks: &[],
    operation,
    submit,
};

/// Caddy's `size` is what it sent, and its `bytes_read` what it received.
pub(super) const CADDY: Vocabulary = Vocabulary {
    names: &[
        (Time, &["ts"]),
        (Op, &["request.method"]),
        (Key, &["request.uri"]),
        (Length, &["size"]),
        (Received, &["bytes_read"]),
        (Range, &["resp_headers.Content-Range", "request.headers.Range"]),
        (Bucket, &["request.host"]),
        (Status, &["status"]),
        (Requester, &["user_id"]),
        (UserAgent, &["request.headers.User-Agent"]),
        (Address, &["request.client_ip", "request.remote_ip", "request.remote_addr"]),
    ],
    needs: &[Op, Key, Length, Bucket],
    ..TABLE
};

/// A plain word, a request line, or any vendor's name for an operation.
pub(crate) fn operation(name: &[u8]) -> Option<Operation> {
    let vendors =
        [Operation::of_method, cloudtrail::known_call, azure::known_call, ceph::known_call];
    if let Some(operation) = vendors.iter().find_map(|known| known(name)) {
        return Some(operation);
    }
    let upper = name.to_ascii_uppercase();
    let subjects = [&b"S3:"[..], b"S3.", b"FILE.", b"OBJECT."];
    let word = subjects.iter().find_map(|it| upper.strip_prefix(*it)).unwrap_or(&upper);
    let word = word.strip_suffix(b"OBJECT").filter(|word| !word.ends_with(b".")).unwrap_or(word);
    match word.strip_suffix(b"_").unwrap_or(word).trim_ascii_end() {
        b"READ" | b"R" | b"DOWNLOAD" | b"DOWNLOADED" | b"FETCH" => Some(Operation::Get),
        b"WRITE" | b"W" | b"SET" | b"UPLOAD" | b"UPLOADED" => Some(Operation::Put),
        b"DEL" | b"DELETED" | b"REMOVE" => Some(Operation::Delete),
        b"COPY" => Some(Operation::Replace),
        b"STAT" => Some(Operation::Head),
        b"LIST" | b"LISTOBJECTS" | b"LISTOBJECTSV2" => Some(Operation::OTHER),
        word => Operation::of_method(word)
            .or_else(|| Operation::of_method(Url::of(name).method))
            .or_else(|| {
                gcs::operation(name).filter(|_| name.contains(&b'.') || name.contains(&b'_'))
            })
            .or_else(|| s3::operation(&upper).filter(|_| !name.ends_with(b".")))
            .or_else(|| other_call(name)),
    }
}

/// A call such as `GetBucketAcl`. One that could read, as `GetFile` could, is not passed over.
fn other_call(name: &[u8]) -> Option<Operation> {
    const SUBJECTS: [&str; 14] = [
        "List",
        "Bucket",
        "Container",
        "Multipart",
        "Objects",
        "Acl",
        "ACL",
        "Tag",
        "Attributes",
        "Properties",
        "Metadata",
        "Lease",
        "Session",
        "Restore",
    ];
    Operation::of_other_call(name).filter(|_| SUBJECTS.iter().any(|it| has(name, it)))
}

#[inline(always)]
pub(crate) fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (time_us, mut names) = (entry.time_us()?, entry.names());
    let form = entry.style.key;
    let url = if form == KeyForm::Name { Url::default() } else { Url::of(entry.text(Key)) };
    let name = entry.row.get(Op).trim_ascii();
    let operation = match name {
        _ if url.method == b"HEAD" => Operation::Head,
        b"GET" | b"" => Operation::Get,
        _ => match operation(name) {
            Some(operation) => operation,
            None => {
                return entry.success().and(Err("the operation is not GET, PUT or DELETE".into()));
            }
        },
    };
    let action = action(entry, operation, url)?;
    if names.key.is_empty() {
        return Err("the key is empty".into());
    }
    let (key, short_key): (Cow<'_, [u8]>, Cow<'_, [u8]>);
    if form != KeyForm::Name {
        let place = url.place.strip_prefix(b"/").filter(|_| form == KeyForm::Request);
        key = url_decoded(place.unwrap_or(url.place));
        short_key = url_decoded(url.host_and_path().1);
        names =
            Names { key: &key, short_key: &short_key, bucket: without_port(names.bucket), ..names };
    } else if name.starts_with(b"REST.") {
        key = url_decoded(names.key);
        names.key = &key;
    }
    sink.request(time_us, action, &names)
}

#[inline(always)]
fn action(entry: Entry<'_>, operation: Operation, url: Url<'_>) -> Result<Action, Skip> {
    Ok(match operation {
        Operation::Other(_) if url.method == b"POST" && url.parameter("uploadId").is_some() => {
            entry.success().and(Ok(Action::Invalidate))?
        }
        Operation::Other(reason) => return Err(reason.into()),
        _ if url.is_subresource() => return Err(Reason::OtherOperation.into()),
        Operation::Head => {
            let tells = entry.style.size_of != Some(SizeOf::Reply) && !entry.text(Key).is_empty();
            Action::head(entry.count(Size).ok().flatten().filter(|_| tells), entry.status()?)?
        }
        Operation::Get => read(entry, entry.success()?, url)?,
        Operation::Put => write(entry, entry.success()?)?,
        Operation::Delete => entry.success().and(Ok(Action::Delete))?,
        Operation::Replace => entry.success().and(Ok(Action::Invalidate))?,
    })
}

fn write(entry: Entry<'_>, status: Option<u64>) -> Result<Action, Skip> {
    let (size, received) = (entry.count(Size)?, entry.count(Received)?);
    let size = match entry.style.size_of {
        Some(SizeOf::Reply) => received.or(size),
        _ => size.or(received),
    };
    // With a status, the length is that of a reply, and an empty one says nothing of the object.
    let length = entry.count(Length)?.filter(|&length| length > 0 || status.is_none());
    match size.or(length) {
        None if status.is_none() => Err("a PUT needs a size".into()),
        size => Ok(Action::written(size)),
    }
}

/// The offset and the length that the row gives. As in HTTP, the end of a range is its last byte.
#[inline(always)]
fn span(entry: Entry<'_>) -> Result<(Option<u64>, Option<u64>), Skip> {
    let (offset, length) = (entry.count(Offset)?, entry.count(Length)?);
    if length.is_none()
        && let Some(last) = entry.count(RangeEnd)?
    {
        let first = offset.unwrap_or(0);
        let more = last.checked_sub(first).ok_or("the range ends before it starts")?;
        return Ok((Some(first), Some(more.saturating_add(1))));
    }
    Ok((offset, length))
}

#[inline(always)]
fn read(entry: Entry<'_>, status: Option<u64>, url: Url<'_>) -> Result<Action, Skip> {
    let (style, (offset, length)) = (entry.style, span(entry)?);
    let asked = Some(entry.asked()).filter(|it| !it.is_nothing()).unwrap_or(Asked::in_query(url));
    let is_ranged = status.map_or_else(|| !asked.is_nothing(), |status| status == 206);
    // A column such as `bytes` gives the length of a partial reply, not the object's size.
    let is_reply = |size: u64| match style.size_of {
        Some(SizeOf::Content) => {
            offset.is_none() && asked.length_in(u64::MAX).is_none_or(|asked| size <= asked)
        }
        size_of => size_of == Some(SizeOf::Reply),
    };
    let (size, length) = match (entry.count(Size)?, length) {
        // nginx's `content_length` is that of the request.
        (Some(0), Some(1..)) if style.size_of == Some(SizeOf::Content) => (None, length),
        (Some(size), None) if is_ranged && is_reply(size) => (None, Some(size)),
        (Some(size), None) if is_ranged => (Some(size), asked.length_in(size)),
        (Some(size), Some(length)) if is_ranged && size <= length && is_reply(size) => {
            (None, Some(size))
        }
        // A web server writes a dash for no bytes.
        (None, None) if status.is_some() && style.key != KeyForm::Name => (None, Some(0)),
        given => given,
    };
    if is_ranged
        && offset.is_none()
        && let Some(length) = length
    {
        return Ok(asked.read(size, length.min(size.unwrap_or(length))));
    }
    let offset = offset.or((status == Some(200) || length.is_none()).then_some(0));
    // With no column for the size or the offset, the bytes read may be all that an object has.
    let may_be_whole = !style.has_offset && style.size_of != Some(SizeOf::Object);
    let length = match (size, length) {
        (None, Some(length)) if may_be_whole && status.is_some() => {
            return Ok(Action::whole(length));
        }
        (None, Some(length)) if may_be_whole && style.size_of.is_none() => {
            return Ok(Action::unmarked(length));
        }
        (None, Some(length)) => length,
        (None, None) => return Err("a GET needs a size or a length".into()),
        (Some(size), _) => {
            let available = size
                .checked_sub(offset.unwrap_or(0))
                .ok_or("the offset is past the end of the object")?;
            length.map_or(available, |length| length.min(available))
        }
    };
    Ok(Action::get(size, offset, length))
}
