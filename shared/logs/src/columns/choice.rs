//! The columns taken so far for one vocabulary, and the doubts about them.

use std::collections::BTreeSet;

use cachefit_model::names::Named;

use super::picker::Picker;
use super::survey::{Column, Survey};
use crate::error::Cause;
use crate::names::Fields;
use crate::options::{ReadOptions, TimeUnit};
use crate::reading::Reading;
use crate::role::{Role, is_none, position, simplified};
use crate::vocabulary::table::TABLE;

#[derive(Clone)]
struct Pick {
    role: Role,
    simple: Vec<u8>,
    /// `None` for a field that the survey has not met.
    column: Option<usize>,
}

#[derive(Clone)]
pub(super) struct Choice<'a> {
    pub survey: &'a Survey,
    pub options: &'a ReadOptions,
    picks: Vec<Pick>,
    /// What the name of the time's column says.
    pub time_unit: Option<TimeUnit>,
    warnings: BTreeSet<String>,
}

impl<'a> Choice<'a> {
    /// With what the user has named.
    pub fn new(survey: &'a Survey, options: &'a ReadOptions) -> Result<Self, Cause> {
        let (picks, warnings) = (Vec::new(), BTreeSet::new());
        let mut choice = Self { survey, options, picks, time_unit: None, warnings };
        for &role in Role::ALL {
            let Some(name) = options.columns.column(role) else { continue };
            let by_number =
                position(name).filter(|&at| at < survey.columns.len() && !survey.is_open);
            match by_number.or_else(|| survey.find(&simplified(name))) {
                Some(index) => choice.take(role, index),
                None if is_none(name) => {}
                None => return Err(choice.lacks(&[role])),
            }
        }
        Ok(choice)
    }

    pub fn take(&mut self, role: Role, index: usize) {
        let simple = self.survey.columns[index].simple.clone();
        self.picks.push(Pick { role, simple, column: Some(index) });
    }

    /// Takes the field of this name wherever a record has it, unless the user has spoken for it.
    pub fn take_named(&mut self, role: Role, simple: Vec<u8>) {
        let column = self.survey.find(&simple);
        let is_users = |pick: &Pick| pick.column == column && self.is_given(pick.role);
        if !self.is_given(role) && !self.picks.iter().any(is_users) {
            self.picks.push(Pick { role, simple, column });
        }
    }

    /// Whether the user has said what `role` is, if only that it has no column.
    pub fn is_given(&self, role: Role) -> bool {
        self.options.columns.column(role).is_some()
    }

    /// Whether `role` has no column yet, and may be given one.
    pub fn wants(&self, role: Role) -> bool {
        !self.is_given(role) && !self.has(role)
    }

    pub fn has(&self, role: Role) -> bool {
        self.index(role).is_some()
    }

    /// The first of the role's columns that has values, or else its first.
    pub fn index(&self, role: Role) -> Option<usize> {
        let indices = self.picks.iter().filter(|it| it.role == role).filter_map(|it| it.column);
        indices.min_by_key(|&index| self.survey.columns[index].is_empty())
    }

    pub fn column(&self, role: Role) -> Option<&'a Column> {
        self.index(role).map(|index| &self.survey.columns[index])
    }

    /// The columns that hold values of their own, and have no role yet.
    pub fn free(&self) -> Vec<(usize, &'a Column)> {
        // The user's URL may be the key too.
        let occupies = |pick: &&Pick| pick.role != Role::Url || !self.is_given(Role::Url);
        let is_free = |index| self.picks.iter().filter(occupies).all(|it| it.column != Some(index));
        let columns = self.survey.columns.iter().enumerate();
        columns.filter(|(index, column)| is_free(*index) && !column.has_fields).collect()
    }

    /// The free columns with one of the common names for `role`, best first. With `nested`, those
    /// follow whose last level has such a name.
    pub fn candidates(&self, role: Role, nested: bool) -> Vec<(usize, &'a Column)> {
        let names: Vec<_> = TABLE.names_of(role).iter().map(simplified).collect();
        let rank = |column: &Column| {
            let at = |own: &[u8]| names.iter().position(|name| name == own);
            let by_leaf = || at(&column.leaf).filter(|_| nested).map(|at| at + names.len());
            at(&column.simple).or_else(by_leaf)
        };
        let mut found = self.free();
        found.retain(|(_, column)| rank(column).is_some());
        found.sort_by_cached_key(|(_, column)| rank(column));
        found
    }

    pub fn warn(&mut self, warning: String) {
        self.warnings.insert(warning);
    }

    /// Takes a column that has none of the usual names, and says so.
    pub fn take_unsure(&mut self, role: Role, index: usize) {
        let column = &self.survey.columns[index];
        self.warn(format!(
            "The column {} was taken for the {role}, though that is no usual name for it; confirm that with {}, or name another, or none.",
            column.shown(),
            column.option(role)
        ));
        self.take(role, index);
    }

    /// Says that `rival` could have `role` too, and would give other requests.
    pub fn warn_of_rival(&mut self, role: Role, rival: &Column) {
        let Some(taken) = self.column(role).filter(|_| !self.is_given(role)) else { return };
        self.warn(format!(
            "The columns {0} and {1} could both be the {role}, and they disagree. {0} was taken; settle it with {2} or {3}.",
            taken.shown(),
            rival.shown(),
            taken.option(role),
            rival.option(role)
        ));
    }

    /// Takes the first column with a common name for `role` that has values.
    pub fn take_first(&mut self, role: Role, nested: bool) {
        let named = self.candidates(role, nested);
        if let Some(&(index, _)) =
            named.iter().min_by_key(|it| it.1.is_empty()).filter(|_| self.wants(role))
        {
            self.take(role, index);
        }
    }

    /// The error for a source without columns for `roles`.
    pub fn lacks(&self, roles: &[Role]) -> Cause {
        let plain = self.survey.columns.iter().filter(|column| !column.has_fields);
        Cause::Unrecognised(format!(
            "no column for {} among: {}; name it with --columns {}=NAME",
            roles.iter().map(|role| role.name()).collect::<Vec<_>>().join(" or "),
            plain.take(40).map(Column::shown).collect::<Vec<_>>().join(", "),
            roles[0],
        ))
    }

    /// With `unseen`, a field counts that later records may have.
    pub fn fields(&self, unseen: bool) -> Fields {
        let has = |role| self.has(role) || (unseen && self.picks.iter().any(|it| it.role == role));
        Fields {
            bucket: has(Role::Bucket),
            key: true,
            requester: has(Role::Requester),
            user_agent: has(Role::UserAgent),
            address: has(Role::Address),
        }
    }

    pub fn picker(&self) -> Picker {
        let columns = &self.survey.columns;
        let place = |pick: &Pick| pick.column.and_then(|index| columns[index].position);
        Picker::new(
            self.picks.iter().map(|pick| (pick.role, &pick.simple[..], place(pick))),
            columns.iter().filter_map(|column| Some((column.position?, &column.simple[..]))),
        )
    }

    pub fn reading(&self) -> Reading {
        let named = |role: &Role| Some((role.to_string(), [self.column(*role)?.shown()].into()));
        Reading {
            columns: Role::ALL.iter().filter_map(named).collect(),
            warnings: self.warnings.clone(),
            companion_files: 0,
        }
    }
}
