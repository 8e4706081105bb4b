//! The access log of `cachefit-proxy`, which gives every offset and size.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use crate::names::Names;
use crate::record::{Action, Sink, Skip};
use crate::role::Role::*;

pub(super) const PROXY: Vocabulary = Vocabulary {
    format: None,
    names: &[
        (Time, &["time"]),
        (Op, &["op"]),
        (Bucket, &["bucket"]),
        (Key, &["key"]),
        (Version, &["version_id"]),
        (Size, &["size"]),
        (Offset, &["offset"]),
        (Length, &["length"]),
        (Requester, &["requester"]),
        (UserAgent, &["user_agent"]),
        (Address, &["client_ip"]),
        (RequestId, &["cachefit_id"]),
    ],
    needs: &[Op, Key, Size, Offset, Length, RequestId],
    marks: &["cachefit_id"],
    operation,
    submit,
};

fn operation(name: &[u8]) -> Option<Operation> {
    match name {
        b"COPY" => Some(Operation::Replace),
        _ => Operation::of_method(name),
    }
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let time_us = entry.time_us()?;
    let given = |role| entry.count(role)?.ok_or(Skip::from("it lacks a size, offset or length"));
    let action = match entry.operation(operation)? {
        Operation::Get => {
            let (size, offset, length) = (given(Size)?, given(Offset)?, given(Length)?);
            if offset.saturating_add(length) > size {
                return Err("the read goes past the end of the object".into());
            }
            Action::get(Some(size), Some(offset), length)
        }
        Operation::Put => Action::Put { size: given(Size)? },
        Operation::Delete => Action::Delete,
        Operation::Replace => Action::Invalidate,
        Operation::Head => Action::head(None, None)?,
        Operation::Other(reason) => return Err(reason.into()),
    };
    if entry.row.get(Key).is_empty() {
        return Err("the key is empty".into());
    }
    // The proxy caches a version that is asked for by its id as an object of its own.
    sink.request(time_us, action, &Names { account: entry.text(Version), ..entry.names() })
}
