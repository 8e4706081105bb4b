//! The names and the values of a source's first records, which its columns are chosen by.

use std::collections::{BTreeSet, HashMap};

use crate::account::printable;
use crate::nested::{self, MAX_DEPTH};
use crate::role::{Role, simplified};
use crate::text::{is_null, utf8};
use crate::vocabulary::operation::Operation;
use crate::vocabulary::url::Url;

/// The most records that are looked at.
pub(crate) const SAMPLE_RECORDS: usize = 128;
/// Further names are not noted. A log may use objects' names for those of its fields.
const MAX_COLUMNS: usize = 2048;

/// A field at any depth.
pub(crate) struct Column {
    /// As written, with dots between the levels.
    pub name: String,
    pub simple: Vec<u8>,
    /// The last level's name, simplified.
    pub leaf: Vec<u8>,
    /// Its place in the header, unless it is nested or there is none.
    pub position: Option<usize>,
    pub has_fields: bool,
    /// Whether one record had it several times, as in a list.
    pub is_repeated: bool,
    /// By record, up to the last that has a value.
    cells: Vec<Vec<u8>>,
}

impl Column {
    pub fn is_top(&self) -> bool {
        self.simple == self.leaf
    }

    /// Empty if that record has no value.
    pub fn cell(&self, record: usize) -> &[u8] {
        self.cells.get(record).map_or(&[], Vec::as_slice)
    }

    pub fn values(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.cells.iter().map(Vec::as_slice).filter(|cell| !cell.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn distinct(&self) -> usize {
        self.values().collect::<BTreeSet<_>>().len()
    }

    /// Whether it has values, and at least `tenths` of them pass `test`.
    pub fn has_tenths(&self, tenths: usize, test: impl Fn(&[u8]) -> bool) -> bool {
        let passed = self.values().filter(|value| test(value)).count();
        passed > 0 && passed * 10 >= self.values().count() * tenths
    }

    /// Whether its last level's name has one of `words`, between punctuation or capitals.
    pub fn has_word(&self, words: &[&str]) -> bool {
        let (leaf, mut spaced) = (self.name.rsplit('.').next().unwrap_or_default(), String::new());
        for (before, letter) in " ".chars().chain(leaf.chars()).zip(leaf.chars()) {
            spaced.extend((before.is_lowercase() && letter.is_uppercase()).then_some(' '));
            spaced.push(letter.to_ascii_lowercase());
        }
        spaced.split(|it: char| !it.is_alphanumeric()).any(|word| words.contains(&word))
    }

    pub fn holds_request_lines(&self) -> bool {
        self.has_tenths(5, |value| Operation::of_method(Url::of(value).method).is_some())
    }

    /// The option that gives it `role`, ready for a shell.
    pub fn option(&self, role: Role) -> String {
        let name = self.shown();
        match name.chars().all(|it| it.is_alphanumeric() || "_-.@".contains(it)) {
            true => format!("--columns {role}={name}"),
            // Punctuation in a name does not matter.
            false => format!("--columns '{role}={}'", name.replace(['\'', ','], " ")),
        }
    }

    /// Its name, safe to print.
    pub fn shown(&self) -> String {
        printable(&self.name.trim().chars().take(60).collect::<String>())
    }
}

/// The option that leaves `role` without a column.
pub(super) fn none(role: Role) -> String {
    format!("--columns {role}=none")
}

#[derive(Default)]
pub(crate) struct Survey {
    pub columns: Vec<Column>,
    pub records: usize,
    /// Whether later records may have fields that these lack, as in JSON.
    pub is_open: bool,
    by_name: HashMap<Vec<u8>, usize>,
}

impl Survey {
    /// For records that each name their own fields.
    pub fn open() -> Self {
        Self { is_open: true, ..Self::default() }
    }

    pub fn with_header(names: &[&[u8]]) -> Self {
        let mut survey = Self::default();
        for (position, name) in names.iter().enumerate() {
            survey.add_column(utf8(name).into_owned(), Some(position));
        }
        survey
    }

    fn add_column(&mut self, name: String, position: Option<usize>) -> usize {
        let (simple, leaf) = (simplified(&name), simplified(name.rsplit('.').next().unwrap_or("")));
        self.by_name.entry(simple.clone()).or_insert(self.columns.len());
        let (has_fields, is_repeated, cells) = (false, false, Vec::new());
        self.columns.push(Column { name, simple, leaf, position, has_fields, is_repeated, cells });
        self.columns.len() - 1
    }

    /// The index of the column with this simplified name.
    pub fn find(&self, simple: &[u8]) -> Option<usize> {
        self.by_name.get(simple).copied()
    }

    /// Adds a record whose cells follow the header.
    pub fn add_row<'a>(&mut self, cells: impl IntoIterator<Item = &'a [u8]>) {
        let width = self.columns.iter().take_while(|column| column.position.is_some()).count();
        for (index, cell) in cells.into_iter().take(width).enumerate() {
            self.set(index, cell, 0);
        }
        self.records += 1;
    }

    /// Adds a JSON record, if it is one.
    pub fn add_json(&mut self, record: &[u8]) {
        if nested::json_fields(record, &mut |_, _| {}).is_ok() {
            nested::fields(record, &mut |name, value| self.set_named(&utf8(name), value, 0));
            self.records += 1;
        }
    }

    fn set_named(&mut self, name: &str, value: &[u8], depth: usize) {
        match self.find(&simplified(name)) {
            Some(index) => self.set(index, value, depth),
            None if self.columns.len() < MAX_COLUMNS && name.len() < 256 => {
                let index = self.add_column(name.to_owned(), None);
                self.set(index, value, depth);
            }
            None => {}
        }
    }

    fn set(&mut self, index: usize, value: &[u8], depth: usize) {
        let (column, value) = (&mut self.columns[index], value.trim_ascii());
        column.is_repeated |= column.cells.len() > self.records && !column.is_top();
        if is_null(value) || column.cells.len() > self.records {
            return;
        }
        column.cells.resize(self.records, Vec::new());
        column.cells.push(value.to_vec());
        if depth < MAX_DEPTH && matches!(value, [b'{' | b'[', ..]) {
            let parent = column.name.clone();
            let mut has_fields = false;
            let mut add = |name: &[u8], value: &[u8]| {
                has_fields = true;
                self.set_named(&format!("{parent}.{}", utf8(name)), value, depth + 1);
            };
            nested::fields(value, &mut add);
            self.columns[index].has_fields |= has_fields;
        }
    }

    /// What an envelope may put before a vendor's names, simplified: nothing, or a field's path.
    pub fn prefixes(&self) -> BTreeSet<Vec<u8>> {
        let parents = self.columns.iter().filter_map(|column| column.name.rsplit_once('.'));
        parents.map(|(parent, _)| simplified(parent)).chain([Vec::new()]).collect()
    }
}

/// At most [`SAMPLE_RECORDS`] of `records`, evenly spread.
pub(crate) fn spread<T>(records: impl Iterator<Item = T> + Clone) -> impl Iterator<Item = T> {
    let step = records.clone().count().div_ceil(SAMPLE_RECORDS).max(1);
    records.step_by(step)
}
