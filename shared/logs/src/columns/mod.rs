//! Which vocabulary a source speaks, and which of its columns has each role.
//!
//! A container makes a [`Survey`] of its first records. The user's word comes first, then a vendor's
//! own names, then common names whose values fit, and last the values alone, with a warning.

mod choice;
mod counts;
pub(crate) mod header;
mod object;
mod outcome;
pub(crate) mod picker;
pub(crate) mod survey;
mod table;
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
use crate::role::{ColumnMap, Role, Row};
use crate::time::TimeStyle;
use crate::vocabulary::style::{SizeOf, Style};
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
        let table = table::choose(given.clone());
        let missing = table::missing(&table);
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
        if let Some(why) = unopened_list(&choice) {
            return Err(Cause::Unrecognised(why).into());
        }
        if let Some(why) =
            time::doubt_day_numbers(&mut choice).or_else(|| counts::wrong_unit(&choice))
        {
            return Err(Stop::Unsettled(why));
        }
        let is_vendors = !vocabulary.marks.is_empty();
        vendor::warn_of_dropped_columns(&mut choice, vocabulary);
        let mut fields = choice.fields(is_vendors && choice.survey.is_open);
        // Azure's keys begin with their container.
        fields.bucket |= vocabulary.names_of(Role::Bucket).is_empty();
        let (style, picker, reading) = (style(&mut choice), choice.picker(), choice.reading());
        Ok(Self { meaning: Meaning::Fields(vocabulary), picker, style, fields, reading })
    }

    fn of_lines(mut choice: Choice<'_>, wanted: Option<Format>) -> Option<Self> {
        let columns = choice.index(Role::Line).zip(choice.column(Role::Line));
        let is_long = |it: &(usize, &Column)| it.1.has_tenths(1, |value| value.len() > 40);
        let columns = columns.map_or_else(|| choice.free(), |given| vec![given]);
        let (index, lines) = columns.into_iter().filter(is_long).find_map(|(index, column)| {
            Some((index, LineFormat::recognise(&column.values().collect::<Vec<_>>(), wanted)?))
        })?;
        choice.take(Role::Line, index);
        if unopened_list(&choice).is_some() {
            return None;
        }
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

fn style(choice: &mut Choice<'_>) -> Style {
    let options = choice.options;
    let size_of = choice.column(Role::Size).map(|size| match size {
        _ if counts::is_of_object(size) => SizeOf::Object,
        _ if size.leaf == b"bytes" => SizeOf::Reply,
        _ => SizeOf::Content,
    });
    let (unit, mark) = (options.time_unit.or(choice.time_unit), options.decimal_mark);
    Style {
        time: TimeStyle { unit, order: options.date_order, mark },
        mark,
        size_of,
        has_offset: choice.has(Role::Offset),
        has_status: choice.column(Role::Status).is_some_and(|status| !status.is_empty()),
        key: object::key_form(choice),
    }
}

/// Why the source cannot be read, if each of its records is a list of the real ones.
fn unopened_list(choice: &Choice<'_>) -> Option<String> {
    let key = choice.column(Role::Key).or(choice.column(Role::Line)).or(choice.column(Role::Url))?;
    let mut lists = choice.survey.columns.iter().filter(|column| column.is_repeated);
    let name = lists.any(|list| key.name.starts_with(&list.name)).then(|| key.shown())?;
    Some(format!(
        "one record has many values for {name}; write each of that list as a record of its own, as jq -c '.LIST[]' does"
    ))
}
