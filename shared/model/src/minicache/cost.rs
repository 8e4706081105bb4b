//! Cost mini-caches count misses and miss bytes.

use rayon::prelude::*;

use super::{GroupState, Member, MiniCache};
use crate::cache::Outcome;
use crate::packed::Packed;
use crate::policy::{Origins, PolicyName, Snapshot, Start};
use crate::sampling::{GROUPS, Rate};
use crate::slice::{Access, Slice, Span};
use crate::stack::Stack;
use crate::totals::Count;

/// Fewer LRU caches than this are quicker one by one than on a stack.
const MIN_STACKED: usize = 3;

/// How the counts of one span are split: misses by origin and, when sampled, by error group;
/// then, under write-back, absorbed writes by origin.
#[derive(Clone, Copy, Debug)]
pub struct Lanes {
    pub(crate) origins: usize,
    pub(crate) groups: usize,
    write_back: bool,
}

impl Lanes {
    /// The lanes of `span`.
    pub fn of(span: &Span, origins: usize, write_back: bool) -> Self {
        Self { origins, groups: if span.rate == Rate::EXACT { 1 } else { GROUPS }, write_back }
    }

    /// The counts that one mini-cache returns for the span.
    pub fn width(self) -> usize {
        self.origins * (self.groups + usize::from(self.write_back))
    }

    #[inline]
    fn miss(self, access: Access) -> usize {
        access.origin() * self.groups + (access.group() & (self.groups - 1))
    }
}

/// Replays `slice` through `caches`, which ascend in size. Returns their new state and, for each,
/// the [`Lanes`] of every span one after another.
pub fn replay(
    policy: PolicyName,
    origins: &Origins,
    caches: &[MiniCache<'_>],
    slice: &Slice,
) -> (GroupState, Vec<Vec<Count>>) {
    let stacked =
        if policy == PolicyName::Lru && !origins.write_back { stackable(caches, slice) } else { 0 };
    let (alone, together) = caches.split_at(caches.len() - stacked);
    let (stack, singles) = rayon::join(
        || replay_stacked(origins, together, slice),
        || {
            alone
                .par_iter()
                .map(|cache| replay_alone(policy, origins, cache, slice))
                .collect::<Vec<_>>()
        },
    );
    let (mut state, mut counts) = (GroupState::default(), Vec::with_capacity(caches.len()));
    for (cache, (snapshot, lanes)) in alone.iter().zip(singles) {
        state.push(cache.size_bytes, snapshot, Packed::default());
        counts.push(lanes);
    }
    if let Some((snapshot, lens, lanes)) = stack {
        state.members.extend(together.iter().zip(lens).map(|(cache, len)| Member {
            size_bytes: cache.size_bytes,
            snapshot: state.snapshots.len(),
            len,
            in_flight: Packed::default(),
        }));
        state.snapshots.push(snapshot);
        counts.extend(lanes);
    }
    (state, counts)
}

/// How many of the largest caches can share a stack: every item fits them, and each holds the
/// newest items of the next.
fn stackable(caches: &[MiniCache<'_>], slice: &Slice) -> usize {
    let fits_bytes = slice.admits_all_bytes();
    let nested = |smaller: Option<Start<'_>>, larger: Option<Start<'_>>| match (smaller, larger) {
        (None, _) => true,
        (Some(smaller), None) => smaller.len == 0,
        (Some(smaller), Some(larger)) => {
            smaller.len <= larger.len
                && (std::ptr::eq(smaller.snapshot, larger.snapshot)
                    || smaller.rows().eq(Start { len: smaller.len, ..larger }.rows()))
        }
    };
    let joins = |&index: &usize| {
        caches[index].size_bytes >= fits_bytes
            && caches
                .get(index + 1)
                .is_none_or(|larger| nested(caches[index].start(), larger.start()))
    };
    Some((0..caches.len()).rev().take_while(joins).count())
        .filter(|&count| count >= MIN_STACKED)
        .unwrap_or(0)
}

fn replay_alone(
    policy: PolicyName,
    origins: &Origins,
    mini: &MiniCache<'_>,
    slice: &Slice,
) -> (Snapshot, Vec<Count>) {
    let mut cache = policy.build(origins, slice.id_limit, mini.start());
    let (mut counts, mut outcomes) = (Vec::new(), Vec::new());
    for part in slice.parts() {
        let lanes = Lanes::of(part.span, origins.prices.len(), origins.write_back);
        let first = counts.len();
        counts.resize(first + lanes.width(), Count::default());
        cache.begin(&part, mini.size_bytes);
        cache.replay(part.accesses, &mut outcomes);
        for (&access, &outcome) in part.accesses.iter().zip(&outcomes) {
            // Hits and misses alternate at random, so a multiplication beats a branch.
            let missed = u64::from(outcome == Outcome::Miss);
            counts[first + lanes.miss(access)].add(Count(missed, missed * access.size()));
            if outcome == Outcome::Absorbed {
                counts[first + lanes.origins * lanes.groups + access.origin()]
                    .add(Count(1, access.size()));
            }
        }
    }
    (cache.save(), counts)
}

fn replay_stacked(
    origins: &Origins,
    caches: &[MiniCache<'_>],
    slice: &Slice,
) -> Option<(Snapshot, Vec<usize>, Vec<Vec<Count>>)> {
    let empty = Snapshot::default();
    let start = caches.last()?.start().unwrap_or(empty.whole());
    let lens: Vec<_> =
        caches.iter().map(|cache| cache.start().map_or(0, |start| start.len)).collect();
    let mut stack = Stack::new(
        caches.iter().map(|cache| cache.size_bytes).collect(),
        &lens,
        slice.id_limit,
        start,
    );
    let (mut counts, mut by_misses) = (vec![Vec::new(); caches.len()], Vec::new());
    for part in slice.parts() {
        let lanes = Lanes::of(part.span, origins.prices.len(), false);
        let width = lanes.width();
        by_misses.clear();
        by_misses.resize((caches.len() + 1) * width, Count::default());
        stack.replay(&part, |access, misses| {
            by_misses[misses * width + lanes.miss(access)].add(Count(1, access.size()));
        });
        // A read that more than `index` caches miss is a miss in cache `index`.
        for index in (0..caches.len()).rev() {
            for lane in 0..width {
                let missed = by_misses[(index + 1) * width + lane];
                by_misses[index * width + lane].add(missed);
                counts[index].push(missed);
            }
        }
    }
    let (snapshot, lens) = stack.save();
    Some((snapshot, lens, counts))
}
