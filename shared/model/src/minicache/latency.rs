//! Latency mini-caches: a DRAM cluster over the object-storage cache (OSC) that was in force.
//!
//! The OSC sees every access, whether or not DRAM serves it, so whether it holds an item is the
//! same for every cluster size. It is simulated once, and its hits come with the slice.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{GroupState, MiniCache};
use crate::cache::Outcome;
use crate::latency::{Fetches, Tier};
use crate::packed::Packed;
use crate::policy::{Origins, PolicyName, Snapshot, Start};
use crate::slice::{Access, Kind, OscHits, Part, Slice};

/// Sums over the sampled reads of one span, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latencies {
    /// The number of reads.
    pub reads: u64,
    /// What they took.
    pub total_us: u64,
    /// What they would have taken from the fastest tier there is, without waiting.
    pub best_us: u64,
    /// What they would have taken from local object storage.
    pub local_us: u64,
}

/// Replays `slice` through DRAM clusters of the sizes of `caches`; size 0 is no cluster. Returns
/// their new state and, for each, the sums of every span.
pub fn replay(
    policy: PolicyName,
    origins: &Origins,
    caches: &[MiniCache<'_>],
    slice: &Slice,
    osc: &OscHits,
) -> (GroupState, Vec<Vec<Latencies>>) {
    let (pass, none) = (Pass::new(policy, origins, slice), Packed::default());
    let replay_one = |cache: &MiniCache<'_>| {
        let in_flight = cache.saved.map_or(&none, |(_, in_flight)| in_flight);
        pass.replay(cache.size_bytes, cache.start(), &[(osc, in_flight)])
    };
    let results: Vec<_> = caches.par_iter().map(replay_one).collect();
    let (mut state, mut sums) = (GroupState::default(), Vec::new());
    for (cache, (snapshot, mut over)) in caches.iter().zip(results) {
        let Over { in_flight, spans } = over.swap_remove(0);
        state.push(cache.size_bytes, snapshot, in_flight);
        sums.push(spans);
    }
    (state, sums)
}

/// Clusters that stay in memory and lie over several OSCs at once, as in a backtest of several
/// rules. What DRAM holds is the same over all of them, so each cluster is replayed only once.
#[doc(hidden)]
#[derive(Default)]
pub struct SharedClusters(Vec<SharedCluster>);

struct SharedCluster {
    size_bytes: u64,
    contents: Snapshot,
    /// For each OSC.
    in_flight: Vec<Packed<2>>,
}

impl SharedClusters {
    /// What [`replay`] gives over each of `oscs`, for clusters of `sizes`. A size that is new starts
    /// as the largest old one.
    pub fn replay(
        &mut self,
        (policy, origins): (PolicyName, &Origins),
        sizes: &[u64],
        slice: &Slice,
        oscs: &[OscHits],
    ) -> Vec<Vec<Vec<Latencies>>> {
        let (pass, none) = (Pass::new(policy, origins, slice), vec![Packed::default(); oscs.len()]);
        let replay_one = |&size_bytes: &u64| {
            let old = self.0.iter().rfind(|old| old.size_bytes <= size_bytes);
            let oscs: Vec<_> = oscs.iter().zip(old.map_or(&none, |old| &old.in_flight)).collect();
            pass.replay(size_bytes, old.map(|old| old.contents.whole()), &oscs)
        };
        let results: Vec<_> = sizes.par_iter().map(replay_one).collect();
        let mut sums = vec![Vec::new(); oscs.len()];
        self.0.clear();
        for (&size_bytes, (contents, over)) in sizes.iter().zip(results) {
            let (in_flight, spans): (_, Vec<_>) =
                over.into_iter().map(|it| (it.in_flight, it.spans)).unzip();
            sums.iter_mut().zip(spans).for_each(|(sums, spans)| sums.push(spans));
            self.0.push(SharedCluster { size_bytes, contents, in_flight });
        }
        sums
    }
}

fn tiers_us(origins: &Origins, access: &Access, bytes: u64) -> [u32; 3] {
    [Tier::Dram, Tier::Osc, Tier::Origin]
        .map(|tier| origins.latency[access.origin()].mean_us(tier, bytes))
}

/// What the clusters of one slice share.
struct Pass<'a> {
    policy: PolicyName,
    origins: Origins,
    slice: &'a Slice,
    /// By access and tier.
    tier_us: Vec<[u32; 3]>,
}

/// How a cluster did over one OSC.
struct Over {
    in_flight: Packed<2>,
    spans: Vec<Latencies>,
}

impl<'a> Pass<'a> {
    fn new(policy: PolicyName, origins: &Origins, slice: &'a Slice) -> Self {
        let of_access = |access: &Access| tiers_us(origins, access, access.size());
        // Writes go through DRAM to the OSC, so nothing in DRAM is ever dirty.
        let origins = Origins { write_back: false, ..origins.clone() };
        Self { policy, origins, slice, tier_us: slice.accesses.par_iter().map(of_access).collect() }
    }

    /// Replays one cluster over each of `oscs`, which come with the fetches under way.
    fn replay(
        &self,
        size_bytes: u64,
        start: Option<Start<'_>>,
        oscs: &[(&OscHits, &Packed<2>)],
    ) -> (Snapshot, Vec<Over>) {
        let mut dram = self.policy.build(&self.origins, self.slice.id_limit, start);
        let (mut is_hit, mut outcomes, mut now_us) = (Vec::new(), Vec::new(), 0);
        for part in self.slice.parts() {
            dram.begin(&part, size_bytes);
            dram.replay(part.accesses, &mut outcomes);
            is_hit.resize(part.first, false);
            is_hit.extend(outcomes.iter().map(|&outcome| outcome == Outcome::Hit));
            now_us = part.accesses.last().map_or(now_us, |&access| part.time_ms(access) * 1000);
        }
        let over = |&(osc, in_flight): &(&OscHits, &Packed<2>)| {
            let mut fetches = Fetches::restore(in_flight, self.slice.id_limit);
            let spans = self.slice.parts().zip(&osc.cache_exists).map(|(part, &has_osc)| {
                let best = match (size_bytes > 0, has_osc) {
                    (true, _) => Tier::Dram,
                    (false, true) => Tier::Osc,
                    (false, false) => Tier::Origin,
                };
                self.sums(&part, best, &is_hit, osc, &mut fetches)
            });
            Over { spans: spans.collect(), in_flight: fetches.save(now_us) }
        };
        (dram.save(), oscs.iter().map(over).collect())
    }

    /// `best` is the fastest tier there is, and `is_hit` says which accesses DRAM serves.
    fn sums(
        &self,
        part: &Part<'_>,
        best: Tier,
        is_hit: &[bool],
        osc: &OscHits,
        fetches: &mut Fetches,
    ) -> Latencies {
        part.forgotten.iter().for_each(|access| fetches.cancel(access.id));
        let mut sums = Latencies::default();
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(ahead) = part.ahead(index) {
                fetches.prefetch(ahead.id);
            }
            if access.kind() != Kind::Read {
                fetches.cancel(access.id);
                continue;
            }
            let index = part.first + index;
            // Tiers alternate at random, so a table beats a branch.
            let tier = [[Tier::Origin, Tier::Osc], [Tier::Dram; 2]][usize::from(is_hit[index])]
                [usize::from(osc.get(index))];
            let mut by_tier = self.tier_us[index];
            if best == Tier::Origin {
                // With no cache at all, a client fetches only the bytes that it wants.
                by_tier = tiers_us(&self.origins, &access, part.span.requested_of(access.size()));
            }
            let takes_us = |tier: Tier| u64::from(by_tier[tier as usize]);
            sums.reads += 1;
            sums.total_us += fetches.read(
                access.id,
                part.time_ms(access) * 1000,
                tier,
                takes_us(tier),
                tier != best,
            );
            sums.best_us += takes_us(best);
            sums.local_us += takes_us(Tier::Osc);
        }
        sums
    }
}
