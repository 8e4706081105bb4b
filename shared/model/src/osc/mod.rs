//! An object-storage cache (OSC) that follows advice, with what that costs.
//!
//! With packing it behaves as in the paper's section 6.1: it evicts lazily, when a window begins,
//! and then collects garbage. Without packing it evicts at the exact moment and leaves none.

mod packs;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::packed::Packed;
use crate::policy::queues::Queues;
use crate::prefetch::{DISTANCE, prefetch};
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

/// Everything but the items.
#[derive(Clone, Serialize, Deserialize)]
struct Books {
    control: Control,
    rate: Rate,
    packs: Option<Packs>,
    now_ms: u64,
    live_bytes: u64,
    usage: Usage,
}

/// The cache. Call `begin_window`, `replay` for each span, and `end_window`.
#[derive(Deserialize)]
#[serde(from = "Saved")]
pub struct Osc {
    books: Books,
    by_class: Queues<CLASSES>,
    slots: Vec<Slot>,
    turn: u64,
}

/// Items are id, size, class, idle time and pack, least recently used first.
#[derive(Serialize, Deserialize)]
struct Saved(Books, usize, Packed<5>);

impl Serialize for Osc {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let row = |&id: &u32| {
            let (slot, class) = (self.slots[id as usize], self.by_class.queue_of(id).unwrap_or(0));
            [
                id.into(),
                self.by_class.size(id),
                class as u64,
                self.books.now_ms - slot.last_use_ms,
                slot.pack.into(),
            ]
        };
        Saved(self.books.clone(), self.slots.len(), Packed::new(self.ids_by_use().iter().map(row)))
            .serialize(out)
    }
}

impl From<Saved> for Osc {
    fn from(Saved(books, id_limit, items): Saved) -> Self {
        let mut osc = Self { books, by_class: Queues::default(), slots: Vec::new(), turn: 0 };
        osc.grow(id_limit);
        for [id, size, class, idle_ms, pack] in items.rows() {
            osc.turn += 1;
            osc.by_class.push(class as usize, id as u32, size, 0);
            osc.slots[id as usize] =
                Slot { last_use_ms: osc.books.now_ms - idle_ms, turn: osc.turn, pack: pack as u32 };
            if let Some(packs) = &mut osc.books.packs {
                packs.list_member(pack as u32, id as u32);
            }
        }
        osc
    }
}

impl Osc {
    /// An empty cache in front of `origins`.
    pub fn new(origins: usize, packing: bool) -> Self {
        let usage = Usage { misses: vec![Flow::default(); origins], ..Usage::default() };
        let packs = packing.then(Packs::new);
        let books = Books {
            control: Control::KeepAll,
            rate: Rate::EXACT,
            packs,
            now_ms: 0,
            live_bytes: 0,
            usage,
        };
        Saved(books, 0, Packed::default()).into()
    }

    /// Makes room for ids below `id_limit`.
    pub fn grow(&mut self, id_limit: usize) {
        self.by_class.grow(id_limit);
        self.slots.resize(id_limit, Slot::default());
    }

    fn ids_by_use(&self) -> Vec<u32> {
        let cached =
            (0..self.slots.len() as u32).filter(|&id| self.by_class.queue_of(id).is_some());
        let mut turns: Vec<_> = cached.map(|id| (self.slots[id as usize].turn, id)).collect();
        turns.sort_unstable();
        turns.into_iter().map(|(_, id)| id).collect()
    }

    /// A read of each of the most recently used items that fit in `bytes`, oldest first: what new
    /// DRAM nodes are primed with.
    pub fn most_recent(&self, bytes: u64) -> Vec<Access> {
        let mut classes: Vec<_> =
            (0..CLASSES).map(|class| self.by_class.ids(class).rev().peekable()).collect();
        let (mut room, mut reads) = (self.books.rate.scale_down(bytes), Vec::new());
        while let Some((_, class)) = (0..CLASSES)
            .filter_map(|class| Some((self.slots[*classes[class].peek()? as usize].turn, class)))
            .max()
            && let Some(id) = classes[class].next()
            && let Some(left) = room.checked_sub(self.by_class.size(id))
        {
            room = left;
            reads.push(Access::new(Kind::Read, id, self.by_class.size(id), 0));
        }
        reads.reverse();
        reads
    }

    /// Applies `control` from `start_ms` on. What it evicts is gone until fetched again.
    pub fn begin_window(&mut self, start_ms: u64, control: Control) {
        self.books.now_ms = start_ms;
        self.books.control = control;
        self.books.usage.bypassed = control == Control::NoCache;
        self.expire(false);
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
        hits.cache_exists.push(self.books.control != Control::NoCache);
        if self.books.control == Control::NoCache {
            return;
        }
        let (capacity, weight) = (self.capacity(), self.books.rate.weight());
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(far) = part.accesses.get(index + DISTANCE) {
                prefetch(&self.slots, far.id as usize);
                self.by_class.prefetch(far.id);
            }
            self.advance(part.start_ms + u64::from(access.offset_ms));
            let mut class = self.by_class.queue_of(access.id);
            let expired =
                |class| self.books.packs.is_none() && self.overdue_ms(access.id, class) > 0;
            if let Some(known) =
                class.filter(|&class| access.kind() == Kind::Drop || expired(class))
            {
                if !expired(known) {
                    dropped(index);
                }
                self.refund_overdue(access.id, known);
                self.remove(access.id, true);
                class = None;
            }
            if access.kind() == Kind::Drop {
                continue;
            }
            if class.is_some() {
                hits.set(part.first + index);
                self.by_class.remove(access.id);
            } else {
                if access.kind() == Kind::Read {
                    self.books.usage.misses[access.origin()].add_one(access.size(), weight);
                }
                if access.size() > capacity {
                    continue;
                }
                self.admit(access, capacity);
            }
            self.turn += 1;
            self.by_class.push(access.class(), access.id, access.size(), 0);
            let slot = &mut self.slots[access.id as usize];
            (slot.last_use_ms, slot.turn) = (self.books.now_ms, self.turn);
        }
    }

    /// Ends the open window at `end_ms`.
    pub fn end_window(&mut self, end_ms: u64) -> Usage {
        self.advance(end_ms);
        if self.books.packs.is_none() {
            self.expire(true);
        }
        self.count_writes();
        let fresh = Usage {
            misses: vec![Flow::default(); self.books.usage.misses.len()],
            ..Usage::default()
        };
        std::mem::replace(&mut self.books.usage, fresh)
    }

    fn capacity(&self) -> u64 {
        match self.books.control {
            Control::NoCache => 0,
            Control::SizeBytes(bytes) => self.books.rate.scale_down(bytes),
            Control::KeepAll | Control::TtlSeconds(_) => u64::MAX,
        }
    }

    fn change_sample(&mut self, part: &Part<'_>) {
        if part.span.rate == self.books.rate && part.forgotten.is_empty() {
            return;
        }
        self.count_writes();
        for access in part.forgotten {
            self.remove(access.id, false);
        }
        if let Some(packs) = &mut self.books.packs {
            packs.scale_garbage(part.span.rate.fraction() / self.books.rate.fraction());
        }
        self.books.rate = part.span.rate;
    }

    fn count_writes(&mut self) {
        if let Some(packs) = &mut self.books.packs {
            self.books.usage.writes +=
                std::mem::take(&mut packs.writes) as f64 * self.books.rate.weight();
        }
    }

    #[inline]
    fn advance(&mut self, now_ms: u64) {
        let books = &mut self.books;
        if now_ms > books.now_ms {
            let seconds = (now_ms - books.now_ms) as f64 * 0.001 * books.rate.weight();
            books.usage.live_byte_seconds += books.live_bytes as f64 * seconds;
            books.usage.garbage_byte_seconds +=
                books.packs.as_ref().map_or(0, |it| it.garbage_bytes) as f64 * seconds;
            books.now_ms = now_ms;
        }
    }

    #[inline]
    fn admit(&mut self, access: Access, capacity: u64) {
        match &mut self.books.packs {
            Some(packs) => {
                self.slots[access.id as usize].pack = packs.add(access.id, access.size())
            }
            None => {
                self.evict_to(capacity - access.size());
                self.books.usage.writes += self.books.rate.weight();
            }
        }
        self.books.live_bytes += access.size();
    }

    #[inline]
    fn remove(&mut self, id: u32, garbage: bool) {
        if let Some(class) = self.by_class.queue_of(id) {
            prefetch(&self.slots, self.by_class.upcoming(class));
        }
        let size = self.by_class.remove(id);
        self.books.live_bytes -= size;
        if let Some(packs) = self.books.packs.as_mut().filter(|_| size > 0) {
            packs.remove(self.slots[id as usize].pack, size, garbage);
        }
    }

    /// How long ago the item's TTL ran out.
    #[inline]
    fn overdue_ms(&self, id: u32, class: usize) -> u64 {
        let Control::TtlSeconds(ttls) = &self.books.control else { return 0 };
        (self.books.now_ms - self.slots[id as usize].last_use_ms)
            .saturating_sub(ttls[class].saturating_mul(1000))
    }

    /// Without packing an item is gone the moment it expires, even if that is noticed later.
    #[inline]
    fn refund_overdue(&mut self, id: u32, class: usize) {
        if self.books.packs.is_none() {
            let seconds = self.overdue_ms(id, class) as f64 * 0.001 * self.books.rate.weight();
            self.books.usage.live_byte_seconds -= self.by_class.size(id) as f64 * seconds;
        }
    }

    fn expire(&mut self, refund: bool) {
        for class in 0..CLASSES {
            while let Some(id) =
                self.by_class.oldest(class).filter(|&id| self.overdue_ms(id, class) > 0)
            {
                if refund {
                    self.refund_overdue(id, class);
                }
                self.remove(id, true);
            }
        }
    }

    #[inline]
    fn evict_to(&mut self, bytes: u64) {
        while self.books.live_bytes > bytes
            && let Some(id) = (0..CLASSES)
                .filter_map(|class| self.by_class.oldest(class))
                .min_by_key(|&id| self.slots[id as usize].turn)
        {
            self.remove(id, true);
        }
    }

    fn collect_garbage(&mut self) {
        let Some(packs) = &mut self.books.packs else { return };
        let mut members = Vec::new();
        while let Some(pack) = packs.collect_one(&mut members) {
            members.retain(|&id| {
                self.by_class.queue_of(id).is_some() && self.slots[id as usize].pack == pack
            });
            members.sort_unstable_by_key(|&id| self.slots[id as usize].turn);
            members.dedup();
            if !members.is_empty() {
                self.books.usage.collection_reads += self.books.rate.weight();
            }
            for &id in &members {
                self.slots[id as usize].pack = packs.add(id, self.by_class.size(id));
            }
        }
    }
}
