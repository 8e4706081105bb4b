//! Which vocabulary a source speaks, and which of its columns has each role.
//!
//! A container makes a [`Survey`] of its first records. The user's word comes first, then a vendor's
//! own names, then common names whose values fit, and last the values alone, with a warning.

mod choice;
pub(crate) mod header;
mod object;
mod outcome;
pub(crate) mod picker;
pub(crate) mod survey;
mod time;
mod vendor;

use choice::Choice;
use picker::Picker;
use survey::{Column, Survey};

use crate::error::{Cause, Stop};
use crate::lines::LineFormat;
use crate::names::Fields;
use crate::options::{Format, ReadOptions};
use crate::reading::Reading;
use crate::record::{Reason, Sink, Skip};
use crate::role::{ColumnMap, Role, Row, simplified};
use crate::text::has;
use crate::time::TimeStyle;
use crate::vocabulary::style::{KeyForm, SizeOf, Style};
use crate::vocabulary::table::TABLE;
use crate::vocabulary::{Entry, Vocabulary};

#[derive(Clone, Copy)]
enum Meaning {
    Fields(&'static Vocabulary),
    /// One column holds the lines of another log.
    Lines(LineFormat),
}

/// How to read the records of one source.
#[derive(Clone)]
pub(crate) struct Layout {
    meaning: Meaning,
    pub picker: Picker,
    pub style: Style,
    /// What filters can go by.
    pub fields: Fields,
    pub reading: Reading,
}

impl Layout {
    pub fn choose(survey: &Survey, options: &ReadOptions) -> Result<Self, Stop> {
        let wanted = options.format.filter(|format| !format.is_container());
        let given = match Choice::new(survey, options) {
            Ok(given) => given,
            Err(cause) => return Self::without_map(survey, options, wanted).ok_or(cause.into()),
        };
        if given.has(Role::Line) {
            let unknown = || Cause::Unrecognised("its lines are in no known format".into()).into();
            return Self::of_lines(given, wanted).ok_or_else(unknown);
        }
        if let Some((vocabulary, choice)) = vendor::recognise(&given, wanted)? {
            return Self::of_fields(vocabulary, choice);
        }
        let table = any_table(given.clone());
        let missing = missing(&table);
        // A logger's own fields may pass for a table, but not for one with statuses.
        let is_table = missing.is_empty() && wanted.is_none() && table.has(Role::Status);
        match ((!is_table).then(|| Self::of_lines(given, wanted)).flatten(), wanted) {
            (Some(lines), _) => Ok(lines),
            (None, Some(format)) => {
                Err(Cause::Unrecognised(format!("it is a table, and not of the format {format}"))
                    .into())
            }
            (None, None) if missing.is_empty() => Self::of_fields(&TABLE, table),
            (None, None) => Err(table.lacks(&missing).into()),
        }
    }

    /// The user's columns may be meant for other files than a vendor's own.
    fn without_map(survey: &Survey, options: &ReadOptions, wanted: Option<Format>) -> Option<Self> {
        let options = ReadOptions { columns: ColumnMap::default(), ..options.clone() };
        let given = Choice::new(survey, &options).ok()?;
        let (vocabulary, mut choice) = vendor::recognise(&given, wanted).ok()??;
        choice.warn("A file lacks a column that --columns names, and was read by its vendor's names instead; check the spelling.".to_owned());
        Self::of_fields(vocabulary, choice).ok()
    }

    fn of_fields(vocabulary: &'static Vocabulary, mut choice: Choice<'_>) -> Result<Self, Stop> {
        if let Some(why) = time::doubt_day_numbers(&mut choice) {
            return Err(Stop::Unsettled(why));
        }
        let is_vendors = !vocabulary.marks.is_empty();
        vendor::warn_of_dropped_columns(&mut choice, vocabulary);
        let mut fields = choice.fields(is_vendors && choice.survey.is_open);
        // Azure's keys begin with their container.
        fields.bucket |= vocabulary.names_of(Role::Bucket).is_empty();
        let (picker, reading) = (choice.picker(), choice.reading());
        Ok(Self {
            meaning: Meaning::Fields(vocabulary),
            picker,
            style: style(&choice),
            fields,
            reading,
        })
    }

    fn of_lines(mut choice: Choice<'_>, wanted: Option<Format>) -> Option<Self> {
        let columns = choice.index(Role::Line).zip(choice.column(Role::Line));
        let is_long = |it: &(usize, &Column)| it.1.has_tenths(1, |value| value.len() > 40);
        let columns = columns.map_or_else(|| choice.free(), |given| vec![given]);
        let (index, lines) = columns.into_iter().filter(is_long).find_map(|(index, column)| {
            Some((index, LineFormat::recognise(&column.values().collect::<Vec<_>>(), wanted)?))
        })?;
        choice.take(Role::Line, index);
        let (meaning, picker, reading) = (Meaning::Lines(lines), choice.picker(), choice.reading());
        Some(Self { meaning, picker, style: Style::LINES, fields: lines.fields, reading })
    }

    /// The vendor's format, if it has one.
    pub fn format(&self) -> Option<Format> {
        match self.meaning {
            Meaning::Fields(vocabulary) => vocabulary.format,
            Meaning::Lines(lines) => Some(lines.format),
        }
    }

    /// Whether it is a table of no vendor's.
    pub fn is_any_table(&self) -> bool {
        matches!(self.meaning, Meaning::Fields(vocabulary) if vocabulary.needs == TABLE.needs)
    }

    #[inline]
    pub fn submit(&self, row: &Row<'_>, sink: &mut Sink<'_>) -> Result<(), Skip> {
        match (self.meaning, row.get(Role::Line).trim_ascii()) {
            (Meaning::Fields(it), _) => (it.submit)(Entry { row, style: &self.style }, sink),
            (Meaning::Lines(_), []) => Err(Reason::Blank.into()),
            (Meaning::Lines(lines), line) => (lines.parse)(line, sink),
        }
    }
}

/// The choice for a table of no vendor's.
fn any_table(mut choice: Choice<'_>) -> Choice<'_> {
    object::choose_key(&mut choice, true);
    time::choose(&mut choice, None);
    object::choose_count(&mut choice, Role::Size, true);
    object::choose_count(&mut choice, Role::Length, true);
    use Role::*;
    for role in
        [Offset, RangeEnd, Range, PartNumber, Received, Bucket, Requester, UserAgent, Address]
    {
        take_first(&mut choice, role, true);
    }
    object::choose_host(&mut choice);
    outcome::choose_operation(&mut choice, true);
    outcome::choose_status(&mut choice, true);
    if choice.survey.is_open {
        take_other_spellings(&mut choice);
    }
    choice
}

fn take_first(choice: &mut Choice<'_>, role: Role, nested: bool) {
    let mut named = choice.candidates(role, nested);
    // A log shipper adds its own place in the file, and the container that it runs in.
    named.retain(|(_, column)| column.is_top() || role != Role::Offset);
    if let Some(&(index, _)) =
        named.iter().min_by_key(|it| it.1.is_empty()).filter(|_| choice.wants(role))
    {
        choice.take(role, index);
    }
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
fn missing(choice: &Choice<'_>) -> Vec<Role> {
    let has_bytes = choice.has(Role::Length) || choice.has(Role::RangeEnd);
    let is_missing = |&role: &Role| !choice.has(role) && (role != Role::Size || !has_bytes);
    [Role::Time, Role::Key, Role::Size].into_iter().filter(is_missing).collect()
}

fn style(choice: &Choice<'_>) -> Style {
    let options = choice.options;
    let size_of = choice.column(Role::Size).map(|size| match &size.simple {
        name if has(name, "obj") || has(name, "file") => SizeOf::Object,
        _ if size.leaf == b"bytes" => SizeOf::Reply,
        _ => SizeOf::Content,
    });
    let is_url = |name: &[u8]| has(name, "uri") || has(name, "url") || name.starts_with(b"request");
    let key = match choice.column(Role::Key) {
        Some(key) if outcome::holds_request_lines(key) => KeyForm::Request,
        Some(key) if is_url(&key.simple) && key.has_tenths(5, |it| it.contains(&b'/')) => {
            KeyForm::Url
        }
        _ => KeyForm::Name,
    };
    let (unit, mark) = (options.time_unit.or(choice.time_unit), options.decimal_mark);
    Style {
        time: TimeStyle { unit, order: options.date_order, mark },
        mark,
        size_of,
        has_offset: choice.has(Role::Offset),
        has_status: choice.column(Role::Status).is_some_and(|status| !status.is_empty()),
        key,
    }
}
