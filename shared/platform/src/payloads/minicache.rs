//! The mini-cache function's payloads. They carry keys, never accesses or state.

use std::collections::BTreeSet;

use cachefit_model::minicache::latency::Latencies;
use cachefit_model::policy::PolicyName;
use cachefit_model::totals::Count;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::store::{Requests, Store};

/// A request.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Request {
    /// Replay a slice.
    Replay(Job),
    /// Remove state that nothing can name any more. Only this function can reach it.
    Sweep(Sweep),
}

/// What a mini-cache measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Misses and miss bytes of an object-storage cache.
    Cost,
    /// The latency of a DRAM cluster over that cache.
    Latency,
}

/// One slice through one or more mini-caches of one kind and policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    /// What they measure.
    pub kind: Kind,
    /// How they evict.
    pub policy: PolicyName,
    /// The slice, in the work store.
    pub slice: String,
    /// For `latency`: the object-storage cache's hits, in the work store.
    #[serde(default)]
    pub osc_hits: Option<String>,
    /// By ascending size.
    pub caches: Vec<CacheToRun>,
    /// Where in the state store to save them, if they will be needed again.
    #[serde(default)]
    pub save_as: Option<String>,
}

/// One mini-cache.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CacheToRun {
    /// The size of the real cache that it stands for.
    pub size_bytes: u64,
    /// Its state; without one it starts empty.
    #[serde(default)]
    pub from: Option<SavedCache>,
}

/// A mini-cache in a state file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedCache {
    /// The file.
    pub key: String,
    /// The size that it was saved under. A new size starts from the largest old one.
    pub size_bytes: u64,
}

/// Files to remove: those under `prefix` and before `before` that are not in `keep`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sweep {
    /// Where to look.
    pub prefix: String,
    /// Keys from here on belong to runs that may still commit.
    pub before: String,
    /// Keys in use.
    pub keep: BTreeSet<String>,
}

impl Sweep {
    /// Removes the files, and returns how many.
    pub fn apply(&self, store: &dyn Store) -> Result<u64> {
        let keys = store.list_all(&self.prefix)?.into_iter().map(|entry| entry.key);
        let unused: Vec<_> =
            keys.filter(|key| *key < self.before && !self.keep.contains(key)).collect();
        store.delete(&unused).map(|()| unused.len() as u64)
    }
}

/// The answer.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Response {
    /// For `cost`: for each cache, the counts of every span.
    pub counts: Vec<Vec<Count>>,
    /// For `latency`: for each cache, the sums of every span.
    pub latencies: Vec<Vec<Latencies>>,
    /// Where the state is now: the old file, if nothing changed.
    pub state: Option<String>,
    /// The size of that file.
    pub state_bytes: u64,
    /// For `sweep`: the files removed.
    pub removed: u64,
    /// How long the handler ran.
    pub duration_ms: u64,
    /// What it asked of the work store.
    pub work_requests: Requests,
    /// What it asked of the state store.
    pub state_requests: Requests,
}
