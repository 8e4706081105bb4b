//! Which columns count an object's bytes and give a read's place in it.

use super::choice::Choice;
use super::survey::{Column, none};
use crate::number::byte_count;
use crate::record::Skip;
use crate::role::Role;
use crate::text::has;

fn count(value: &[u8]) -> Option<u64> {
    byte_count(value, None, Role::Size).ok().flatten()
}

fn holds_counts(column: &Column) -> bool {
    let is_count =
        |value: &[u8]| !matches!(byte_count(value, None, Role::Size), Err(Skip::Malformed(_)));
    column.has_tenths(5, is_count)
}

/// Takes the size or the length. Of `size` and `object_size`, the second is the object's.
pub(super) fn choose(choice: &mut Choice<'_>, role: Role, nested: bool) {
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
            "The column {} is 0 in all the first records, so it was not taken for the bytes sent; settle it with {} or {}.",
            best.shown(), best.option(role), none(role)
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

/// Log shippers and queues number their records with an `offset` of their own, which only rises.
pub(super) fn choose_offset(choice: &mut Choice<'_>) {
    let found = choice.candidates(Role::Offset, false);
    let Some(&(index, offsets)) = found.first().filter(|_| choice.wants(Role::Offset)) else {
        return;
    };
    let values: Vec<_> = offsets.values().filter_map(count).collect();
    let only_rises =
        values.len() >= choice.survey.records.max(3) && values.is_sorted_by(|a, b| a < b);
    let may_be_ranges = match choice.column(Role::Status) {
        Some(status) => status.values().any(|status| has(status, "206")),
        None => choice.has(Role::Length) || choice.has(Role::RangeEnd),
    };
    if may_be_ranges
        || !only_rises
        || choice.column(Role::Key).is_some_and(|key| key.distinct() < 2)
    {
        return choice.take(Role::Offset, index);
    }
    let (name, [yes, no]) = (offsets.shown(), [offsets.option(Role::Offset), none(Role::Offset)]);
    choice.warn(format!(
        "The column {name} rises from record to record, so it was taken for a place in the log and not in an object; settle it with {yes} or {no}."
    ));
}

/// Partial replies count as whole objects unless some column gives their length.
pub(super) fn warn_of_unmeasured_ranges(choice: &mut Choice<'_>) {
    let is_partial =
        choice.column(Role::Status).is_some_and(|it| it.values().any(|it| it == b"206"));
    let is_of_object = choice.column(Role::Size).is_some_and(is_of_object);
    let measures = [Role::Length, Role::RangeEnd, Role::Range];
    if is_partial && is_of_object && measures.iter().all(|&role| choice.wants(role)) {
        choice.warn("No column gives the length of the replies with status 206, so they count as whole objects; say --columns length=NAME, or offset=NAME,range_end=NAME, or confirm it with --columns length=none.".to_owned());
    }
}

pub(super) fn is_of_object(size: &Column) -> bool {
    has(&size.simple, "obj") || has(&size.simple, "file")
}

/// Why the source cannot be read, if a column of bytes has another unit in its name.
pub(super) fn wrong_unit(choice: &Choice<'_>) -> Option<String> {
    const UNITS: [&str; 6] = ["kb", "kib", "mb", "mib", "gb", "gib"];
    let mut columns = [Role::Size, Role::Length].into_iter().filter_map(|role| choice.column(role));
    let name = columns.find(|column| column.has_word(&UNITS))?.shown();
    Some(format!("the column {name} does not count bytes, going by its name; convert it to bytes"))
}
