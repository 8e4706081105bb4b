//! The object-storage cache: immutable packs in a folder or a bucket. Any failure of it is a miss.

mod collect;
mod folder;
mod format;
mod prime;
mod ration;
mod recover;
mod slots;
mod store;
mod sweeper;
mod table;
mod tenure;
mod writer;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use cachefit_model::osc::{FLUSH_AFTER_MS, FREE_FLUSHES};
pub use folder::Folder;
use parking_lot::{Mutex, MutexGuard};
use ration::Ration;
pub use store::Store;
pub use sweeper::Sweeper;
pub use table::MAX_BLOCK_BYTES;
use tenure::Tenure;
use tokio::sync::{Notify, watch};

use crate::block::{Block, Stream};
use crate::budget::{Budget, Share};
use crate::clock::now_ms;
use crate::index::{Arrival, Extent, Index, Member, Orders, Version};
use crate::log;
use crate::metrics::Metrics;

/// A store that hangs is left alone for this long, so that not every read waits for it.
const REST: Duration = Duration::from_secs(10);
/// A fill waits for memory only while some pack is written this often.
const PROGRESS: Duration = Duration::from_secs(3);

const FREE_SAVES: u64 = 4;
const LAST_FLUSH: Duration = Duration::from_secs(8);

pub struct Osc {
    pub store: Store,
    tenure: Tenure,
    flush_after: Duration,
    flush_ration: Ration,
    uses_ration: Ration,
    index: Mutex<Index>,
    budget: Arc<Budget>,
    metrics: Arc<Metrics>,
    /// Tells the writer that the packs have changed.
    has_work: Notify,
    /// Changes whenever a write has ended, well or not.
    progress: watch::Sender<()>,
    reads: Resting,
    writes: Resting,
    /// Since the last failure, or the start, the store may differ from the index.
    in_doubt_since_ms: AtomicU64,
}

#[derive(Default)]
struct Resting(Mutex<Option<Instant>>);

impl Resting {
    fn begin(&self) {
        *self.0.lock() = Some(Instant::now());
    }

    fn is_on(&self) -> bool {
        self.0.lock().is_some_and(|since| since.elapsed() < REST)
    }
}

/// The rest of an extent that is being read.
pub struct PackRun {
    stream: Stream,
    members: VecDeque<Member>,
}

impl Osc {
    /// With all that the store holds in `index`, and the orders that were last in force. Without
    /// `flush_after`, a bucket's early writes are rationed.
    pub async fn open(
        store: Store,
        index: Index,
        flush_after: Option<Duration>,
        budget: &Arc<Budget>,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<(Arc<Self>, Option<Orders>)> {
        let is_rationed = flush_after.is_none() && matches!(store, Store::Bucket(_));
        let osc = Arc::new(Self {
            tenure: Tenure::new(&store)?,
            store,
            flush_after: flush_after.unwrap_or(Duration::from_millis(FLUSH_AFTER_MS)),
            flush_ration: Ration::new(is_rationed.then_some(FREE_FLUSHES)),
            uses_ration: Ration::new(is_rationed.then_some(FREE_SAVES)),
            index: Mutex::new(index),
            budget: budget.clone(),
            metrics: metrics.clone(),
            has_work: Notify::new(),
            progress: watch::Sender::new(()),
            reads: Resting::default(),
            writes: Resting::default(),
            in_doubt_since_ms: now_ms().into(),
        });
        let orders = osc.recover().await?;
        osc.claim().await;
        tokio::spawn(osc.clone().keep_writing());
        Ok((osc, orders))
    }

    /// Writes what is still in memory.
    pub async fn finish(&self) {
        let writing = async {
            self.flush().await;
            // A successor's copy is the later one.
            self.is_still_own().await;
            self.save_uses(&mut 0).await;
        };
        if tokio::time::timeout(LAST_FLUSH, writing).await.is_err() {
            log::warn("the cache did not take the last blocks in time");
        }
    }

    fn in_doubt_since_ms(&self) -> u64 {
        self.in_doubt_since_ms.load(Relaxed)
    }

    pub fn index(&self) -> MutexGuard<'_, Index> {
        let now_ms = now_ms();
        let mut index = self.index.lock();
        index.set_time(now_ms);
        index
    }

    /// Readies a block for `admit`. It waits while the store is slower than the origin, since a
    /// block that is not kept costs egress again.
    pub async fn receive(&self, version: &Version, index: u64, block: Arc<Block>) -> Arrival {
        let fits = self.index().fits_in_osc(block.len) && !self.tenure.is_lost();
        let room = if fits { self.room(block.len).await } else { None };
        let for_osc = room.map(|room| (version.checksum(index, &block), room));
        Arrival { index, block, reads: 0, for_osc }
    }

    pub fn admit(&self, version: &Arc<Version>, arrival: Arrival) {
        self.index().admit(version, arrival);
        self.has_work.notify_one();
    }

    async fn room(&self, len: u64) -> Option<Share> {
        let at_once = self.budget.packs.try_take(len);
        if at_once.is_some() || self.writes.is_on() {
            return at_once;
        }
        let (mut taking, mut progress) =
            (Box::pin(self.budget.packs.take(len)), self.progress.subscribe());
        loop {
            tokio::select! {
                room = &mut taking => return Some(room),
                changed = tokio::time::timeout(PROGRESS, progress.changed()) => if changed.is_err() {
                    self.writes.begin();
                    self.report("keep a block", &io::ErrorKind::TimedOut.into());
                    return None;
                },
            }
        }
    }

    pub async fn begin_reading(&self, Extent { pack, offset, members }: Extent) -> Option<PackRun> {
        if self.reads.is_on() {
            return None;
        }
        let len: u64 = members.iter().map(|member| u64::from(member.len)).sum();
        self.metrics.osc_gets.add(1);
        let stream = self.store.open(&format::key_of(pack), offset..offset + len).await;
        let stream = stream.inspect_err(|error| self.report_slow("read a pack", error)).ok()?;
        Some(PackRun { stream, members: members.into() })
    }

    /// The run's next block, if it is sound.
    pub async fn read(&self, run: &mut PackRun, version: &Version, index: u64) -> Option<Block> {
        let checksum = run.members.pop_front()?.checksum;
        let block = read_checked(&mut run.stream, version, index, checksum).await;
        block.inspect_err(|error| self.report_slow("read a pack", error)).ok()
    }

    /// For a small request, whose timing out means that the store hangs.
    fn report_slow(&self, doing: &str, error: &io::Error) {
        if error.kind() == io::ErrorKind::TimedOut {
            self.reads.begin();
        }
        self.report(doing, error);
    }

    fn report(&self, doing: &str, error: &io::Error) {
        self.metrics.osc_errors.add(1);
        self.in_doubt_since_ms.store(now_ms(), Relaxed);
        log::warn(format_args!("the cache cannot {doing}: {error}"));
    }
}

async fn read_checked(
    stream: &mut Stream,
    version: &Version,
    index: u64,
    checksum: u64,
) -> io::Result<Block> {
    let block = stream.block(version.length_of(index)).await?;
    match version.checksum(index, &block) == checksum {
        true => Ok(block),
        false => Err(io::Error::new(io::ErrorKind::InvalidData, "a block fails its checksum")),
    }
}

/// Whether trying again cannot help.
fn is_lasting(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
    matches!(error.kind(), NotFound | InvalidData | UnexpectedEof)
}
