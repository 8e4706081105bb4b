//! An object-storage cache (OSC) that follows advice, with what that costs.
//!
//! With packing it behaves as in the paper's section 6.1: it evicts lazily, when a window begins,
//! and then collects garbage. Without packing it evicts at the exact moment and leaves none.

mod packs;
mod saved;

use std::iter::Peekable;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::policy::queues::Queues;
use crate::prefetch::prefetch;
use crate::prices::{Bill, Prices};
use crate::sampling::Rate;
use crate::slice::{Access, CLASSES, Kind, OscHits, Part};
use crate::totals::{Flow, Traffic};
use packs::Packs;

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
}

impl Usage {
    /// The cost of the window, whose true traffic was `traffic`.
    pub fn bill(&self, prices: &Prices, traffic: &Traffic) -> Bill {
        if self.bypassed {
            return prices.no_cache(traffic);
        }
        let hits = (traffic.block_reads.count
            - self.misses.iter().map(|flow| flow.count).sum::<f64>())
        .max(0.0);
        let stored = self.live_byte_seconds + self.garbage_byte_seconds;
        prices.fetch(&self.misses) + prices.cache(stored, hits + self.collection_reads, self.writes)
    }
}

#[derive(Clone, Copy, Default)]
struct Slot {
    last_use_ms: u64,
    /// Orders items across classes when their times tie.
    turn: u64,
    pack: u32,
}

/// The least recently used item of a class.
#[derive(Clone, Copy)]
struct Oldest {
    id: u32,
    class: usize,
    turn: u64,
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
}

/// The cache. Call `grow` for each slice; and `begin_window`, `replay` for each span, and `end_window`.
#[derive(Clone, Deserialize)]
#[serde(from = "saved::Saved")]
pub struct Osc {
    state: State,
    /// The cached items of each class, least recently used first.
    by_class: Queues<CLASSES>,
    /// By id.
    slots: Vec<Slot>,
    /// Counts the uses so far.
    turn: u64,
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
        };
        Self::without_items(state)
    }

    fn without_items(state: State) -> Self {
        Self { state, by_class: Queues::default(), slots: Vec::new(), turn: 0 }
    }

    /// Makes room for ids below `id_limit`.
    pub fn grow(&mut self, id_limit: usize) {
        self.by_class.grow(id_limit);
        self.slots.resize(id_limit, Slot::default());
    }

    /// A read of each of the most recently used items that fit in `bytes`, oldest first: what new
    /// DRAM nodes are primed with.
    pub fn most_recent(&self, bytes: u64) -> Vec<Access> {
        let mut classes: Vec<_> =
            (0..CLASSES).map(|class| self.by_class.ids(class).rev().peekable()).collect();
        let (mut room, mut reads) = (self.state.rate.scale_down(bytes), Vec::new());
        loop {
            let newest_of = |(class, ids): (usize, &mut Peekable<_>)| {
                ids.peek().map(|&id: &u32| (self.slots[id as usize].turn, class, id))
            };
            let newest = classes.iter_mut().enumerate().filter_map(newest_of).max();
            let Some((_, class, id)) = newest else { break };
            let size = self.by_class.size(id);
            if size > room {
                break;
            }
            classes[class].next();
            room -= size;
            reads.push(Access::new(Kind::Read, id, size, 0));
        }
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
        self.expire(|_, _, _| ());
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
                prefetch(&self.slots, far.id as usize);
                self.by_class.prefetch(far.id);
            }
            self.advance(part.time_ms(access));
            self.expire_exactly(access.id);
            let is_cached = self.by_class.queue_of(access.id).is_some();
            if access.kind() == Kind::Drop {
                if is_cached {
                    dropped(index);
                    self.remove(access.id, Leaves::Garbage);
                }
            } else if is_cached {
                hits.set(part.first + index);
                self.by_class.remove(access.id);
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
        self.turn += 1;
        self.by_class.push(access.class(), access.id, access.size(), 0);
        let slot = &mut self.slots[access.id as usize];
        (slot.last_use_ms, slot.turn) = (self.state.now_ms, self.turn);
    }

    /// Without packing, removes the item if its TTL has run out since the window began.
    #[inline(always)]
    fn expire_exactly(&mut self, id: u32) {
        if self.state.packs.is_none()
            && let Some(class) = self.by_class.queue_of(id)
            && self.overdue_ms(id, class) > 0
        {
            self.refund_overdue(id, class);
            self.remove(id, Leaves::Garbage);
        }
    }

    /// Ends the open window at `end_ms`.
    pub fn end_window(&mut self, end_ms: u64) -> Usage {
        self.advance(end_ms);
        if self.state.packs.is_none() {
            self.expire(Self::refund_overdue);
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
            Control::NoCache => 0,
            Control::SizeBytes(bytes) => self.state.rate.scale_down(bytes),
            Control::KeepAll | Control::TtlSeconds(_) => u64::MAX,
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
                self.slots[access.id as usize].pack = packs.add(access.id, access.size())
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
        if let Some(class) = self.by_class.queue_of(id) {
            prefetch(&self.slots, self.by_class.upcoming(class));
        }
        let size = self.by_class.remove(id);
        self.state.live_bytes -= size;
        if let Some(packs) = self.state.packs.as_mut().filter(|_| size > 0) {
            packs.remove(self.slots[id as usize].pack, size, leaves == Leaves::Garbage);
        }
    }

    /// How long ago the item's TTL ran out.
    #[inline]
    fn overdue_ms(&self, id: u32, class: usize) -> u64 {
        let Control::TtlSeconds(ttls) = &self.state.control else { return 0 };
        (self.state.now_ms - self.slots[id as usize].last_use_ms)
            .saturating_sub(ttls[class].saturating_mul(1000))
    }

    /// Without packing an item is gone the moment it expires, even if that is noticed later.
    #[inline]
    fn refund_overdue(&mut self, id: u32, class: usize) {
        if self.state.packs.is_none() {
            let seconds = self.overdue_ms(id, class) as f64 * 0.001 * self.state.rate.weight();
            self.state.usage.live_byte_seconds -= self.by_class.size(id) as f64 * seconds;
        }
    }

    /// Removes the items whose TTL has run out, after `before_each` has had their id and class.
    fn expire(&mut self, before_each: impl Fn(&mut Self, u32, usize)) {
        for class in 0..CLASSES {
            while let Some(id) =
                self.by_class.oldest(class).filter(|&id| self.overdue_ms(id, class) > 0)
            {
                before_each(self, id, class);
                self.remove(id, Leaves::Garbage);
            }
        }
    }

    #[inline]
    fn evict_to(&mut self, bytes: u64) {
        if self.state.live_bytes <= bytes {
            return;
        }
        let mut oldest_of_each: [_; CLASSES] = std::array::from_fn(|class| self.oldest(class));
        while self.state.live_bytes > bytes {
            let oldest =
                oldest_of_each.iter_mut().min_by_key(|it| it.map_or(u64::MAX, |it| it.turn));
            let Some(place @ &mut Some(Oldest { id, class, .. })) = oldest else { break };
            self.remove(id, Leaves::Garbage);
            *place = self.oldest(class);
        }
    }

    #[inline]
    fn oldest(&self, class: usize) -> Option<Oldest> {
        self.by_class.oldest(class).map(|id| Oldest {
            id,
            class,
            turn: self.slots[id as usize].turn,
        })
    }

    /// Deletes the packs that are mostly garbage, and writes their live items again.
    fn collect_garbage(&mut self) {
        let Some(packs) = &mut self.state.packs else { return };
        let mut members = Vec::new();
        while let Some(pack) = packs.collect_one(&mut members) {
            members.retain(|&id| {
                self.by_class.queue_of(id).is_some() && self.slots[id as usize].pack == pack
            });
            members.sort_unstable_by_key(|&id| self.slots[id as usize].turn);
            members.dedup();
            if !members.is_empty() {
                self.state.usage.collection_reads += self.state.rate.weight();
            }
            for &id in &members {
                self.slots[id as usize].pack = packs.add(id, self.by_class.size(id));
            }
        }
    }
}
