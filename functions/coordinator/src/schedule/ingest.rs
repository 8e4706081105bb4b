//! Parses log objects: here, or in further invocations of this function if they are many.

use std::io::{self, Read};
use std::time::Instant;

use cachefit_logs::{
    Account, Blame, Cause, LogError, ReadOptions, Reading, Refusal, Source, Spool, StoredRun, Whole,
};
use cachefit_model::units::GIB;
use cachefit_platform::invoke::FunctionName;
use cachefit_platform::payloads::coordinator::{Action, ParsedShare, Request};
use cachefit_platform::settings::Settings;
use cachefit_platform::store::{Managed, Store};
use cachefit_platform::stored::{self, Stored};
use cachefit_platform::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use super::keys::LogObject;
use crate::bill::Usage;
use crate::capacity::Capacity;
use crate::local::{open_object, read_remote};
use crate::{Coordinator, Schedule};

/// The most that one log object may hold once decompressed. Its requests must fit in memory.
const MAX_OBJECT_BYTES: u64 = GIB;
/// Fetching an object takes about as long as parsing this many bytes.
const OBJECT_OVERHEAD_BYTES: u64 = 64 * 1024;
/// What a compressed log is taken to expand by.
const EXPANSION: u64 = 10;

/// What became of one log object.
#[derive(Serialize, Deserialize)]
pub(super) enum Taken {
    /// Its lines, and its requests by window. An empty or unreadable one has none.
    Read(Account, Vec<(u64, StoredRun)>),
    /// The store would not hand it over. A permission can be mended, so it is tried again.
    Refused(String),
    /// As `Read`, with the digest of its content and how it was read.
    Digested(Account, Vec<(u64, StoredRun)>, u64, Reading),
    /// It is known to lie beside logs.
    Companion,
}

impl Taken {
    pub fn refusal(&self) -> Option<&String> {
        if let Self::Refused(why) = self { Some(why) } else { None }
    }

    /// Why it was set aside.
    pub fn fault(&self) -> Option<&String> {
        if let Self::Read(account, _) = self { account.skipped_examples.first() } else { None }
    }
}

/// One outcome for each object of a share.
#[derive(Serialize, Deserialize)]
struct ShareFile(Vec<Taken>);

impl Stored for ShareFile {
    const KIND: [u8; 4] = *b"shar";
    const VERSION: u32 = 2;
}

struct Object<'a> {
    logs: &'a Managed,
    key: &'a str,
    name: String,
}

impl Source for Object<'_> {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        open_object(self.logs, self.key)
    }
}

/// The next objects of `waiting` that one step takes, cut into the shares of one invocation each.
pub(super) fn shares<'a, 'b>(
    settings: &Settings,
    capacity: Capacity,
    mut waiting: &'a [&'b LogObject],
) -> Vec<&'a [&'b LogObject]> {
    let work = |object: &LogObject| {
        let compressed = [".gz", ".zst"].iter().any(|end| object.key.ends_with(end));
        OBJECT_OVERHEAD_BYTES
            + object
                .bytes
                .saturating_mul(if compressed { EXPANSION } else { 1 })
                .min(MAX_OBJECT_BYTES)
    };
    let (mut shares, mut room) = (Vec::new(), capacity.step_log_bytes());
    while let Some(first) = waiting.first()
        && shares.len() < capacity.invocations(settings)
        && (shares.is_empty() || work(first) <= room)
    {
        let (mut total, most) = (0, settings.parse_share.0.min(room));
        let fits = |object: &&&LogObject| {
            total += work(object);
            total <= most
        };
        let (share, rest) = waiting.split_at(waiting.iter().take_while(fits).count().max(1));
        room = room.saturating_sub(share.iter().map(|object| work(object)).sum());
        shares.push(share);
        waiting = rest;
    }
    shares
}

/// What becomes of an object that could not be read. Only a passing failure is an error.
fn unread(Refusal { error, blame }: Refusal) -> Result<Taken> {
    match error {
        _ if blame == Blame::Nobody => Ok(Taken::Companion),
        LogError { cause: Cause::Empty, .. } => Ok(Taken::Read(Account::default(), Vec::new())),
        LogError { cause: Cause::Io(_), .. } => match Error::from(error) {
            error if error.is_transient() => Err(error),
            error => Ok(Taken::Refused(error.full_message())),
        },
        _ => Ok(Taken::Read(Account::skipped(error.to_string()), Vec::new())),
    }
}

pub(super) fn parse(settings: &Settings, logs: &Managed, keys: &[String]) -> Result<Vec<Taken>> {
    // A request that cannot be replayed must not get as far as a pending file.
    let options = ReadOptions {
        max_bytes: Some(MAX_OBJECT_BYTES),
        block_size: Some(settings.block_size),
        ..settings.read_options()
    };
    let attempt = |key: &str| {
        let object = Object { logs, key, name: logs.place(key) };
        let outcome = cachefit_logs::read_whole(&object, &options, &Spool::holding(usize::MAX), 0);
        let Whole { parsed, reading, digest, .. } = match outcome {
            Ok(whole) => whole,
            Err(refusal) => return unread(refusal),
        };
        let windows: io::Result<Vec<_>> =
            parsed.runs.iter().map(|run| run.by_window(settings.window.0)).collect();
        let windows = windows.map_err(|error| ErrorKind::BadLog.because(object.name, error))?;
        Ok(Taken::Digested(
            parsed.account,
            windows.into_iter().flatten().collect(),
            digest,
            reading,
        ))
    };
    read_remote(keys, |key| logs.backoff().retry(|| attempt(key)))
}

/// The outcome of every object in `shares`, in order. `folder` is for the files that pass them on.
pub(super) fn take(
    coordinator: &Coordinator,
    (work, logs): (&Managed, &Managed),
    shares: &[&[&LogObject]],
    folder: &str,
    usage: &mut Usage,
) -> Result<Vec<Taken>> {
    let keys =
        |share: &[&LogObject]| share.iter().map(|object| object.key.clone()).collect::<Vec<_>>();
    match shares {
        [] => return Ok(Vec::new()),
        [only] => return parse(&coordinator.settings, logs, &keys(only)),
        _ => {}
    }
    let files: Vec<_> =
        (0..shares.len()).map(|index| format!("slices/{folder}share-{index}")).collect();
    let request = |(share, file): (&&[&LogObject], &String)| Request {
        action: Action::Parse,
        logs: keys(share),
        save_as: Some(file.clone()),
        ..Request::default()
    };
    let requests: Vec<_> = shares.iter().zip(&files).map(request).collect();
    for answer in
        coordinator.caller().call_all::<_, ParsedShare>(FunctionName::Coordinator, &requests)?
    {
        usage.invocations += 1;
        usage.coordinator_ms += answer.duration_ms;
        usage.s3 += answer.requests;
    }
    let shares = read_remote(&files, |file| stored::load::<ShareFile>(work, file))?;
    work.delete(&files)?;
    Ok(shares.into_iter().flat_map(|share| share.0).collect())
}

/// The handler of one share.
pub(crate) fn parse_share(
    coordinator: &Coordinator,
    schedule: &Schedule,
    request: &Request,
) -> Result<ParsedShare> {
    let (started, work, logs) =
        (Instant::now(), coordinator.work.recounted(), schedule.logs.recounted());
    let key = request.save_as.as_ref().filter(|key| key.starts_with("slices/"));
    let key =
        key.ok_or_else(|| ErrorKind::BadPayload.error("parse needs save_as, a key under slices/"))?;
    stored::save(&work, key, &ShareFile(parse(&coordinator.settings, &logs, &request.logs)?))?;
    let mut requests = work.requests();
    requests += logs.requests();
    Ok(ParsedShare { duration_ms: started.elapsed().as_millis() as u64 + 1, requests })
}

#[cfg(test)]
mod tests {
    use cachefit_model::units::MIB;

    use super::*;

    #[test]
    fn a_step_takes_no_more_log_than_memory_holds_whatever_the_concurrency() {
        let object = LogObject { key: "a".to_owned(), bytes: 50 * MIB, delivered: 0, day: None };
        let (waiting, capacity) = (vec![&object; 20_000], Capacity { memory_bytes: 3008 * MIB });
        let shares = shares(&Settings::from_toml("concurrency = 998").unwrap(), capacity, &waiting);
        let bytes: u64 = shares.concat().iter().map(|object| object.bytes).sum();
        assert!((1500 * MIB..2200 * MIB).contains(&bytes), "{bytes}");
    }
}
