//! What the fuzz targets of logs check: a reader never panics, and accounts for every line.

#[allow(dead_code)]
#[path = "../../proxy/src/advice/document.rs"]
mod advice;
#[allow(dead_code)]
#[path = "../../proxy/src/access/grant.rs"]
mod grant;
#[allow(dead_code)]
#[path = "../../proxy/src/access/keys_file.rs"]
mod keys_file;
pub mod proxy;
#[allow(dead_code)]
#[path = "../../proxy/src/s3/mod.rs"]
mod s3;
pub mod spans;
#[path = "../../proxy/src/osc/table.rs"]
mod table;

pub use cachefit_logs::Format;
use cachefit_logs::{ColumnMap, Filters, Memory, Merge, ReadOptions, Selection, Sheet, Spool};

/// Reads `bytes` as `format`, or as whatever they are recognised as. Inputs of odd length are
/// filtered too.
pub fn read(format: Option<Format>, bytes: &[u8]) {
    let exclude = if bytes.len() % 2 == 1 { vec!["bot".to_owned()] } else { Vec::new() };
    let filters =
        Filters { user_agents: Selection { include: Vec::new(), exclude }, ..Filters::default() };
    check(bytes, ReadOptions { format, filters, ..ReadOptions::default() });
}

/// The first line is the value of `--columns`, and the rest is the log.
pub fn read_with_columns(bytes: &[u8]) {
    let (pairs, log) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    let pairs: Vec<_> = String::from_utf8_lossy(pairs).split(',').map(str::to_owned).collect();
    if let Ok(columns) = ColumnMap::parse(&pairs) {
        check(log, ReadOptions { columns, ..ReadOptions::default() });
    }
}

/// As a latency profile is read. A number is finite and not negative, or an error.
pub fn read_sheet(bytes: &[u8]) {
    let Ok(sheet) = Sheet::read(bytes, ["object_bytes", "mean_ms"]) else { return };
    for (column, cell) in sheet.rows.iter().take(50).flat_map(|row| row.cells.iter().enumerate()) {
        let number = sheet.number(cell, column == 0, &[1]).unwrap_or(0.0);
        assert!(number.is_finite() && number >= 0.0);
    }
}

fn check(bytes: &[u8], options: ReadOptions) {
    let options = ReadOptions { max_bytes: Some(1 << 20), ..options };
    let Ok(parsed) = cachefit_logs::read(&Memory("fuzz", bytes), &options, &Spool::default(), 0)
    else {
        return;
    };
    let (mut merge, mut merged, account) =
        (Merge::new(&parsed.runs, 0..u64::MAX), 0, &parsed.account);
    while let Ok(Some(batch)) = merge.next_batch() {
        merged += batch.len() as u64;
    }
    let unused = account.ignored_lines.values().sum::<u64>()
        + account.filtered_lines
        + account.malformed_lines;
    assert_eq!(account.lines, merged + merge.repeats() + unused);
}
