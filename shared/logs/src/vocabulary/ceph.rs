//! The operations log of Ceph's object gateway.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::url::Url;
use crate::names::Names;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::{self, *};
use crate::text::url_decoded;

pub(super) const CEPH: Vocabulary = Vocabulary {
    format: None,
    names: &[
        (Time, &["time"]),
        (Op, &["operation"]),
        (Key, &["object"]),
        (Role::Url, &["uri"]),
        (Length, &["bytes_sent"]),
        (Received, &["bytes_received"]),
        (Size, &["object_size"]),
        (Bucket, &["bucket"]),
        (Status, &["http_status"]),
        (Objects, &["op_data.objects"]),
        (Requester, &["user"]),
        (UserAgent, &["user_agent"]),
        (Address, &["remote_addr"]),
        (RequestId, &["trans_id"]),
    ],
    needs: &[Op, Role::Url, Length],
    marks: &[],
    operation: |name| {
        let is_shaped = name.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'_' | b'0'..=b'9'));
        known_call(name).or((is_shaped && name.contains(&b'_')).then_some(Operation::OTHER))
    },
    submit,
};

pub(super) fn known_call(name: &[u8]) -> Option<Operation> {
    const CALLS: &[(Operation, &[&str])] = &[
        (Operation::Get, &["get_obj"]),
        (Operation::Put, &["put_obj", "post_obj"]),
        (Operation::Delete, &["delete_obj"]),
        (Operation::Replace, &["copy_obj", "complete_multipart"]),
        (Operation::PART, &["init_multipart"]),
    ];
    Operation::among(CALLS, name)
}

fn action(entry: Entry<'_>, url: Url<'_>) -> Result<Action, Skip> {
    let size = entry.count(Size)?.filter(|&size| size > 0);
    Ok(match (entry.operation(known_call)?, entry.answered()) {
        (Operation::Other(reason), _) => return Err(reason.into()),
        // A HEAD is logged as `get_obj` too.
        _ if url.method == b"HEAD" => Action::head(size, entry.status()?)?,
        (_, Err(skip)) => return Err(skip),
        (Operation::Get, Ok(status)) => match (entry.count(Length)?.unwrap_or(0), size) {
            (length, Some(whole)) if status == Some(200) => {
                Action::get(size, Some(0), length.min(whole))
            }
            (length, Some(whole)) if length < whole => entry.asked().read(size, length),
            (length, _) => entry.sent(length, status),
        },
        (Operation::Put, _) if url.is_subresource() => return Err(Reason::MultipartPart.into()),
        (Operation::Put, _) => Action::written(size.or(entry.count(Received)?)),
        (Operation::Delete, _) if url.parameter("versionId").is_some() => {
            return Err(Reason::OldVersion.into());
        }
        (Operation::Delete, _) => Action::Delete,
        _ => Action::Invalidate,
    })
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    if entry.text(Op) == b"multi_object_delete" {
        return entry.delete_listed("key", sink);
    }
    let (url, names) = (Url::of(entry.text(Role::Url)), entry.names());
    let (time_us, action) = (entry.time_us()?, action(entry, url)?);
    // Older releases give the key only in the URL, whose path may start with the bucket.
    let path = url_decoded(url.host_and_path().1);
    let in_bucket = path.strip_prefix(names.bucket).and_then(|rest| rest.strip_prefix(b"/"));
    let key = if names.key.is_empty() { in_bucket.unwrap_or(&path) } else { names.key };
    sink.request(time_us, action, &Names { key, ..names })
}
