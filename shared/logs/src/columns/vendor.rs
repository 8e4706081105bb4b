//! Recognises a vendor's records, at the top of a source or inside an envelope.

use super::choice::Choice;
use super::survey::Column;
use super::{counts, object, outcome, time};
use crate::error::Cause;
use crate::options::Format;
use crate::role::{Role, simplified};
use crate::vocabulary::operation::Operation;
use crate::vocabulary::{VENDORS, Vocabulary};

/// The first vendor whose fields the source has. With a `wanted` format, only that is tried.
pub(super) fn recognise<'a>(
    given: &Choice<'a>,
    wanted: Option<Format>,
) -> Result<Option<(&'static Vocabulary, Choice<'a>)>, Cause> {
    let (prefixes, mut lacking) = (given.survey.prefixes(), None);
    for vocabulary in VENDORS.into_iter().filter(|it| wanted.is_none() || it.format == wanted) {
        for prefix in &prefixes {
            let attempt = Attempt { vocabulary, prefix, given };
            let is_wanted = wanted.is_some() && prefix.is_empty();
            match attempt.choice(is_wanted) {
                Some(Ok(choice)) => return Ok(Some((vocabulary, choice))),
                Some(Err(cause)) if is_wanted => lacking = Some(cause),
                _ => {}
            }
        }
    }
    let has_lines = wanted.and_then(crate::lines::LineFormat::named).is_some();
    lacking.filter(|_| !has_lines).map_or(Ok(None), Err)
}

/// A vendor logs failures and every operation, so an export that has lost those columns is in doubt.
pub(super) fn warn_of_dropped_columns(choice: &mut Choice<'_>, vocabulary: &Vocabulary) {
    let mut marks = VENDORS.iter().flat_map(|vendor| vendor.marks);
    let is_export = vocabulary.format.is_some()
        || marks.any(|mark| choice.survey.find(&simplified(mark)).is_some());
    let may_come = choice.survey.is_open && vocabulary.names_of(Role::Status).is_empty();
    for (roles, effect) in [
        ([Role::Op, Role::Method], "every row counts as a read"),
        ([Role::Status, Role::Error], "failed requests count too"),
    ] {
        let role = roles[0];
        if is_export && !may_come && roles.iter().all(|&role| choice.wants(role)) {
            choice.warn(format!(
                "The export has no column for the {role}, so {effect}. If its query left out the others, say --columns {role}=none."
            ));
        }
    }
}

struct Attempt<'b, 'a> {
    vocabulary: &'static Vocabulary,
    prefix: &'b [u8],
    given: &'b Choice<'a>,
}

impl<'a> Attempt<'_, 'a> {
    fn path(&self, name: &str) -> Vec<u8> {
        [self.prefix, &simplified(name)].concat()
    }

    fn found(&self, names: &[&str]) -> Vec<usize> {
        names.iter().filter_map(|name| self.given.survey.find(&self.path(name))).collect()
    }

    /// `None` if the source is not this vendor's, and an error if it is but lacks a column.
    fn choice(&self, is_wanted: bool) -> Option<Result<Choice<'a>, Cause>> {
        let Vocabulary { names, needs, marks, operation, .. } = self.vocabulary;
        let is_marked = is_wanted || !self.found(marks).is_empty();
        let has_own = |&role: &Role| !self.found(self.vocabulary.names_of(role)).is_empty();
        if !is_marked && !needs.iter().all(has_own) {
            return None;
        }
        let mut choice = self.given.clone();
        for &(role, names) in names.iter().filter(|names| names.0 != Role::Time) {
            names.iter().for_each(|name| choice.take_named(role, self.path(name)));
        }
        time::choose(&mut choice, Some(&self.found(self.vocabulary.names_of(Role::Time))));
        self.take_renamed(&mut choice);

        let operations = choice.column(Role::Op).filter(|column| !column.is_empty());
        let is_own = |column: &Column| column.has_tenths(5, |name| operation(name).is_some());
        // A table with offsets tells more than the vendor's words can.
        let has_more =
            choice.wants(Role::Offset) && !choice.candidates(Role::Offset, false).is_empty();
        if (has_more && !is_wanted) || !operations.is_none_or(is_own) {
            return None;
        }
        // The first records of a trail may all be of other services, which have other fields.
        let concerns = |name: &[u8]| operation(name) != Some(Operation::OTHER);
        let may_come =
            choice.survey.is_open && operations.is_some_and(|it| !it.values().any(concerns));
        let is_missing = |role: &Role| !choice.has(*role) && !self.may_be_nested(*role, operations);
        let mut missing: Vec<_> =
            needs.iter().copied().filter(|it| !may_come && is_missing(it)).collect();
        missing.extend(Some(Role::Time).filter(|&time| !choice.has(time)));
        Some(if missing.is_empty() { Ok(choice) } else { Err(choice.lacks(&missing)) })
    }

    /// Whether the field's parent is there, and no record so far was a read that would show it.
    fn may_be_nested(&self, role: Role, operations: Option<&Column>) -> bool {
        let reads = |name: &[u8]| (self.vocabulary.operation)(name) == Some(Operation::Get);
        let parents = self.vocabulary.names_of(role).iter().filter_map(|name| name.split_once('.'));
        let has_parent = !self.found(&parents.map(|it| it.0).collect::<Vec<_>>()).is_empty();
        has_parent && operations.is_none_or(|column| !column.values().any(reads))
    }

    /// Fills the roles that an export has given common names, or names of its own.
    fn take_renamed(&self, choice: &mut Choice<'_>) {
        if !self.prefix.is_empty() {
            return;
        }
        let Vocabulary { names, needs, .. } = self.vocabulary;
        if needs.contains(&Role::Key) {
            object::choose_key(choice, false);
        }
        counts::choose(choice, Role::Length, false);
        use Role::*;
        // Beside a vendor's length, `bytes` is no size.
        let has_bytes = choice.candidates(Size, false).iter().any(|it| it.1.leaf == b"bytes");
        for role in [Size, Received, Requester, UserAgent, Address] {
            if names.iter().any(|names| names.0 == role) && (role != Size || !has_bytes) {
                choice.take_first(role, false);
            }
        }
        if !self.vocabulary.names_of(Bucket).is_empty() {
            object::choose_bucket(choice, false);
        }
        if !choice.has(Method) {
            outcome::choose_operation(choice, false);
        }
        // CloudTrail has no status.
        let goes_by_errors = self.vocabulary.names_of(Status).is_empty();
        if !(choice.has(Status) || (goes_by_errors && choice.has(Error))) {
            outcome::choose_outcome(choice, false);
        }
    }
}
