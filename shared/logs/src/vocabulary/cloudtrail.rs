//! CloudTrail data events for S3.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use crate::names::Names;
use crate::options::Format;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::*;
use crate::text::{after, split_once};

pub(super) const CLOUDTRAIL: Vocabulary = Vocabulary {
    format: Some(Format::CloudTrail),
    names: &[
        (Time, &["eventTime"]),
        (Op, &["eventName"]),
        (Key, &["requestParameters.key", "key"]),
        (Length, &["additionalEventData.bytesTransferredOut", "bytesTransferredOut", "bytes"]),
        (Received, &["additionalEventData.bytesTransferredIn", "bytesTransferredIn"]),
        (Size, &["additionalEventData.objectSize", "objectSize"]),
        (Bucket, &["requestParameters.bucketName", "bucketName"]),
        (Error, &["errorCode", "errorMessage"]),
        (Range, &["requestParameters.range", "range"]),
        (PartNumber, &["requestParameters.partNumber", "partNumber"]),
        (Version, &["requestParameters.versionId", "versionId"]),
        (Objects, &["resources"]),
        (Requester, &["userIdentity.arn", "userIdentity.invokedBy", "userIdentity.accountId"]),
        (UserAgent, &["userAgent"]),
        (Address, &["sourceIPAddress"]),
        // A request across accounts is logged for both, under two event ids.
        (RequestId, &["sharedEventID", "requestID", "eventID"]),
    ],
    needs: &[Op, Key, Length],
    marks: &["eventVersion", "eventSource", "requestParameters", "bytesTransferredOut"],
    operation: |name| known_call(name).or_else(|| Operation::of_other_call(name)),
    submit,
};

/// The calls of S3's API that concern a cache.
pub(super) fn known_call(name: &[u8]) -> Option<Operation> {
    const CALLS: &[(Operation, &[&str])] = &[
        (Operation::Get, &["GetObject"]),
        (Operation::Put, &["PutObject", "PostObject"]),
        (Operation::Replace, &["CopyObject", "RenameObject", "CompleteMultipartUpload"]),
        (Operation::Delete, &["DeleteObject"]),
        (Operation::Head, &["HeadObject"]),
        (Operation::PART, &["CreateMultipartUpload", "UploadPart", "UploadPartCopy"]),
    ];
    Operation::among(CALLS, name)
}

fn action(entry: Entry<'_>) -> Result<Action, Skip> {
    let (status, size) = (entry.success()?, entry.count(Size)?);
    Ok(match entry.operation(known_call)? {
        Operation::Get => {
            let length = entry.count(Length)?.ok_or("the event has no bytesTransferredOut")?;
            size.map_or(entry.sent(length, status), |_| entry.asked().read(size, length))
        }
        // An export may have one column for the bytes in either direction.
        Operation::Put => {
            let either_way = entry.count(Length)?.filter(|&bytes| bytes > 0);
            Action::written(size.or(entry.count(Received)?).or(either_way))
        }
        Operation::Replace if entry.text(Op).starts_with(b"Complete") => Action::written(size),
        Operation::Replace => Action::Invalidate,
        Operation::Delete if entry.has_version() => return Err(Reason::OldVersion.into()),
        Operation::Delete => Action::Delete,
        Operation::Head => Action::head(size.filter(|_| !entry.row.get(Key).is_empty()), None)?,
        Operation::Other(reason) => return Err(reason.into()),
    })
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (time_us, action, names) = (entry.time_us()?, action(entry)?, entry.names());
    if !names.key.is_empty() {
        return sink.request(time_us, action, &names);
    }
    // Each key of a batch delete has an event of its own, which names it only as a resource.
    let resources = entry.listed("ARN");
    let object = resources.iter().find_map(|arn| split_once(after(arn, ":s3:::")?, b'/'));
    let (bucket, key) = object.ok_or("the event has no key")?;
    sink.request(time_us, action, &Names { bucket, key, ..names })
}
