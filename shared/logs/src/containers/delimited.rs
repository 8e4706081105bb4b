//! CSV, and the same with semicolons, tabs or bars.

use super::header::{Header, without_line_end};
use super::parser::{About, Parser, Place};
use super::plain;
use crate::cells::Cells;
use crate::columns::Layout;
use crate::columns::header::Likeness;
use crate::columns::picker::Picked;
use crate::columns::survey::{Survey, spread};
use crate::error::{Cause, Stop};
use crate::names::Names;
use crate::number::digits;
use crate::options::{Format, ReadOptions};
use crate::record::{MAX_LINE_BYTES, Reason, Sink, Skip, TOO_LONG};
use crate::role::{ColumnMap, Role, position};
use crate::text::{lines, words};
use crate::vocabulary::gcs;
use crate::vocabulary::operation::Operation;

/// A quoted cell may run over this many lines. A quote open for longer is a mistake.
const MAX_RECORD_LINES: usize = 16;

pub(super) struct Delimited {
    delimiter: u8,
    layout: Layout,
    width: usize,
    /// Title rows and the header.
    lines_before_data: u64,
    header: Vec<u8>,
    /// Spaces around a key are part of it, unless the header shows that cells are padded.
    padded: bool,
    /// See [`plain::layout`].
    plain: Option<bool>,
}

/// Whether `cells` are a record of a Cloud Storage usage log, whose header may be gone.
fn is_gcs_record(cells: &[&[u8]]) -> bool {
    cells.len() == words(gcs::FIELDS.as_bytes()).count()
        && cells[0].len() == 16
        && digits(cells[0]).and(digits(cells[6])).is_some()
        && Operation::of_method(cells[4]).is_some()
}

fn find_header<'a>(head: &'a [u8], map: &ColumnMap) -> Option<Header<'a>> {
    Header::find(head, |cells| {
        let likeness = Likeness::of(cells, map);
        (likeness.is_complete || is_gcs_record(cells), likeness.known_names)
    })
}

/// Whether one of the first lines names all the columns that a table needs.
pub(super) fn has_header(sample: &[&[u8]]) -> bool {
    let is_complete = |names: &[&[u8]]| Likeness::of(names, &ColumnMap::default()).is_complete;
    let is_header = |line: &&[u8]| {
        let judge = |names: &[&[u8]]| (is_complete(names), 0);
        let mut cells = Cells::default();
        let splits =
            |it: Header<'_>| cells.split(line, it.delimiter) && is_complete(&cells.all(line));
        !line.iter().any(|byte| b"{}".contains(byte))
            && Header::find(line, judge).is_some_and(splits)
    };
    sample.iter().take(3).any(is_header)
}

impl Delimited {
    pub fn new(head: &[u8], options: &ReadOptions) -> Result<Self, Stop> {
        const UNKNOWN: &str =
            "not a known log format, nor a table with a header such as time,op,key,size";
        let map = &options.columns;
        let header = find_header(head, map).filter(|it| it.line.iter().all(|&byte| byte >= b'\t'));
        let Header { number, line, delimiter } =
            header.ok_or_else(|| Cause::Unrecognised(UNKNOWN.to_owned()))?;
        let (mut header_cells, mut cells) = (Cells::default(), Cells::default());
        header_cells.split(line, delimiter);
        let first = header_cells.all(line);
        let time = map.column(Role::Time).and_then(position).and_then(|at| first.get(at));
        let numbers: Vec<_> = (1..=first.len()).map(|number| number.to_string()).collect();
        let implied: Option<Vec<_>> = if is_gcs_record(&first) {
            Some(words(gcs::FIELDS.as_bytes()).collect())
        } else if map.by_number() && time.is_some_and(|time| time.iter().any(u8::is_ascii_digit)) {
            Some(numbers.iter().map(String::as_bytes).collect())
        } else {
            None
        };
        let lines_before_data = number + usize::from(implied.is_none());
        let data = lines(head).skip(lines_before_data).map(without_line_end);
        let mut survey = Survey::with_header(implied.as_ref().unwrap_or(&first));
        for row in spread(data.clone().filter(|row| *row != line || implied.is_some())) {
            if cells.split(row, delimiter) && cells.len() * 2 > first.len() {
                survey.add_row(cells.all(row));
            }
        }
        let mut table = Self {
            delimiter,
            layout: Layout::choose(&survey, options)?,
            width: first.len(),
            lines_before_data: lines_before_data as u64,
            header: line.to_vec(),
            padded: first.iter().any(|name| name.trim_ascii() != *name),
            plain: None,
        };
        let (mut style, mut picked) = (table.layout.style, Picked::default());
        for row in data {
            cells.split(row, delimiter);
            table.pick(&cells, row, &mut picked);
            style.learn(&picked.row());
        }
        table.layout.style = style;
        table.plain = plain::layout(line).filter(|_| style.is_plain() && map.0.is_empty());
        Ok(table)
    }

    #[inline(always)]
    fn pick(&self, cells: &Cells, record: &[u8], picked: &mut Picked) {
        let cell = |at: usize, role| match cells.get(record, at) {
            key if self.padded && role == Some(Role::Key) && !cells.quoted(at) => key.trim_ascii(),
            cell => cell,
        };
        self.layout.picker.pick_cells(cell, picked);
    }

    #[inline(always)]
    fn parse_record(
        &self,
        cells: &Cells,
        record: &[u8],
        picked: &mut Picked,
        sink: &mut Sink<'_>,
    ) -> Result<(), Skip> {
        let blank_from = |first| {
            (first..cells.len()).all(|index| cells.get(record, index).trim_ascii().is_empty())
        };
        self.pick(cells, record, picked);
        let outcome = match blank_from(self.width) {
            false => {
                Err("it has more cells than the header; a separator inside a cell needs quotes"
                    .into())
            }
            true if cells.len() < self.width && !self.layout.is_any_table() => {
                Err("it has fewer cells than the header".into())
            }
            true => self.layout.submit(&picked.row(), sink),
        };
        match outcome {
            Err(Skip::Malformed(_)) if blank_from(0) => Err(Reason::Blank.into()),
            Err(Skip::Malformed(cause)) => {
                Err(self.header_or(Skip::Malformed(cause), cells, record))
            }
            outcome => outcome,
        }
    }

    /// Files that are joined with `cat` have headers among their records.
    fn header_or(&self, malformed: Skip, cells: &Cells, record: &[u8]) -> Skip {
        const OTHER: &str =
            "a second header names other columns; give each table as a file of its own";
        let names = |cells: &Cells, line| {
            cells.all(line).into_iter().map(crate::role::simplified).collect::<Vec<_>>()
        };
        if record == self.header || record.starts_with(b"#") || record.starts_with(b"```") {
            return Reason::Header.into();
        }
        if !Likeness::of(&cells.all(record), &ColumnMap::default()).is_complete {
            return malformed;
        }
        let mut own = Cells::default();
        own.split(&self.header, self.delimiter);
        match names(&own, &self.header) == names(cells, record)
            || is_gcs_record(&own.all(&self.header))
        {
            true => Reason::Header.into(),
            false => Skip::Fatal(OTHER.to_owned()),
        }
    }

    /// Splits a record that starts `text` and goes on past its first line. Returns its length
    /// and its further lines, if they complete it.
    fn split_lines(&self, text: &[u8], cells: &mut Cells) -> Option<(usize, u64)> {
        let ends = memchr::memchr_iter(b'\n', text)
            .chain([text.len()])
            .enumerate()
            .take(MAX_RECORD_LINES)
            .skip(1);
        let (further, end) = ends
            .into_iter()
            .find(|&(_, end)| cells.split(without_line_end(&text[..end]), self.delimiter))?;
        (cells.len() == self.width).then_some((end, further as u64))
    }
}

impl Parser for Delimited {
    fn about(&self) -> About {
        let container = if self.delimiter == b'\t' { Format::Tsv } else { Format::Csv };
        About::of_layout(&self.layout, container)
    }

    fn parse(&self, text: &[u8], place: Place<'_>, sink: &mut Sink<'_>) {
        let (mut cells, mut picked) = (Cells::default(), Picked::default());
        let (first, mut rest) = (place.is_first_chunk, text);
        while !rest.is_empty() {
            if let Some(ranges) =
                self.plain.filter(|_| !first || sink.line >= self.lines_before_data)
                && let Some((time_us, action, key, after)) = plain::get(rest, ranges)
            {
                let outcome = sink.request(time_us, action, &Names { key, ..Names::default() });
                sink.end_line(outcome);
                rest = after;
                continue;
            }
            let (mut end, mut further_lines) =
                (memchr::memchr(b'\n', rest).unwrap_or(rest.len()), 0);
            let outcome = if end > MAX_LINE_BYTES {
                Err(TOO_LONG.into())
            } else if first && sink.line < self.lines_before_data {
                Err(Reason::Header.into())
            } else if cells.split(without_line_end(&rest[..end]), self.delimiter)
                || self
                    .split_lines(rest, &mut cells)
                    .map(|found| (end, further_lines) = found)
                    .is_some()
            {
                self.parse_record(&cells, without_line_end(&rest[..end]), &mut picked, sink)
            } else {
                Err("a quote is never closed".into())
            };
            sink.end_line(outcome);
            sink.line += further_lines;
            rest = rest.get(end + 1..).unwrap_or_default();
        }
    }

    /// The last line end that is outside quotes, as far as counting them can tell.
    fn last_boundary(&self, bytes: &[u8]) -> Option<usize> {
        let last = memchr::memrchr(b'\n', bytes)?;
        let quotes = |text: &[u8]| memchr::memchr_iter(b'"', text).count();
        let before_last = quotes(&bytes[..last]);
        let mut ends = memchr::memrchr_iter(b'\n', bytes).take(MAX_RECORD_LINES);
        Some(
            ends.find(|&end| (before_last - quotes(&bytes[end..last])).is_multiple_of(2))
                .unwrap_or(last)
                + 1,
        )
    }
}
