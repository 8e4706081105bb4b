//! Garbage collection: a pack that is mostly garbage has its live blocks written again, and goes.

use std::io;

use futures_util::{StreamExt, stream};

use super::{Osc, format, is_lasting};
use crate::index::PackId;

/// The store holds the live blocks of this many packs twice.
const BATCH: usize = 32;
const AT_ONCE: usize = 4;

impl Osc {
    pub(super) async fn collect(&self) {
        let due = self.index().ledger.due();
        // The empty ones go first, which makes room on a full disk.
        self.delete_empty(&due).await;
        let rest: Vec<_> =
            due.into_iter().filter(|&pack| self.is_empty(pack) == Some(false)).collect();
        for (number, batch) in rest.chunks(BATCH).enumerate() {
            if number > 0 && !self.is_still_own().await {
                return;
            }
            stream::iter(batch).for_each_concurrent(AT_ONCE, |&pack| self.vacate(pack)).await;
            // Under a ration, the last of them share the open pack's risk.
            if self.flush_ration.is_unlimited() {
                self.flush().await
            } else {
                self.settle().await
            }
            self.delete_empty(batch).await;
        }
    }

    fn is_empty(&self, pack: PackId) -> Option<bool> {
        self.index().ledger.get(pack).map(|pack| pack.items().next().is_none())
    }

    async fn delete_empty(&self, packs: &[PackId]) {
        let delete = async |&pack: &PackId| {
            if self.is_empty(pack) != Some(true) || self.reads.is_on() {
                return;
            }
            match self.store.delete(&format::key_of(pack)).await {
                Ok(()) => self.index().ledger.forget(pack),
                Err(error) => self.report_slow("delete a pack", &error),
            }
        };
        stream::iter(packs).for_each_concurrent(4 * AT_ONCE, delete).await;
    }

    /// What cannot be moved now stays for the next time.
    async fn vacate(&self, pack: PackId) {
        if self.reads.is_on() {
            return;
        }
        if let Err(error) = self.move_blocks(pack).await {
            self.report_slow("read a pack", &error);
            if is_lasting(&error) {
                self.index().empty_pack(pack);
            }
        }
    }

    async fn move_blocks(&self, pack: PackId) -> io::Result<()> {
        let Some(mut slots) = self.open_slots(pack, |_| true).await? else { return Ok(()) };
        while let Some(len) = slots.next_len() {
            let Some(room) = self.room(len).await else { break };
            let (slot, _, block) = slots.next().await?;
            self.index().repack(pack, slot, block.into(), room);
            self.has_work.notify_one();
        }
        Ok(())
    }
}
