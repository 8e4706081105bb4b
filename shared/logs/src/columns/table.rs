//! The choice for a table of no vendor's.

use super::choice::Choice;
use super::survey::Column;
use super::{counts, object, outcome, time};
use crate::role::{Role, simplified};
use crate::vocabulary::table::TABLE;

pub(super) fn choose(mut choice: Choice<'_>) -> Choice<'_> {
    use Role::*;
    object::choose_key(&mut choice, true);
    time::choose(&mut choice, None);
    counts::choose(&mut choice, Size, true);
    counts::choose(&mut choice, Length, true);
    for role in [RangeEnd, Range, PartNumber, Received, Account, Requester, UserAgent, Address] {
        choice.take_first(role, true);
    }
    object::choose_bucket(&mut choice, true);
    object::choose_host(&mut choice);
    outcome::choose_operation(&mut choice, true);
    outcome::choose_outcome(&mut choice, true);
    counts::choose_offset(&mut choice);
    counts::warn_of_unmeasured_ranges(&mut choice);
    if choice.survey.is_open {
        take_other_spellings(&mut choice);
    }
    choice
}

/// JSON records may differ in their names, and a field such as an error may first come late.
fn take_other_spellings(choice: &mut Choice<'_>) {
    for &(role, names) in TABLE.names {
        let taken = choice.column(role);
        let is_apart = |other: &Column| {
            let in_both =
                |at| taken.is_some_and(|it| !it.cell(at).is_empty() && !other.cell(at).is_empty());
            taken.is_some() && !(0..choice.survey.records).any(in_both)
        };
        let free = choice.free();
        let is_usable = |name: &Vec<u8>| match choice.survey.find(name) {
            Some(index) => free.iter().any(|it| it.0 == index && is_apart(it.1)),
            None => true,
        };
        for name in names.iter().map(simplified).filter(is_usable).collect::<Vec<_>>() {
            choice.take_named(role, name);
        }
    }
}

/// The roles that a table cannot do without, and that this one lacks.
pub(super) fn missing(choice: &Choice<'_>) -> Vec<Role> {
    let has_bytes = choice.has(Role::Length) || choice.has(Role::RangeEnd);
    let is_missing = |&role: &Role| !choice.has(role) && (role != Role::Size || !has_bytes);
    [Role::Time, Role::Key, Role::Size].into_iter().filter(is_missing).collect()
}
