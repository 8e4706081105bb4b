//! A small table that is no log, read as leniently as one.

use crate::cells::Cells;
use crate::containers::header::{Header, without_line_end};
use crate::input::{self, Memory};
use crate::number::{mark_shown, plain};
use crate::options::{DecimalMark, ReadOptions};
use crate::role::simplified;
use crate::text::{is_null, lines, utf8};

/// The cells of some named columns.
#[doc(hidden)]
pub struct Sheet<const N: usize> {
    pub rows: Vec<SheetRow<N>>,
    /// Which of the columns it has.
    pub has: [bool; N],
    delimiter: u8,
}

/// A row that is not blank.
#[doc(hidden)]
pub struct SheetRow<const N: usize> {
    /// Counted from 1.
    pub line: usize,
    /// Empty where it has no value.
    pub cells: [String; N],
}

impl<const N: usize> Sheet<N> {
    /// Reads the columns with these `names`, whatever their case and punctuation.
    pub fn read(content: &[u8], names: [&str; N]) -> Result<Self, String> {
        let (source, mut text) = (Memory("", content), Vec::new());
        let options = ReadOptions { max_bytes: Some(1 << 24), ..ReadOptions::default() };
        let (_, mut stream) = input::open(&source, &options).map_err(|cause| cause.to_string())?;
        stream.read_to_end(&mut text).map_err(|error| error.to_string())?;

        let places = |cells: &[&[u8]]| {
            names.map(|name| cells.iter().position(|cell| simplified(cell) == simplified(name)))
        };
        let judge = |cells: &[&[u8]]| (false, places(cells).iter().flatten().count());
        let Header { number, line: header, delimiter } =
            Header::find(&text, judge).ok_or("it has no header")?;
        let mut cells = Cells::default();
        cells.split(header, delimiter);
        let (places, width) = (places(&cells.all(header)), cells.len());
        let mut rows = Vec::new();
        for (index, row) in lines(&text).map(without_line_end).enumerate().skip(number + 1) {
            let (line, is_whole) = (index + 1, cells.split(row, delimiter));
            let all: Vec<_> = cells.all(row).into_iter().map(<[u8]>::trim_ascii).collect();
            if row == header
                || row.starts_with(b"#")
                || row.starts_with(b"```")
                || all.concat().is_empty()
            {
                continue;
            }
            if !is_whole || all.iter().skip(width).any(|cell| !cell.is_empty()) {
                return Err(format!(
                    "line {line} has more cells than the header, or an open quote; a decimal comma needs quotes, or semicolons between the cells"
                ));
            }
            let cell = |place: Option<usize>| all.get(place?).filter(|cell| !is_null(cell));
            let cells =
                places.map(|place| cell(place).map(|it| utf8(it).into()).unwrap_or_default());
            rows.push(SheetRow { line, cells });
        }
        Ok(Self { rows, has: places.map(|place| place.is_some()), delimiter })
    }

    /// The number in a cell of one of `columns`, which all have one decimal mark. With `whole`,
    /// it is a count.
    pub fn number(&self, cell: &str, whole: bool, columns: &[usize]) -> Result<f64, String> {
        let all =
            self.rows.iter().flat_map(|row| columns.iter().map(|&at| row.cells[at].as_bytes()));
        let shown = mark_shown(cell.as_bytes(), whole)
            .or_else(|| all.clone().find_map(|it| mark_shown(it, false)));
        let value = |mark| plain(cell.as_bytes(), mark)?.parse::<f64>().ok();
        match (shown, value(DecimalMark::Point), value(DecimalMark::Comma)) {
            (Some(mark), ..) => value(mark),
            // Between commas, a point is no mark for thousands.
            (None, point, _) if self.delimiter == b',' && !cell.contains(',') => point,
            (None, Some(point), Some(comma)) if point != comma => {
                return Err(format!(
                    "could be {point} or {comma}; write it with another number of decimals"
                ));
            }
            (None, point, comma) => point.or(comma),
        }
        .filter(|value| value.is_finite() && (!whole || value.fract() == 0.0))
        .ok_or_else(|| {
            format!("is not a {}", if whole { "whole number" } else { "number from 0 up" })
        })
    }
}
