//! The default lines of Envoy and Istio: `[time] "request" status flags ... received sent duration
//! upstream-time "forwarded-for" "agent" "id" "authority" ...`.

use super::clf;
use crate::number::digits;
use crate::record::{Sink, Skip};
use crate::role::Role::*;
use crate::role::Row;
use crate::text::{split_once, words};
use crate::vocabulary::url;

const NOT_ENVOY: &str = "not a line of Envoy's log, or one that is cut short";

fn row(line: &[u8]) -> Option<Row<'_>> {
    let [_, time, rest] = clf::around_time(line).filter(|_| line.starts_with(b"["))?;
    let (request, rest) = split_once(rest, b'"')?;
    let (status, rest) = split_once(rest.trim_ascii_start(), b' ')?;
    // Istio has further fields before the counts, and one of them is quoted.
    let mut parts = rest.split(|&byte| byte == b'"');
    let sent = parts.find_map(|part| {
        let mut counts = words(part).skip_while(|word| digits(word).is_none());
        let (sent, duration) = (counts.nth(1)?, counts.next()?);
        digits(sent).and(digits(duration)).and(Some(sent))
    })?;
    let mut quoted = parts.step_by(2);
    let [address, agent, _, host] = std::array::from_fn(|_| quoted.next().unwrap_or_default());
    digits(status)?;
    Some(Row::of([
        (Time, time),
        (Op, url::Url::of(request).method),
        (Key, request),
        (Status, status),
        (Length, sent),
        (Address, address),
        (UserAgent, agent),
        (Bucket, host),
    ]))
}

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    clf::submit(row(line).ok_or(NOT_ENVOY)?, sink)
}
