//! What changes when the object-storage cache has another policy than LRU, or writes back.
//!
//! The LRU cache still runs. It gives the storage and the garbage, which depend on the size and
//! hardly on the policy, and everything in a window that is controlled by idle time.

use cachefit_model::cache::{Cache, Outcome};
use cachefit_model::osc::{Control, Osc, Usage};
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::runs::{Runs, Source};
use cachefit_model::slice::{Kind, OscHits, Part};
use cachefit_model::totals::{Flow, Traffic};

/// More than any log's data.
const UNLIMITED_BYTES: u64 = 1 << 60;

pub(super) struct Overlay {
    /// `None` for LRU.
    cache: Option<Box<dyn Cache>>,
    /// The size in the open window, unless idle time controls it.
    size_bytes: Option<u64>,
    /// Under write-back, by id: whether the LRU cache's copy, if it has one, is yet to be uploaded.
    dirty: Option<Vec<bool>>,
    /// In the open window, by origin.
    misses: Vec<Flow>,
    absorbed: Vec<Flow>,
    runs: Runs,
    /// By access of the last span.
    outcomes: Vec<Outcome>,
}

impl Overlay {
    pub fn new(policy: PolicyName, origins: &Origins) -> Self {
        let none = vec![Flow::default(); origins.prices.len()];
        Self {
            cache: (policy != PolicyName::Lru).then(|| policy.build(origins, 0, None)),
            size_bytes: None,
            dirty: origins.write_back.then(Vec::new),
            misses: none.clone(),
            absorbed: none,
            runs: Runs::default(),
            outcomes: Vec::new(),
        }
    }

    pub fn grow(&mut self, id_limit: usize) {
        self.cache.iter_mut().for_each(|cache| cache.grow(id_limit));
        self.dirty.iter_mut().for_each(|dirty| dirty.resize(id_limit, false));
    }

    pub fn begin_window(&mut self, control: Control) {
        self.size_bytes = match control {
            Control::NoCache => Some(0),
            Control::SizeBytes(bytes) => Some(bytes),
            Control::KeepAll => Some(UNLIMITED_BYTES),
            Control::TtlSeconds(_) => None,
        };
    }

    /// Whether the cache is LRU and writes through, so that this changes nothing.
    pub fn is_idle(&self) -> bool {
        self.cache.is_none() && self.dirty.is_none()
    }

    fn is_in_charge(&self) -> bool {
        self.cache.is_some() && self.size_bytes.is_some()
    }

    /// Replays `part` through `osc`, and through this.
    pub fn replay(&mut self, part: &Part<'_>, osc: &mut Osc, hits: &mut OscHits) {
        if self.is_idle() {
            return osc.replay(part, hits);
        }
        let mut held_when_dropped = Vec::new();
        osc.replay_noting_drops(part, hits, |index| held_when_dropped.push(index));
        self.outcomes.clear();
        if let Some(cache) = &mut self.cache {
            cache.begin(part, self.size_bytes.unwrap_or(UNLIMITED_BYTES));
            cache.replay(part.accesses, &mut self.outcomes);
        }
        let (weight, is_in_charge) = (part.span.rate.weight(), self.is_in_charge());
        for (index, access) in part.accesses.iter().enumerate() {
            let was_dirty = self.dirty.as_mut().is_some_and(|dirty| {
                let flag = &mut dirty[access.id as usize];
                let stays = *flag && hits.get(part.first + index);
                std::mem::replace(flag, access.kind() == Kind::Write || stays)
            });
            let outcome = self.outcomes.get(index).filter(|_| is_in_charge);
            if let Some(&outcome) = outcome.filter(|_| access.kind() == Kind::Read) {
                self.runs.note(*access, Source::of(outcome != Outcome::Miss), part.span.rate);
            }
            let flows = match outcome {
                Some(Outcome::Miss) => &mut self.misses,
                Some(Outcome::Absorbed) => &mut self.absorbed,
                None if was_dirty && held_when_dropped.binary_search(&index).is_ok() => {
                    &mut self.absorbed
                }
                _ => continue,
            };
            flows[access.origin()].add_one(access.size(), weight);
        }
    }

    /// Whether the access at `index` of the last span was a hit, if not as in the LRU cache.
    pub fn hit(&self, index: usize) -> Option<bool> {
        self.is_in_charge().then(|| self.outcomes[index] == Outcome::Hit)
    }

    /// The cost of the window in which the LRU cache had `usage`.
    pub fn end_window(&mut self, usage: &Usage, prices: &Prices, traffic: &Traffic) -> Bill {
        let runs = std::mem::take(&mut self.runs);
        let bill = if self.is_in_charge() && self.size_bytes != Some(0) {
            let admitted = self.misses.iter().copied().chain([traffic.block_writes]).sum();
            let stored = usage.live_byte_seconds + usage.garbage_byte_seconds;
            let gets = runs.gets(prices, traffic, &self.misses);
            runs.fetches(prices, &self.misses)
                + prices.cache(stored, gets, prices.packed_writes(admitted))
        } else {
            usage.bill(prices, traffic)
        };
        let uploads = prices.origins.iter().zip(&self.absorbed);
        let credit =
            uploads.fold(Bill::default(), |sum, (origin, flow)| sum + origin.upload(*flow));
        self.misses.fill(Flow::default());
        self.absorbed.fill(Flow::default());
        bill + credit.times(-1.0)
    }
}
