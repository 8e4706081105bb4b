//! Azure Blob Storage, with the names of Monitor's resource logs and of Log Analytics. The bucket
//! is the container, within its account.

use std::borrow::Cow;

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::url::Url;
use crate::names::Names;
use crate::options::Format;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::Role::{self, *};
use crate::text::{split_once, url_decoded};

pub(super) const AZURE: Vocabulary = Vocabulary {
    format: Some(Format::AzureJson),
    names: &[
        (Time, &["time", "TimeGenerated [UTC]", "TimeGenerated"]),
        (Op, &["operationName"]),
        (Key, &["properties.objectKey", "ObjectKey", "uri"]),
        (Role::Url, &["uri"]),
        (Length, &["properties.responseBodySize", "ResponseBodySize"]),
        (Received, &["properties.requestBodySize", "RequestBodySize"]),
        (Range, &["properties.downloadRange", "DownloadRange"]),
        (Status, &["statusCode", "statusText"]),
        (Source, &["properties.sourceUri", "SourceUri"]),
        (Destination, &["properties.destinationUri", "DestinationUri"]),
        // Whole, so that a filter matches its application id, object id or user name.
        (Requester, &["identity.requester", "RequesterUpn", "RequesterObjectId"]),
        (UserAgent, &["properties.userAgentHeader", "UserAgentHeader"]),
        (Address, &["callerIpAddress"]),
        (RequestId, &["correlationId"]),
    ],
    needs: &[Op, Key, Length],
    marks: &["properties.objectKey", "ResponseBodySize", "callerIpAddress", "correlationId"],
    operation: |name| known_call(name).or_else(|| Operation::of_other_call(name)),
    submit,
};

/// The calls of the Blob and Data Lake APIs that concern a cache.
pub(super) fn known_call(name: &[u8]) -> Option<Operation> {
    const CALLS: &[(Operation, &[&str])] = &[
        (Operation::Get, &["GetBlob", "ReadFile"]),
        (Operation::Put, &["PutBlob"]),
        (
            Operation::Replace,
            &[
                "PutBlockList",
                "AppendBlock",
                "AppendBlockThroughCopy",
                "PutPage",
                "ClearPage",
                "FlushFile",
                "CreatePathFile",
                "RenamePathFile",
                "RenameBlob",
                "CopyBlob",
                "CopyBlobDestination",
                "CopyBlobFromURL",
                "IncrementalCopyBlob",
                "PutBlobFromURL",
            ],
        ),
        (Operation::Delete, &["DeleteBlob", "DeleteFile"]),
        (
            Operation::Head,
            &["GetBlobProperties", "GetBlobMetadata", "GetFileProperties", "GetPathStatus"],
        ),
        (Operation::PART, &["PutBlock", "PutBlockFromURL", "AppendFile"]),
    ];
    Operation::among(CALLS, name)
}

/// An account, and `container/blob`.
#[derive(PartialEq)]
struct Blob<'a>(&'a [u8], Cow<'a, [u8]>);

impl<'a> Blob<'a> {
    /// From `/account/container/blob`, or from a URL.
    fn of(text: &'a [u8]) -> Self {
        let text = text.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(text);
        if text.starts_with(b"https://") || text.starts_with(b"http://") {
            let (host, path) = Url::of(text).host_and_path();
            let account = host.split(|byte| matches!(byte, b'.' | b'-')).next().unwrap_or(host);
            return Self(account, url_decoded(path));
        }
        let parts = text.strip_prefix(b"/").and_then(|path| split_once(path, b'/'));
        parts.map_or(Self(&[], text.into()), |(account, path)| Self(account, path.into()))
    }

    fn names(&'a self, entry: Entry<'a>) -> Names<'a> {
        let (bucket, key) = split_once(&self.1, b'/').unwrap_or((b"$root", &self.1));
        Names { account: self.0, bucket, key, ..entry.names() }
    }
}

/// A rename changes two blobs, and the record's own may be either.
fn rename(entry: Entry<'_>, own: Blob<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let named = |role| Some(Blob::of(entry.text(role))).filter(|blob| !blob.0.is_empty());
    let source = named(Source);
    let destination = named(Destination).or(Some(own)).filter(|it| Some(it) != source.as_ref());
    let changes = [(Action::Delete, &source), (Action::Invalidate, &destination)];
    let changes = changes.map(|(action, blob)| Some((action, blob.as_ref()?.names(entry))));
    sink.requests_of_batch(entry.time_us()?, changes.into_iter().flatten())
}

pub(crate) fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (time_us, blob) = (entry.time_us()?, Blob::of(entry.row.get(Key)));
    let is_old = |name| Url::of(entry.text(Role::Url)).parameter(name).is_some();
    let action = match (entry.operation(known_call)?, entry.answered()) {
        (Operation::Other(reason), _) => return Err(reason.into()),
        (Operation::Head, _) => return Err(Reason::Head.into()),
        (_, Err(skip)) => return Err(skip),
        _ if blob.1.is_empty() => return Err("the record names no blob".into()),
        (Operation::Get, Ok(status)) => entry.sent(entry.count(Length)?.unwrap_or(0), status),
        (Operation::Put, _) => Action::written(entry.count(Received)?),
        _ if entry.text(Op).starts_with(b"Rename") => return rename(entry, blob, sink),
        (Operation::Replace, _) => Action::Invalidate,
        _ if is_old("snapshot") || is_old("versionid") => return Err(Reason::OldVersion.into()),
        (Operation::Delete, _) => Action::Delete,
    };
    sink.request(time_us, action, &blob.names(entry))
}
