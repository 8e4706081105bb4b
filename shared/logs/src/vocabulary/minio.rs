//! MinIO's audit log.

use super::cloudtrail::known_call;
use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::*;

pub(super) const MINIO: Vocabulary = Vocabulary {
    format: None,
    names: &[
        (Time, &["time"]),
        (Op, &["api.name"]),
        (Key, &["api.object"]),
        (Length, &["api.tx"]),
        (Size, &["responseHeader.Content-Length"]),
        // The bytes received include the signatures of chunks.
        (
            Received,
            &[
                "requestHeader.X-Amz-Decoded-Content-Length",
                "requestHeader.Content-Length",
                "api.rx",
            ],
        ),
        (Bucket, &["api.bucket"]),
        (Status, &["api.statusCode", "api.status"]),
        (Range, &["responseHeader.Content-Range", "requestHeader.Range"]),
        (PartNumber, &["requestQuery.partNumber"]),
        (Version, &["requestQuery.versionId"]),
        (Objects, &["api.objects"]),
        (Requester, &["accessKey"]),
        (UserAgent, &["userAgent"]),
        (Address, &["remotehost"]),
        (RequestId, &["requestID"]),
    ],
    needs: &[Op, Key, Length],
    marks: &["api.tx", "deploymentid"],
    operation,
    submit,
};

fn operation(name: &[u8]) -> Option<Operation> {
    match name {
        b"NewMultipartUpload" | b"PutObjectPart" | b"CopyObjectPart" => Some(Operation::PART),
        b"PostPolicyBucket" => Some(Operation::Replace),
        _ => known_call(name).or_else(|| Operation::of_other_call(name)),
    }
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (time_us, content) = (entry.time_us()?, entry.count(Size)?);
    let action = match (entry.operation(operation)?, entry.success()) {
        _ if entry.text(Op) == b"DeleteMultipleObjects" => {
            return entry.delete_listed("objectName", sink);
        }
        (Operation::Other(reason), _) => return Err(reason.into()),
        _ if entry.row.get(Key).is_empty() => return Err(Reason::OtherOperation.into()),
        (Operation::Head, _) => Action::head(content, entry.status()?)?,
        (_, Err(skip)) => return Err(skip),
        (Operation::Get, Ok(status)) => {
            let length = entry.count(Length)?.unwrap_or(0).min(content.unwrap_or(u64::MAX));
            match status {
                Some(200) if content.is_some() => Action::get(content, Some(0), length),
                _ => entry.sent(length, status),
            }
        }
        (Operation::Put, _) => Action::written(entry.count(Received)?),
        (Operation::Replace, _) => Action::Invalidate,
        (Operation::Delete, _) if entry.has_version() => return Err(Reason::OldVersion.into()),
        (Operation::Delete, _) => Action::Delete,
    };
    sink.request(time_us, action, &entry.names())
}
