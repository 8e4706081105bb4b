//! Parquet. A struct, a map or a list is read as JSON.

use std::fs::File;
use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;
use serde_json::Value;

use super::parser::About;
use crate::columns::Layout;
use crate::columns::picker::Picked;
use crate::columns::survey::{SAMPLE_RECORDS, Survey};
use crate::error::{Cause, Stop};
use crate::input::Stream;
use crate::options::{Format, ReadOptions};
use crate::record::Sink;
use crate::text::utf8;

const ROWS_PER_PIECE: usize = 1 << 15;

type Reader = SerializedFileReader<File>;
/// Takes the rows of one piece, and the digest of the whole file.
type Keep<'a, 'b> = &'a mut dyn FnMut(Sink<'b>, u64) -> Result<(), Cause>;

fn damaged(error: impl std::fmt::Display) -> Cause {
    Cause::Unreadable(format!(
        "not a readable Parquet file ({})",
        crate::printable(&error.to_string())
    ))
}

/// The library panics on some damaged files, and on types that it does not know.
fn guarded<T, E: From<Cause>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(damaged("its pages are damaged").into()))
}

pub(crate) fn read<'a>(
    mut stream: Stream<'_>,
    options: &'a ReadOptions,
    keep: Keep<'_, 'a>,
) -> Result<About, Stop> {
    // The index is at the end, so a stream has to become a file first.
    let (mut file, mut buffer) = (tempfile::tempfile().map_err(Cause::Io)?, vec![0; 1 << 16]);
    let mut hasher = xxhash_rust::xxh3::Xxh3::new();
    while let count @ 1.. = stream.read(&mut buffer).map_err(Cause::from)? {
        hasher.update(&buffer[..count]);
        file.write_all(&buffer[..count]).map_err(Cause::Io)?;
    }
    guarded(|| {
        let reader = Reader::new(file).map_err(damaged)?;
        let layout = Layout::choose(&survey(&reader), options)?;
        options.filters.check(layout.fields).map_err(Stop::Unsettled)?;
        let about = About::of_layout(&layout, Format::Parquet);
        read_rows(&reader, layout, options, &mut |sink| keep(sink, hasher.digest()))?;
        Ok(about)
    })
}

/// The rows of the columns at `positions`, which are in order.
fn rows<'a>(reader: &'a Reader, positions: &[usize]) -> Result<RowIter<'a>, Cause> {
    let schema = reader.metadata().file_metadata().schema();
    let fields = positions.iter().map(|&at| schema.get_fields()[at].clone()).collect();
    let projection = Type::group_type_builder(schema.name()).with_fields(fields).build();
    reader.get_row_iter(Some(projection.map_err(damaged)?)).map_err(damaged)
}

fn texts(rows: &mut RowIter<'_>, count: usize) -> Result<Vec<Vec<Vec<u8>>>, Cause> {
    let cells = |row: parquet::record::Row| row.get_column_iter().map(|it| text(it.1)).collect();
    rows.take(count).map(|row| row.map(cells).map_err(damaged)).collect()
}

/// Each column is read by itself, so one that cannot be read matters only if it is needed.
fn survey(reader: &Reader) -> Survey {
    let fields = reader.metadata().file_metadata().schema().get_fields();
    let names: Vec<_> = fields.iter().map(|field| field.name().as_bytes()).collect();
    let first =
        |at| guarded(|| texts(&mut rows(reader, &[at])?, SAMPLE_RECORDS)).unwrap_or_default();
    let columns: Vec<_> = (0..fields.len()).map(first).collect();
    let mut survey = Survey::with_header(&names);
    for record in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        let cells = columns.iter().map(|column| column.get(record).and_then(|row| row.first()));
        survey.add_row(cells.map(|cell| cell.map_or(&[][..], Vec::as_slice)));
    }
    survey
}

fn read_rows<'a>(
    reader: &Reader,
    mut layout: Layout,
    options: &'a ReadOptions,
    keep: &mut dyn FnMut(Sink<'a>) -> Result<(), Cause>,
) -> Result<(), Cause> {
    let positions = std::collections::BTreeSet::from_iter(layout.picker.positions());
    let (positions, picker) = (Vec::from_iter(positions), layout.picker.clone());
    let pick = |cells: &[Vec<u8>], picked: &mut Picked| {
        let cell = |at| positions.binary_search(&at).ok().and_then(|place| cells.get(place));
        picker.pick_cells(|at, _| cell(at).map_or(&[], Vec::as_slice), picked);
    };
    let (mut rows, mut picked) = (rows(reader, &positions)?, Picked::default());
    let mut piece = texts(&mut rows, ROWS_PER_PIECE)?;
    for cells in &piece {
        pick(cells, &mut picked);
        layout.style.learn(&picked.row());
    }
    while !piece.is_empty() {
        let mut sink = Sink::new(options, piece.len());
        for cells in &piece {
            pick(cells, &mut picked);
            let outcome = layout.submit(&picked.row(), &mut sink);
            sink.end_line(outcome);
        }
        keep(sink)?;
        piece = texts(&mut rows, ROWS_PER_PIECE)?;
    }
    Ok(())
}

/// A value as a CSV would have it.
fn text(field: &Field) -> Vec<u8> {
    let time = |micros: i64| {
        jiff::Timestamp::from_microsecond(micros)
            .map_or_else(|_| "?".to_owned(), |time| time.to_string())
    };
    match field {
        Field::Null => Vec::new(),
        Field::Str(text) => text.as_bytes().to_vec(),
        Field::Bytes(bytes) => bytes.data().to_vec(),
        Field::Double(value) => value.to_string().into(),
        Field::Float(value) => value.to_string().into(),
        Field::TimestampMillis(millis) => time(millis.saturating_mul(1000)).into(),
        Field::TimestampMicros(micros) => time(*micros).into(),
        Field::Group(_) | Field::MapInternal(_) | Field::ListInternal(_) => {
            json(field).to_string().into()
        }
        other => other.to_string().into(),
    }
}

fn json(field: &Field) -> Value {
    let string = |field: &Field| utf8(&text(field)).into_owned();
    match field {
        Field::Group(row) => {
            row.get_column_iter().map(|(name, it)| (name.clone(), json(it))).collect()
        }
        Field::MapInternal(map) => {
            map.entries().iter().map(|(name, it)| (string(name), json(it))).collect()
        }
        Field::ListInternal(list) => list.elements().iter().map(json).collect(),
        other => string(other).into(),
    }
}
