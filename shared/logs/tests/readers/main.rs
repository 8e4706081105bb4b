//! The readers, through their public interface.

mod choosing;
mod envelopes;
mod everywhere;
mod in_order;
mod limits;
mod properties;
mod s3;
mod tables;
mod vendors;
mod web;
mod writers;

use cachefit_logs::{Account, ColumnMap, LogError, Memory, Merge, ReadOptions, Spool};
use cachefit_model::request::{Op, Request};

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

/// Operation, size if known, offset and length.
fn shapes(log: &str) -> Vec<(Op, Option<u64>, u64, u64)> {
    let (requests, account) = read(log);
    assert_eq!(account.malformed_examples, [], "{log}");
    requests
        .iter()
        .map(|it| (it.op, it.size_known.then_some(it.size), it.offset, it.length))
        .collect()
}

/// Each request's operation, and a letter for its object: `Get a, Put b, Get a`.
fn story_with(log: &str, options: &ReadOptions) -> String {
    let (requests, account) = try_read(log.as_bytes(), options).unwrap();
    assert_eq!(account.malformed_examples, [], "{log}");
    let mut objects = Vec::new();
    let mut told = |request: &Request| {
        let known = objects.iter().position(|&object| object == request.object);
        let index = known.unwrap_or(objects.len());
        objects.extend(known.is_none().then_some(request.object));
        format!("{:?} {}", request.op, char::from(b'a' + index as u8))
    };
    requests.iter().map(&mut told).collect::<Vec<_>>().join(", ")
}

fn story(log: &str) -> String {
    story_with(log, &ReadOptions::default())
}

/// With the pairs of `--columns`.
fn naming(pairs: &str) -> ReadOptions {
    let pairs: Vec<_> = pairs.split_terminator(',').map(str::to_owned).collect();
    ReadOptions { columns: ColumnMap::parse(&pairs).unwrap(), ..ReadOptions::default() }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}
