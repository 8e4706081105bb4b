//! Eviction policies, one to a file, behind one trait.

pub(crate) mod arc;
pub(crate) mod clock;
pub(crate) mod fifo;
pub(crate) mod gds_lc;
pub(crate) mod greedy_dual;
pub(crate) mod lru;
pub(crate) mod queues;
pub(crate) mod s3fifo;
pub(crate) mod sieve;

use serde::{Deserialize, Serialize};

use crate::latency::Profile;
use crate::packed::Packed;
use crate::prices::OriginPrices;
use crate::slice::Access;

crate::named_enum! {
    /// An eviction policy.
    PolicyName {
        /// Least recently used.
        Lru = "lru",
        /// First in, first out.
        Fifo = "fifo",
        /// FIFO with one second chance.
        Clock = "clock",
        /// SIEVE.
        Sieve = "sieve",
        /// Adaptive replacement cache.
        Arc = "arc",
        /// S3-FIFO.
        S3Fifo = "s3fifo",
        /// GreedyDual-Size by latency.
        GdsLatency = "gds-latency",
        /// GreedyDual-Size by price.
        GdsPrice = "gds-price",
        /// A latency region over a price region.
        GdsLc = "gds-lc",
        /// GDS-LC with capped frequency.
        GdsLcf = "gds-lcf",
    }
}

impl PolicyName {
    /// A cache this many times the size of all live data is in the same state as any larger
    /// one, so only such a cache may be copied when the grid grows. Most policies first look at
    /// their capacity when they are full; these look when one of their regions is.
    pub fn headroom(self) -> u64 {
        match self {
            Self::S3Fifo => s3fifo::SMALL_DIVISOR,
            Self::GdsLc | Self::GdsLcf => gds_lc::PERFORMANCE_DIVISOR,
            _ => 1,
        }
    }
}

/// What a cache knows of the stores behind it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origins {
    /// Each origin's prices.
    pub prices: Vec<OriginPrices>,
    /// Each origin's latencies.
    pub latency: Vec<Profile>,
    /// Whether a write stays in the cache, dirty, until it is evicted.
    pub write_back: bool,
}

/// An item as a policy sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    pub id: u32,
    pub size: u64,
    pub origin: usize,
    pub dirty: bool,
}

/// A cache's contents as stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// Id, size and two values of the policy's own. LRU lists the oldest first.
    pub(crate) items: Packed<4>,
    /// Values that belong to no item.
    pub(crate) extras: Vec<u64>,
    /// The ids of dirty items.
    pub(crate) dirty: Packed<1>,
}

/// The last `len` items of a snapshot. LRU caches of all sizes share one that way.
#[derive(Clone, Copy, Debug)]
pub struct Start<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) len: usize,
}

impl Snapshot {
    /// All of it.
    pub fn whole(&self) -> Start<'_> {
        Start { snapshot: self, len: self.items.len() }
    }
}

impl<'a> Start<'a> {
    pub(crate) fn rows(self) -> impl ExactSizeIterator<Item = [u64; 4]> + Clone + 'a {
        self.snapshot.items.rows_from(self.snapshot.items.len() - self.len)
    }
}

/// How far [`Policy::quick_reads`] got.
pub(crate) struct Shortcut {
    pub handled: usize,
    /// The accesses after those that should go the usual way before it is asked again.
    pub usual: usize,
}

/// Decides what a cache keeps.
///
/// The caller guarantees that ids are below the limit last given to `grow`, that an id keeps its
/// size until `remove`, and that it admits only items that are not cached and no larger than the
/// capacity. The policy guarantees that `used_bytes` is at most the capacity when `hit`, `admit`
/// or `evict_to` returns, that it names every item it evicts, and that no decision depends on
/// the value of an id or on whether it was saved and restored in between.
pub(crate) trait Policy: Send {
    fn grow(&mut self, id_limit: usize);

    fn used_bytes(&self) -> u64;

    /// Whether the item is cached. If so, this counts as a use.
    fn hit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) -> bool;

    /// Makes room for the item, and adds it.
    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32));

    /// Evicts until at most `bytes` of the `capacity` are used.
    fn evict_to(&mut self, bytes: u64, capacity: u64, evicted: &mut impl FnMut(u32));

    /// Forgets the item and any memory of it.
    fn remove(&mut self, id: u32);

    fn save(&self) -> Snapshot;

    /// Fills an empty policy.
    fn restore(&mut self, start: Start<'_>);

    /// A shortcut under write-through: handles the first of `accesses` as far as they are reads
    /// that it has a quicker way for, and gives `is_hit` each one's result.
    fn quick_reads(
        &mut self,
        accesses: &[Access],
        _capacity: u64,
        _is_hit: impl FnMut(bool),
    ) -> Shortcut {
        Shortcut { handled: 0, usual: accesses.len() }
    }

    /// Hints that the item is used soon.
    fn prefetch(&self, _id: u32) {}
}

/// `Policy::evict_to` for a policy with an `evict(&mut self, capacity) -> u32` of its own.
macro_rules! evict_one_by_one {
    () => {
        #[inline]
        fn evict_to(&mut self, bytes: u64, capacity: u64, evicted: &mut impl FnMut(u32)) {
            while self.used_bytes() > bytes {
                evicted(self.evict(capacity));
            }
        }
    };
}
use evict_one_by_one;
