//! Brings the index in line with the store: at the start, after failures, and once a week.

use std::collections::{HashMap, HashSet};
use std::io;

use anyhow::bail;
use cachefit_model::units::{bytes, counted};
use futures_util::{StreamExt, stream};

use super::format::{self, USES_KEY, Uses};
use super::table::{self, Unreadable};
use super::{Osc, is_lasting};
use crate::index::{Orders, PackId, Packed, Use};
use crate::log;

/// Most packs' tables fit in it.
const FIRST_READ_BYTES: u64 = 8 << 10;
const AT_ONCE: usize = 32;
/// So many packs are noted at a time, so that reads do not wait for all.
const PACKS_AT_A_TIME: usize = 256;
const TOO_NEW: &str =
    "a later release of cachefit-proxy has written to it; upgrade, or give another --cache";

/// Where a pack's blocks start, and what they are.
type Head = Result<(u64, Vec<Packed>), Unreadable>;

struct Adopted {
    last_uses: Vec<(u64, u32)>,
    has_later_format: bool,
}

impl Osc {
    /// Returns the orders that were last in force.
    pub(super) async fn recover(&self) -> anyhow::Result<Option<Orders>> {
        let listed = self.store.packs().await?;
        let uses = match self.store.get(USES_KEY).await.map(|bytes| table::decode(&bytes)) {
            Ok(Ok(uses)) => uses,
            Ok(Err(Unreadable::TooNew)) => bail!(TOO_NEW),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Uses::default(),
            _ => {
                log::warn(format_args!(
                    "cannot read {USES_KEY}; blocks count as last used when they were written"
                ));
                Uses::default()
            }
        };
        let Uses { packs, orders } = uses;
        let Adopted { last_uses, has_later_format } =
            self.adopt(listed, packs.into_iter().collect()).await;
        if has_later_format {
            bail!(TOO_NEW);
        }
        let mut index = self.index();
        index.backdate(last_uses);
        let levels = index.levels();
        let (size, blocks) = (bytes(levels.live_bytes as f64), counted(levels.blocks, "block"));
        log::say(format_args!("the cache holds {size} in {blocks}"));
        Ok(orders)
    }

    /// Forgets packs that have gone from the store, and takes in those that it did not know.
    pub(super) async fn reconcile(&self) -> io::Result<()> {
        let expected: Vec<_> =
            self.index().ledger.stored(PackId(0)).map(|(pack, _)| pack).collect();
        let mut listed = self.store.packs().await?;
        let present: HashSet<_> = listed.iter().map(|&(pack, _)| pack).collect();
        for pack in expected.into_iter().filter(|pack| !present.contains(pack)) {
            self.index().lose_pack(pack);
        }
        listed.retain(|&(pack, _)| self.index().ledger.get(pack).is_none());
        self.adopt(listed, HashMap::new()).await;
        Ok(())
    }

    /// Newest first, so that of two versions the later one stays. A damaged pack is all garbage,
    /// and so is one of this process's that seemed not to have been written.
    async fn adopt(
        &self,
        mut packs: Vec<(PackId, u64)>,
        mut uses: HashMap<u64, Vec<Use>>,
    ) -> Adopted {
        packs.sort_unstable_by(|a, b| b.cmp(a));
        let read = |(pack, size)| async move { (pack, self.read_head_patiently(pack, size).await) };
        let mut heads = stream::iter(packs).map(read).buffered(AT_ONCE);
        let mut adopted = Adopted { last_uses: Vec::new(), has_later_format: false };
        let mut failures_in_a_row = 0;
        // If the store is down, the rest wait for the next listing.
        while failures_in_a_row < AT_ONCE
            && let Some((pack, head)) = heads.next().await
        {
            let has_failed = head.as_ref().is_err_and(|error| !is_lasting(error));
            let is_refused =
                head.as_ref().is_err_and(|it| it.kind() == io::ErrorKind::PermissionDenied);
            failures_in_a_row = if has_failed && !is_refused { failures_in_a_row + 1 } else { 0 };
            let (start, table) = match head {
                Ok(Ok(_)) if self.index().ledger.has_begun(pack) => Default::default(),
                Ok(Ok(head)) => head,
                Ok(Err(Unreadable::TooNew)) => {
                    adopted.has_later_format = true;
                    continue;
                }
                Err(error) if has_failed => {
                    self.report("read a pack", &error);
                    continue;
                }
                Ok(Err(Unreadable::Damaged)) | Err(_) => {
                    self.metrics.osc_errors.add(1);
                    log::warn(format_args!(
                        "{} is damaged, and will be deleted",
                        format::key_of(pack)
                    ));
                    Default::default()
                }
            };
            let used = uses.remove(&pack.0);
            adopted.last_uses.extend(self.index().adopt(pack, start, table, used.as_deref()));
        }
        adopted
    }

    /// Twice if need be, since the blocks of a pack that is not known cost egress again.
    async fn read_head_patiently(&self, pack: PackId, size: u64) -> io::Result<Head> {
        match self.read_head(pack, size).await {
            Err(error) if !is_lasting(&error) => self.read_head(pack, size).await,
            outcome => outcome,
        }
    }

    async fn read_head(&self, pack: PackId, size: u64) -> io::Result<Head> {
        let mut start = self.read_start(pack, size.min(FIRST_READ_BYTES)).await?;
        let head_bytes = match table::head_bytes(&start) {
            Ok(bytes) if bytes <= size => bytes,
            _ => return Ok(Err(Unreadable::Damaged)),
        };
        if head_bytes > FIRST_READ_BYTES {
            start = self.read_start(pack, head_bytes).await?;
        }
        let packed = |rows: Vec<_>| rows.into_iter().map(format::packed_of).collect();
        Ok(table::decode_head(&start).map(|rows| (head_bytes, packed(rows))))
    }

    async fn read_start(&self, pack: PackId, len: u64) -> io::Result<Vec<u8>> {
        if len == 0 {
            return Ok(Vec::new());
        }
        self.metrics.osc_gets.add(1);
        let mut stream = self.store.open(&format::key_of(pack), 0..len).await?;
        Ok(stream.block(len).await?.pieces().concat())
    }

    /// Stores which blocks are live and how they were used, unless that has `known_sum` still.
    pub(super) async fn save_uses(&self, known_sum: &mut u64) {
        if self.tenure.is_lost() {
            return;
        }
        let mut uses = Uses { packs: Vec::new(), orders: self.index().orders() };
        loop {
            let first = PackId(uses.packs.last().map_or(0, |(pack, _)| pack.saturating_add(1)));
            let more = self.index().uses(first, PACKS_AT_A_TIME);
            let is_last = more.len() < PACKS_AT_A_TIME;
            uses.packs.extend(more);
            if is_last {
                break;
            }
            tokio::task::yield_now().await;
        }
        let Ok(file) = cachefit_platform::stored::encode(&uses) else { return };
        drop(uses);
        let sum = xxhash_rust::xxh3::xxh3_64(&file);
        if sum != *known_sum {
            self.uses_ration.spend();
            self.metrics.osc_puts.add(1);
            match self.store.put(USES_KEY, vec![file]).await {
                Ok(()) => *known_sum = sum,
                Err(error) => self.report(&format!("write {USES_KEY}"), &error),
            }
        }
    }
}
