//! What every fuzz target checks: a reader never panics, and accounts for every line.

pub use cachefit_logs::Format;
use cachefit_logs::{Filters, Memory, Merge, ReadOptions, Selection, Spool};

/// Reads `bytes` as `format`, or as whatever they are recognised as. Inputs of odd length are
/// filtered too.
pub fn read(format: Option<Format>, bytes: &[u8]) {
    let exclude = if bytes.len() % 2 == 1 { vec!["bot".to_owned()] } else { Vec::new() };
    let filters =
        Filters { user_agents: Selection { include: Vec::new(), exclude }, ..Filters::default() };
    let options =
        ReadOptions { format, filters, max_bytes: Some(1 << 20), ..ReadOptions::default() };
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
