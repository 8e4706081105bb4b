//! S3 server access logs, with the names of AWS's Athena table and of CloudWatch Logs.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::url::Url;
use crate::names::Names;
use crate::options::Format;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::{self, *};
use crate::text::{split_once, url_decoded};

pub(crate) const S3: Vocabulary = Vocabulary {
    format: Some(Format::S3),
    names: &[
        (Time, &["requestdatetime", "request_time"]),
        (Op, &["operation", "op"]),
        (Key, &["key", "key_name"]),
        (Length, &["bytessent", "bytes_sent_size"]),
        (Size, &["objectsize"]),
        (Bucket, &["bucket_name", "bucket"]),
        (Status, &["httpstatus"]),
        (Error, &["errorcode"]),
        (Role::Url, &["request_uri"]),
        (Version, &["versionid"]),
        (Requester, &["requester"]),
        (UserAgent, &["useragent"]),
        (Address, &["remoteip"]),
        (RequestId, &["requestid"]),
    ],
    needs: &[Op, Key, Length],
    marks: &["requestdatetime", "bucketowner", "turnaroundtime"],
    operation,
    submit,
};

/// Reads names such as `REST.GET.OBJECT`.
#[inline]
pub(crate) fn operation(name: &[u8]) -> Option<Operation> {
    if name == b"REST.GET.OBJECT" {
        return Some(Operation::Get);
    }
    let shaped = name.first()?.is_ascii_uppercase()
        && name.iter().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'.' | b'_' | b'-'));
    Some(match split_once(name, b'.').filter(|_| shaped)?.1 {
        b"GET.OBJECT" | b"GET.PART" => Operation::Get,
        // A multipart upload becomes an object when it is completed.
        b"PUT.OBJECT" | b"POST.OBJECT" | b"POST.UPLOAD" => Operation::Put,
        b"DELETE.OBJECT" | b"EXPIRE.OBJECT" | b"CREATE.DELETEMARKER" => Operation::Delete,
        b"COPY.OBJECT" => Operation::Replace,
        b"HEAD.OBJECT" => Operation::Head,
        b"PUT.PART" | b"COPY.PART" | b"POST.UPLOADS" => Operation::PART,
        _ => Operation::OTHER,
    })
}

/// Where a bucket keeps versions, the current one goes by way of a delete marker, whose own id
/// may then be in the record.
fn deletes_old_version(entry: Entry<'_>) -> bool {
    let request = entry.text(Role::Url);
    entry.has_version()
        && !entry.text(Op).ends_with(b"DELETEMARKER")
        && (request.is_empty() || Url::of(request).parameter("versionId").is_some())
}

#[inline(always)]
pub(crate) fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let time_us = entry.time_us()?;
    let action = match operation(entry.text(Op)).ok_or("the operation is not one of S3's")? {
        Operation::Get => {
            let status = entry.answered()?;
            let (size, length) = (entry.count(Size)?, entry.count(Length)?.unwrap_or(0));
            match status {
                _ if entry.style.size_of.is_none() => entry.sent(length, status),
                Some(206) | None => entry.asked().read(size, length),
                _ => Action::get(size, Some(0), length),
            }
        }
        Operation::Head => Action::head(entry.count(Size)?, entry.status()?)?,
        Operation::Other(reason) => return Err(reason.into()),
        // Lifecycle actions have no status.
        change => match (change, entry.success()?) {
            (Operation::Put, _) => Action::written(entry.count(Size)?),
            (Operation::Replace, _) => Action::Invalidate,
            _ if deletes_old_version(entry) => return Err(Reason::OldVersion.into()),
            _ => Action::Delete,
        },
    };
    sink.request(time_us, action, &Names { key: &url_decoded(entry.row.get(Key)), ..entry.names() })
}
