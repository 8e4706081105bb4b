//! An object-storage cache (OSC) that follows advice, with what that costs.
//!
//! With packing it behaves as in the paper's section 6.1: it evicts lazily, when a window begins,
//! and then collects garbage. Without packing it evicts at the exact moment and leaves none.

mod packs;
mod residents;
mod saved;
mod unwritten;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::prices::{Bill, Prices};
use crate::runs::{Runs, Source};
use crate::sampling::Rate;
use crate::slice::{Access, CLASSES, Kind, OscHits, Part};
use crate::totals::{Flow, Traffic};
use packs::Packs;
#[doc(hidden)]
pub use packs::{is_mostly_garbage, pack_has_room};
#[doc(hidden)]
pub use residents::{Gone, Residents};
use unwritten::Unwritten;
#[doc(hidden)]
pub use unwritten::{FLUSH_AFTER_MS, FREE_FLUSHES, REQUESTS_PER_EARLY_WRITE};

/// What the OSC is told to keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    /// There is no OSC: clients read from the origin.
    NoCache,
    /// Everything, until it is deleted.
    KeepAll,
    /// The most recently used items, up to this many bytes.
    SizeBytes(u64),
    /// Items idle for at most this long, by how often they have been read since they were
    /// written: never, once, 2-3 times, 4-7 times, and more.
    TtlSeconds([u64; CLASSES]),
}

impl Control {
    /// The same TTL for every item.
    pub fn ttl(seconds: u64) -> Self {
        Self::TtlSeconds([seconds; CLASSES])
    }

    /// The most that is kept when a window begins.
    #[doc(hidden)]
    pub fn capacity_bytes(self) -> u64 {
        match self {
            Self::NoCache => 0,
            Self::SizeBytes(bytes) => bytes,
            Self::KeepAll | Self::TtlSeconds(_) => u64::MAX,
        }
    }
}

/// What an OSC did in one window, scaled up by the sampling rate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    bypassed: bool,
    /// Blocks fetched, by origin.
    pub misses: Vec<Flow>,
    /// Live bytes times how long they were kept.
    pub live_byte_seconds: f64,
    /// The same for garbage.
    pub garbage_byte_seconds: f64,
    writes: f64,
    collection_reads: f64,
    /// Only a backtest asks for a bill, and that is never stored.
    #[serde(skip)]
    runs: Runs,
}

impl Usage {
    /// The cost of the window, whose true traffic was `traffic`.
    pub fn bill(&self, prices: &Prices, traffic: &Traffic) -> Bill {
        if self.bypassed {
            return prices.no_cache(traffic);
        }
        let stored = self.live_byte_seconds + self.garbage_byte_seconds;
        let gets = self.runs.gets(prices, traffic, &self.misses) + self.collection_reads;
        self.runs.fetches(prices, &self.misses) + prices.cache(stored, gets, self.writes)
    }
}

/// What stays in its pack when an item goes.
#[derive(Clone, Copy, PartialEq)]
enum Leaves {
    Garbage,
    /// It has only left the sample.
    Nothing,
}

/// Everything but the items.
#[derive(Clone, Serialize, Deserialize)]
struct State {
    control: Control,
    rate: Rate,
    /// `None` without packing.
    packs: Option<Packs>,
    now_ms: u64,
    live_bytes: u64,
    usage: Usage,
    #[serde(skip)]
    unwritten: Unwritten,
}

impl State {
    /// Accounts for an item that has been taken out.
    #[inline]
    fn release(&mut self, item: Gone, leaves: Leaves) {
        self.live_bytes -= item.size;
        if let Some(packs) = self.packs.as_mut().filter(|_| item.size > 0) {
            packs.remove(item.pack, item.size, leaves == Leaves::Garbage);
        }
    }

    /// `pack` is the item's, if it is cached.
    #[inline(always)]
    fn count_requests(&mut self, access: Access, pack: Option<u32>) {
        // A sample's packs are not the real ones.
        let knows_packs = self.packs.is_some() && self.rate == Rate::EXACT;
        if knows_packs && access.kind() != Kind::Drop && !access.continues() {
            self.unwritten.begin_request(self.now_ms);
        }
        if access.kind() == Kind::Read {
            let source = match pack.filter(|_| knows_packs) {
                Some(_) if self.unwritten.holds(access.id) => Source::Memory,
                Some(pack) => Source::Pack(pack),
                None => Source::of(pack.is_some()),
            };
            self.usage.runs.note(access, source, self.rate);
        }
    }

    /// Without packing an item is gone the moment it expires, even if that is noticed later.
    #[inline]
    fn release_overdue(&mut self, item: Gone) {
        let seconds = item.overdue_ms as f64 * 0.001 * self.rate.weight();
        self.usage.live_byte_seconds -= item.size as f64 * seconds;
        self.release(item, Leaves::Garbage);
    }
}

/// The cache. Call `grow` for each slice; and `begin_window`, `replay` for each span, and `end_window`.
#[derive(Clone, Deserialize)]
#[serde(from = "saved::Saved")]
pub struct Osc {
    state: State,
    items: Residents,
}

impl Osc {
    /// An empty cache in front of `origins`.
    pub fn new(origins: usize, packing: bool) -> Self {
        let usage = Usage { misses: vec![Flow::default(); origins], ..Usage::default() };
        let packs = packing.then(Packs::new);
        let state = State {
            control: Control::KeepAll,
            rate: Rate::EXACT,
            packs,
            now_ms: 0,
            live_bytes: 0,
            usage,
            unwritten: Unwritten::default(),
        };
        Self { state, items: Residents::default() }
    }

    /// Makes room for ids below `id_limit`.
    pub fn grow(&mut self, id_limit: usize) {
        self.items.grow(id_limit);
    }

    /// A read of each of the most recently used items that fit in `bytes`, oldest first: what new
    /// DRAM nodes are primed with.
    pub fn most_recent(&self, bytes: u64) -> Vec<Access> {
        let mut room = self.state.rate.scale_down(bytes);
        let read_if_it_fits = |(id, size)| {
            room = room.checked_sub(size)?;
            Some(Access::new(Kind::Read, id, size, 0))
        };
        let mut reads: Vec<_> = self.items.newest_first().map_while(read_if_it_fits).collect();
        reads.reverse();
        reads
    }

    /// Puts a cache that has kept everything under `control`, in the middle of a window. That is
    /// the same as having had it all along, if it would not have evicted anything so far.
    #[doc(hidden)]
    pub fn adopt(&mut self, control: Control) {
        self.state.control = control;
    }

    /// Applies `control` from `start_ms` on. What it evicts is gone until fetched again.
    pub fn begin_window(&mut self, start_ms: u64, control: Control) {
        self.state.now_ms = start_ms;
        self.state.control = control;
        self.state.usage.bypassed = control == Control::NoCache;
        self.items.expire(&control, start_ms, |item| self.state.release(item, Leaves::Garbage));
        self.evict_to(self.capacity());
        self.collect_garbage();
    }

    /// Handles a span of the open window, and sets the bits of its hits.
    pub fn replay(&mut self, part: &Part<'_>, hits: &mut OscHits) {
        self.replay_noting_drops(part, hits, |_| ());
    }

    /// The same, and gives `dropped` the position of each drop whose item was cached.
    #[doc(hidden)]
    pub fn replay_noting_drops(
        &mut self,
        part: &Part<'_>,
        hits: &mut OscHits,
        mut dropped: impl FnMut(usize),
    ) {
        self.change_sample(part);
        hits.cache_exists.push(self.state.control != Control::NoCache);
        if self.state.control == Control::NoCache {
            return;
        }
        let (capacity, weight) = (self.capacity(), self.state.rate.weight());
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(far) = part.ahead(index) {
                self.items.prefetch(far.id);
            }
            self.advance(part.time_ms(access));
            self.expire_exactly(access.id);
            let is_cached = self.items.holds(access.id);
            self.state.count_requests(
                access,
                is_cached.then(|| self.items.slots[access.id as usize].pack),
            );
            if access.kind() == Kind::Drop {
                if is_cached {
                    dropped(index);
                    self.remove(access.id, Leaves::Garbage);
                }
            } else if is_cached {
                hits.set(part.first + index);
                self.make_newest(access);
            } else {
                if access.kind() == Kind::Read {
                    self.state.usage.misses[access.origin()].add_one(access.size(), weight);
                }
                if access.size() <= capacity {
                    self.admit(access, capacity);
                    self.make_newest(access);
                }
            }
        }
    }

    #[inline(always)]
    fn make_newest(&mut self, access: Access) {
        self.items.touch(access.id, access.size(), access.class(), self.state.now_ms);
    }

    /// Without packing, removes the item if its TTL has run out since the window began.
    #[inline(always)]
    fn expire_exactly(&mut self, id: u32) {
        if self.state.packs.is_none()
            && let Some(item) = self.items.expire_one(id, &self.state.control, self.state.now_ms)
        {
            self.state.release_overdue(item);
        }
    }

    /// Ends the open window at `end_ms`.
    pub fn end_window(&mut self, end_ms: u64) -> Usage {
        self.advance(end_ms);
        if self.state.packs.is_none() {
            let State { control, now_ms, .. } = self.state;
            self.items.expire(&control, now_ms, |item| self.state.release_overdue(item));
        }
        self.count_writes();
        let fresh = Usage {
            misses: vec![Flow::default(); self.state.usage.misses.len()],
            ..Usage::default()
        };
        std::mem::replace(&mut self.state.usage, fresh)
    }

    fn capacity(&self) -> u64 {
        match self.state.control {
            Control::SizeBytes(bytes) => self.state.rate.scale_down(bytes),
            other => other.capacity_bytes(),
        }
    }

    fn change_sample(&mut self, part: &Part<'_>) {
        if part.span.rate == self.state.rate && part.forgotten.is_empty() {
            return;
        }
        self.count_writes();
        for access in part.forgotten {
            self.remove(access.id, Leaves::Nothing);
        }
        if let Some(packs) = &mut self.state.packs {
            packs.scale_garbage(part.span.rate.fraction() / self.state.rate.fraction());
        }
        self.state.rate = part.span.rate;
    }

    fn count_writes(&mut self) {
        if let Some(packs) = &mut self.state.packs {
            self.state.usage.writes +=
                std::mem::take(&mut packs.writes) as f64 * self.state.rate.weight();
        }
    }

    #[inline]
    fn advance(&mut self, now_ms: u64) {
        let state = &mut self.state;
        if now_ms > state.now_ms {
            let seconds = (now_ms - state.now_ms) as f64 * 0.001 * state.rate.weight();
            state.usage.live_byte_seconds += state.live_bytes as f64 * seconds;
            state.usage.garbage_byte_seconds +=
                state.packs.as_ref().map_or(0, |it| it.garbage_bytes) as f64 * seconds;
            state.now_ms = now_ms;
        }
    }

    #[inline]
    fn admit(&mut self, access: Access, capacity: u64) {
        match &mut self.state.packs {
            Some(packs) => {
                self.items.slots[access.id as usize].pack = packs.add(access.id, access.size());
                self.state.unwritten.add(access.id, access.size(), self.state.now_ms);
            }
            None => {
                self.evict_to(capacity - access.size());
                self.state.usage.writes += self.state.rate.weight();
            }
        }
        self.state.live_bytes += access.size();
    }

    #[inline]
    fn remove(&mut self, id: u32, leaves: Leaves) {
        if let Some(item) = self.items.remove(id) {
            self.state.release(item, leaves);
        }
    }

    #[inline]
    fn evict_to(&mut self, bytes: u64) {
        self.items.evict_to(bytes, |item| self.state.release(item, Leaves::Garbage));
    }

    /// Deletes the packs that are mostly garbage, and writes their live items again.
    fn collect_garbage(&mut self) {
        let Some(packs) = &mut self.state.packs else { return };
        let (items, mut members) = (&mut self.items, Vec::new());
        while let Some(pack) = packs.collect_one(&mut members) {
            members.retain(|&id| items.holds(id) && items.slots[id as usize].pack == pack);
            members.sort_unstable_by_key(|&id| items.slots[id as usize].turn);
            members.dedup();
            if !members.is_empty() {
                self.state.usage.collection_reads += self.state.rate.weight();
            }
            for &id in &members {
                items.slots[id as usize].pack = packs.add(id, items.by_class.size(id));
            }
        }
    }
}
