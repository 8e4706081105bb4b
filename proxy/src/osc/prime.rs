//! Fills DRAM that has grown with the OSC's most recently used blocks.

use std::io;

use futures_util::{StreamExt, stream};

use super::Osc;
use crate::index::PackId;

const AT_ONCE: usize = 4;

impl Osc {
    pub async fn prime(&self) {
        let wanted = self.index().begin_priming();
        let from_pack = |(pack, slots): (PackId, Vec<usize>)| async move {
            if let Err(error) = self.prime_from(pack, &slots).await {
                self.report_slow("read a pack", &error);
            }
        };
        stream::iter(wanted).for_each_concurrent(AT_ONCE, from_pack).await;
        self.index().end_priming();
    }

    async fn prime_from(&self, pack: PackId, wanted: &[usize]) -> io::Result<()> {
        if self.reads.is_on() {
            return Ok(());
        }
        let Some(mut slots) = self.open_slots(pack, |slot| wanted.contains(slot)).await? else {
            return Ok(());
        };
        while let Some(len) = slots.next_len() {
            let _room = self.budget.reads.take(len).await;
            let (_, packed, block) = slots.next().await?;
            // A server that is slower than the OSC sets the pace.
            drop(self.budget.for_dram.take(len).await);
            let is_taken = self.index().prime(&packed.version, packed.index, &block.into());
            self.metrics.primed_bytes.add(if is_taken { len } else { 0 });
        }
        Ok(())
    }
}
