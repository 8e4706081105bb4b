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
use crate::policy::{Origins, PolicyName, Snapshot};
use crate::prefetch::DISTANCE;
use crate::slice::{Access, Kind, OscHits, Slice};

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
    let tier_us: Vec<_> =
        slice.accesses.par_iter().map(|access| tiers_us(origins, access, access.size())).collect();
    // Writes go through DRAM to the OSC, so nothing in DRAM is ever dirty.
    let origins = Origins { write_back: false, ..origins.clone() };
    let results: Vec<_> = caches
        .par_iter()
        .map(|cache| replay_one(policy, &origins, cache, slice, osc, &tier_us))
        .collect();
    let mut state = GroupState::default();
    let sums = caches.iter().zip(results).map(|(cache, (snapshot, in_flight, sums))| {
        state.push(cache.size_bytes, snapshot, in_flight);
        sums
    });
    let sums = sums.collect();
    (state, sums)
}

fn tiers_us(origins: &Origins, access: &Access, bytes: u64) -> [u32; 3] {
    [Tier::Dram, Tier::Osc, Tier::Origin]
        .map(|tier| origins.latency[access.origin()].mean_us(tier, bytes))
}

fn replay_one(
    policy: PolicyName,
    origins: &Origins,
    mini: &MiniCache<'_>,
    slice: &Slice,
    osc: &OscHits,
    tier_us: &[[u32; 3]],
) -> (Snapshot, Packed<2>, Vec<Latencies>) {
    let mut dram = policy.build(origins, slice.id_limit, mini.start());
    let mut fetches =
        Fetches::restore(mini.saved.map_or(&Packed::default(), |saved| saved.1), slice.id_limit);
    let (mut outcomes, mut now_us) = (Vec::new(), 0);
    let has_dram = mini.size_bytes > 0;
    let spans = slice.parts().zip(&osc.cache_exists).map(|(part, &has_osc)| {
        part.forgotten.iter().for_each(|access| fetches.cancel(access.id));
        dram.begin(&part, mini.size_bytes);
        dram.replay(part.accesses, &mut outcomes);
        let best = if has_dram {
            Tier::Dram
        } else if has_osc {
            Tier::Osc
        } else {
            Tier::Origin
        };
        let mut sums = Latencies::default();
        for (index, (&access, &outcome)) in part.accesses.iter().zip(&outcomes).enumerate() {
            if let Some(ahead) = part.accesses.get(index + DISTANCE) {
                fetches.prefetch(ahead.id);
            }
            now_us = (part.start_ms + u64::from(access.offset_ms)) * 1000;
            if access.kind() != Kind::Read {
                fetches.cancel(access.id);
                continue;
            }
            let below = if osc.get(part.first + index) { Tier::Osc } else { Tier::Origin };
            let tier = if outcome == Outcome::Hit { Tier::Dram } else { below };
            let mut by_tier = tier_us[part.first + index];
            if best == Tier::Origin {
                // With no cache at all, a client fetches only the bytes that it wants.
                by_tier = tiers_us(origins, &access, part.span.requested_of(access.size()));
            }
            let takes_us = |tier: Tier| u64::from(by_tier[tier as usize]);
            sums.reads += 1;
            sums.total_us += fetches.read(access.id, now_us, tier, takes_us(tier), tier != best);
            sums.best_us += takes_us(best);
            sums.local_us += takes_us(Tier::Osc);
        }
        sums
    });
    let sums = spans.collect();
    (dram.save(), fetches.save(now_us), sums)
}
