//! Which columns name the object and count its bytes, in a table of no vendor's.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::choice::Choice;
use super::survey::Column;
use crate::names::without_port;
use crate::number::byte_count;
use crate::record::Skip;
use crate::role::Role;
use crate::text::{has, utf8};

/// A `host` with more values than this among the first records is the client.
const MOST_SITES: usize = 20;

/// As likely to be the record's own, or its sender's.
fn is_weak(column: &Column) -> bool {
    matches!(&column.leaf[..], b"id" | b"name" | b"file" | b"filename") && !column.is_top()
        || matches!(&column.leaf[..], b"id" | b"name")
}

/// Whether records that share a value in `a` share one in `b` too.
fn determines(choice: &Choice<'_>, a: &Column, b: &Column) -> bool {
    let path = |value| crate::vocabulary::url::Url::of(value).place;
    let pairs =
        (0..choice.survey.records).map(|record| (path(a.cell(record)), path(b.cell(record))));
    let pairs: BTreeSet<_> = pairs.filter(|(a, b)| !a.is_empty() && !b.is_empty()).collect();
    pairs.iter().map(|pair| pair.0).collect::<BTreeSet<_>>().len() == pairs.len()
}

pub(super) fn choose_key(choice: &mut Choice<'_>, nested: bool) {
    if !choice.wants(Role::Key) {
        return;
    }
    let mut named = choice.candidates(Role::Key, nested);
    named.sort_by_key(|(_, column)| (column.is_empty(), is_weak(column)));
    let Some(&(index, best)) = named.first() else { return };
    let is_path = |value: &[u8]| value.contains(&b'/') && !value.contains(&b' ');
    let is_paths = |column: &Column| {
        column.has_tenths(9, is_path)
            && column.distinct() > 1
            && !has(&column.leaf, "refer")
            && !has(&column.leaf, "agent")
            && !has(&column.leaf, "type")
    };
    let paths = choice.free().into_iter().find(|it| it.0 != index && is_paths(it.1));
    let never_repeats = best.distinct() == best.values().count();
    match paths.filter(|_| is_weak(best) && !is_paths(best)) {
        Some((other, _)) if never_repeats => return choice.take_by_values(Role::Key, other),
        Some(other) => named.insert(1, other),
        None => {}
    }
    choice.take(Role::Key, index);
    let is_rival = |column: &Column| {
        let is_same = determines(choice, best, column) && determines(choice, column, best);
        !is_weak(column) && column.distinct() > 1 && !is_same
    };
    if let Some(rival) = named[1..].iter().find(|it| is_rival(it.1)) {
        choice.warn_of_rival(Role::Key, rival.1);
    }
}

fn count(value: &[u8]) -> Option<u64> {
    byte_count(value, None, Role::Size).ok().flatten()
}

fn holds_counts(column: &Column) -> bool {
    let is_count =
        |value: &[u8]| !matches!(byte_count(value, None, Role::Size), Err(Skip::Malformed(_)));
    column.has_tenths(5, is_count)
}

/// Takes the size or the length. Of `size` and `object_size`, the second is the object's.
pub(super) fn choose_count(choice: &mut Choice<'_>, role: Role, nested: bool) {
    if !choice.wants(role) {
        return;
    }
    let mut named = choice.candidates(role, nested);
    // What a request sent is not what it was sent.
    named.retain(|(_, column)| {
        column.is_top()
            || !column.simple.starts_with(b"request") && !has(&column.simple, "requestbytes")
    });
    let is_zero = |column: &Column| column.has_tenths(10, |value| count(value) == Some(0));
    named.sort_by_key(|(_, it)| (!holds_counts(it), is_zero(it), !has(&it.leaf, "obj")));
    let Some(&(index, best)) = named.first() else { return };
    let has_sizes =
        choice.column(Role::Size).is_some_and(|size| !size.is_empty() && !is_zero(size));
    if role == Role::Length && has_sizes && is_zero(best) && best.leaf == b"bytesread" {
        return choice.warn(format!(
            "The column {0} is 0 in all the first records, so it was not taken for the bytes sent; settle it with --columns length={0} or --columns length=none.",
            best.shown()
        ));
    }
    choice.take(role, index);
    let differs = |rival: &Column| {
        let counts = |record| count(best.cell(record)).zip(count(rival.cell(record)));
        (0..choice.survey.records).filter_map(counts).any(|(a, b)| a != b)
    };
    // `bytes` becomes the length, and nginx's `bytes_sent` is known to count the headers too.
    let is_known = |rival: &Column| rival.leaf == b"bytes" || best.leaf == b"bodybytessent";
    if let Some(rival) = named[1..].iter().find(|it| !is_known(it.1) && differs(it.1)) {
        choice.warn_of_rival(role, rival.1);
    }
}

/// A `host` may be the site that was asked, the client, or the server that wrote the log.
pub(super) fn choose_host(choice: &mut Choice<'_>) {
    let is_host = |it: &(usize, &Column)| it.1.leaf == b"host" && !it.1.is_empty();
    let Some((index, host)) = choice.free().into_iter().find(is_host) else { return };
    if !choice.wants(Role::Bucket) {
        return;
    }
    let is_address = |value: &[u8]| utf8(without_port(value)).parse::<IpAddr>().is_ok();
    let is_client = choice.wants(Role::Address)
        && (host.values().any(is_address) || host.distinct() > MOST_SITES);
    let is_site = host.has_tenths(5, |value| value.contains(&b'.') && !is_address(value));
    let name = host.shown();
    let taken_for = match (is_client, is_site) {
        (true, _) => Some((Role::Address, "the client")),
        (_, true) => {
            Some((Role::Bucket, "the site, so the same path under two hosts is two objects"))
        }
        _ => None,
    };
    taken_for.iter().for_each(|(role, _)| choice.take(*role, index));
    if host.distinct() > 1 && (taken_for.is_none() || is_site) {
        let what = taken_for
            .map_or("the server, so the same path under two hosts is one object", |it| it.1);
        choice.warn(format!(
            "The column {name} was taken for {what}; settle it with --columns bucket={name} or --columns bucket=none."
        ));
    }
}
