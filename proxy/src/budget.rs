//! Shares `--memory-budget` out. Each use has a pool of its own, so that none can starve another.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::ensure;
use cachefit_model::units::{MIB, bytes};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::block::PIECE_BYTES;

/// What a connection can hold: three pieces of a body, and the buffers of both sides and of TLS.
const CONNECTION_BYTES: u64 = 5 * PIECE_BYTES;
/// The code, the stacks and the allocator's spare pages.
const PROGRAM_BYTES: u64 = 32 * MIB;
const LEAST_BYTES: u64 = 256 * MIB;
/// Pools count in these, and no share is smaller.
const UNIT_BYTES: u64 = 4096;

/// Gives its bytes back when it is dropped.
pub type Share = OwnedSemaphorePermit;

pub struct Pool {
    free: Arc<Semaphore>,
    units: u32,
    waiting: AtomicUsize,
}

impl Pool {
    fn new(bytes: u64) -> Self {
        let units = u32::try_from(bytes / UNIT_BYTES).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(units as usize)), units, waiting: 0.into() }
    }

    pub fn try_take(&self, bytes: u64) -> Option<Share> {
        self.free.clone().try_acquire_many_owned(bytes.div_ceil(UNIT_BYTES).try_into().ok()?).ok()
    }

    /// Waits its turn. More than there is takes all of it.
    pub async fn take(&self, bytes: u64) -> Share {
        if let Some(share) = self.try_take(bytes) {
            return share;
        }
        let _waiting = Waiting::on(&self.waiting);
        let units = bytes.div_ceil(UNIT_BYTES).min(self.units.into()) as u32;
        self.free.clone().acquire_many_owned(units).await.expect("a pool is never closed")
    }

    /// Whether anyone waits.
    pub fn is_short(&self) -> bool {
        self.waiting.load(Relaxed) > 0
    }

    fn used_bytes(&self) -> u64 {
        (u64::from(self.units) - self.free.available_permits() as u64) * UNIT_BYTES
    }
}

struct Waiting<'a>(&'a AtomicUsize);

impl<'a> Waiting<'a> {
    fn on(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

pub struct Budget {
    pub connections: u32,
    /// Blocks on their way to clients.
    pub reads: Pool,
    /// Blocks on their way to the OSC.
    pub packs: Pool,
    /// Uploads that will be cached once the origin has them.
    pub copies: Pool,
    /// Parts of uploads that are checked before they go on.
    pub unverified: Pool,
    /// Blocks on their way to a DRAM server. It stands in for the process's own DRAM, and so is extra.
    pub for_dram: Pool,
    /// For objects' headers, and for the reads of evicted blocks.
    pub heads_bytes: u64,
    pub ghosts_bytes: u64,
}

impl Budget {
    /// Half goes to the program and its connections, and half to the rest.
    pub fn new(total_bytes: u64, block_bytes: u64) -> anyhow::Result<Self> {
        // There must be room for a pack that is being filled, and a block that does not fit in it.
        let least_bytes = LEAST_BYTES.max(16 * block_bytes);
        ensure!(
            total_bytes >= least_bytes,
            "--memory-budget must be at least {} with this block size",
            bytes(least_bytes as f64)
        );
        let (connections, part) =
            ((total_bytes / 2 - PROGRAM_BYTES) / CONNECTION_BYTES, total_bytes / 32);
        Ok(Self {
            connections: connections.min(1 << 20) as u32,
            reads: Pool::new(7 * part),
            packs: Pool::new(4 * part),
            copies: Pool::new(2 * part),
            unverified: Pool::new(2 * part),
            for_dram: Pool::new(2 * part),
            heads_bytes: part / 4 * 3,
            ghosts_bytes: part / 4,
        })
    }

    pub fn used_bytes(&self) -> u64 {
        [&self.reads, &self.packs, &self.copies, &self.unverified, &self.for_dram]
            .map(Pool::used_bytes)
            .iter()
            .sum()
    }
}
