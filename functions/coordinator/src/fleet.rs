//! The fan-out: which mini-caches exist, where their state is, and running a slice through them.

use std::collections::{BTreeMap, BTreeSet};

use cachefit_model::curves::{Counts, Grid};
use cachefit_model::minicache::cost::Lanes;
use cachefit_model::minicache::latency::Latencies;
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::slice::{OscHits, Slice};
use cachefit_model::slicer::Batch;
use cachefit_model::totals::Count;
use cachefit_platform::invoke::{Caller, FunctionName};
use cachefit_platform::payloads::minicache::{
    CacheToRun, Job, Kind, Request, Response, SavedCache, Sweep,
};
use cachefit_platform::settings::Settings;
use cachefit_platform::store::Store;
use cachefit_platform::stored::{self, SliceFile};
use cachefit_platform::{ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::bill::Usage;

/// The most counts that one mini-cache returns for a slice.
const MAX_LANES: usize = 1 << 14;
/// More than the JSON of one count, or a third of one span's latencies, can take.
const LANE_JSON_BYTES: usize = 48;

/// Where each mini-cache's latest state is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CacheIndex {
    keys: BTreeMap<(Kind, PolicyName), BTreeMap<u64, String>>,
    file_bytes: BTreeMap<String, u64>,
}

impl CacheIndex {
    pub fn files(&self) -> impl Iterator<Item = String> {
        self.file_bytes.keys().cloned()
    }

    pub fn bytes(&self) -> u64 {
        self.file_bytes.values().sum()
    }

    /// A size that is new starts as the largest old one, which has never evicted.
    fn source(&self, kind: Kind, policy: PolicyName, size_bytes: u64) -> Option<SavedCache> {
        let (&size_bytes, key) =
            self.keys.get(&(kind, policy))?.range(..=size_bytes).next_back()?;
        Some(SavedCache { key: key.clone(), size_bytes })
    }
}

/// The mini-caches of one run.
pub(crate) struct Fleet<'a> {
    work: &'a dyn Store,
    caller: Caller,
    origins: Origins,
    group_size: usize,
    /// `lineage/generation-token/`: every file that this run writes has it in its key.
    folder: String,
    slices: usize,
    pub index: CacheIndex,
    /// State that must outlive the slices that follow it.
    pub pinned: BTreeSet<String>,
    pub usage: Usage,
}

impl<'a> Fleet<'a> {
    pub fn new(
        settings: &Settings,
        work: &'a dyn Store,
        caller: Caller,
        folder: String,
        index: CacheIndex,
    ) -> Result<Self> {
        let default_size = if caller.invoker.in_process() { usize::MAX } else { 1 };
        let group_size = settings.caches_per_invocation.map_or(default_size, |grouping| grouping.0);
        let (origins, pinned, usage) = (settings.origins()?, BTreeSet::new(), Usage::default());
        Ok(Self { work, caller, origins, group_size, folder, slices: 0, index, pinned, usage })
    }

    /// Says when a slice has so many spans that the answers could be too large.
    pub fn width_limit(&self, grid: &Grid) -> impl Fn(&Slice) -> bool + Sync + use<> {
        let answers = self.group_size.min(grid.sizes.len()).max(3) * LANE_JSON_BYTES;
        let max_lanes = (self.caller.invoker.max_response_bytes() / answers).min(MAX_LANES);
        let (origins, write_back) = (self.origins.prices.len(), self.origins.write_back);
        move |slice| {
            slice.spans.last().is_some_and(|last| {
                slice.spans.len() * Lanes::of(last, origins, write_back).width() >= max_lanes
            })
        }
    }

    fn slice_key(&self) -> String {
        format!("slices/{}{}", self.folder, self.slices)
    }

    /// Writes the batch's slice, and runs it through the cost mini-caches.
    pub fn run_costs(&mut self, grid: &Grid, batch: &Batch, save: bool) -> Result<Counts> {
        self.slices += 1;
        let footprint_bytes = batch.footprint_bytes();
        let families: Vec<_> = grid
            .policies
            .iter()
            .map(|&policy| (policy, grid.sizes_for(policy, footprint_bytes)))
            .collect();
        let lanes = batch
            .slice
            .spans
            .iter()
            .map(|span| Lanes::of(span, self.origins.prices.len(), grid.write_back).width())
            .sum();
        if batch.slice.accesses.is_empty() {
            return Ok(families
                .iter()
                .map(|(_, sizes)| vec![vec![Count::default(); lanes]; sizes.len()])
                .collect());
        }
        let file = SliceFile { origins: self.origins.clone(), slice: batch.slice.clone() };
        stored::share(self.work, &self.slice_key(), file)?;
        let mut counts =
            self.run(Kind::Cost, &families, save, |answer| answer.counts, lanes)?.into_iter();
        Ok(families.iter().map(|(_, sizes)| counts.by_ref().take(sizes.len()).collect()).collect())
    }

    /// Runs the slice of the last `run_costs` through DRAM clusters of `sizes`.
    pub fn run_latency(
        &mut self,
        policy: PolicyName,
        sizes: &[u64],
        slice: &Slice,
        hits: &OscHits,
        save: bool,
    ) -> Result<Vec<Vec<Latencies>>> {
        if slice.accesses.is_empty() {
            return Ok(vec![vec![Latencies::default(); slice.spans.len()]; sizes.len()]);
        }
        stored::save(self.work, &format!("{}-hits", self.slice_key()), hits)?;
        self.run(
            Kind::Latency,
            &[(policy, sizes)],
            save,
            |answer| answer.latencies,
            slice.spans.len(),
        )
    }

    /// Returns `width` results for each cache, in order.
    fn run<T>(
        &mut self,
        kind: Kind,
        families: &[(PolicyName, &[u64])],
        save: bool,
        results_of: impl Fn(Response) -> Vec<Vec<T>>,
        width: usize,
    ) -> Result<Vec<Vec<T>>> {
        let groups: Vec<_> = families
            .iter()
            .flat_map(|&(policy, sizes)| {
                sizes.chunks(self.group_size).map(move |group| (policy, group))
            })
            .collect();
        let job = |&(policy, sizes): &(PolicyName, &[u64])| {
            let cache = |&size_bytes: &u64| CacheToRun {
                size_bytes,
                from: self.index.source(kind, policy, size_bytes),
            };
            let tier = if kind == Kind::Cost { "osc" } else { "dram" };
            Request::Replay(Job {
                kind,
                policy,
                slice: self.slice_key(),
                osc_hits: (kind == Kind::Latency).then(|| format!("{}-hits", self.slice_key())),
                caches: sizes.iter().map(cache).collect(),
                save_as: save.then(|| {
                    format!("state/{}{}-{tier}-{policy}-{}", self.folder, self.slices, sizes[0])
                }),
            })
        };
        let answers: Vec<Response> = self
            .caller
            .call_all(FunctionName::Minicache, &groups.iter().map(job).collect::<Vec<_>>())?;
        let mut results = Vec::new();
        for ((policy, sizes), mut answer) in groups.into_iter().zip(answers) {
            self.usage.add_minicache(&answer);
            if let Some(key) = answer.state.take() {
                self.index
                    .keys
                    .entry((kind, policy))
                    .or_default()
                    .extend(sizes.iter().map(|&size| (size, key.clone())));
                self.index.file_bytes.insert(key, answer.state_bytes);
            }
            let found = results_of(answer);
            if found.len() != sizes.len() || found.iter().any(|results| results.len() != width) {
                return Err(ErrorKind::InvokeFailed.error("minicache's answer does not fit the slice; deploy all three functions from one release"));
            }
            results.extend(found);
        }
        let in_use: BTreeSet<_> = self.index.keys.values().flat_map(BTreeMap::values).collect();
        self.index.file_bytes.retain(|key, _| in_use.contains(key));
        Ok(results)
    }

    /// Removes the slice, and the state that this run has written and already replaced.
    pub fn end_slice(&mut self) -> Result<()> {
        self.work.delete(&[self.slice_key(), format!("{}-hits", self.slice_key())])?;
        if self.slices > 1 { self.sweep(self.index.files().collect()) } else { Ok(()) }
    }

    /// Removes all the state that this run has written, unless it is pinned.
    pub fn discard(mut self) -> Result<()> {
        if self.slices > 1 { self.sweep(BTreeSet::new()) } else { Ok(()) }
    }

    fn sweep(&mut self, mut keep: BTreeSet<String>) -> Result<()> {
        keep.extend(self.pinned.iter().cloned());
        let prefix = format!("state/{}", self.folder);
        let sweep = Request::Sweep(Sweep { before: format!("{prefix}~"), prefix, keep });
        self.usage.add_minicache(&self.caller.call(FunctionName::Minicache, &sweep)?);
        Ok(())
    }
}
