//! Writes packs as they fill, or grow old.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::table::encode_head;
use super::{Osc, format};
use crate::block::Block;
use crate::clock::now_ms;
use crate::index::{Index, PackId, Packed};

const AT_ONCE: usize = 8;
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// How often the age of the open pack is looked at.
const GLANCE: Duration = Duration::from_millis(100);

impl Osc {
    pub(super) async fn keep_writing(self: Arc<Self>) {
        let turns = Arc::new(Semaphore::new(AT_ONCE));
        while let Ok(turn) = turns.clone().acquire_owned().await {
            let sealed = {
                let mut index = self.index();
                self.seal_if_old(&mut index);
                let unwritten = index.ledger.unwritten().len();
                let sealed = index.take_sealed();
                // A pack that holds only garbage ends without a write.
                if index.ledger.unwritten().len() < unwritten {
                    self.progress.send_replace(());
                }
                sealed
            };
            if let Some((pack, table, blocks)) = sealed {
                let osc = self.clone();
                tokio::spawn(async move { (osc.write(pack, &table, blocks).await, drop(turn)) });
                continue;
            }
            _ = timeout(GLANCE, self.has_work.notified()).await;
        }
    }

    fn seal_if_old(&self, index: &mut Index) {
        let age = |opened_ms: u64| Duration::from_millis(now_ms().saturating_sub(opened_ms));
        let is_old =
            index.ledger.opened_ms().is_some_and(|time_ms| age(time_ms) >= self.flush_after);
        if is_old && self.flush_ration.has_one(&self.metrics) {
            self.flush_ration.spend();
            index.ledger.seal();
        }
    }

    async fn write(&self, pack: PackId, table: &[Packed], blocks: Vec<Arc<Block>>) {
        match self.put_pack(pack, table, blocks).await {
            Ok(start) => self.index().ledger.written(pack, start),
            Err(error) => {
                self.report("write a pack", &error);
                self.index().lose_pack(pack);
            }
        }
        self.progress.send_replace(());
    }

    /// Returns where its blocks start.
    async fn put_pack(
        &self,
        pack: PackId,
        table: &[Packed],
        blocks: Vec<Arc<Block>>,
    ) -> io::Result<u64> {
        let head =
            encode_head(table.iter().map(format::row_of).collect()).map_err(io::Error::other)?;
        let pieces = blocks.iter().flat_map(|block| block.pieces());
        let (key, pieces) =
            (format::key_of(pack), [&head].into_iter().chain(pieces).cloned().collect::<Vec<_>>());
        self.metrics.osc_puts.add(1);
        if self.store.put(&key, pieces.clone()).await.is_err() {
            sleep(RETRY_AFTER).await;
            self.metrics.osc_puts.add(1);
            self.store.put(&key, pieces).await?;
        }
        Ok(head.len() as u64)
    }

    /// Ends once every block that has been admitted so far is in the store, or has failed to be.
    pub(super) async fn flush(&self) {
        self.index().ledger.seal();
        self.settle().await;
    }

    /// The same, but for the open pack, unless that is due.
    pub async fn settle(&self) {
        let mut progress = self.progress.subscribe();
        let last = {
            let mut index = self.index();
            self.seal_if_old(&mut index);
            index.ledger.last_sealed()
        };
        self.has_work.notify_one();
        while self.index().ledger.unwritten().next().is_some_and(|oldest| Some(oldest) <= last) {
            _ = progress.changed().await;
        }
    }
}
