//! CSV, and the same with semicolons, tabs or bars.

use super::cells::Cells;
use super::columns::{ColumnMap, Columns, Role};
use super::plain;
use super::row::{Row, Style};
use crate::error::Cause;
use crate::formats::{Parser, SAMPLE_LINES};
use crate::input::MAX_LINE_BYTES;
use crate::options::{Format, ReadOptions};
use crate::record::{Fields, Names, Reason, Sink, Skip, lines, too_long, without_bom};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];
/// A quoted cell may run over this many lines. A quote open for longer is a mistake.
const MAX_RECORD_LINES: usize = 16;

pub(in crate::formats) struct Delimited {
    delimiter: u8,
    columns: Columns,
    width: usize,
    /// Title rows and the header.
    lines_before_data: u64,
    header: Vec<u8>,
    /// Spaces around a key are part of it, unless the header shows that cells are padded.
    padded: bool,
    style: Style,
    /// See [`plain::layout`].
    plain: Option<bool>,
}

/// The line among the first that is most like a header: its number, text, delimiter and columns.
fn best_header<'a>(head: &'a [u8], map: &ColumnMap) -> Option<(usize, &'a [u8], u8, Columns)> {
    let (mut cells, mut best, mut best_score) = (Cells::default(), None, (0, 0));
    for (number, line) in lines(head).enumerate().take(SAMPLE_LINES) {
        let line = without_line_end(line);
        for delimiter in DELIMITERS {
            cells.split(line, delimiter);
            let columns = Columns::find(&names(&cells, line), map);
            let found = columns.of_role.iter().filter(|&&column| column != usize::MAX).count();
            if columns.missing(map).is_empty() {
                return Some((number, line, delimiter, columns));
            } else if cells.len() > 1
                && (found, usize::from(found > 0) * cells.len() + 1) > best_score
            {
                (best, best_score) = (
                    Some((number, line, delimiter, columns)),
                    (found, usize::from(found > 0) * cells.len() + 1),
                );
            }
        }
    }
    best
}

/// Whether one of the first lines names all the columns that a table needs.
pub(in crate::formats) fn has_header(head: &[u8]) -> bool {
    let few = &head[..memchr::memchr_iter(b'\n', head).nth(2).unwrap_or(head.len())];
    let map = ColumnMap::default();
    !few.starts_with(b"{")
        && best_header(few, &map).is_some_and(|(_, line, _, columns)| {
            !line.starts_with(b"{") && columns.missing(&map).is_empty()
        })
}

fn names<'a>(cells: &'a Cells, line: &'a [u8]) -> Vec<&'a [u8]> {
    (0..cells.len()).map(|index| cells.get(line, index)).collect()
}

#[inline]
fn without_line_end(line: &[u8]) -> &[u8] {
    without_bom(line.strip_suffix(b"\r").unwrap_or(line))
}

impl Delimited {
    pub fn new(head: &[u8], options: &ReadOptions) -> Result<Self, Cause> {
        let unknown = || {
            Cause::Unrecognised(
                "not a known log format, nor a table with a header such as time,op,key,size"
                    .to_owned(),
            )
        };
        let (number, header, delimiter, columns) =
            best_header(head, &options.columns).ok_or_else(unknown)?;
        let mut cells = Cells::default();
        cells.split(header, delimiter);
        if header.iter().any(|&byte| byte < b'\t') {
            return Err(unknown());
        }
        let names = names(&cells, header);
        let mut table = Self {
            delimiter,
            columns: columns.check(&names, &options.columns)?,
            width: names.len(),
            lines_before_data: number as u64 + 1,
            header: header.to_vec(),
            padded: names.iter().any(|name| name.trim_ascii() != *name),
            style: Style::new(&columns, options),
            plain: None,
        };
        if options.columns.by_number()
            && names[columns.of_role[Role::Time as usize]].iter().any(u8::is_ascii_digit)
        {
            table.lines_before_data -= 1;
        }
        let mut style = table.style;
        for line in lines(head).skip(table.lines_before_data as usize).map(without_line_end) {
            cells.split(line, delimiter);
            style.learn(&table.row(&cells, line));
        }
        table.style = style.settled()?;
        table.plain = plain::layout(header)
            .filter(|_| table.style.is_plain() && options.columns == ColumnMap::default());
        Ok(table)
    }

    pub fn format(&self) -> Format {
        if self.delimiter == b'\t' { Format::Tsv } else { Format::Csv }
    }

    #[inline(always)]
    fn row<'a>(&self, cells: &'a Cells, record: &'a [u8]) -> impl Row<'a> {
        #[inline(always)]
        move |role: Role| {
            let column = self.columns.of_role[role as usize];
            let cell = cells.get(record, column);
            if role == Role::Key && self.padded && !cells.quoted(column) {
                cell.trim_ascii()
            } else {
                cell
            }
        }
    }

    #[inline(always)]
    fn parse_record(&self, cells: &Cells, record: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
        let blank_from = |first| {
            (first..cells.len()).all(|index| cells.get(record, index).trim_ascii().is_empty())
        };
        let outcome = match blank_from(self.width) {
            true => self.style.submit(&self.row(cells, record), sink),
            false => {
                Err("it has more cells than the header; a separator inside a cell needs quotes"
                    .into())
            }
        };
        match outcome {
            Err(Skip::Malformed(_)) if blank_from(0) => Err(Reason::Blank.into()),
            Err(Skip::Malformed(_))
                if record == self.header
                    || record.starts_with(b"#")
                    || record.starts_with(b"```") =>
            {
                Err(Reason::Header.into())
            }
            outcome => outcome,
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
    fn fields(&self) -> Fields {
        self.columns.fields()
    }

    fn parse(&self, chunk: &[u8], first: bool, sink: &mut Sink<'_>) {
        let (mut cells, mut rest) = (Cells::default(), chunk);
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
                Err(too_long())
            } else if first && sink.line < self.lines_before_data {
                Err(Reason::Header.into())
            } else if cells.split(without_line_end(&rest[..end]), self.delimiter)
                || self
                    .split_lines(rest, &mut cells)
                    .map(|found| (end, further_lines) = found)
                    .is_some()
            {
                self.parse_record(&cells, without_line_end(&rest[..end]), sink)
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
