//! How records and their fields are laid out in a source, and how that is recognised. A container
//! knows nothing of what the fields mean.

mod delimited;
pub(crate) mod header;
mod json;
pub(crate) mod oracle_general;
#[cfg(all(feature = "parquet", panic = "unwind"))]
pub(crate) mod parquet;
mod parser;
mod plain;
mod w3c;

pub(crate) use parser::{About, Parser, Place};

use crate::error::{Cause, Stop};
use crate::lines::LineFormat;
use crate::options::{Format, ReadOptions};
use crate::record::Sink;
use crate::text::{lines, without_bom};
use delimited::Delimited;
use json::Json;
use parser::SAMPLE_LINES;
use w3c::W3c;

impl Parser for LineFormat {
    fn about(&self) -> About {
        About::of(self.format, self.fields)
    }

    fn parse(&self, text: &[u8], _: Place<'_>, sink: &mut Sink<'_>) {
        sink.each_line(text, self.parse);
    }
}

/// The parser for text that starts with `head`. A format in `options` names its container or its
/// vendor, and leaves the other to be recognised.
pub(crate) fn choose<'a>(
    head: &[u8],
    options: &'a ReadOptions,
) -> Result<Box<dyn Parser + 'a>, Stop> {
    let lines = lines(head).map(|line| without_bom(line).trim_ascii());
    let sample: Vec<_> = lines.filter(|line| !line.is_empty()).take(SAMPLE_LINES).collect();
    if sample.is_empty() {
        return Err(Cause::Empty.into());
    }
    match options.format {
        Some(Format::Csv | Format::Tsv) => return Ok(Box::new(Delimited::new(head, options)?)),
        Some(Format::JsonLines) => return Ok(Box::new(Json::new(head, options)?)),
        _ => {}
    }
    if w3c::recognises(&sample) {
        return Ok(Box::new(W3c::new(head, options)?));
    }
    let has_header = delimited::has_header(&sample);
    if !has_header && json::recognises(&sample) {
        return Ok(Box::new(Json::new(head, options)?));
    }
    let lines = LineFormat::recognise(&sample, options.format);
    match lines.or_else(|| LineFormat::named(options.format?)).filter(|_| !has_header) {
        Some(lines) => Ok(Box::new(lines)),
        None => Ok(Box::new(Delimited::new(head, options)?)),
    }
}
