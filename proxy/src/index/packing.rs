//! The index's side of writing, rewriting, losing and finding packs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ledger::{Member, Pack, PackId};
use super::{Index, Version};
use crate::block::Block;
use crate::budget::Share;

/// What a pack says of one of its blocks.
#[derive(Debug, PartialEq)]
pub struct Packed {
    pub version: Arc<Version>,
    pub index: u64,
    pub reads: u8,
    pub checksum: u64,
}

/// How a live block of a pack has been used. It is stored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Use {
    pub slot: u8,
    pub reads: u8,
    pub last_ms: u64,
}

impl Index {
    /// The next pack to write.
    pub fn take_sealed(&mut self) -> Option<(PackId, Vec<Packed>, Vec<Arc<Block>>)> {
        let (id, blocks) = self.ledger.take_sealed()?;
        let slots = 0..blocks.len();
        Some((id, slots.filter_map(|slot| self.packed_at(id, slot)).collect(), blocks))
    }

    /// `None` if that is garbage.
    pub fn packed_at(&self, pack: PackId, slot: usize) -> Option<Packed> {
        let Member { item, checksum, .. } = *self.ledger.get(pack)?.members.get(slot)?;
        let item = &self.items[item? as usize];
        Some(Packed {
            version: item.version.clone(),
            index: item.index,
            reads: item.reads,
            checksum,
        })
    }

    /// Moves a block to the open pack, unless it has gone meanwhile. That is no use of it.
    pub fn repack(&mut self, pack: PackId, slot: usize, block: Arc<Block>, room: Share) {
        let member = self.ledger.get(pack).map(|pack| pack.members[slot]);
        if let Some(Member { item: Some(id), checksum, .. }) = member {
            self.pack(id, checksum, block, room);
        }
    }

    /// Makes garbage of all that is left in a pack.
    pub fn empty_pack(&mut self, pack: PackId) {
        let ids: Vec<_> = self.ledger.get(pack).iter().flat_map(|pack| pack.items()).collect();
        ids.into_iter().for_each(|id| self.unpack(id));
    }

    /// For a pack that is not in the store.
    pub fn lose_pack(&mut self, pack: PackId) {
        self.empty_pack(pack);
        self.ledger.forget(pack);
    }

    /// Takes in a pack that was found in the store, and returns the last use of each item that it
    /// adds. A block is garbage if `uses` leave it out, or if the index has a better claim.
    pub fn adopt(
        &mut self,
        pack: PackId,
        start: u64,
        table: Vec<Packed>,
        uses: Option<&[Use]>,
    ) -> Vec<(u64, u32)> {
        let (mut members, mut last_uses) = (Vec::with_capacity(table.len()), Vec::new());
        for (Packed { version, index, reads, checksum }, slot) in table.into_iter().zip(0..=u8::MAX)
        {
            let used = match uses {
                Some(uses) => uses.iter().find(|used| used.slot == slot).copied(),
                None => Some(Use { slot, reads, last_ms: pack.time_ms() }),
            };
            let is_new = self.version_of(&version.name).is_none_or(|known| *known == version)
                && self.id_of(&version, index).is_none();
            let item = used.filter(|_| is_new).map(|used| {
                let id = self.insert(&version, index, used.reads);
                self.items[id as usize].pack = Some(pack);
                self.touch_in_osc(id, self.now_ms);
                last_uses.push((used.last_ms.min(self.now_ms), id));
                id
            });
            members.push(Member { item, len: version.length_of(index) as u32, checksum });
        }
        self.ledger.insert_stored(pack, Pack { members, start });
        last_uses
    }

    /// Sets the order of use, from what `adopt` returned for every pack.
    pub fn backdate(&mut self, mut last_uses: Vec<(u64, u32)>) {
        last_uses.sort_unstable();
        last_uses.into_iter().for_each(|(time_ms, id)| self.touch_in_osc(id, time_ms));
    }

    /// Of up to `count` stored packs, from `first` on.
    pub fn uses(&self, first: PackId, count: usize) -> Vec<(u64, Vec<Use>)> {
        let use_of = |(member, slot): (&Member, u8)| {
            let id = member.item?;
            Some(Use {
                slot,
                reads: self.items[id as usize].reads,
                last_ms: self.osc.last_use_ms(id),
            })
        };
        let uses_in =
            |pack: &Pack| pack.members.iter().zip(0..=u8::MAX).filter_map(use_of).collect();
        self.ledger.stored(first).take(count).map(|(id, pack)| (id.0, uses_in(pack))).collect()
    }
}
