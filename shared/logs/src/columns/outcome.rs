//! Which columns say what a request was and how it ended. Without them, failures and HEADs would
//! count as reads, so they are looked for under any name.

use super::choice::Choice;
use super::survey::Column;
use crate::role::Role;
use crate::text::has;
use crate::vocabulary::operation::Operation;
use crate::vocabulary::url::Url;
use crate::vocabulary::{status, table};

/// The statuses that servers of objects give.
const COMMON_STATUSES: [u64; 31] = [
    0, 200, 201, 202, 204, 206, 301, 302, 303, 304, 307, 308, 400, 401, 403, 404, 405, 408, 409,
    410, 411, 412, 413, 416, 429, 499, 500, 501, 502, 503, 504,
];

fn is_status(value: &[u8]) -> bool {
    status::read(value).is_some_and(|code| code.is_none_or(|code| (100..600).contains(&code)))
}

fn succeeds(value: &[u8]) -> bool {
    status::read(value).is_some_and(|code| code.is_none_or(|code| (200..300).contains(&code)))
}

/// Stricter than a column with the name needs to be: a flag or a cache's `HIT` is no status.
fn looks_like_status(column: &Column) -> bool {
    let is_common = |value: &[u8]| {
        let code = status::read(value);
        value.len() <= 40
            && code.is_some_and(|code| code.is_none_or(|it| COMMON_STATUSES.contains(&it)))
    };
    let is_plain_success = |value: &[u8]| {
        let word = value.to_ascii_lowercase();
        succeeds(value) && (has(&word, "20") || word == b"ok" || has(&word, "succe"))
    };
    column.has_tenths(9, is_common) && column.values().any(is_plain_success)
}

fn is_failure_word(value: &[u8]) -> bool {
    value.iter().all(|byte| byte.is_ascii_alphabetic() || b" _.".contains(byte))
        && value.len() > 5
        && status::read(value) == Some(Some(status::FAILED))
        && !value.eq_ignore_ascii_case(b"unknown")
}

fn errors_in(column: &Column) -> usize {
    column.values().filter(|value| status::is_error(value)).count()
}

/// Empty in some records, and a word for a failure in the others.
fn looks_like_error(column: &Column, records: usize) -> bool {
    let is_so_named = has(&column.leaf, "error") || has(&column.leaf, "fail");
    (1..records).contains(&errors_in(column))
        && (is_so_named || column.has_tenths(9, is_failure_word))
}

fn is_operation(value: &[u8]) -> bool {
    table::operation(value).is_some()
}

fn looks_like_operation(column: &Column) -> bool {
    let reads = |value: &[u8]| value.len() > 1 && table::operation(value) == Some(Operation::Get);
    column.has_tenths(9, is_operation) && column.values().any(reads)
}

pub(super) fn holds_request_lines(column: &Column) -> bool {
    column.has_tenths(5, |value| Operation::of_method(Url::of(value).method).is_some())
}

/// Whether some record has a value in both, and `test` tells them apart.
fn disagree(choice: &Choice<'_>, role: Role, rival: &Column, test: fn(&[u8]) -> bool) -> bool {
    let Some(taken) = choice.column(role) else { return false };
    let mut pairs =
        (0..choice.survey.records).map(|record| (taken.cell(record), rival.cell(record)));
    pairs.any(|(a, b)| !a.is_empty() && !b.is_empty() && test(a) != test(b))
}

pub(super) fn choose_operation(choice: &mut Choice<'_>, nested: bool) {
    if !choice.wants(Role::Op) {
        return;
    }
    let named = choice.candidates(Role::Op, nested);
    let mut others = choice.free();
    others.retain(|(_, column)| looks_like_operation(column));
    let key = choice.index(Role::Key).zip(choice.column(Role::Key));
    let request = key.iter().chain(&others).find(|it| holds_request_lines(it.1));
    if let Some(&(index, _)) = named.iter().find(|it| it.1.has_tenths(5, is_operation)).or(request)
    {
        choice.take(Role::Op, index);
    } else if let Some(&(index, _)) = others.first() {
        choice.take_by_values(Role::Op, index);
    } else if let Some(&(index, _)) = named.iter().find(|it| it.1.is_top()) {
        // Its records are then malformed, which is louder than a warning.
        choice.take(Role::Op, index);
    }
    let reads = |value: &[u8]| table::operation(value) == Some(Operation::Get);
    let is_key = |column: &Column| key.is_some_and(|key| std::ptr::eq(key.1, column));
    if let Some(rival) =
        others.iter().find(|it| !is_key(it.1) && disagree(choice, Role::Op, it.1, reads))
    {
        choice.warn_of_rival(Role::Op, rival.1);
    }
}

pub(super) fn choose_status(choice: &mut Choice<'_>, nested: bool) {
    let is_in_reach = |it: &(usize, &Column)| nested || it.1.is_top();
    if choice.wants(Role::Status) {
        let named = choice.candidates(Role::Status, nested);
        let mut others = choice.free();
        others.retain(|it| is_in_reach(it) && looks_like_status(it.1));
        // A code tells a partial reply from a whole one, and a word does not.
        let has_codes = |column: &Column| {
            column.has_tenths(5, |it| is_status(it) && it.iter().any(u8::is_ascii_digit))
        };
        let best = named.iter().find(|it| has_codes(it.1));
        let is_words = |column: &Column| column.has_tenths(5, is_status);
        let in_words = named.iter().find(|it| is_words(it.1));
        match (best, others.iter().find(|it| has_codes(it.1)), in_words, others.first()) {
            (Some(best), ..) | (None, None, Some(best), _) => choice.take(Role::Status, best.0),
            (None, Some(other), ..) | (.., Some(other)) => {
                choice.take_by_values(Role::Status, other.0)
            }
            _ => named.iter().for_each(|it| take_empty_or_warn(choice, it.0, it.1)),
        }
        if let Some(rival) = others.iter().find(|it| disagree(choice, Role::Status, it.1, succeeds))
        {
            choice.warn_of_rival(Role::Status, rival.1);
        }
    }
    if choice.wants(Role::Error) {
        let records = choice.survey.records;
        // A column that is never empty may have the name and measure something else.
        let fits =
            |column: &Column| errors_in(column) < records || column.values().any(is_failure_word);
        let named = choice.candidates(Role::Error, nested).into_iter().find(|it| fits(it.1));
        let mut others = choice.free().into_iter().filter(is_in_reach);
        if let Some((index, _)) = named {
            choice.take(Role::Error, index);
        } else if !choice.has(Role::Status)
            && let Some((index, _)) = others.find(|it| looks_like_error(it.1, records))
        {
            choice.take_by_values(Role::Error, index);
        }
    }
}

/// For a column that has the name of a status and not the values.
fn take_empty_or_warn(choice: &mut Choice<'_>, index: usize, column: &Column) {
    if column.is_empty() {
        return choice.take(Role::Status, index);
    }
    if !choice.is_given(Role::Error) {
        let name = column.shown();
        choice.warn(format!(
            "The column {name} holds no HTTP statuses, so it was not used and failed requests count as reads. If it is empty or 0 for a success, say --columns error={name}; if it is no status, --columns status=none."
        ));
    }
}
