//! Doubly linked lists of items in one flat array, indexed by id.

use super::{Snapshot, Start};
use crate::packed::Packed;
use crate::prefetch::prefetch;

#[derive(Clone, Copy, Default)]
struct Node {
    newer: u32,
    older: u32,
    /// From the top: size, 4 bits of mark, and 4 of list number plus one. Zero is in no list.
    bits: u64,
}

/// `N` lists, each from oldest to newest. An item is in at most one, with a small mark.
///
/// The first `N` nodes close each list into a ring, so that no operation has a special case.
#[derive(Clone)]
pub(crate) struct Lists<const N: usize> {
    nodes: Vec<Node>,
    bytes: [u64; N],
}

impl<const N: usize> Default for Lists<N> {
    fn default() -> Self {
        let nodes = (0..N as u32).map(|end| Node { newer: end, older: end, bits: 0 }).collect();
        Self { nodes, bytes: [0; N] }
    }
}

impl<const N: usize> Lists<N> {
    pub fn grow(&mut self, id_limit: usize) {
        self.nodes.resize(id_limit + N, Node::default());
    }

    #[inline]
    fn node(&self, id: u32) -> Node {
        self.nodes[id as usize + N]
    }

    #[inline]
    fn id_at(index: u32) -> Option<u32> {
        index.checked_sub(N as u32)
    }

    #[inline]
    pub fn bytes(&self, list: usize) -> u64 {
        self.bytes[list]
    }

    #[inline]
    pub fn list_of(&self, id: u32) -> Option<usize> {
        ((self.node(id).bits & 15) as usize).checked_sub(1)
    }

    #[inline]
    pub fn size(&self, id: u32) -> u64 {
        self.node(id).bits >> 8
    }

    #[inline]
    pub fn mark(&self, id: u32) -> u8 {
        (self.node(id).bits >> 4 & 15) as u8
    }

    #[inline]
    pub fn set_mark(&mut self, id: u32, mark: u8) {
        let bits = &mut self.nodes[id as usize + N].bits;
        *bits = *bits & !0xF0 | u64::from(mark) << 4;
    }

    #[inline]
    pub fn oldest(&self, list: usize) -> Option<u32> {
        Self::id_at(self.nodes[list].newer)
    }

    #[inline]
    pub fn newer(&self, id: u32) -> Option<u32> {
        Self::id_at(self.node(id).newer)
    }

    /// The ids of `list`, newest first.
    pub fn newest_first(&self, list: usize) -> impl Iterator<Item = u32> + '_ {
        std::iter::successors(Self::id_at(self.nodes[list].older), |&id| {
            Self::id_at(self.node(id).older)
        })
    }

    /// Makes an item that is in no list the newest of `list`.
    #[inline]
    pub fn push(&mut self, list: usize, id: u32, size: u64, mark: u8) {
        let index = id + N as u32;
        let older = std::mem::replace(&mut self.nodes[list].older, index);
        self.nodes[older as usize].newer = index;
        let bits = size << 8 | u64::from(mark) << 4 | (list as u64 + 1);
        self.nodes[index as usize] = Node { newer: list as u32, older, bits };
        self.bytes[list] += size;
    }

    /// Takes the item out of its list, if it is in one, and returns its size or 0.
    #[inline]
    pub fn remove(&mut self, id: u32) -> u64 {
        let Some(list) = self.list_of(id) else { return 0 };
        let Node { newer, older, bits } = std::mem::take(&mut self.nodes[id as usize + N]);
        self.nodes[newer as usize].older = older;
        self.nodes[older as usize].newer = newer;
        self.bytes[list] -= bits >> 8;
        bits >> 8
    }

    /// Makes an item that is in some list the newest of `list`.
    #[inline]
    pub fn move_to(&mut self, list: usize, id: u32, mark: u8) {
        let size = self.remove(id);
        self.push(list, id, size, mark);
    }

    /// The oldest item of a list that has one, for eviction. Its successor will be wanted next.
    #[inline]
    pub fn victim(&self, list: usize) -> u32 {
        let index = self.nodes[list].newer;
        let next = self.nodes[index as usize].newer;
        prefetch(&self.nodes, self.nodes[next as usize].newer as usize);
        index - N as u32
    }

    /// Removes the oldest item of a list that has one.
    #[inline]
    pub fn pop(&mut self, list: usize) -> u32 {
        let id = self.victim(list);
        self.remove(id);
        id
    }

    /// Marks the item as visited, if it is in a list, and says whether it is.
    #[inline]
    pub fn visit(&mut self, id: u32) -> bool {
        let listed = self.list_of(id).is_some();
        self.set_mark(id, listed.into());
        listed
    }

    /// Removes the oldest item whose mark is 0. Those before it go round again, one mark lower.
    #[inline]
    pub fn pop_unmarked(&mut self, list: usize) -> u32 {
        loop {
            let id = self.victim(list);
            match self.mark(id) {
                0 => return self.pop(list),
                mark => self.move_to(list, id, mark - 1),
            }
        }
    }

    #[inline]
    pub fn prefetch(&self, id: u32) {
        prefetch(&self.nodes, id as usize + N);
    }

    /// For policies that unlink an item on a hit.
    #[inline]
    pub fn prefetch_neighbours(&self, id: u32) {
        let node = self.node(id);
        prefetch(&self.nodes, node.newer as usize);
        prefetch(&self.nodes, node.older as usize);
    }

    /// The ids of `list`, oldest first.
    pub fn ids(&self, list: usize) -> impl Iterator<Item = u32> + '_ {
        std::iter::successors(self.oldest(list), |&id| self.newer(id))
    }

    pub fn save(&self, extras: Vec<u64>) -> Snapshot {
        let row =
            |list: usize, id: u32| [id.into(), self.size(id), list as u64, self.mark(id).into()];
        let rows: Vec<_> =
            (0..N).flat_map(|list| self.ids(list).map(move |id| (list, id))).collect();
        let items = Packed::new(rows.iter().map(|&(list, id)| row(list, id)));
        Snapshot { items, extras, dirty: Packed::default() }
    }

    pub fn restore(&mut self, start: Start<'_>) {
        for [id, size, list, mark] in start.rows() {
            self.push(list as usize, id as u32, size, mark as u8);
        }
    }
}

/// The methods of a policy that is nothing but one list in its first field.
macro_rules! single_list {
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

        fn save(&self) -> super::Snapshot {
            self.0.save(Vec::new())
        }

        fn restore(&mut self, start: super::Start<'_>) {
            self.0.restore(start);
        }
    };
}
pub(super) use single_list;
