//! The packs: which blocks each holds, and how much of it is garbage.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use cachefit_model::osc::{is_mostly_garbage, pack_has_room};

use crate::block::Block;
use crate::budget::Share;

const TAG_BITS: u32 = 20;

/// The millisecond at which a pack was begun, and a tag that is the same for all of one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PackId(pub u64);

impl PackId {
    pub fn time_ms(self) -> u64 {
        self.0 >> TAG_BITS
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// `None` once it is garbage.
    pub item: Option<u32>,
    pub len: u32,
    pub checksum: u64,
}

#[derive(Default)]
pub struct Pack {
    pub members: Vec<Member>,
    /// Where in the file the first member is.
    pub start: u64,
}

impl Pack {
    fn bytes(&self, is_live: bool) -> u64 {
        let members = self.members.iter().filter(|member| member.item.is_some() == is_live);
        members.map(|member| u64::from(member.len)).sum()
    }

    pub fn slot_of(&self, item: u32) -> Option<usize> {
        self.members.iter().position(|member| member.item == Some(item))
    }

    pub fn offset_of(&self, slot: usize) -> u64 {
        self.start + self.members[..slot].iter().map(|member| u64::from(member.len)).sum::<u64>()
    }

    pub fn items(&self) -> impl Iterator<Item = u32> {
        self.members.iter().filter_map(|member| member.item)
    }
}

pub struct Ledger {
    packs: BTreeMap<PackId, Pack>,
    /// The members' bytes, for the packs that are not in the store yet.
    unwritten: BTreeMap<PackId, Vec<(Arc<Block>, Share)>>,
    open: Option<PackId>,
    opened_ms: u64,
    sealed: VecDeque<PackId>,
    /// Stored packs that are mostly garbage.
    due: BTreeSet<PackId>,
    /// In stored packs.
    pub garbage_bytes: u64,
    first_id: PackId,
    next_id: PackId,
}

impl Ledger {
    pub fn new(now_ms: u64) -> Self {
        let first_id = PackId(now_ms << TAG_BITS | fastrand::u64(..1 << TAG_BITS));
        let (packs, unwritten, sealed, due) = Default::default();
        Self {
            packs,
            unwritten,
            open: None,
            opened_ms: now_ms,
            sealed,
            due,
            garbage_bytes: 0,
            first_id,
            next_id: first_id,
        }
    }

    /// Whether this process began that pack.
    pub fn has_begun(&self, id: PackId) -> bool {
        (self.first_id..self.next_id).contains(&id)
            && (id.0 - self.first_id.0).trailing_zeros() >= TAG_BITS
    }

    pub fn get(&self, id: PackId) -> Option<&Pack> {
        self.packs.get(&id)
    }

    pub fn len(&self) -> usize {
        self.packs.len()
    }

    /// Those that are in the store, from `first` on.
    pub fn stored(&self, first: PackId) -> impl Iterator<Item = (PackId, &Pack)> {
        let packs = self.packs.range(first..).map(|(&id, pack)| (id, pack));
        packs.filter(|(id, _)| !self.unwritten.contains_key(id))
    }

    /// Oldest first.
    pub fn unwritten(&self) -> impl DoubleEndedIterator<Item = PackId> + ExactSizeIterator {
        self.unwritten.keys().copied()
    }

    pub fn due(&self) -> Vec<PackId> {
        self.due.iter().copied().collect()
    }

    /// When the open pack was begun, if there is one.
    pub fn opened_ms(&self) -> Option<u64> {
        self.open.map(|_| self.opened_ms)
    }

    /// The latest pack that is full, or sealed, and not in the store yet.
    pub fn last_sealed(&self) -> Option<PackId> {
        self.unwritten().rfind(|&id| Some(id) != self.open)
    }

    pub fn in_memory(&self, id: PackId, item: u32) -> Option<&Arc<Block>> {
        Some(&self.unwritten.get(&id)?[self.packs.get(&id)?.slot_of(item)?].0)
    }

    /// Puts a block in the open pack, and returns that.
    pub fn add(&mut self, member: Member, block: Arc<Block>, room: Share, now_ms: u64) -> PackId {
        self.seal_unless_it_takes(block.len);
        let id = *self.open.get_or_insert_with(|| {
            let id = self.next_id.0 + (now_ms.saturating_sub(self.next_id.time_ms()) << TAG_BITS);
            (self.next_id, self.opened_ms) = (PackId(id + (1 << TAG_BITS)), now_ms);
            PackId(id)
        });
        self.packs.entry(id).or_default().members.push(member);
        self.unwritten.entry(id).or_default().push((block, room));
        self.seal_unless_it_takes(1);
        id
    }

    fn seal_unless_it_takes(&mut self, bytes: u64) {
        let has_room = |it: &Pack| {
            pack_has_room(it.members.len() as u32, it.bytes(true) + it.bytes(false), bytes)
        };
        if !self.open.and_then(|id| self.packs.get(&id)).is_none_or(has_room) {
            self.seal();
        }
    }

    pub fn seal(&mut self) {
        self.sealed.extend(self.open.take());
    }

    /// The next pack to write, with its blocks. What has died in it so far is left out.
    pub fn take_sealed(&mut self) -> Option<(PackId, Vec<Arc<Block>>)> {
        while let Some(id) = self.sealed.pop_front() {
            let (pack, blocks) = self.packs.get_mut(&id).zip(self.unwritten.get_mut(&id))?;
            let mut members = pack.members.iter();
            blocks.retain(|_| members.next().is_some_and(|member| member.item.is_some()));
            pack.members.retain(|member| member.item.is_some());
            pack.members.shrink_to_fit();
            match blocks.is_empty() {
                true => self.forget(id),
                false => {
                    return Some((id, blocks.iter().map(|(block, _)| block.clone()).collect()));
                }
            }
        }
        None
    }

    /// A pack of this process's has reached the store.
    pub fn written(&mut self, id: PackId, start: u64) {
        self.unwritten.remove(&id);
        if let Some(pack) = self.packs.remove(&id) {
            self.insert_stored(id, Pack { start, ..pack });
        }
    }

    pub fn insert_stored(&mut self, id: PackId, pack: Pack) {
        self.garbage_bytes += pack.bytes(false);
        self.packs.insert(id, pack);
        self.check_due(id);
    }

    /// Makes garbage of an item.
    pub fn remove(&mut self, id: PackId, item: u32) {
        let Some(pack) = self.packs.get_mut(&id) else { return };
        let Some(slot) = pack.slot_of(item) else { return };
        pack.members[slot].item = None;
        if !self.unwritten.contains_key(&id) {
            self.garbage_bytes += u64::from(pack.members[slot].len);
            self.check_due(id);
        }
    }

    fn check_due(&mut self, id: PackId) {
        let is_due = |pack: &Pack| {
            pack.members.is_empty() || is_mostly_garbage(pack.bytes(true), pack.bytes(false))
        };
        if self.packs.get(&id).is_some_and(is_due) {
            self.due.insert(id);
        }
    }

    /// For a pack that holds no item any more, and is not in the store.
    pub fn forget(&mut self, id: PackId) {
        self.due.remove(&id);
        if let (Some(pack), None) = (self.packs.remove(&id), self.unwritten.remove(&id)) {
            self.garbage_bytes -= pack.bytes(false);
        }
    }
}
