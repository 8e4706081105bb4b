//! S3 server access logs, in every layout from the 18 fields of 2010 on.
//!
//! The format escapes nothing, so fields are found by what they look like: the time by its
//! brackets, the operation by its capitals and dots, and the end of the request line by the six
//! numbers and codes that follow it.

use crate::number::digits;
use crate::record::{Sink, Skip};
use crate::role::Role::*;
use crate::role::Row;
use crate::text::{split_once, words};
use crate::vocabulary::operation::Operation;
use crate::vocabulary::style::{SizeOf, Style};
use crate::vocabulary::{Entry, s3};

const CUT_SHORT: &str = "not an S3 access-log record, or one that is cut short";
const STYLE: Style = Style { size_of: Some(SizeOf::Object), ..Style::LINES };

/// Takes the next field that has no space in it.
#[inline]
fn field<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let text = rest.trim_ascii_start();
    let (field, after) = split_once(text, b' ').unwrap_or((text, &[]));
    *rest = after;
    (!field.is_empty()).then_some(field)
}

/// The same, for fields too short to be worth a vector search.
#[inline]
fn short_field<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let text = rest.trim_ascii_start();
    let (field, after) =
        text.split_at(text.iter().position(|&byte| byte == b' ').unwrap_or(text.len()));
    *rest = after;
    (!field.is_empty()).then_some(field)
}

/// Takes the operation of most lines without a search.
#[inline]
fn usual_operation(text: &[u8]) -> Option<(&'static [u8], &[u8])> {
    Some((b"REST.GET.OBJECT", text.strip_prefix(b"REST.GET.OBJECT ")?))
}

/// The fields from the request line to the turn-around time.
struct Response<'a> {
    request: &'a [u8],
    status: &'a [u8],
    bytes_sent: &'a [u8],
    object_size: &'a [u8],
    /// Referer, user agent, version and whatever AWS has added since.
    rest: &'a [u8],
}

#[inline(always)]
fn response<'a>(request: &'a [u8], mut rest: &'a [u8]) -> Option<Response<'a>> {
    let number =
        |rest: &mut &'a [u8]| match rest.iter().take_while(|it| it.is_ascii_digit()).count() {
            digits @ 1.. if rest.get(digits) == Some(&b' ') => {
                let (number, after) = rest.split_at(digits);
                *rest = &after[1..];
                Some(number)
            }
            _ => short_field(rest)
                .filter(|it| matches!(*it, b"-" | b"\"-\"") || digits(it).is_some()),
        };
    let status = number(&mut rest)?;
    short_field(&mut rest)?;
    rest = rest.trim_ascii_start();
    let (bytes_sent, object_size) = (number(&mut rest)?, number(&mut rest)?);
    number(&mut rest).and(number(&mut rest))?;
    let rest = rest.trim_ascii_start();
    let response = Response { request, status, bytes_sent, object_size, rest };
    matches!(rest, [b'"' | b'-', ..]).then_some(response)
}

/// The request line may hold quotes and spaces.
#[inline(always)]
fn from_request_line(rest: &[u8]) -> Option<Response<'_>> {
    match rest.trim_ascii_start() {
        [b'-', b' ', rest @ ..] => response(&[], rest),
        [b'"', line @ ..] => {
            // `find_map` is not inlined here.
            for at in memchr::memchr_iter(b'"', line) {
                let rest = line[at + 1..].strip_prefix(b" ");
                if let Some(found) = rest.and_then(|rest| response(&line[..at], rest)) {
                    return Some(found);
                }
            }
            None
        }
        _ => None,
    }
}

/// The field after the user agent. That and the referer may each be a bare dash.
fn version(rest: &[u8]) -> &[u8] {
    let (skipped, tail) = match memchr::memrchr(b'"', rest) {
        Some(last) if memchr::memchr_iter(b'"', rest).count() > 2 || rest[0] == b'-' => {
            (0, &rest[last + 1..])
        }
        Some(last) => (1, &rest[last + 1..]),
        None => (2, rest),
    };
    words(tail).nth(skipped).unwrap_or_default()
}

/// From after the referer to the last quote, which ends the user agent.
pub(super) fn user_agent(rest: &[u8]) -> &[u8] {
    let referer_end = if rest.starts_with(b"\"") {
        memchr::memmem::find(rest, b"\" ").map(|at| at + 2)
    } else {
        Some(2)
    };
    let agent = referer_end.and_then(|end| rest.get(end..)).unwrap_or_default();
    &agent[..memchr::memrchr(b'"', agent).unwrap_or(0)]
}

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    let (start, rest) = split_once(line, b'[').ok_or(CUT_SHORT)?;
    let bucket = start.trim_ascii_end().rsplit(|&byte| byte == b' ').next().unwrap_or_default();
    let (time, after_time) = split_once(rest, b']').ok_or(CUT_SHORT)?;
    let mut rest = after_time;
    let address = short_field(&mut rest).ok_or(CUT_SHORT)?;
    let from_requester = rest;
    field(&mut rest).ok_or(CUT_SHORT)?;
    let (mut requester_len, mut request_id) =
        (from_requester.len() - rest.len(), field(&mut rest).ok_or(CUT_SHORT)?);
    let (name, operation) = loop {
        let before = from_requester.len() - rest.len();
        if let Some((name, after)) = usual_operation(rest) {
            rest = after;
            break (name, Operation::Get);
        }
        let next = field(&mut rest).ok_or(CUT_SHORT)?;
        match s3::operation(next) {
            Some(operation) => break (next, operation),
            None => (requester_len, request_id) = (before, next),
        }
    };
    let key = field(&mut rest).ok_or(CUT_SHORT)?;
    let response = from_request_line(rest).ok_or(CUT_SHORT)?;
    // The records of a copy or a batch delete share a request id, so it is not enough.
    let identity = &after_time[..after_time.len() - response.rest.len()];
    let row = Row::of([
        (Time, time),
        (Op, name),
        (Bucket, bucket),
        (Key, key),
        (Url, response.request),
        (Status, response.status),
        (Length, response.bytes_sent),
        (Size, response.object_size),
        (Version, if operation == Operation::Delete { version(response.rest) } else { &[] }),
        (Requester, from_requester[..requester_len].trim_ascii()),
        (UserAgent, if sink.needs_user_agent() { user_agent(response.rest) } else { &[] }),
        (Address, address),
        (RequestId, if request_id == b"-" { &[] } else { identity }),
    ]);
    s3::submit(Entry { row: &row, style: &STYLE }, sink)
}
