//! The W3C's extended format: a `#Fields:` line names the columns until the next one does. Cells are
//! apart by tabs or spaces, and never quoted.

use std::borrow::Cow;

use super::parser::{About, Parser, Place};
use crate::cells::Cells;
use crate::columns::Layout;
use crate::columns::picker::Picked;
use crate::columns::survey::{SAMPLE_RECORDS, Survey};
use crate::error::Stop;
use crate::options::{Format, ReadOptions};
use crate::record::{Reason, Sink, Skip};
use crate::text::{lines, without_bom, words};
use crate::time::is_clock;
use crate::vocabulary::cloudfront;
use crate::vocabulary::operation::Operation;

const FIELDS: &[u8] = b"#Fields:";
/// CloudFront's logs have had at least this many fields since 2015.
const FEWEST_STANDARD: usize = 19;

/// The names on `line`, if it is a header.
fn header(line: &[u8]) -> Option<&[u8]> {
    without_bom(line).trim_ascii().strip_prefix(FIELDS)
}

/// Whether `line` has CloudFront's standard fields, which its plain output gives without a header.
fn is_standard(line: &[u8]) -> bool {
    let cells: Vec<_> = words(line).take(FEWEST_STANDARD).collect();
    cells.len() == FEWEST_STANDARD
        && is_clock(cells[1])
        && Operation::of_method(cells[5]).is_some()
        && cells[7].starts_with(b"/")
        && cells[8].len() == 3
}

pub(super) fn recognises(sample: &[&[u8]]) -> bool {
    sample.iter().any(|line| line.starts_with(FIELDS))
        || sample.iter().take(3).any(|it| is_standard(it))
}

fn split(line: &[u8], cells: &mut Cells) {
    cells.split_unquoted(line, if line.contains(&b'\t') { b'\t' } else { b' ' });
}

/// The lines under one header.
#[derive(Clone)]
struct Section {
    names: Vec<u8>,
    /// The fewest cells that a line may have.
    width: usize,
    layout: Layout,
}

impl Section {
    /// For `names`, or without them for the standard fields. `text` is what follows.
    fn new(names: Option<&[u8]>, text: &[u8], options: &ReadOptions) -> Result<Self, Stop> {
        let own = lines(text).take_while(|line| header(line).is_none()).map(<[u8]>::trim_ascii);
        let own: Vec<_> =
            own.filter(|it| !it.is_empty() && it[0] != b'#').take(SAMPLE_RECORDS).collect();
        let list: Vec<_> = words(names.unwrap_or(cloudfront::FIELDS.as_bytes())).collect();
        let (mut survey, mut cells) = (Survey::with_header(&list), Cells::default());
        for line in &own {
            split(line, &mut cells);
            survey.add_row(cells.all(line));
        }
        Ok(Self {
            names: names.unwrap_or_default().to_vec(),
            width: if names.is_some() { list.len() } else { FEWEST_STANDARD },
            layout: Layout::choose(&survey, options)?,
        })
    }

    fn parse(
        &self,
        line: &[u8],
        cells: &mut Cells,
        picked: &mut Picked,
        sink: &mut Sink<'_>,
    ) -> Result<(), Skip> {
        split(line, cells);
        if cells.len() < self.width {
            return Err("it has fewer fields than the #Fields line names".into());
        }
        if cells.len() > self.width && !self.names.is_empty() && !line.contains(&b'\t') {
            return Err("it has more fields than the #Fields line names".into());
        }
        self.layout.picker.pick_cells(|at, _| cells.get(line, at), picked);
        self.layout.submit(&picked.row(), sink)
    }
}

pub(super) struct W3c<'a> {
    first: Section,
    options: &'a ReadOptions,
}

impl<'a> W3c<'a> {
    pub fn new(head: &[u8], options: &'a ReadOptions) -> Result<Self, Stop> {
        let mut read_bytes = 0;
        let found = lines(head).take_while(|line| !is_standard(line)).find_map(|line| {
            read_bytes += line.len() + 1;
            header(line)
        });
        let text = found.map_or(head, |_| head.get(read_bytes..).unwrap_or_default());
        Ok(Self { first: Section::new(found, text, options)?, options })
    }

    fn section(
        &self,
        names: &[u8],
        text: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<Cow<'_, Section>, String> {
        if names == self.first.names {
            return Ok(Cow::Borrowed(&self.first));
        }
        let section =
            Section::new(Some(names), text, self.options).map_err(|stop| stop.to_string())?;
        self.options.filters.check(section.layout.fields)?;
        sink.reading.add(section.layout.reading.clone());
        Ok(Cow::Owned(section))
    }
}

impl Parser for W3c<'_> {
    fn about(&self) -> About {
        let about = About::of_layout(&self.first.layout, Format::CloudFront);
        About { formats: [Format::CloudFront].into(), ..about }
    }

    fn parse(&self, text: &[u8], place: Place<'_>, sink: &mut Sink<'_>) {
        let (mut cells, mut picked) = (Cells::default(), Picked::default());
        let mut section = self.section(place.header.unwrap_or(&self.first.names), text, sink);
        sink.each_line(text, |line, sink| {
            if let Some(names) = header(line) {
                let end = line.as_ptr_range().end.addr() - text.as_ptr().addr();
                section = self.section(names, &text[end..], sink);
            }
            match &section {
                _ if line.starts_with(b"#") => Err(Reason::Header.into()),
                Ok(section) => section.parse(line, &mut cells, &mut picked, sink),
                Err(why) => Err(Skip::Fatal(why.clone())),
            }
        });
    }

    fn last_header<'b>(&self, bytes: &'b [u8]) -> Option<&'b [u8]> {
        memchr::memmem::rfind_iter(bytes, FIELDS).find_map(|at| {
            let start = memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
            header(lines(&bytes[start..]).next()?)
        })
    }
}
