//! DRAM, then the OSC, then the origin.
//!
//! A block is named by its object's ETag, so it cannot be stale. Only the knowledge of which ETag
//! is current can be, and [`Object`] keeps that in order.

mod cursor;
mod flight;
mod heads;
mod object;
mod run;
mod write;

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

pub use cursor::Cursor;
pub use heads::Head;
use heads::Heads;
pub use object::Object;
use parking_lot::Mutex;
pub use run::{Miss, Run};
pub use write::{Outcome, Write};

use crate::access_log::AccessLog;
use crate::budget::Budget;
use crate::index::{Name, Version};
use crate::metrics::Metrics;
use crate::osc::Osc;
use crate::redis_dram::RedisDram;
use crate::remote::Endpoint;

/// Locks are taken in this order: an object's, then the heads' or the index's.
pub struct Cache {
    pub origin: Endpoint,
    pub osc: Arc<Osc>,
    pub block_bytes: u64,
    pub budget: Arc<Budget>,
    pub metrics: Arc<Metrics>,
    pub access_log: Option<Arc<AccessLog>>,
    /// Whether the advice is to have no cache, so that reads are forwarded as they are.
    pub is_off: AtomicBool,
    redis: Option<Arc<RedisDram>>,
    heads: Mutex<Heads>,
    in_use: Mutex<HashMap<Arc<Name>, Weak<Object>>>,
}

impl Cache {
    pub fn new(
        origin: Endpoint,
        osc: Arc<Osc>,
        block_bytes: u64,
        budget: Arc<Budget>,
        metrics: Arc<Metrics>,
        access_log: Option<Arc<AccessLog>>,
        redis: Option<Arc<RedisDram>>,
    ) -> Arc<Self> {
        let heads = Heads::new(budget.heads_bytes).into();
        Arc::new(Self {
            origin,
            osc,
            block_bytes,
            budget,
            metrics,
            access_log,
            is_off: false.into(),
            redis,
            heads,
            in_use: Mutex::default(),
        })
    }

    /// The DRAM server, unless that is to hold nothing.
    fn redis(&self) -> Option<&RedisDram> {
        self.redis.as_deref().filter(|_| self.osc.index().levels().dram_limit_bytes > 0)
    }

    /// The one that the cached blocks belong to, if they are of this content.
    fn version(&self, name: &Arc<Name>, etag: &str, size: u64) -> Arc<Version> {
        let known = self
            .osc
            .index()
            .version_of(name)
            .filter(|it| *it.etag == *etag && it.size == size)
            .cloned();
        let block_bytes = self.block_bytes;
        known.unwrap_or_else(|| {
            Version { name: name.clone(), etag: etag.into(), size, block_bytes }.into()
        })
    }
}
