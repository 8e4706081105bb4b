//! Tables with named columns: CSV and its relatives, JSON Lines and Parquet.

mod cells;
mod columns;
mod delimited;
mod json_lines;
#[cfg(all(feature = "parquet", panic = "unwind"))]
mod parquet;
mod plain;
mod row;

pub(super) use cells::Cells;
pub use columns::ColumnMap;
pub(super) use columns::columns_named;
pub(super) use delimited::{Delimited, has_header};
pub(super) use json_lines::JsonLines;
#[cfg(all(feature = "parquet", panic = "unwind"))]
pub(crate) use parquet::read_parquet;

/// The Parquet library panics on some damaged files. Where a panic aborts, as in the deployed
/// functions, one such file would stop every run.
#[cfg(not(all(feature = "parquet", panic = "unwind")))]
pub(crate) fn read_parquet(
    _: crate::input::Stream<'_>,
    _: &crate::ReadOptions,
    _: &crate::Spool,
) -> Result<Vec<crate::read::Piece>, crate::Cause> {
    Err(crate::Cause::Unreadable(
        "Parquet is read only by the cachefit command, not by the deployed functions".to_owned(),
    ))
}
