//! `--dram`: the DRAM tier in Valkey or Redis. Any failure of it is a miss.
//!
//! The index says what goes in and out, as it does for the process's own memory. But a reader asks
//! the server whatever the index says, since another proxy may have put the block there.

mod entry;
mod link;

use std::sync::Arc;
use std::time::Duration;

use cachefit_model::units::{DAY_SECONDS, MIB};
use entry::Unusable;
use futures_util::{StreamExt, stream};
use link::Link;
pub use link::nodes;
use redis::ConnectionInfo;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::block::Block;
use crate::index::{Errand, Name, Version};
use crate::metrics::Metrics;

/// What a proxy leaves behind goes after this long.
const EXPIRY_SECONDS: u64 = DAY_SECONDS;
const ERRANDS_AT_ONCE: usize = 8;

pub struct RedisDram {
    origin: u64,
    /// Two, so that a read does not queue behind a fill.
    reads: Arc<Link>,
    writes: Arc<Link>,
}

fn patience(bytes: u64) -> Duration {
    Duration::from_secs(1 + bytes / (4 * MIB))
}

impl RedisDram {
    pub async fn open(
        nodes: Vec<ConnectionInfo>,
        origin_url: &str,
        mut errands: UnboundedReceiver<Errand>,
        metrics: &Arc<Metrics>,
    ) -> Arc<Self> {
        // The client has no way to be given one.
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let link = || Link::open(nodes.clone(), metrics.clone());
        let (reads, writes) = tokio::join!(link(), link());
        let origin = xxhash_rust::xxh3::xxh3_64(origin_url.as_bytes());
        let dram = Arc::new(Self { origin, reads, writes });
        let runner = dram.clone();
        tokio::spawn(async move {
            let errands = stream::poll_fn(|context| errands.poll_recv(context));
            errands.for_each_concurrent(ERRANDS_AT_ONCE, |errand| runner.run(errand)).await;
        });
        dram
    }

    fn key(&self, version: &Version, index: u64) -> String {
        entry::key(self.origin, &version.name, version.block_bytes, index)
    }

    async fn run(&self, Errand { version, index, block }: Errand) {
        let mut command = redis::cmd(if block.is_some() { "SET" } else { "UNLINK" });
        command.arg(self.key(&version, index));
        if let Some((block, _room)) = &block {
            command.arg(entry::value(&version, index, block)).arg("EX").arg(EXPIRY_SECONDS);
        }
        let patience = patience(version.length_of(index)) * ERRANDS_AT_ONCE as u32;
        self.writes.ask::<()>(&command, patience).await;
    }

    /// Whether it has that block of any version.
    pub async fn may_hold(&self, name: &Name, block_bytes: u64, index: u64) -> bool {
        let mut command = redis::cmd("EXISTS");
        command.arg(entry::key(self.origin, name, block_bytes, index));
        self.reads.ask(&command, patience(0)).await.unwrap_or(false)
    }

    pub async fn get(&self, version: &Version, index: u64) -> Option<Block> {
        let mut command = redis::cmd("GET");
        command.arg(self.key(version, index));
        let value: Option<Vec<u8>> =
            self.reads.ask(&command, patience(version.length_of(index))).await?;
        let block = entry::block(version, index, value?.into());
        if let Err(Unusable::Damaged) = block {
            self.reads.report("a block fails its checksum");
        }
        block.ok()
    }
}
