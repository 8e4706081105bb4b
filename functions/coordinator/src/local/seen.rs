//! What local runs have read, and the last lines that may still be half written.

use std::ops::Range;

use cachefit_logs::{Account, Fingerprint, Parsed, Seen, StoredRun, TimeSpan};
use cachefit_platform::Result;
use cachefit_platform::store::Store;
use cachefit_platform::stored::{self, Body, Stored};
use serde::{Deserialize, Serialize};

use crate::lineage::Checkpoint;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct SeenFile {
    /// The content whose records are in the state.
    pub seen: Seen,
    /// Version 1 ends before this.
    pub held: Vec<HeldLine>,
}

impl Stored for SeenFile {
    const KIND: [u8; 4] = *b"seen";
    const VERSION: u32 = 2;

    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        Some(Self { seen: body.decode()?, held: Vec::new() })
    }
}

/// A last line without a line end. If its file grows, it is dropped and read again. It enters the
/// state only when its file's windows close, and counts in the answers of later runs until then.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HeldLine {
    /// Of its file, with the line.
    pub file: Fingerprint,
    /// The time that its file has come to.
    pub reached_us: u64,
    pub runs: Vec<StoredRun>,
    pub account: Account,
}

impl HeldLine {
    /// `None` if it is no request.
    pub fn times_us(&self) -> Option<Range<u64>> {
        let runs: Vec<_> = self.runs.iter().cloned().map(Into::into).collect();
        TimeSpan::of(&runs, None).ok().flatten().map(|span| span.times_us)
    }

    pub fn add_to(&self, parsed: &mut Parsed) {
        parsed.runs.extend(self.runs.iter().cloned().map(Into::into));
        parsed.account.add(self.account.clone());
    }
}

impl SeenFile {
    pub fn of(work: &dyn Store, checkpoint: &Checkpoint) -> Result<Self> {
        checkpoint
            .ledger
            .as_ref()
            .map_or_else(|| Ok(Self::default()), |key| stored::load(work, key))
    }

    /// Every content that has been met, with a held line or without.
    pub fn met(&self) -> Seen {
        let mut met = self.seen.clone();
        self.held.iter().for_each(|line| met.insert(line.file));
        met
    }
}
