//! Which columns say what a request was and how it ended. Without them, failures and HEADs would
//! count as reads, so they are looked for under any name.

use super::choice::Choice;
use super::survey::{Column, none};
use crate::role::Role;
use crate::text::has;
use crate::vocabulary::operation::Operation;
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

/// A name that says that its numbers are a quantity.
fn is_measure(column: &Column) -> bool {
    column.has_word(&[
        "ms", "us", "time", "latency", "duration", "size", "bytes", "count", "rate", "port",
    ])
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
        succeeds(value) && (word == b"ok" || ["20", "2xx", "succe"].iter().any(|it| has(&word, it)))
    };
    column.has_tenths(9, is_common) && column.values().any(is_plain_success) && !is_measure(column)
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

/// Empty in some records, and a word for a failure in the others. Errors may be too rare to be
/// among the first records, so a name is enough.
fn looks_like_error(column: &Column, records: usize) -> bool {
    let is_so_named =
        column.has_word(&["error", "errors", "err", "failure", "failed", "exception"]);
    errors_in(column) < records
        && (column.has_tenths(9, is_failure_word) || (is_so_named && !is_measure(column)))
}

fn is_operation(value: &[u8]) -> bool {
    table::operation(value).is_some()
}

fn looks_like_operation(column: &Column) -> bool {
    let reads = |value: &[u8]| table::operation(value) == Some(Operation::Get);
    // One letter that never changes could stand for anything.
    let is_telling = column.distinct() > 1 || column.values().all(|value| value.len() > 1);
    column.has_tenths(9, is_operation) && column.values().any(reads) && is_telling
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
    let request = key.iter().chain(&others).find(|it| it.1.holds_request_lines());
    if let Some(&(index, _)) = named.iter().find(|it| it.1.has_tenths(5, is_operation)).or(request)
    {
        choice.take(Role::Op, index);
    } else if let Some(&(index, _)) = others.first() {
        choice.take_unsure(Role::Op, index);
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

/// Takes the status, a flag for success and the error, as far as there are any.
pub(super) fn choose_outcome(choice: &mut Choice<'_>, nested: bool) {
    let is_flag = |value: &[u8]| status::is_true(value) || !status::is_error(value);
    let flag =
        choice.candidates(Role::Success, nested).into_iter().find(|it| it.1.has_tenths(9, is_flag));
    if let Some((index, _)) =
        flag.filter(|_| choice.wants(Role::Success) && !choice.is_given(Role::Status))
    {
        choice.take(Role::Success, index);
    }
    if choice.wants(Role::Status) {
        choose_status(choice, nested);
    }
    if choice.wants(Role::Error) {
        choose_error(choice, nested);
    }
}

fn choose_status(choice: &mut Choice<'_>, nested: bool) {
    let mut named = choice.candidates(Role::Status, nested);
    // `code` and `result` may be anything.
    named.retain(|it| {
        has(&it.1.simple, "status")
            || has(&it.1.simple, "http")
            || has(&it.1.simple, "response")
            || looks_like_status(it.1)
    });
    let mut others = choice.free();
    others.retain(|it| (nested || it.1.is_top()) && looks_like_status(it.1));
    // A code tells a partial reply from a whole one, and a word does not.
    let has_codes = |it: &&(usize, &Column)| {
        it.1.has_tenths(5, |value| is_status(value) && value.iter().any(u8::is_ascii_digit))
    };
    let in_words = named.iter().find(|it| it.1.has_tenths(5, is_status));
    match (named.iter().find(has_codes), others.iter().find(has_codes), in_words, others.first()) {
        (Some(best), ..) | (None, None, Some(best), _) => choice.take(Role::Status, best.0),
        (None, Some(other), ..) | (.., Some(other)) => choice.take_unsure(Role::Status, other.0),
        _ => named.iter().for_each(|it| take_empty_or_warn(choice, it.0, it.1)),
    }
    if let Some(rival) = others.iter().find(|it| disagree(choice, Role::Status, it.1, succeeds)) {
        choice.warn_of_rival(Role::Status, rival.1);
    }
}

fn choose_error(choice: &mut Choice<'_>, nested: bool) {
    let records = choice.survey.records;
    // A column that is never empty may have the name and measure something else.
    let fits =
        |column: &Column| errors_in(column) < records || column.values().any(is_failure_word);
    let named = choice.candidates(Role::Error, nested).into_iter().find(|it| fits(it.1));
    let mut others = choice.free().into_iter().filter(|it| nested || it.1.is_top());
    match (named, others.find(|it| looks_like_error(it.1, records))) {
        (Some((index, _)), _) => choice.take(Role::Error, index),
        (None, Some((index, _))) if !choice.has(Role::Status) => {
            choice.take_unsure(Role::Error, index)
        }
        _ => {}
    }
}

/// For a column that has the name of a status and not the values.
fn take_empty_or_warn(choice: &mut Choice<'_>, index: usize, column: &Column) {
    if column.is_empty() {
        return choice.take(Role::Status, index);
    }
    choice.warn(format!(
        "The column {} holds no HTTP statuses, so it was not used and failed requests count as reads. If it is empty or 0 for a success, say {}; if it is 1, {}; if it is no status, {}.",
        column.shown(),
        column.option(Role::Error),
        column.option(Role::Success),
        none(Role::Status)
    ));
}
