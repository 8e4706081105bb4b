//! Least recently used.
//!
//! Every use is appended to a log, and the cache holds the items whose latest use lies past a
//! floor. So a hit touches one word by id and one bit, and an eviction nothing by id at all.

use super::{Item, Policy, Shortcut, Snapshot, Start};
use crate::packed::Packed;
use crate::prefetch::{DISTANCE, prefetch};
use crate::slice::{Access, Kind};
use crate::uses::{Use, WORD, set_bits};

/// Uses to spare after the log is compacted, at the least. Tests compact all the time.
const MIN_SPARE: usize = if cfg!(test) { 2 } else { 1 << 14 };
/// The shortcut puts off this many evictions at a time.
const DOOMED_ITEMS: usize = if cfg!(test) { 4 } else { 64 };
/// After a shortcut that was short, this many accesses go the usual way.
const PAUSE: usize = if cfg!(test) { 1 } else { 512 };

pub(crate) struct Lru {
    /// By id: where in the log its latest use is. Position 0 is never used.
    positions: Vec<u32>,
    log: Vec<Use>,
    /// By position: whether that is the latest use of a cached item.
    is_live: Vec<u64>,
    /// Everything before this position has been evicted.
    floor: usize,
    /// The log is compacted when it is this long.
    limit: usize,
    bytes: u64,
}

impl Default for Lru {
    fn default() -> Self {
        let (positions, log, is_live) = (Vec::new(), vec![Use::default()], vec![0]);
        Self { positions, log, is_live, floor: 1, limit: 1, bytes: 0 }
    }
}

impl Lru {
    /// Takes the item's latest use out, if it is cached, and returns where that was.
    #[inline(always)]
    fn unlist(&mut self, id: u32) -> Option<usize> {
        let position = self.positions[id as usize] as usize;
        (position >= self.floor).then(|| {
            self.is_live[position / WORD] &= !(1 << (position % WORD));
            position
        })
    }

    #[inline(always)]
    fn append(&mut self, id: u32, size: u64) {
        if self.log.len() == self.limit {
            self.compact();
        }
        let position = self.log.len();
        self.log.push(Use { size, id });
        self.is_live[position / WORD] |= 1 << (position % WORD);
        self.positions[id as usize] = position as u32;
    }

    /// Leaves only the live uses in the log, and makes room for more.
    #[cold]
    fn compact(&mut self) {
        self.positions.fill(0);
        let mut len = 1;
        for position in set_bits(&self.is_live) {
            self.log[len] = self.log[position];
            len += 1;
        }
        self.log.truncate(len);
        self.lay_out();
    }

    /// For a log in which every use is live.
    fn lay_out(&mut self) {
        for (position, used) in self.log.iter().enumerate().skip(1) {
            self.positions[used.id as usize] = position as u32;
        }
        let len = self.log.len();
        let spare = (2 * len).max(self.positions.len() / 4);
        (self.floor, self.limit) = (1, (len + spare.max(MIN_SPARE)).min(u32::MAX as usize));
        self.log.reserve_exact(self.limit - len);
        self.is_live.clear();
        self.is_live.resize(len / WORD, u64::MAX);
        self.is_live.push((1 << (len % WORD)) - 1);
        self.is_live.resize(self.limit / WORD + 1, 0);
        self.is_live[0] &= !1;
    }

    #[inline(always)]
    fn evict(&mut self, _: u64) -> u32 {
        let mut word = self.floor / WORD;
        while self.is_live[word] == 0 {
            word += 1;
        }
        let position = word * WORD + self.is_live[word].trailing_zeros() as usize;
        self.is_live[word] &= self.is_live[word] - 1;
        self.floor = position + 1;
        self.bytes -= self.log[position].size;
        self.log[position].id
    }
}

impl Policy for Lru {
    super::evict_one_by_one!();

    fn grow(&mut self, id_limit: usize) {
        self.positions.resize(id_limit, 0);
    }

    #[inline]
    fn used_bytes(&self) -> u64 {
        self.bytes
    }

    #[inline(always)]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        let is_cached = self.unlist(item.id).is_some();
        if is_cached {
            self.append(item.id, item.size);
        }
        is_cached
    }

    #[inline(always)]
    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        self.evict_to(capacity - item.size, capacity, evicted);
        self.append(item.id, item.size);
        self.bytes += item.size;
    }

    #[inline]
    fn remove(&mut self, id: u32) {
        if let Some(position) = self.unlist(id) {
            self.bytes -= self.log[position].size;
            self.positions[id as usize] = 0;
        }
    }

    /// Whether a read hits, and how many items a miss evicts, are branches that no processor can
    /// foresee. But the oldest few items are the next to go, whatever happens to the others. So
    /// while no read is of one of them and they are enough to make room, evicting can wait.
    fn quick_reads(
        &mut self,
        accesses: &[Access],
        capacity: u64,
        mut is_hit: impl FnMut(bool),
    ) -> Shortcut {
        let (floor, first_word) = (self.floor, self.floor / WORD);
        let (mut safe_from, mut most_bytes) = (floor, capacity);
        for offset in set_bits(&self.is_live[first_word..]).take(DOOMED_ITEMS) {
            safe_from = first_word * WORD + offset + 1;
            most_bytes = most_bytes.saturating_add(self.log[safe_from - 1].size);
        }
        let (mut bytes, mut handled) = (self.bytes, 0);
        let (positions, is_live) = (&mut self.positions[..], &mut self.is_live[..]);
        for access in accesses.iter().take(self.limit - self.log.len()) {
            if let Some(far) = accesses.get(handled + DISTANCE) {
                prefetch(positions, far.id as usize);
            }
            let (position, size) = (positions[access.id as usize] as usize, access.size());
            let is_cached = position >= safe_from;
            let bytes_after = bytes + size * u64::from(!is_cached);
            let is_doomed = position.wrapping_sub(floor) < safe_from - floor;
            if is_doomed
                | (bytes_after > most_bytes)
                | (size > capacity)
                | (access.kind() != Kind::Read)
            {
                break;
            }
            let end = self.log.len();
            is_live[position / WORD] &= !(1 << (position % WORD));
            is_live[end / WORD] |= 1 << (end % WORD);
            positions[access.id as usize] = end as u32;
            self.log.push(Use { size, id: access.id });
            is_hit(is_cached);
            (bytes, handled) = (bytes_after, handled + 1);
        }
        self.bytes = bytes;
        self.evict_to(capacity, capacity, &mut drop);
        Shortcut { handled, usual: if handled < DOOMED_ITEMS / 4 { PAUSE } else { 1 } }
    }

    #[inline]
    fn prefetch(&self, id: u32) {
        prefetch(&self.positions, id as usize);
    }

    fn save(&self) -> Snapshot {
        let row = |position: usize| [self.log[position].id.into(), self.log[position].size, 0, 0];
        Snapshot { items: Packed::new(set_bits(&self.is_live).map(row)), ..Snapshot::default() }
    }

    fn restore(&mut self, start: Start<'_>) {
        self.log.reserve_exact(3 * start.len);
        for [id, size, ..] in start.rows() {
            self.log.push(Use { size, id: id as u32 });
            self.bytes += size;
        }
        self.lay_out();
    }
}
