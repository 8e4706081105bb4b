//! The catalog gives every sampled, live item a small id.
//!
//! It is the only hash table on the replay path: an item is looked up once, here, and every
//! mini-cache then indexes flat arrays by id.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::packed::Packed;
use crate::prefetch::prefetch;
use crate::sampling::item_hash;

const NONE: u32 = u32::MAX;
/// Slots hold sizes below this themselves, which saves a second cache miss on a hit.
const LARGE: u32 = (1 << 28) - 1;
const MAX_READS: u32 = crate::slice::MAX_READS as u32;

/// A slot of the open-addressing table. It is empty when `size_and_reads` is 0.
#[derive(Clone, Copy, Default)]
struct Slot {
    hash: u64,
    id: u32,
    size_and_reads: u32,
}

/// The id is free when `size` is 0.
#[derive(Clone, Copy, Default)]
struct Item {
    object: u64,
    size: u64,
    block: u64,
    /// The next of the object's blocks after the first, in no order.
    sibling: u32,
}

/// An item that left the catalog.
#[derive(Clone, Copy)]
pub(crate) struct Removed {
    pub id: u32,
    pub size: u64,
}

pub(crate) struct Catalog {
    slots: Vec<Slot>,
    items: Vec<Item>,
    /// Lowest first, so that ids do not depend on when the catalog was last saved.
    free_ids: BinaryHeap<Reverse<u32>>,
    /// For each object, a chain of its blocks after the first: a delete gives no size.
    later_blocks: HashMap<u64, u32>,
    pub live_bytes: u64,
}

impl Catalog {
    pub fn with_room_for(items: usize) -> Self {
        Self {
            slots: vec![Slot::default(); (items * 3 / 2).next_power_of_two().max(1024)],
            items: Vec::with_capacity(items),
            free_ids: BinaryHeap::new(),
            later_blocks: HashMap::new(),
            live_bytes: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.items.len() - self.free_ids.len()
    }

    pub fn id_limit(&self) -> usize {
        self.items.len()
    }

    /// The size of the item that a random live byte belongs to, on average.
    pub fn typical_item_bytes(&self) -> f64 {
        let squares: f64 = self.items.iter().map(|item| (item.size as f64).powi(2)).sum();
        squares / self.live_bytes.max(1) as f64
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.home(hash));
        // A probe often runs on into the next cache line.
        prefetch(&self.slots, self.home(hash.wrapping_add(2)));
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        hash as usize & (self.slots.len() - 1)
    }

    /// The slot that holds `hash`, or the empty one where it belongs.
    #[inline]
    fn probe(&self, hash: u64) -> usize {
        let mut at = self.home(hash);
        while self.slots[at].hash != hash && self.slots[at].size_and_reads != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }

    /// Counts a read, adding the item if it is new, and returns its id and its reads since it was
    /// written, up to 15. Does nothing if the item is known with another size.
    #[inline(always)]
    pub fn read_unless_stale(
        &mut self,
        hash: u64,
        object: u64,
        block: u64,
        size: u64,
    ) -> Option<(u32, u8)> {
        let at = self.probe(hash);
        let slot = &mut self.slots[at];
        if slot.size_and_reads == 0 {
            return Some((self.add(hash, object, block, size, 1), 1));
        }
        let short_size = slot.size_and_reads >> 4;
        if size
            != if short_size < LARGE {
                short_size.into()
            } else {
                self.items[slot.id as usize].size
            }
        {
            return None;
        }
        slot.size_and_reads += u32::from(slot.size_and_reads & MAX_READS < MAX_READS);
        Some((slot.id, (slot.size_and_reads & MAX_READS) as u8))
    }

    /// Gives a known item a new size and one read, and returns what it was.
    pub fn resize(&mut self, hash: u64, size: u64) -> Removed {
        let at = self.probe(hash);
        self.slots[at].size_and_reads = size_and_reads(size, 1);
        let id = self.slots[at].id;
        let old_size = std::mem::replace(&mut self.items[id as usize].size, size);
        self.live_bytes = (self.live_bytes - old_size).saturating_add(size);
        Removed { id, size: old_size }
    }

    /// Adds an item that is not in the catalog.
    pub fn add(&mut self, hash: u64, object: u64, block: u64, size: u64, reads: u8) -> u32 {
        if self.len() * 3 >= self.slots.len() * 2 {
            self.double();
        }
        let id = self.free_ids.pop().map_or(self.items.len() as u32, |Reverse(id)| id);
        self.place(id, hash, Item { object, size, block, sibling: NONE }, reads);
        id
    }

    fn place(&mut self, id: u32, hash: u64, mut item: Item, reads: u8) {
        if item.block > 0 {
            item.sibling = self.later_blocks.insert(item.object, id).unwrap_or(NONE);
        }
        match self.items.get_mut(id as usize) {
            Some(free) => *free = item,
            None => self.items.push(item),
        }
        let at = self.probe(hash);
        self.slots[at] = Slot { hash, id, size_and_reads: size_and_reads(item.size, reads) };
        self.live_bytes = self.live_bytes.saturating_add(item.size);
    }

    fn double(&mut self) {
        let larger = vec![Slot::default(); self.slots.len() * 2];
        for slot in std::mem::replace(&mut self.slots, larger) {
            if slot.size_and_reads != 0 {
                let at = self.probe(slot.hash);
                self.slots[at] = slot;
            }
        }
    }

    /// Removes every block of `object`, and appends them to `removed` by id.
    pub fn remove_object(&mut self, object: u64, removed: &mut Vec<Removed>) {
        let first = removed.len();
        removed.extend(self.remove(item_hash(object, 0)));
        let mut next = self.later_blocks.remove(&object).unwrap_or(NONE);
        while next != NONE {
            let item = self.items[next as usize];
            removed.extend(self.remove(item_hash(object, item.block)));
            next = item.sibling;
        }
        removed[first..].sort_unstable_by_key(|item| item.id);
    }

    /// Removes the items whose id and hash fail `keeps`, and appends them to `removed` by id.
    pub fn retain(&mut self, keeps: impl Fn(u32, u64) -> bool, removed: &mut Vec<Removed>) {
        self.later_blocks.clear();
        for id in 0..self.items.len() {
            let item = self.items[id];
            let hash = item_hash(item.object, item.block);
            if item.size > 0 && !keeps(id as u32, hash) {
                removed.extend(self.remove(hash));
            } else if item.size > 0 && item.block > 0 {
                let next = self.later_blocks.insert(item.object, id as u32);
                self.items[id].sibling = next.unwrap_or(NONE);
            }
        }
    }

    fn remove(&mut self, hash: u64) -> Option<Removed> {
        let mut gap = self.probe(hash);
        let Slot { id, size_and_reads: 1.., .. } = self.slots[gap] else { return None };
        // Move later slots back over the gap, so that no probe stops short.
        let mask = self.slots.len() - 1;
        let mut at = (gap + 1) & mask;
        while self.slots[at].size_and_reads != 0 {
            let displacement = at.wrapping_sub(self.home(self.slots[at].hash)) & mask;
            if displacement >= at.wrapping_sub(gap) & mask {
                self.slots[gap] = self.slots[at];
                gap = at;
            }
            at = (at + 1) & mask;
        }
        self.slots[gap] = Slot::default();
        let size = std::mem::take(&mut self.items[id as usize]).size;
        self.free_ids.push(Reverse(id));
        self.live_bytes = self.live_bytes.saturating_sub(size);
        Some(Removed { id, size })
    }

    /// One row an id: object, block, size and reads.
    pub fn save(&self) -> Packed<4> {
        let mut reads = vec![0_u8; self.items.len()];
        for slot in self.slots.iter().filter(|slot| slot.size_and_reads != 0) {
            reads[slot.id as usize] = (slot.size_and_reads & MAX_READS) as u8;
        }
        let rows = self.items.iter().zip(&reads);
        Packed::new(rows.map(|(item, &reads)| [item.object, item.block, item.size, reads.into()]))
    }

    pub fn restore(saved: &Packed<4>) -> Self {
        let mut catalog = Self::with_room_for(saved.len());
        let mut ahead = saved.rows_from(crate::prefetch::DISTANCE);
        for (id, [object, block, size, reads]) in saved.rows().enumerate() {
            if let Some([object, block, ..]) = ahead.next() {
                catalog.prefetch(item_hash(object, block));
            }
            if size == 0 {
                catalog.items.push(Item::default());
                catalog.free_ids.push(Reverse(id as u32));
            } else {
                let item = Item { object, size, block, sibling: NONE };
                catalog.place(id as u32, item_hash(object, block), item, reads as u8);
            }
        }
        catalog
    }
}

#[inline]
fn size_and_reads(size: u64, reads: u8) -> u32 {
    (size.min(LARGE.into()) as u32) << 4 | u32::from(reads)
}
