//! Which columns name the object.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::choice::Choice;
use super::survey::{Column, none};
use crate::names::without_port;
use crate::role::{Role, is_none};
use crate::text::{has, utf8};
use crate::vocabulary::style::KeyForm;
use crate::vocabulary::url::Url;

/// A `host` with more values than this among the first records is the client.
const MOST_SITES: usize = 20;

/// As likely to be the record's own, or its sender's.
fn is_weak(column: &Column) -> bool {
    match &column.leaf[..] {
        b"id" | b"name" => true,
        b"file" | b"filename" => !column.is_top(),
        _ => false,
    }
}

/// Whether records that share a value in `a` share one in `b` too.
fn determines(choice: &Choice<'_>, a: &Column, b: &Column) -> bool {
    let path = |value| Url::of(value).place;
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
    // One that never changes is the log's own file, or a client's credential.
    let is_constant = |column: &Column| column.values().count() > 2 && column.distinct() == 1;
    named.sort_by_key(|(_, it)| (it.is_empty(), is_weak(it), is_constant(it)));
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
    match paths.filter(|_| !is_paths(best) && !best.holds_request_lines()) {
        Some((other, _)) if never_repeats && is_weak(best) => {
            return choice.take_unsure(Role::Key, other);
        }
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

/// A `host` may be the site that was asked, the client, or the server that wrote the log.
pub(super) fn choose_host(choice: &mut Choice<'_>) {
    let is_host = |it: &(usize, &Column)| {
        let is_of_request =
            it.1.is_top() || ["req", "http", "url"].iter().any(|part| has(&it.1.simple, part));
        it.1.leaf == b"host" && is_of_request && !it.1.is_empty()
    };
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
            "The column {name} was taken for {what}; settle it with {} or {}.",
            host.option(Role::Bucket),
            none(Role::Bucket)
        ));
    }
}

/// Under a common name, or any other with the word in it.
pub(super) fn choose_bucket(choice: &mut Choice<'_>, nested: bool) {
    let mut named = choice.candidates(Role::Bucket, nested);
    // A nested container is the one that the server runs in.
    named.retain(|(_, column)| column.is_top() || column.leaf != b"container");
    let is_so_named = |column: &Column| {
        column.is_top()
            && has(&column.leaf, "bucket")
            && !column.has_word(&["owner", "time", "size"])
    };
    let other = choice.free().into_iter().find(|it| is_so_named(it.1));
    match (named.iter().min_by_key(|it| it.1.is_empty()), other) {
        _ if !choice.wants(Role::Bucket) => {}
        (Some(&(index, _)), _) => choice.take(Role::Bucket, index),
        (None, Some((index, column))) if column.distinct() > 1 => {
            choice.take_unsure(Role::Bucket, index)
        }
        (None, Some((index, _))) => choice.take(Role::Bucket, index),
        (None, None) => {}
    }
}

/// Whether the key is a URL, whose query is then dropped. `url=none` says that it is not.
pub(super) fn key_form(choice: &mut Choice<'_>) -> KeyForm {
    const PASSING: [&str; 6] = ["sig", "token", "expires", "partnumber", "range", "x-id"];
    let Some(key) = choice.column(Role::Key) else { return KeyForm::Name };
    if key.holds_request_lines() {
        return KeyForm::Request;
    }
    let passes =
        |value: &[u8]| PASSING.iter().any(|it| has(&Url::of(value).query.to_ascii_lowercase(), it));
    let is_so_named =
        has(&key.simple, "uri") || has(&key.simple, "url") || key.simple.starts_with(b"request");
    let is_web_path = key.leaf == b"path"
        && key.has_tenths(9, |it| it.starts_with(b"/"))
        && (choice.has(Role::Status) || key.values().any(passes));
    let is_url = (is_so_named && key.has_tenths(5, |it| it.contains(&b'/'))) || is_web_path;
    if !is_url || choice.options.columns.column(Role::Url).is_some_and(is_none) {
        return KeyForm::Name;
    }
    let unsigned: BTreeSet<_> = key.values().filter(|value| !passes(value)).collect();
    let places: BTreeSet<_> = unsigned.iter().map(|value| Url::of(value).place).collect();
    if places.len() < unsigned.len() && !choice.is_given(Role::Url) && !choice.has(Role::Url) {
        let (name, [yes, no]) = (key.shown(), [key.option(Role::Url), none(Role::Url)]);
        choice.warn(format!(
            "Values of {name} that differ only in their query count as one object; confirm that with {yes}, or keep them apart with {no}."
        ));
    }
    KeyForm::Url
}
