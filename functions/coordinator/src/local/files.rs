//! Reads many files at once, and decides which of them a run can do without.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;

use cachefit_logs::{
    Account, Blame, Fingerprint, Parsed, ReadOptions, Reading, Refusal, Seen, Spool, Whole,
};
use cachefit_model::blocks::BlockSize;
use cachefit_model::units::MIB;
use cachefit_platform::{ErrorKind, Result};
use rayon::prelude::*;

use super::sources::{self, LogFile};
use crate::Coordinator;

/// A request that is too many even of these blocks is larger than any store's objects, so its line
/// is malformed. Below that, the fault lies with a small block size, and the replay says so.
const USUAL_BLOCK_BYTES: u64 = 4 * MIB;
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

/// A file, as far as earlier runs have not read it.
struct Fresh {
    /// `None` if they have read all of it.
    whole: Option<Whole>,
    fingerprint: Option<Fingerprint>,
}

fn read_fresh(
    file: &LogFile<'_>,
    options: &ReadOptions,
    known: Option<&Seen>,
    spool: &Spool,
) -> std::result::Result<Fresh, Refusal> {
    let checked = known.map(|known| known.check(file, options)).transpose()?;
    let (fingerprint, known_bytes) = (checked.map(|it| it.0), checked.map_or(0, |it| it.1));
    let is_known = known_bytes > 0 && fingerprint.is_some_and(|it| it.bytes() == known_bytes);
    let whole = (!is_known).then(|| cachefit_logs::read_whole(file, options, spool, known_bytes));
    Ok(Fresh { whole: whole.transpose()?, fingerprint })
}

/// Reads `locations`. With `seen`, it passes over what earlier runs read, and adds the rest to it.
pub(super) fn read_files(
    coordinator: &Coordinator,
    locations: &[String],
    mut seen: Option<&mut Seen>,
    spool: &Spool,
) -> Result<(Parsed, Reading)> {
    let (settings, [done, total]) = (&coordinator.settings, &coordinator.progress.read);
    let files = sources::find(locations, done)?;
    total.store(
        files.iter().map(|file| file.bytes).sum::<u64>() * if seen.is_some() { 2 } else { 1 },
        Relaxed,
    );
    let block_size = Some(BlockSize(settings.block_size.0.map(|it| it.max(USUAL_BLOCK_BYTES))));
    let (options, known) = (ReadOptions { block_size, ..settings.read_options() }, seen.as_deref());
    // A folder may hold a README, or a file that is still being written. One that was named must be read.
    let can_do_without = |file: &LogFile<'_>, blame| match blame {
        Blame::Nobody => true,
        Blame::Source => !file.named && !options.strict,
        Blame::Reader => false,
    };
    let read = |file: &LogFile<'_>| {
        coordinator.work.backoff().retry(|| match read_fresh(file, &options, known, spool) {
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
    let (mut all, mut reading, mut digests) =
        (Parsed::default(), Reading::default(), HashSet::new());
    for outcome in outcomes {
        match outcome {
            Err(Refusal { blame: Blame::Nobody, .. }) => reading.add(Reading::of_a_companion()),
            Err(Refusal { error, .. }) => all.account.add(Account::skipped(error.to_string())),
            Ok(Fresh { whole, fingerprint }) => {
                seen.iter_mut().zip(fingerprint).for_each(|(seen, it)| seen.insert(it));
                let Some(Whole { parsed, reading: own, digest }) = whole else { continue };
                reading.add(own);
                if digests.insert(digest) {
                    all.runs.extend(parsed.runs);
                    all.account.add(parsed.account);
                } else {
                    all.account.add(parsed.account.of_a_copy());
                }
            }
        }
    }
    Ok((all, reading))
}
