//! CloudFront's logs, and others with the W3C's names for their fields, such as those of IIS.
//! The bucket is the host.

use super::entry::{Entry, Vocabulary};
use super::operation::Operation;
use super::url::Url;
use crate::names::Names;
use crate::options::Format;
use crate::record::{Action, Sink, Skip};
use crate::role::Role::{self, *};
use crate::text::url_decoded;

/// The fields of a standard log that has no header.
pub(crate) const FIELDS: &str = "date time x-edge-location sc-bytes c-ip cs-method cs(Host) \
    cs-uri-stem sc-status cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type \
    x-edge-request-id x-host-header cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol \
    ssl-cipher x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields \
    c-port time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len \
    sc-range-start sc-range-end";

pub(super) const CLOUDFRONT: Vocabulary = Vocabulary {
    format: Some(Format::CloudFront),
    names: &[
        (Time, &["time", "timestamp(ms)", "timestamp"]),
        (Date, &["date"]),
        (Op, &["cs-method"]),
        (Key, &["cs-uri-stem"]),
        (Length, &["sc-bytes"]),
        (Size, &["sc-content-len"]),
        (Offset, &["sc-range-start"]),
        (RangeEnd, &["sc-range-end"]),
        (Range, &["cs(Range)"]),
        (Bucket, &["cs(Host)", "host", "DistributionId", "x-host-header", "s-sitename"]),
        (Status, &["sc-status"]),
        (Role::Url, &["cs-uri-query", "query_string"]),
        (UserAgent, &["cs(User-Agent)"]),
        (Address, &["c-ip", "request_ip"]),
        (RequestId, &["x-edge-request-id", "request_id"]),
    ],
    needs: &[Op, Key, Length],
    marks: &["cs-uri-stem", "sc-content-len", "x-edge-location", "x-edge-result-type"],
    operation: Operation::of_method,
    submit,
};

fn read(entry: Entry<'_>, status: Option<u64>) -> Result<Action, Skip> {
    // `sc-bytes` includes the headers, so it only bounds what was sent of the body.
    let (sent, content) = (entry.count(Length)?.unwrap_or(0), entry.count(Size)?);
    let length = content.map_or(sent, |content| content.min(sent));
    // A range of the last bytes starts below zero.
    let bound = |role| entry.count(role).ok().flatten();
    Ok(match (status, bound(Offset), bound(RangeEnd)) {
        (Some(206) | None, Some(first), Some(last)) if first <= last => {
            Action::get(None, Some(first), length.min((last - first).saturating_add(1)))
        }
        (Some(206) | None, ..) => entry.sent(length, status),
        _ => Action::get(content.or(Some(sent)), Some(0), length),
    })
}

fn submit(entry: Entry<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    let time_us = entry.time_us()?;
    let action = match entry.operation(Operation::of_method)? {
        Operation::Get => read(entry, entry.answered()?)?,
        Operation::Head => Action::head(entry.count(Size)?, entry.status()?)?,
        Operation::Put | Operation::Replace => entry.answered().and(Ok(Action::Invalidate))?,
        Operation::Delete => entry.answered().and(Ok(Action::Delete))?,
        Operation::Other(reason) => return Err(reason.into()),
    };
    let names = Names {
        key: &url_decoded(Url::of(entry.text(Key)).host_and_path().1),
        user_agent: &url_decoded(if sink.needs_user_agent() { entry.text(UserAgent) } else { &[] }),
        ..entry.names()
    };
    sink.request(time_us, action, &names)
}
