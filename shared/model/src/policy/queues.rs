//! Queues of items in flat arrays, linked by index.
//!
//! Each queue is a ring of ids, and each id knows its place in the ring. An item that leaves from
//! the middle leaves a gap, and a ring that fills with gaps is squeezed. Unlike a linked list, a
//! ring shows which items are evicted next, so their memory can be fetched ahead of time.

use super::{Snapshot, Start};
use crate::packed::Packed;
use crate::prefetch::{DISTANCE, prefetch};

const GAP: u32 = u32::MAX;
/// Tests squeeze and grow rings all the time.
const MIN_RING: usize = if cfg!(test) { 2 } else { 1024 };

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct Node {
    /// From the top: size, 4 bits of mark, and 4 of queue number plus one. Zero is in no queue.
    bits: u64,
    place: u32,
}

/// Places count up for ever, wrapping around, and the ring's length is a power of two. The oldest
/// place is never a gap.
#[derive(Clone)]
struct Ring {
    ids: Vec<u32>,
    oldest: u32,
    end: u32,
    items: usize,
    bytes: u64,
}

impl Ring {
    #[inline]
    fn index(&self, place: u32) -> usize {
        place as usize & (self.ids.len() - 1)
    }

    /// The id some way past `place`, or 0 if that is a gap.
    #[inline]
    fn upcoming(&self, place: u32) -> usize {
        (self.ids[self.index(place.wrapping_add(DISTANCE as u32))].wrapping_add(1) as usize)
            .saturating_sub(1)
    }

    /// The ids from `place` on, oldest first.
    #[inline]
    fn from(&self, place: u32) -> impl DoubleEndedIterator<Item = u32> + Clone + '_ {
        let ids = (0..self.end.wrapping_sub(place))
            .map(move |step| self.ids[self.index(place.wrapping_add(step))]);
        ids.filter(|&id| id != GAP)
    }

    /// Makes room in a full ring: by doubling it if it is mostly items, else by closing its gaps.
    #[cold]
    fn make_room(&mut self, nodes: &mut [Node]) {
        if self.items > self.ids.len() / 2 {
            // Every place then finds its id in one half or the other.
            self.ids.extend_from_within(..);
            return;
        }
        let (oldest, len) = (self.oldest, self.ids.len() as u32);
        self.end = oldest;
        for step in 0..len {
            let (id, to) = (self.ids[self.index(oldest.wrapping_add(step))], self.index(self.end));
            self.ids[to] = id;
            self.end = self.end.wrapping_add(u32::from(id != GAP));
        }
        for (step, id) in self.from(oldest).enumerate() {
            nodes[id as usize].place = oldest.wrapping_add(step as u32);
        }
    }
}

/// `N` queues, each from oldest to newest. An item is in at most one, with a small mark.
#[derive(Clone)]
pub(crate) struct Queues<const N: usize> {
    nodes: Vec<Node>,
    rings: [Ring; N],
}

impl<const N: usize> Default for Queues<N> {
    fn default() -> Self {
        // Starting near the top makes every test cross the wrap-around.
        let ring = |_| Ring {
            ids: vec![GAP; MIN_RING],
            oldest: u32::MAX - 8,
            end: u32::MAX - 8,
            items: 0,
            bytes: 0,
        };
        Self { nodes: Vec::new(), rings: std::array::from_fn(ring) }
    }
}

impl<const N: usize> Queues<N> {
    pub fn grow(&mut self, id_limit: usize) {
        self.nodes.resize(id_limit, Node::default());
    }

    #[inline]
    fn bits(&self, id: u32) -> u64 {
        self.nodes[id as usize].bits
    }

    #[inline]
    pub fn bytes(&self, queue: usize) -> u64 {
        self.rings[queue].bytes
    }

    #[inline]
    pub fn queue_of(&self, id: u32) -> Option<usize> {
        ((self.bits(id) & 15) as usize).checked_sub(1)
    }

    #[inline]
    pub fn size(&self, id: u32) -> u64 {
        self.bits(id) >> 8
    }

    #[inline]
    pub fn mark(&self, id: u32) -> u8 {
        (self.bits(id) >> 4 & 15) as u8
    }

    #[inline]
    pub fn set_mark(&mut self, id: u32, mark: u8) {
        self.nodes[id as usize].bits = self.bits(id) & !0xF0 | u64::from(mark) << 4;
    }

    /// Marks the item as visited, if it is in a queue, and says whether it is.
    #[inline]
    pub fn visit(&mut self, id: u32) -> bool {
        let queued = self.queue_of(id).is_some();
        self.set_mark(id, queued.into());
        queued
    }

    #[inline]
    pub fn oldest(&self, queue: usize) -> Option<u32> {
        (self.rings[queue].items > 0).then(|| self.victim(queue))
    }

    /// The oldest item of a queue that has one.
    #[inline]
    pub fn victim(&self, queue: usize) -> u32 {
        let ring = &self.rings[queue];
        ring.ids[ring.index(ring.oldest)]
    }

    /// The item after one that is in a queue.
    #[inline]
    pub fn newer(&self, id: u32) -> Option<u32> {
        let (ring, place) = (&self.rings[self.queue_of(id)?], self.nodes[id as usize].place);
        prefetch(&self.nodes, ring.upcoming(place));
        ring.from(place.wrapping_add(1)).next()
    }

    /// The ids of `queue`, oldest first.
    pub fn ids(&self, queue: usize) -> impl DoubleEndedIterator<Item = u32> + Clone + '_ {
        self.rings[queue].from(self.rings[queue].oldest)
    }

    /// Makes an item that is in no queue the newest of `queue`.
    #[inline(always)]
    pub fn push(&mut self, queue: usize, id: u32, size: u64, mark: u8) {
        let ring = &mut self.rings[queue];
        if ring.end.wrapping_sub(ring.oldest) as usize == ring.ids.len() {
            ring.make_room(&mut self.nodes);
        }
        let index = ring.index(ring.end);
        ring.ids[index] = id;
        self.nodes[id as usize] =
            Node { bits: size << 8 | u64::from(mark) << 4 | (queue as u64 + 1), place: ring.end };
        (ring.end, ring.items, ring.bytes) =
            (ring.end.wrapping_add(1), ring.items + 1, ring.bytes + size);
    }

    /// Takes the item out of its queue, if it is in one, and returns its size or 0.
    #[inline(always)]
    pub fn remove(&mut self, id: u32) -> u64 {
        let Some(queue) = self.queue_of(id) else { return 0 };
        let (Node { bits, place }, ring) =
            (std::mem::take(&mut self.nodes[id as usize]), &mut self.rings[queue]);
        let index = ring.index(place);
        ring.ids[index] = GAP;
        (ring.items, ring.bytes) = (ring.items - 1, ring.bytes - (bits >> 8));
        if place == ring.oldest {
            while ring.oldest != ring.end && ring.ids[ring.index(ring.oldest)] == GAP {
                prefetch(&self.nodes, ring.upcoming(ring.oldest));
                ring.oldest = ring.oldest.wrapping_add(1);
            }
        }
        bits >> 8
    }

    /// Makes an item that is in some queue the newest of `queue`.
    #[inline(always)]
    pub fn move_to(&mut self, queue: usize, id: u32, mark: u8) {
        let size = self.remove(id);
        self.push(queue, id, size, mark);
    }

    /// Removes the oldest item of a queue that has one.
    #[inline(always)]
    pub fn pop(&mut self, queue: usize) -> u32 {
        let id = self.victim(queue);
        self.remove(id);
        id
    }

    /// Removes the oldest item whose mark is 0. Those before it go round again, one mark lower.
    #[inline]
    pub fn pop_unmarked(&mut self, queue: usize) -> u32 {
        loop {
            let id = self.victim(queue);
            match self.mark(id) {
                0 => return self.pop(queue),
                mark => self.move_to(queue, id, mark - 1),
            }
        }
    }

    #[inline]
    pub fn prefetch(&self, id: u32) {
        prefetch(&self.nodes, id as usize);
    }

    /// An id that will be among the oldest of `queue` soon, for callers with arrays of their own.
    #[inline]
    pub fn upcoming(&self, queue: usize) -> usize {
        self.rings[queue].upcoming(self.rings[queue].oldest)
    }

    pub fn save(&self, extras: Vec<u64>) -> Snapshot {
        let row =
            |id: u32| [id.into(), self.size(id), (self.bits(id) & 15) - 1, self.mark(id).into()];
        let rows: Vec<_> = (0..N).flat_map(|queue| self.ids(queue)).collect();
        Snapshot {
            items: Packed::new(rows.iter().map(|&id| row(id))),
            extras,
            dirty: Packed::default(),
        }
    }

    pub fn restore(&mut self, start: Start<'_>) {
        for [id, size, queue, mark] in start.rows() {
            self.push(queue as usize, id as u32, size, mark as u8);
        }
    }
}

/// The methods of a policy that is nothing but one queue in its first field.
macro_rules! single_queue {
    () => {
        fn grow(&mut self, id_limit: usize) {
            self.0.grow(id_limit);
        }

        #[inline]
        fn used_bytes(&self) -> u64 {
            self.0.bytes(0)
        }

        #[inline]
        fn admit(&mut self, item: super::Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
            self.evict_to(capacity - item.size, capacity, evicted);
            self.0.push(0, item.id, item.size, 0);
        }

        #[inline]
        fn remove(&mut self, id: u32) {
            self.0.remove(id);
        }

        #[inline]
        fn prefetch(&self, id: u32) {
            self.0.prefetch(id);
        }

        fn save(&self) -> super::Snapshot {
            self.0.save(Vec::new())
        }

        fn restore(&mut self, start: super::Start<'_>) {
            self.0.restore(start);
        }
    };
}
pub(super) use single_queue;
