//! One JSON record to a line, perhaps after a logger's time stamp.

use super::parser::{About, Parser, Place};
use crate::columns::Layout;
use crate::columns::picker::Picked;
use crate::columns::survey::{Survey, spread};
use crate::companions::CONTROL_MESSAGE;
use crate::error::{Cause, Stop};
use crate::nested;
use crate::options::{Format, ReadOptions};
use crate::record::{Reason, Sink, Skip};
use crate::text::{has, lines, without_bom};

/// The record on `line`.
fn record(line: &[u8]) -> Option<&[u8]> {
    let line = line.strip_suffix(b",").unwrap_or(line);
    match line {
        [b'{', ..] | [b'[', b'{', ..] => Some(line),
        [b'[', rest @ ..] if rest.trim_ascii_start().starts_with(b"{") => Some(line),
        // What a logger puts first has no quotes.
        [.., b'}'] => {
            let start = memchr::memchr2(b'{', b'"', line)?;
            Some(&line[start..]).filter(|record| record.starts_with(b"{"))
        }
        _ => None,
    }
}

/// Whether a quarter of `sample` are records. A server may write its errors among them.
pub(super) fn recognises(sample: &[&[u8]]) -> bool {
    let is_record = |line: &&&[u8]| {
        line.starts_with(b"{")
            || record(line).is_some_and(|it| nested::json_fields(it, &mut |_, _| {}).is_ok())
    };
    sample.iter().take(20).filter(is_record).count() * 4 >= sample.len().min(20)
}

pub(super) struct Json(Layout);

impl Json {
    pub fn new(head: &[u8], options: &ReadOptions) -> Result<Self, Stop> {
        let records = lines(head).filter_map(|line| record(without_bom(line).trim_ascii()));
        let mut survey = Survey::open();
        spread(records.clone()).for_each(|record| survey.add_json(record));
        if survey.records == 0 {
            return Err(
                Cause::Unrecognised("no line of it is a valid JSON object".to_owned()).into()
            );
        }
        let (mut layout, mut picked) = (Layout::choose(&survey, options)?, Picked::default());
        // A vendor's own JSON writes dates and numbers in one way.
        let learns_from = if layout.is_any_table() { usize::MAX } else { 8 };
        for record in records.take(learns_from) {
            if layout.picker.pick_json(record, &mut picked).is_ok() {
                layout.style.learn(&picked.row());
            }
        }
        Ok(Self(layout))
    }

    fn parse_line(
        &self,
        line: &[u8],
        picked: &mut Picked,
        sink: &mut Sink<'_>,
    ) -> Result<(), Skip> {
        if line.starts_with(b"//") || line.starts_with(b"```") {
            return Err(Reason::Header.into());
        }
        // The parser's own message could quote an object's name.
        self.0.picker.pick_json(record(line).ok_or("not a JSON object")?, picked).map_err(
            |error| {
                Skip::Malformed(
                    format!("not a valid JSON record (column {})", error.column()).into(),
                )
            },
        )?;
        match self.0.submit(&picked.row(), sink) {
            Err(Skip::Malformed(_)) if has(line, CONTROL_MESSAGE) => Err(Reason::Header.into()),
            outcome => outcome,
        }
    }
}

impl Parser for Json {
    fn about(&self) -> About {
        About::of_layout(&self.0, Format::JsonLines)
    }

    fn parse(&self, text: &[u8], _: Place<'_>, sink: &mut Sink<'_>) {
        let mut picked = Picked::default();
        sink.each_line(text, |line, sink| self.parse_line(line, &mut picked, sink));
    }
}
