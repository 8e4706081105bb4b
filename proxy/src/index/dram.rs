//! The index's side of DRAM, whose bytes are in the process or on a server.

use std::collections::BTreeMap;
use std::sync::Arc;

use cachefit_model::osc::Gone;
use tokio::sync::mpsc::UnboundedSender;

use super::{Index, PackId, Version};
use crate::block::Block;
use crate::budget::{Budget, Share};

/// What a block in DRAM takes beside its bytes.
const OVERHEAD_BYTES: u64 = 128;

pub(super) enum InDram {
    Here(Arc<Block>),
    /// It was sent to the server, which may have lost it since.
    Away,
}

/// For the server: to keep a block, or without one to drop it.
pub struct Errand {
    pub version: Arc<Version>,
    pub index: u64,
    pub block: Option<(Arc<Block>, Share)>,
}

pub struct Outbox {
    pub errands: UnboundedSender<Errand>,
    pub budget: Arc<Budget>,
}

impl Index {
    pub(super) fn put_in_dram(&mut self, id: u32, block: &Arc<Block>) {
        let item = &mut self.items[id as usize];
        if item.dram.is_none() && block.len + OVERHEAD_BYTES <= self.dram_bytes {
            item.dram = match &self.outbox {
                None => Some(InDram::Here(block.clone())),
                Some(outbox) => outbox.budget.for_dram.try_take(block.len).map(|room| {
                    let (version, block) = (item.version.clone(), Some((block.clone(), room)));
                    _ = outbox.errands.send(Errand { version, index: item.index, block });
                    InDram::Away
                }),
            };
        }
        if item.dram.is_some() {
            self.touch_in_dram(id);
            self.trim_dram();
        }
    }

    fn touch_in_dram(&mut self, id: u32) {
        let item = &self.items[id as usize];
        self.dram.touch(id, item.version.length_of(item.index) + OVERHEAD_BYTES, 0, self.now_ms);
    }

    pub(super) fn trim_dram(&mut self) {
        let mut evicted = Vec::new();
        self.dram.evict_to(self.dram_bytes, |Gone { id, .. }| evicted.push(id));
        for id in evicted {
            self.take_from_dram(id);
            self.remove_if_nowhere(id);
        }
    }

    pub(super) fn take_from_dram(&mut self, id: u32) {
        self.dram.remove(id);
        let item = &mut self.items[id as usize];
        if let (Some(_), Some(outbox)) = (item.dram.take(), &self.outbox) {
            let errand = Errand { version: item.version.clone(), index: item.index, block: None };
            _ = outbox.errands.send(errand);
        }
    }

    /// For a block that DRAM lacked, and that has been read from its pack.
    pub fn promote(&mut self, version: &Arc<Version>, index: u64, block: &Arc<Block>) {
        if let Some(id) = self.id_of(version, index) {
            self.send_again(id, block);
            self.remove_if_nowhere(id);
        }
    }

    /// Whatever the server is thought to have.
    pub(super) fn send_again(&mut self, id: u32, block: &Arc<Block>) {
        if self.items[id as usize].dram.take_if(|it| matches!(it, InDram::Away)).is_some() {
            self.dram.remove(id);
        }
        self.put_in_dram(id, block);
    }

    /// For a block that the server has given. Returns whether the index knows it.
    pub fn found_away(&mut self, version: &Arc<Version>, index: u64) -> bool {
        let Some(id) = self.id_of(version, index) else { return false };
        self.items[id as usize].dram = Some(InDram::Away);
        self.touch_in_dram(id);
        self.trim_dram();
        true
    }

    /// The OSC's most recently used blocks, as many as DRAM holds.
    fn most_recent(&self) -> Vec<u32> {
        let mut room = self.dram_bytes;
        let fitting = self.osc.newest_first().map_while(|(id, size)| {
            room = room.checked_sub(size + OVERHEAD_BYTES)?;
            Some(id)
        });
        fitting.collect()
    }

    /// Takes in those of them that are in memory anyway, and returns the others by pack and slot.
    pub fn begin_priming(&mut self) -> BTreeMap<PackId, Vec<usize>> {
        let mut wanted: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in self.most_recent() {
            let item = &self.items[id as usize];
            let Some(pack) = item.pack.filter(|_| item.dram.is_none()) else { continue };
            match self.ledger.in_memory(pack, id).cloned() {
                Some(block) => _ = self.fill_dram(id, &block),
                None => {
                    let slot = self.ledger.get(pack).and_then(|pack| pack.slot_of(id));
                    wanted.entry(pack).or_default().extend(slot);
                }
            }
        }
        wanted
    }

    /// Returns whether it was taken in.
    pub fn prime(&mut self, version: &Arc<Version>, index: u64, block: &Arc<Block>) -> bool {
        self.id_of(version, index).is_some_and(|id| self.fill_dram(id, block))
    }

    /// Only into free room.
    fn fill_dram(&mut self, id: u32, block: &Arc<Block>) -> bool {
        let fits = self.dram.bytes() + block.len + OVERHEAD_BYTES <= self.dram_bytes;
        let is_wanted = fits && self.items[id as usize].dram.is_none();
        if is_wanted {
            self.put_in_dram(id, block);
        }
        is_wanted
    }

    /// Being primed is no use of a block, so DRAM gets the OSC's order back.
    pub fn end_priming(&mut self) {
        for id in self.most_recent().into_iter().rev() {
            if self.items[id as usize].dram.is_some() {
                self.touch_in_dram(id);
            }
        }
    }
}
