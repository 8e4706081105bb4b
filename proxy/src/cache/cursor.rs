//! One reader's way through a range of one version.

use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::HeaderMap;

use super::Object;
use super::run::{Miss, Run, Source};
use crate::block::{Block, Stream};
use crate::budget::Share;
use crate::index::Version;
use crate::metrics::Tier;
use crate::remote::Download;

/// A reader may keep a block for this long while others wait for memory.
const FAIR_HOLD: Duration = Duration::from_secs(1);
const LONG_STALL: Duration = Duration::from_secs(5);

/// The block that a reader is in.
struct Lease {
    index: u64,
    /// Once that is gone, the block is loaded again.
    block: Weak<Block>,
    /// Only for a block that was loaded. One that was in memory anyway is not held.
    hold: Option<(Arc<Block>, Arc<Share>, Instant)>,
}

pub struct Cursor {
    object: Arc<Object>,
    version: Arc<Version>,
    /// What is left.
    bytes: Range<u64>,
    passed_on: HeaderMap,
    lease: Option<Lease>,
    run: Option<Arc<Run>>,
    /// Whether a block that it let go of had to come from the origin.
    has_fetched_again: bool,
}

impl Object {
    /// Lets every reader use a reply that holds `bytes` of `version`, while the result is kept.
    pub fn share_reply(
        &self,
        version: &Arc<Version>,
        bytes: Range<u64>,
        download: Download,
    ) -> Option<Arc<Run>> {
        let is_border =
            |offset: u64| offset.is_multiple_of(version.block_bytes) || offset == version.size;
        (is_border(bytes.start) && is_border(bytes.end)).then(|| {
            let run = Run::new(version, bytes.end.div_ceil(version.block_bytes), true);
            let stream = Stream::of(download.counted(&self.cache.metrics.fetched_bytes));
            run.park(bytes.start / version.block_bytes, Source::Origin(stream));
            self.add_run(&run);
            run
        })
    }
}

impl Cursor {
    /// `passed_on` are the client's headers that a fetch needs.
    pub fn new(
        object: Arc<Object>,
        version: Arc<Version>,
        bytes: Range<u64>,
        passed_on: HeaderMap,
        run: Option<Arc<Run>>,
    ) -> Self {
        Self { object, version, bytes, passed_on, lease: None, run, has_fetched_again: false }
    }

    pub fn has_ended(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The next piece of a range that has not ended.
    pub async fn next(&mut self) -> Result<Bytes, Miss> {
        let (index, offset) = (
            self.bytes.start / self.version.block_bytes,
            self.bytes.start % self.version.block_bytes,
        );
        let leased = self.lease.as_ref().filter(|lease| lease.index == index);
        let block = match leased.map(|lease| lease.block.upgrade()) {
            Some(Some(block)) => block,
            Some(None) => Box::pin(self.load(index, false)).await?,
            None => match self.find_in_memory(index) {
                Some(block) => block,
                None => Box::pin(self.load(index, true)).await?,
            },
        };
        let piece = block.piece(offset, self.bytes.end - self.bytes.start);
        self.bytes.start += piece.len() as u64;
        self.object.cache.metrics.served_bytes.add(piece.len() as u64);
        if offset + piece.len() as u64 == block.len || self.has_ended() {
            self.lease = None;
        }
        Ok(piece)
    }

    /// Call it while the client is slow, with how long it has taken nothing. It gives up a block
    /// whose memory others wait for: soon if the OSC has that, and late if it would cost egress again.
    pub fn give_way(&mut self, stalled: Duration) {
        let cache = &self.object.cache;
        if let Some(Lease { index, hold, .. }) =
            self.lease.as_mut().filter(|_| cache.budget.reads.is_short())
        {
            let is_cheap =
                || !self.has_fetched_again && cache.osc.index().is_stored(&self.version, *index);
            hold.take_if(|(_, _, since)| {
                since.elapsed() >= FAIR_HOLD && (stalled >= LONG_STALL || is_cheap())
            });
        }
    }

    fn find_in_memory(&mut self, index: u64) -> Option<Arc<Block>> {
        let (block, tier) = self.object.cache.osc.index().read(&self.version, index)?;
        self.object.cache.metrics.block_reads[tier as usize].add(1);
        self.lease = Some(Lease { index, block: Arc::downgrade(&block), hold: None });
        Some(block)
    }

    async fn load(&mut self, index: u64, is_new_read: bool) -> Result<Arc<Block>, Miss> {
        self.lease = None;
        let blocks = index..self.bytes.end.div_ceil(self.version.block_bytes);
        let loaded = self.object.load(&self.version, blocks, &self.passed_on).await;
        let loaded = loaded.inspect_err(|miss| {
            if !matches!(miss, Miss::Failed(_)) {
                self.object.forget();
            }
        })?;
        self.object.cache.metrics.block_reads[loaded.tier as usize].add(is_new_read.into());
        self.has_fetched_again |= !is_new_read && loaded.tier == Tier::Origin;
        // A faster reader may have taken its fetch further, and closing that would waste egress.
        let is_worth_keeping =
            self.run.as_ref().is_some_and(|run| run.is_from_origin && run.end > index + 1);
        self.run =
            loaded.run.filter(|run| run.is_from_origin || !is_worth_keeping).or(self.run.take());
        let hold = Some((loaded.block.clone(), loaded.share, Instant::now()));
        self.lease = Some(Lease { index, block: Arc::downgrade(&loaded.block), hold });
        Ok(loaded.block)
    }
}
