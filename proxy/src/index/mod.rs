//! Where each cached block is: in DRAM, in a pack, or both. It does no I/O.
//!
//! What goes next is decided by the model's [`Residents`], as in a backtest.

mod ledger;
mod names;
mod packing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use cachefit_model::osc::{Control, Gone, Residents};
use cachefit_model::slice::class_of;
use ledger::Ledger;
pub use ledger::{Member, PackId};
pub use names::{Name, Version};
pub use packing::{Packed, Use};
use slab::Slab;

use crate::block::Block;
use crate::budget::Share;
use crate::metrics::{Levels, Tier};

/// What a block in DRAM takes beside its bytes.
const DRAM_OVERHEAD_BYTES: u64 = 128;
const MAX_READS: u8 = 15;

struct Object {
    version: Arc<Version>,
    /// Items by their block's index.
    blocks: BTreeMap<u64, u32>,
}

/// A block. It is in DRAM or in a pack.
struct Item {
    version: Arc<Version>,
    index: u64,
    reads: u8,
    pack: Option<PackId>,
    dram: Option<Arc<Block>>,
}

/// Adjacent blocks of one pack.
#[derive(Debug, PartialEq)]
pub struct Extent {
    pub pack: PackId,
    pub offset: u64,
    pub members: Vec<Member>,
}

pub enum Location {
    Memory(Arc<Block>, Tier),
    Packed(Extent),
    Missing,
}

/// A block that has come from the origin or from an upload.
pub struct Arrival {
    pub index: u64,
    pub block: Arc<Block>,
    pub reads: u8,
    /// Its checksum and its memory until it is written, if it is to go to the OSC.
    pub for_osc: Option<(u64, Share)>,
}

pub struct Index {
    /// One version of each.
    objects: HashMap<Arc<Name>, Object>,
    items: Slab<Item>,
    id_limit: usize,
    dram: Residents,
    osc: Residents,
    pub ledger: Ledger,
    dram_bytes: u64,
    osc_bytes: u64,
    ttl: Control,
    now_ms: u64,
}

impl Index {
    pub fn new(
        dram_bytes: u64,
        osc_bytes: Option<u64>,
        ttl: Option<Duration>,
        now_ms: u64,
    ) -> Self {
        Self {
            objects: HashMap::new(),
            items: Slab::new(),
            id_limit: 0,
            dram: Residents::default(),
            osc: Residents::default(),
            ledger: Ledger::new(now_ms),
            dram_bytes,
            osc_bytes: osc_bytes.unwrap_or(u64::MAX),
            ttl: ttl.map_or(Control::KeepAll, |ttl| Control::ttl(ttl.as_secs())),
            now_ms,
        }
    }

    pub fn set_time(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
    }

    pub fn levels(&self) -> Levels {
        Levels {
            dram_bytes: self.dram.bytes(),
            live_bytes: self.osc.bytes(),
            garbage_bytes: self.ledger.garbage_bytes,
            blocks: self.items.len() as u64,
            packs: self.ledger.len() as u64,
            unwritten_packs: self.ledger.unwritten().len() as u64,
        }
    }

    pub fn version_of(&self, name: &Name) -> Option<&Arc<Version>> {
        self.objects.get(name).map(|object| &object.version)
    }

    fn blocks_of(&self, version: &Arc<Version>) -> Option<&BTreeMap<u64, u32>> {
        let object = self.objects.get(&version.name)?;
        (object.version == *version).then_some(&object.blocks)
    }

    fn id_of(&self, version: &Arc<Version>, index: u64) -> Option<u32> {
        self.blocks_of(version)?.get(&index).copied()
    }

    /// Counts a read of a block, and returns it if it is in memory.
    pub fn read(&mut self, version: &Arc<Version>, index: u64) -> Option<(Arc<Block>, Tier)> {
        let id = self.id_of(version, index)?;
        let item = &mut self.items[id as usize];
        item.reads = (item.reads + 1).min(MAX_READS);
        if item.pack.is_some() {
            self.touch_in_osc(id, self.now_ms);
        }
        let (block, tier) = self.in_memory(id)?;
        self.put_in_dram(id, &block);
        Some((block, tier))
    }

    fn in_memory(&self, id: u32) -> Option<(Arc<Block>, Tier)> {
        match &self.items[id as usize] {
            Item { dram: Some(block), .. } => Some((block.clone(), Tier::Dram)),
            Item { pack, .. } => Some((self.ledger.in_memory((*pack)?, id)?.clone(), Tier::Osc)),
        }
    }

    /// Where the first of `blocks` is, with as many of the others as follow it in its pack.
    pub fn locate(&self, version: &Arc<Version>, blocks: Range<u64>) -> Location {
        let Some(id) = self.id_of(version, blocks.start) else { return Location::Missing };
        if let Some((block, tier)) = self.in_memory(id) {
            return Location::Memory(block, tier);
        }
        let extent = || {
            let pack_id = self.items[id as usize].pack?;
            let pack = self.ledger.get(pack_id)?;
            let slot = pack.slot_of(id)?;
            let is_next = |(member, index): &(&Member, u64)| {
                let item = member.item.map(|id| &self.items[id as usize]);
                item.is_some_and(|it| {
                    it.version == *version && it.index == *index && it.dram.is_none()
                })
            };
            let members = pack.members[slot..].iter().zip(blocks).take_while(is_next);
            let members = members.map(|(member, _)| *member).collect();
            Some(Extent { pack: pack_id, offset: pack.offset_of(slot), members })
        };
        extent().map_or(Location::Missing, Location::Packed)
    }

    /// Whether the block is in a pack that has been written.
    pub fn is_stored(&self, version: &Arc<Version>, index: u64) -> bool {
        let is_written = |id| {
            self.items[id as usize]
                .pack
                .is_some_and(|pack| self.ledger.in_memory(pack, id).is_none())
        };
        self.id_of(version, index).is_some_and(is_written)
    }

    pub fn first_cached(&self, version: &Arc<Version>, blocks: Range<u64>) -> Option<u64> {
        self.blocks_of(version)?.range(blocks).next().map(|(&index, _)| index)
    }

    /// For a block that has been read from its pack.
    pub fn promote(&mut self, version: &Arc<Version>, index: u64, block: &Arc<Block>) {
        if let Some(id) = self.id_of(version, index) {
            self.put_in_dram(id, block);
        }
    }

    /// Whether a block of `len` can be in the OSC at all.
    pub fn fits_in_osc(&self, len: u64) -> bool {
        len <= self.osc_bytes
    }

    /// Replaces any other version of the object, and any earlier copy of the block.
    pub fn admit(
        &mut self,
        version: &Arc<Version>,
        Arrival { index, block, reads, for_osc }: Arrival,
    ) {
        self.keep_only(&version.name, Some(version));
        let id = self.id_of(version, index).unwrap_or_else(|| self.insert(version, index, reads));
        if let Some((checksum, room)) = for_osc {
            self.pack(id, checksum, block.clone(), room);
            self.touch_in_osc(id, self.now_ms);
        }
        self.put_in_dram(id, &block);
        self.remove_if_nowhere(id);
    }

    /// Drops the object's blocks, unless they are of `version`.
    pub fn keep_only(&mut self, name: &Name, version: Option<&Arc<Version>>) {
        let other = self.objects.get(name).filter(|object| Some(&object.version) != version);
        let ids: Vec<_> = other.iter().flat_map(|object| object.blocks.values().copied()).collect();
        ids.into_iter().for_each(|id| self.remove(id));
    }

    /// Takes out of both tiers what is idle or does not fit in the OSC.
    pub fn evict(&mut self) {
        let mut ids = Vec::new();
        self.osc.expire(&self.ttl, self.now_ms, |Gone { id, .. }| ids.push(id));
        self.osc.evict_to(self.osc_bytes, |Gone { id, .. }| ids.push(id));
        ids.into_iter().for_each(|id| self.remove(id));
    }

    /// Whether the OSC is so far over its size that it cannot wait for the window's end.
    pub fn is_overfull(&self) -> bool {
        let (most, live) = (self.osc_bytes.saturating_add(self.osc_bytes / 10), self.osc.bytes());
        live > most || (live + self.ledger.garbage_bytes) / 2 > most
    }

    /// The caller puts it in a tier.
    fn insert(&mut self, version: &Arc<Version>, index: u64, reads: u8) -> u32 {
        let fresh = || Object { version: version.clone(), blocks: BTreeMap::new() };
        let object = self.objects.entry(version.name.clone()).or_insert_with(fresh);
        let (version, reads) = (object.version.clone(), reads.min(MAX_READS));
        let id = self.items.insert(Item { version, index, reads, pack: None, dram: None });
        object.blocks.insert(index, id as u32);
        if id >= self.id_limit {
            self.id_limit = id + 1024;
            self.dram.grow(self.id_limit);
            self.osc.grow(self.id_limit);
        }
        id as u32
    }

    /// Moves it to the open pack.
    fn pack(&mut self, id: u32, checksum: u64, block: Arc<Block>, room: Share) {
        let item = &mut self.items[id as usize];
        if let Some(old) = item.pack {
            self.ledger.remove(old, id);
        }
        let member = Member { item: Some(id), len: block.len as u32, checksum };
        item.pack = Some(self.ledger.add(member, block, room, self.now_ms));
    }

    fn touch_in_osc(&mut self, id: u32, time_ms: u64) {
        let Item { version, index, reads, .. } = &self.items[id as usize];
        self.osc.touch(id, version.length_of(*index), class_of(*reads).into(), time_ms);
    }

    fn put_in_dram(&mut self, id: u32, block: &Arc<Block>) {
        let bytes = block.len + DRAM_OVERHEAD_BYTES;
        if bytes > self.dram_bytes {
            return;
        }
        self.items[id as usize].dram.get_or_insert_with(|| block.clone());
        self.dram.touch(id, bytes, 0, self.now_ms);
        let mut evicted = Vec::new();
        self.dram.evict_to(self.dram_bytes, |Gone { id, .. }| evicted.push(id));
        for id in evicted {
            self.items[id as usize].dram = None;
            self.remove_if_nowhere(id);
        }
    }

    /// It stays if it is in DRAM.
    fn unpack(&mut self, id: u32) {
        if let Some(pack) = self.items[id as usize].pack.take() {
            self.ledger.remove(pack, id);
        }
        self.osc.remove(id);
        self.remove_if_nowhere(id);
    }

    fn remove(&mut self, id: u32) {
        self.dram.remove(id);
        self.items[id as usize].dram = None;
        self.unpack(id);
    }

    fn remove_if_nowhere(&mut self, id: u32) {
        let Item { pack: None, dram: None, .. } = self.items[id as usize] else { return };
        let Item { version, index, .. } = self.items.remove(id as usize);
        if let Some(object) = self.objects.get_mut(&version.name) {
            object.blocks.remove(&index);
            if object.blocks.is_empty() {
                self.objects.remove(&version.name);
            }
        }
    }
}
