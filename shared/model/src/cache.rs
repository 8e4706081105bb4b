//! One cache: the rules that hold under every eviction policy.

use crate::packed::Packed;
use crate::policy::greedy_dual::{GreedyDual, Worth};
use crate::policy::{
    Item, Origins, Policy, PolicyName, Shortcut, Snapshot, Start, arc, clock, fifo, gds_lc, lru,
    s3fifo, sieve,
};
use crate::prefetch::DISTANCE;
use crate::slice::{Access, Kind, Part};

/// What became of one access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Outcome {
    /// A read found its item.
    Hit,
    /// A read had to fetch its item.
    Miss,
    /// A dirty item was dropped, so it never has to be uploaded.
    Absorbed,
    /// Any other write or drop.
    Other,
}

/// A cache of any policy. Sizes are those of the sample.
pub trait Cache: Send {
    /// Makes room for ids below `id_limit`.
    fn grow(&mut self, id_limit: usize);

    /// Evicts whatever no longer fits.
    fn set_capacity(&mut self, bytes: u64);

    /// The bytes held.
    fn used_bytes(&self) -> u64;

    /// Handles one access. Without `admit`, a miss or a write is not kept.
    fn access(&mut self, access: Access, admit: bool) -> Outcome;

    /// Handles `accesses`, and replaces `outcomes` with what became of each.
    fn replay(&mut self, accesses: &[Access], outcomes: &mut Vec<Outcome>);

    /// The contents, to be built again by [`PolicyName::build`].
    fn save(&self) -> Snapshot;

    /// Hints that the item is used soon.
    #[doc(hidden)]
    fn prefetch(&self, _id: u32) {}

    /// Brings a mini-cache that stands for `size_bytes` to the sampling rate of `part`.
    fn begin(&mut self, part: &Part<'_>, size_bytes: u64) {
        for &access in part.forgotten {
            self.access(access, false);
        }
        self.set_capacity(part.span.rate.scale_down(size_bytes));
    }
}

impl PolicyName {
    /// A cache of no capacity yet, empty or as it was saved.
    pub fn build(
        self,
        origins: &Origins,
        id_limit: usize,
        start: Option<Start<'_>>,
    ) -> Box<dyn Cache> {
        let frame = Frame { write_back: origins.write_back, id_limit, start };
        match self {
            Self::Lru => frame.around(lru::Lru::default()),
            Self::Fifo => frame.around(fifo::Fifo::default()),
            Self::Clock => frame.around(clock::Clock::default()),
            Self::Sieve => frame.around(sieve::Sieve::default()),
            Self::Arc => frame.around(arc::Arc::default()),
            Self::S3Fifo => frame.around(s3fifo::S3Fifo::default()),
            Self::GdsLatency => frame.around(GreedyDual::new(Worth::latency(origins), 1)),
            Self::GdsPrice => frame.around(GreedyDual::new(Worth::price(origins), 1)),
            Self::GdsLc => frame.around(gds_lc::GdsLc::new(origins, false)),
            Self::GdsLcf => frame.around(gds_lc::GdsLc::new(origins, true)),
        }
    }
}

/// All that a new cache needs besides its policy.
struct Frame<'a> {
    write_back: bool,
    id_limit: usize,
    start: Option<Start<'a>>,
}

impl Frame<'_> {
    fn around(self, policy: impl Policy + 'static) -> Box<dyn Cache> {
        let mut cache =
            Managed { policy, capacity: 0, write_back: self.write_back, dirty: Vec::new() };
        cache.grow(self.id_limit);
        if let Some(start) = self.start {
            cache.policy.restore(start);
            start.snapshot.dirty.rows().for_each(|[id]| mark(&mut cache.dirty, id as u32, true));
        }
        Box::new(cache)
    }
}

struct Managed<P> {
    policy: P,
    capacity: u64,
    write_back: bool,
    /// By id; empty under write-through.
    dirty: Vec<bool>,
}

#[inline]
fn mark(dirty: &mut [bool], id: u32, value: bool) {
    if let Some(flag) = dirty.get_mut(id as usize) {
        *flag = value;
    }
}

impl<P: Policy> Cache for Managed<P> {
    fn grow(&mut self, id_limit: usize) {
        self.policy.grow(id_limit);
        self.dirty.resize(if self.write_back { id_limit } else { 0 }, false);
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.capacity = bytes;
        self.policy.evict_to(bytes, bytes, &mut |id| mark(&mut self.dirty, id, false));
    }

    fn used_bytes(&self) -> u64 {
        self.policy.used_bytes()
    }

    #[inline(always)]
    fn access(&mut self, access: Access, admit: bool) -> Outcome {
        let Self { policy, capacity, write_back, dirty } = self;
        let was_dirty = dirty.get(access.id as usize) == Some(&true);
        let mut item =
            Item { id: access.id, size: access.size(), origin: access.origin(), dirty: was_dirty };
        let outcome = match access.kind() {
            Kind::Read if policy.hit(item, *capacity, &mut |id| mark(dirty, id, false)) => {
                return Outcome::Hit;
            }
            Kind::Read => Outcome::Miss,
            Kind::Write => {
                item.dirty = *write_back;
                Outcome::Other
            }
            Kind::Drop => {
                policy.remove(item.id);
                mark(dirty, item.id, false);
                return if was_dirty { Outcome::Absorbed } else { Outcome::Other };
            }
        };
        if admit && item.size <= *capacity {
            mark(dirty, item.id, item.dirty);
            policy.admit(item, *capacity, &mut |id| mark(dirty, id, false));
        }
        outcome
    }

    fn replay(&mut self, accesses: &[Access], outcomes: &mut Vec<Outcome>) {
        outcomes.clear();
        while let rest @ [_, ..] = &accesses[outcomes.len()..] {
            let note = |is_hit| outcomes.push(if is_hit { Outcome::Hit } else { Outcome::Miss });
            let Shortcut { handled, usual } = match self.write_back {
                true => Shortcut { handled: 0, usual: rest.len() },
                false => self.policy.quick_reads(rest, self.capacity, note),
            };
            let rest = &rest[handled..];
            outcomes.extend(rest.iter().take(usual).enumerate().map(|(index, &access)| {
                if let Some(far) = rest.get(index + DISTANCE) {
                    self.policy.prefetch(far.id);
                }
                self.access(access, true)
            }));
        }
    }

    fn prefetch(&self, id: u32) {
        self.policy.prefetch(id);
    }

    fn save(&self) -> Snapshot {
        let dirty = (0..self.dirty.len()).filter(|&id| self.dirty[id]).map(|id| [id as u64]);
        Snapshot { dirty: Packed::new(dirty), ..self.policy.save() }
    }
}
