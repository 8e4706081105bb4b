//! The readers, through their public interface.

mod limits;
mod properties;
mod s3;
mod tables;
mod vendors;
mod writers;

use cachefit_logs::{Account, LogError, Memory, Merge, ReadOptions, Spool};
use cachefit_model::request::Request;

fn try_read(bytes: &[u8], options: &ReadOptions) -> Result<(Vec<Request>, Account), LogError> {
    let mut parsed = cachefit_logs::read(&Memory("log", bytes), options, &Spool::default(), 0)?;
    let (mut merge, mut requests) = (Merge::new(&parsed.runs, 0..u64::MAX), Vec::new());
    while let Some(batch) = merge.next_batch().unwrap() {
        requests.extend(batch.iter().map(|request| Request { identity: 0, ..*request }));
    }
    parsed.account.repeat_used(merge.repeats());
    let account = &parsed.account;
    let others = account.filtered_lines + account.repeated_lines + account.malformed_lines;
    assert_eq!(
        account.lines,
        requests.len() as u64 + account.ignored_lines.values().sum::<u64>() + others
    );
    Ok((requests, parsed.account))
}

fn read(text: impl AsRef<[u8]>) -> (Vec<Request>, Account) {
    try_read(text.as_ref(), &ReadOptions::default()).unwrap()
}

fn refusal(text: impl AsRef<[u8]>, options: &ReadOptions) -> String {
    try_read(text.as_ref(), options).unwrap_err().to_string()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}
