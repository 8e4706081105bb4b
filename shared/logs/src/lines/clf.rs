//! Common and Combined Log Format: `client ident user [time] "request" status bytes "referer"
//! "agent"`. A virtual host, or what a logger adds, may come first.

use super::s3::user_agent;
use crate::names::without_port;
use crate::number::{digits, digits_or_dash};
use crate::record::{Reason, Sink, Skip};
use crate::role::Role::{self, *};
use crate::role::Row;
use crate::text::{after, has, split_once, words};
use crate::vocabulary::operation::Operation;
use crate::vocabulary::style::Style;
use crate::vocabulary::url::Url;
use crate::vocabulary::{Entry, table};

const NOT_CLF: &str = "not a Common Log Format line, or one that is cut short";

/// What comes before the time, the time, and what follows the quote that opens the request.
pub(super) fn around_time(line: &[u8]) -> Option<[&[u8]; 3]> {
    memchr::memchr_iter(b'[', line).take(8).find_map(|open| {
        let (time, rest) = split_once(&line[open + 1..], b']')?;
        let is_time = time.len() >= 19 && time[0].is_ascii_digit() && time.contains(&b':');
        let request = split_once(rest, b'"')?.1;
        // Doubled quotes are those of a line inside a table.
        let is_doubled = matches!(request, [b'"', next, ..] if *next != b' ');
        (is_time && !is_doubled).then_some([&line[..open], time, request])
    })
}

/// The virtual host, the client's address and the user, counted from the right.
fn parties(start: &[u8]) -> [&[u8]; 3] {
    let mut words = words(start).rev().peekable();
    let (user, mut address) = (words.next(), words.nth(1));
    // `X-Forwarded-For` lists the client and then its proxies.
    while let Some(earlier) = words.next_if(|word| word.ends_with(b",")) {
        address = Some(earlier);
    }
    let is_host = |word: &&[u8]| {
        let name = without_port(word);
        name.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(byte))
            && name.iter().any(u8::is_ascii_alphabetic)
            && (name.contains(&b'.') || name.len() + 1 < word.len())
    };
    let host = words.next().filter(is_host);
    // After a logger's clock comes the name of its machine.
    let follows_clock = words.next().is_some_and(|it| it.contains(&b':') && !it.ends_with(b":"));
    [host.filter(|host| !follows_clock || host.contains(&b':')), address, user]
        .map(Option::unwrap_or_default)
}

pub(super) fn has_host(line: &[u8]) -> bool {
    around_time(line).is_some_and(|[start, ..]| !parties(start)[0].is_empty())
}

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    // Ceph marks the start and the end of each request among its other lines.
    let why_not =
        || if has(line, " ====== ") { Skip::from(Reason::Header) } else { NOT_CLF.into() };
    let [start, time, rest] = around_time(line).ok_or_else(why_not)?;
    let response = |at: usize| {
        let (status, tail) = split_once(rest[at + 1..].strip_prefix(b" ")?, b' ')?;
        let (bytes, tail) = split_once(tail, b' ').unwrap_or((tail, &[]));
        digits(status).and(digits_or_dash(bytes)).map(|_| [&rest[..at], status, bytes, tail])
    };
    let [request, status, bytes, tail] =
        memchr::memchr_iter(b'"', rest).find_map(response).ok_or(NOT_CLF)?;
    let range = if status == b"206" { after(tail, "bytes=") } else { None };
    let range = range.and_then(|it| it.split(|byte| b" \"".contains(byte)).next());
    let [host, address, user] = parties(start);
    let row = Row::of([
        (Time, time),
        (Op, Url::of(request).method),
        (Key, request),
        (Status, status),
        (Length, bytes),
        (Range, range.unwrap_or_default()),
        (Bucket, host),
        (Address, address),
        (Requester, user),
        (UserAgent, if sink.needs_user_agent() { user_agent(tail) } else { &[] }),
    ]);
    submit(row, sink)
}

/// A server logs whatever it is asked, and never what it received.
pub(super) fn submit(mut row: Row<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
    match Operation::of_method(row.get(Op)) {
        Some(Operation::Get) => {}
        Some(_) => row.0[Role::Length as usize] = &[],
        None => {
            Entry { row: &row, style: &Style::LINES }.time_us()?;
            return Err(Reason::OtherOperation.into());
        }
    }
    table::submit(Entry { row: &row, style: &Style::LINES }, sink)
}
