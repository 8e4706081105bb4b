//! Reads many files at once, and decides which of them a run can do without.

use std::collections::HashSet;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use cachefit_logs::{Account, Blame, InOrder, Parsed, ReadOptions, Reading, Refusal, Whole};
use cachefit_model::blocks::BlockSize;
use cachefit_model::placing::Clue;
use cachefit_model::request::Request;
use cachefit_model::units::MIB;
use cachefit_platform::settings::Settings;
use cachefit_platform::{ErrorKind, Result};
use rayon::prelude::*;

use super::sources::{self, LogFile};
use crate::Coordinator;

/// A request that is too many even of these blocks is larger than any store's objects, so its line
/// is malformed. Below that, the fault lies with a small block size, and the replay says so.
const USUAL_BLOCK_BYTES: u64 = 4 * MIB;
/// Smaller files than this are read faster side by side than one after another.
const LARGE_FILE_BYTES: u64 = 4 * MIB;
/// Log objects are small and far away, so many are fetched at once.
const REMOTE_READERS: usize = 32;

/// Calls `read` for each of `objects`, with more threads than cores.
pub(crate) fn read_remote<T: Sync, R: Send>(
    objects: &[T],
    read: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    if let [only] = objects {
        return Ok(vec![read(only)?]);
    }
    let threads = objects
        .len()
        .clamp(rayon::current_num_threads(), REMOTE_READERS.max(rayon::current_num_threads()));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| ErrorKind::Unavailable.because("cannot start threads", error))?;
    pool.install(|| objects.par_iter().with_max_len(1).map(&read).collect())
}

fn read_options(settings: &Settings) -> ReadOptions {
    let block_size = Some(BlockSize(settings.block_size.0.map(|it| it.max(USUAL_BLOCK_BYTES))));
    ReadOptions { block_size, ..settings.read_options() }
}

/// Gives `take` the records at `locations` while it reads them, if they are in order already.
/// `None` says that they are not, or may not be, and that whatever `take` got is to be dropped.
pub(crate) fn read_in_order(
    coordinator: &Coordinator,
    locations: &[String],
    take: &mut dyn FnMut(&[Request], &[Clue]) -> bool,
) -> Option<InOrder> {
    // Only a local file or folder can be read again for nothing.
    locations.iter().all(|it| it != "-" && Path::new(it).exists()).then_some(())?;
    let [done, total] = &coordinator.progress.read;
    let files = sources::find(locations, done).ok()?;
    let bytes: u64 = files.iter().map(|file| file.bytes).sum();
    let are_small = files.len() > 1 && bytes / (files.len() as u64) < LARGE_FILE_BYTES;
    if are_small || !files.iter().all(LogFile::can_be_read_again) {
        return None;
    }
    total.store(bytes, Relaxed);
    let (options, mut all) = (read_options(&coordinator.settings), InOrder::default());
    let outcome = files.iter().try_for_each(|file| all.read(file, &options, take));
    done.store(0, Relaxed);
    outcome.map(|()| all)
}

/// What `read` gave for a file, or why the run does without it.
pub(super) type Outcome<T> = std::result::Result<T, Refusal>;

/// Calls `read` for each file at `locations`. It goes through a file `passes` times.
pub(super) fn read_each<T: Send>(
    coordinator: &Coordinator,
    locations: &[String],
    passes: u64,
    read: impl Fn(&LogFile<'_>, &ReadOptions) -> Outcome<T> + Sync,
) -> Result<Vec<Outcome<T>>> {
    let (settings, [done, total]) = (&coordinator.settings, &coordinator.progress.read);
    let files = sources::find(locations, done)?;
    total.store(files.iter().map(|file| file.bytes).sum::<u64>() * passes, Relaxed);
    let options = read_options(settings);
    // A folder may hold a README, or a file that is still being written. One that was named must be read.
    let can_do_without = |file: &LogFile<'_>, blame| match blame {
        Blame::Nobody => true,
        Blame::Source => !file.named && !options.strict,
        Blame::Reader => false,
    };
    let read = |file: &LogFile<'_>| {
        coordinator.work.backoff().retry(|| match read(file, &options) {
            Err(refusal) if !can_do_without(file, refusal.blame) => Err(refusal.error.into()),
            outcome => Ok(outcome),
        })
    };
    let outcomes: Vec<_> = match files.iter().any(LogFile::is_remote) {
        true => read_remote(&files, read)?,
        false => files.par_iter().map(read).collect::<Result<_>>()?,
    };
    if outcomes.iter().all(Result::is_err) {
        let refusals = outcomes.into_iter().filter_map(Result::err);
        let first = refusals.min_by_key(|refusal| refusal.blame == Blame::Nobody);
        return Err(
            first.map_or_else(|| ErrorKind::BadLog.error("no log was named"), |it| it.error.into())
        );
    }
    Ok(outcomes)
}

/// What many files hold between them.
#[derive(Default)]
pub(super) struct Gathered {
    pub parsed: Parsed,
    pub reading: Reading,
    digests: HashSet<u64>,
}

impl Gathered {
    /// What was read, or `None` after noting that the file was set aside.
    pub fn unless_refused<T>(&mut self, outcome: Outcome<T>) -> Option<T> {
        match outcome {
            Ok(read) => return Some(read),
            Err(Refusal { blame: Blame::Nobody, .. }) => {
                self.reading.add(Reading::of_a_companion())
            }
            Err(Refusal { error, .. }) => {
                self.parsed.account.add(Account::skipped(error.to_string()))
            }
        }
        None
    }

    /// Adds a file. Returns false if it is a copy of another, and so only counted.
    pub fn add(&mut self, Whole { parsed, reading, digest, .. }: Whole) -> bool {
        self.reading.add(reading);
        let is_new = self.digests.insert(digest);
        if is_new {
            self.parsed.runs.extend(parsed.runs);
            self.parsed.account.add(parsed.account);
        } else {
            self.parsed.account.add(parsed.account.of_a_copy());
        }
        is_new
    }
}
