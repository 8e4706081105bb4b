//! Where each cached block is: in DRAM, in a pack, or both. It does no I/O.
//!
//! What goes next is decided by the model's [`Residents`], as in a backtest.

mod dram;
mod ghosts;
mod ledger;
mod limits;
mod names;
mod packing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use cachefit_model::osc::Residents;
use cachefit_model::slice::{MAX_READS, class_of};
use dram::InDram;
pub use dram::{Errand, Outbox};
use ghosts::Ghosts;
use ledger::Ledger;
pub use ledger::{Member, PackId};
pub use limits::{Ceiling, Orders};
pub use names::{Name, Version};
pub use packing::{Packed, Use};
use slab::Slab;

use crate::block::Block;
use crate::budget::Share;
use crate::metrics::{Levels, Tier};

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
    dram: Option<InDram>,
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
    ghosts: Ghosts,
    ceiling: Ceiling,
    orders: Option<Orders>,
    dram_bytes: u64,
    /// With one, DRAM is on a server.
    outbox: Option<Outbox>,
    now_ms: u64,
}

impl Index {
    pub fn new(ceiling: Ceiling, ghosts_bytes: u64, outbox: Option<Outbox>, now_ms: u64) -> Self {
        Self {
            objects: HashMap::new(),
            items: Slab::new(),
            id_limit: 0,
            dram: Residents::default(),
            osc: Residents::default(),
            ledger: Ledger::new(now_ms),
            ghosts: Ghosts::new(ghosts_bytes),
            ceiling,
            orders: None,
            dram_bytes: ceiling.dram_bytes,
            outbox,
            now_ms,
        }
    }

    pub fn set_time(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
    }

    pub fn levels(&self) -> Levels {
        Levels {
            dram_bytes: self.dram.bytes(),
            dram_limit_bytes: self.dram_bytes,
            osc_limit_bytes: self.osc_bytes_under(self.control()),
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
            Item { dram: Some(InDram::Here(block)), .. } => Some((block.clone(), Tier::Dram)),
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
                    it.version == *version
                        && it.index == *index
                        && !matches!(it.dram, Some(InDram::Here(_)))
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

    /// Replaces any other version of the object, and any earlier copy of the block.
    pub fn admit(
        &mut self,
        version: &Arc<Version>,
        Arrival { index, block, reads, for_osc }: Arrival,
    ) {
        self.keep_only(&version.name, Some(version));
        let id = self.id_of(version, index).unwrap_or_else(|| {
            // A write starts the count again.
            let earlier = self.ghosts.take(version, index);
            self.insert(version, index, if reads > 0 { reads.saturating_add(earlier) } else { 0 })
        });
        if let Some((checksum, room)) = for_osc {
            self.pack(id, checksum, block.clone(), room);
            self.touch_in_osc(id, self.now_ms);
        }
        self.send_again(id, &block);
        self.remove_if_nowhere(id);
    }

    /// Drops the object's blocks, unless they are of `version`. Returns whether it had any others.
    pub fn keep_only(&mut self, name: &Name, version: Option<&Arc<Version>>) -> bool {
        let other = self.objects.get(name).filter(|object| Some(&object.version) != version);
        let ids: Vec<_> = other.iter().flat_map(|object| object.blocks.values().copied()).collect();
        ids.iter().for_each(|&id| self.remove(id));
        !ids.is_empty()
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

    /// It stays if it is in DRAM.
    fn unpack(&mut self, id: u32) {
        if let Some(pack) = self.items[id as usize].pack.take() {
            self.ledger.remove(pack, id);
        }
        self.osc.remove(id);
        self.remove_if_nowhere(id);
    }

    fn remove(&mut self, id: u32) {
        self.take_from_dram(id);
        self.unpack(id);
    }

    fn remove_if_nowhere(&mut self, id: u32) {
        let Some(Item { pack: None, dram: None, .. }) = self.items.get(id as usize) else { return };
        let Item { version, index, .. } = self.items.remove(id as usize);
        if let Some(object) = self.objects.get_mut(&version.name) {
            object.blocks.remove(&index);
            if object.blocks.is_empty() {
                self.objects.remove(&version.name);
            }
        }
    }
}
