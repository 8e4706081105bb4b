//! Requests whose window is still open. Each file is written once and read when its window closes.

use std::collections::BTreeMap;

use cachefit_logs::{Run, Spool, StoredRun};
use cachefit_model::placing::Clue;
use cachefit_model::request::Request;
use cachefit_model::units::MICROS;
use cachefit_platform::store::Store;
use cachefit_platform::stored::{self, Stored};
use cachefit_platform::{ErrorKind, Result};
use serde::{Deserialize, Serialize};

/// Runs of one window, each with the key of the log object that it came from.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct PendingFile(pub Vec<(String, StoredRun)>);

impl Stored for PendingFile {
    const KIND: [u8; 4] = *b"pend";
    const VERSION: u32 = 2;
}

/// The files of each open window.
pub(crate) type Pending = BTreeMap<u64, Vec<String>>;

/// The runs of one window, from its `files` and from what has `arrived` since.
///
/// They are put in the order of their log objects' keys, so that ties in time fall the same way
/// whichever run happened to read which object.
pub(crate) fn runs_of(
    work: &dyn Store,
    files: &[String],
    arrived: PendingFile,
    spool: &Spool,
) -> Result<Vec<Run>> {
    let mut runs = Vec::new();
    for file in files.iter().map(|key| stored::load(work, key)).chain([Ok(arrived)]) {
        for (source, run) in file?.0 {
            runs.push((
                source,
                spool.adopt(run).map_err(|error| {
                    ErrorKind::StoreFailed.because("cannot hold a window's requests", error)
                })?,
            ));
        }
    }
    runs.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(runs.into_iter().map(|(_, run)| run).collect())
}

/// Rows in one run, and in one file, of what a replay left.
const RUN_ROWS: usize = 1 << 16;
const FILE_RUNS: usize = 32;

/// Stores records, which come in order, as pending files again.
pub(crate) struct Rewriter<'a> {
    work: &'a dyn Store,
    /// What the files' keys start with.
    prefix: String,
    window_us: u64,
    requests: Vec<Request>,
    clues: Vec<Clue>,
    file: PendingFile,
    written: Pending,
}

impl<'a> Rewriter<'a> {
    pub fn new(work: &'a dyn Store, prefix: String, window_seconds: u64) -> Self {
        let (requests, clues, file, written) = Default::default();
        Self { work, prefix, window_us: window_seconds * MICROS, requests, clues, file, written }
    }

    fn window_of(&self, request: &Request) -> u64 {
        request.time_us / self.window_us
    }

    pub fn add(&mut self, requests: &[Request], clues: &[Clue]) -> Result<()> {
        for (request, clue) in requests.iter().zip(clues) {
            let is_later = self
                .requests
                .first()
                .is_some_and(|it| self.window_of(it) < self.window_of(request));
            if is_later || self.requests.len() == RUN_ROWS {
                self.end_run(is_later || self.file.0.len() == FILE_RUNS)?;
            }
            self.requests.push(*request);
            self.clues.push(*clue);
        }
        Ok(())
    }

    fn end_run(&mut self, ends_file: bool) -> Result<()> {
        let Some(window) = self.requests.first().map(|it| self.window_of(it)) else {
            return Ok(());
        };
        self.file.0.push((String::new(), StoredRun::with_clues(&self.requests, &self.clues)));
        self.requests.clear();
        self.clues.clear();
        if ends_file {
            let files = self.written.entry(window).or_default();
            let key = format!("{}-{window}-{}", self.prefix, files.len());
            stored::save(self.work, &key, &std::mem::take(&mut self.file))?;
            files.push(key);
        }
        Ok(())
    }

    /// The files of each window.
    pub fn finish(mut self) -> Result<Pending> {
        self.end_run(true).map(|()| self.written)
    }
}
