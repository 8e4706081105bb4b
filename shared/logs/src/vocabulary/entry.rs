//! One record, as a vocabulary sees it.

use super::operation::Operation;
use super::range::Asked;
use super::status;
use super::style::Style;
use crate::names::Names;
use crate::nested;
use crate::number::{byte_count, digits_or_dash};
use crate::options::Format;
use crate::record::{Action, Reason, Sink, Skip};
use crate::role::{Role, Row};
use crate::text::is_null;

/// One vendor's words.
pub(crate) struct Vocabulary {
    /// What `--format` calls it.
    pub format: Option<Format>,
    /// The names of each role's field. The first that has a value in a record counts.
    pub names: &'static [(Role, &'static [&'static str])],
    /// The roles that it cannot do without, besides the time.
    pub needs: &'static [Role],
    /// Fields that give it away, even where an export has renamed others.
    pub marks: &'static [&'static str],
    /// What one of its operations does; `None` for a name that is not its own.
    pub operation: fn(&[u8]) -> Option<Operation>,
    pub submit: fn(Entry<'_>, &mut Sink<'_>) -> Result<(), Skip>,
}

impl Vocabulary {
    pub fn names_of(&self, role: Role) -> &'static [&'static str] {
        self.names.iter().find(|names| names.0 == role).map_or(&[], |names| names.1)
    }
}

/// A row, and how its source writes values.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub row: &'a Row<'a>,
    pub style: &'a Style,
}

impl<'a> Entry<'a> {
    /// Without the space around it, and empty if it stands for no value.
    #[inline(always)]
    pub fn text(self, role: Role) -> &'a [u8] {
        match self.row.get(role) {
            // No word for null starts like this.
            bare @ [b'0'..=b'9' | b'A'..=b'M' | b'O'..=b'Z', .., b'!'..=u8::MAX] => bare,
            text => Some(text.trim_ascii()).filter(|text| !is_null(text)).unwrap_or_default(),
        }
    }

    #[inline(always)]
    pub fn count(self, role: Role) -> Result<Option<u64>, Skip> {
        let cell = self.row.get(role);
        digits_or_dash(cell)
            .map_or_else(|| byte_count(cell.trim_ascii(), self.style.mark, role), Ok)
    }

    #[inline(always)]
    pub fn time_us(self) -> Result<u64, Skip> {
        self.style.time.on_day(self.text(Role::Date), self.row.get(Role::Time).trim_ascii())
    }

    /// What its operation does, going by the calls that are `known`. Any other name is of no concern.
    pub(super) fn operation(
        self,
        known: fn(&[u8]) -> Option<Operation>,
    ) -> Result<Operation, Skip> {
        let name = self.text(Role::Op);
        let is_name = name.last().is_some_and(u8::is_ascii_alphanumeric)
            && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-.:".contains(byte));
        let other = || is_name.then_some(Operation::OTHER);
        Ok(known(name).or_else(other).ok_or("the operation is not the name of one")?)
    }

    /// The HTTP status, if it gives one. A failure in words counts as 500.
    #[inline(always)]
    pub fn status(self) -> Result<Option<u64>, Skip> {
        let status = match self.text(Role::Status) {
            [] => None,
            text => status::read(text).ok_or("the status is no HTTP status, nor a word for one")?,
        };
        let is_false = |flag: &[u8]| !flag.is_empty() && !status::is_true(flag);
        let has_failed = status.is_none()
            && (status::is_error(self.text(Role::Error)) || is_false(self.text(Role::Success)));
        Ok(if has_failed { Some(status::FAILED) } else { status })
    }

    /// The status of a request that succeeded.
    #[inline(always)]
    pub fn success(self) -> Result<Option<u64>, Skip> {
        match self.status()? {
            status @ (None | Some(200..300)) => Ok(status),
            Some(304) => Err(Reason::NotModified.into()),
            Some(300..400) => Err(Reason::Redirect.into()),
            _ => Err(Reason::Failed.into()),
        }
    }

    /// The same, from a vendor that leaves the status out only when it sent no reply.
    #[inline(always)]
    pub fn answered(self) -> Result<Option<u64>, Skip> {
        if self.style.has_status && self.text(Role::Status).is_empty() {
            return Err(Reason::Failed.into());
        }
        self.success()
    }

    /// The range or part that its own fields name, or else its URL.
    #[inline(always)]
    pub(super) fn asked(self) -> Asked<'a> {
        let own = Asked { range: self.text(Role::Range), part_number: self.text(Role::PartNumber) };
        if own.is_nothing() { Asked::in_url(self.text(Role::Url)) } else { own }
    }

    /// A read in a log that gives the bytes sent, and not the object's size.
    pub(super) fn sent(self, length: u64, status: Option<u64>) -> Action {
        match status {
            Some(206) => self.asked().read(None, length),
            Some(_) => Action::whole(length),
            None if self.asked().is_nothing() => Action::unmarked(length),
            None => self.asked().read(None, length),
        }
    }

    /// Whether it names a version of an object that keeps several.
    pub(super) fn has_version(self) -> bool {
        !self.text(Role::Version).is_empty()
    }

    /// The field `name` of each of the objects that it lists.
    pub(super) fn listed(self, name: &str) -> Vec<Vec<u8>> {
        let mut values = Vec::new();
        nested::fields(self.text(Role::Objects), &mut |field, value| {
            if field.eq_ignore_ascii_case(name.as_bytes()) {
                values.push(value.to_vec());
            }
        });
        values
    }

    #[inline(always)]
    pub(super) fn names(self) -> Names<'a> {
        Names {
            account: self.text(Role::Account),
            bucket: self.row.get(Role::Bucket).trim_ascii(),
            key: self.row.get(Role::Key),
            requester: self.row.get(Role::Requester),
            user_agent: self.row.get(Role::UserAgent),
            address: self.row.get(Role::Address),
            identity: self.text(Role::RequestId),
            ..Names::default()
        }
    }

    /// Deletes each of the objects that it lists, whose keys are in the field `name`.
    pub(super) fn delete_listed(self, name: &str, sink: &mut Sink<'_>) -> Result<(), Skip> {
        let keys = self.listed(name);
        let names = keys.iter().map(|key| (Action::Delete, Names { key, ..self.names() }));
        self.success()?;
        sink.requests_of_batch(self.time_us()?, names)
    }
}
