//! Prices, and the bill that follows from them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::totals::{Flow, Traffic, ratio};
use crate::units::{GIB, MIB, MONTH_SECONDS};

/// A packed write holds at most this many items.
pub(crate) const PACK_ITEMS: u32 = 40;
/// A packed write holds at most this many bytes, unless one item is larger.
pub(crate) const PACK_BYTES: u64 = 16 * MIB;

/// What one remote store charges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct OriginPrices {
    /// Dollars per GB (2^30 bytes) that crosses to or from it.
    pub egress_per_gb: f64,
    /// Dollars per 1,000 GETs.
    pub get_per_1000: f64,
    /// Dollars per 1,000 PUTs.
    pub put_per_1000: f64,
}

/// Every price that the advice depends on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Prices {
    /// The remote stores. The first holds every bucket that no other claims.
    pub origins: Vec<OriginPrices>,
    /// Dollars per GB-month (730 hours) in the object-storage cache.
    pub storage_per_gb_month: f64,
    /// Dollars per 1,000 GETs from the cache.
    pub get_per_1000: f64,
    /// Dollars per 1,000 PUTs to the cache.
    pub put_per_1000: f64,
    /// Whether the cache packs small items into one write.
    pub packing: bool,
    /// What a DRAM node holds.
    pub dram_node_bytes: u64,
    /// Dollars per DRAM node and hour.
    pub dram_node_per_hour: f64,
}

/// Dollars, by what they pay for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bill {
    /// Bytes fetched from the origins.
    pub egress_usd: f64,
    /// Bytes kept, garbage included.
    pub storage_usd: f64,
    /// GETs and PUTs, at the origins and the cache.
    pub requests_usd: f64,
    /// The sum.
    pub total_usd: f64,
}

impl Bill {
    /// A bill of these parts.
    pub fn new(egress_usd: f64, storage_usd: f64, requests_usd: f64) -> Self {
        Self {
            egress_usd,
            storage_usd,
            requests_usd,
            total_usd: egress_usd + storage_usd + requests_usd,
        }
    }

    /// This bill `factor` times over.
    pub fn times(self, factor: f64) -> Self {
        Self::new(self.egress_usd * factor, self.storage_usd * factor, self.requests_usd * factor)
    }

    /// This bill with `factor` times the traffic through the same storage.
    #[doc(hidden)]
    pub fn with_traffic_times(self, factor: f64) -> Self {
        Self::new(self.egress_usd * factor, self.storage_usd, self.requests_usd * factor)
    }
}

impl std::ops::Add for Bill {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(
            self.egress_usd + other.egress_usd,
            self.storage_usd + other.storage_usd,
            self.requests_usd + other.requests_usd,
        )
    }
}

impl OriginPrices {
    /// What it costs to fetch `flow`.
    pub fn fetch(&self, flow: Flow) -> Bill {
        Bill::new(
            flow.bytes * self.egress_per_gb / GIB as f64,
            0.0,
            flow.count * self.get_per_1000 / 1000.0,
        )
    }

    /// What it costs to upload `flow`.
    pub fn upload(&self, flow: Flow) -> Bill {
        Bill::new(
            flow.bytes * self.egress_per_gb / GIB as f64,
            0.0,
            flow.count * self.put_per_1000 / 1000.0,
        )
    }
}

impl Prices {
    /// Dollars to keep one byte for one second.
    pub(crate) fn per_byte_second(&self) -> f64 {
        self.storage_per_gb_month / GIB as f64 / MONTH_SECONDS
    }

    /// Dollars a month for `nodes` DRAM nodes.
    pub fn dram_monthly_usd(&self, nodes: u32) -> f64 {
        f64::from(nodes) * self.dram_node_per_hour * 730.0
    }

    /// How long a byte can be kept for the price of fetching it again from the dearest origin.
    pub fn break_even_seconds(&self) -> f64 {
        let egress = self.origins.iter().map(|origin| origin.egress_per_gb).fold(0.0, f64::max);
        if egress == 0.0 { 0.0 } else { egress / self.storage_per_gb_month * MONTH_SECONDS }
    }

    /// What it costs to fetch `flows`, one for each origin.
    pub fn fetch(&self, flows: &[Flow]) -> Bill {
        self.origins
            .iter()
            .zip(flows)
            .fold(Bill::default(), |sum, (origin, flow)| sum + origin.fetch(*flow))
    }

    /// Without a cache, clients pay for exactly the bytes that they ask for.
    pub fn no_cache(&self, traffic: &Traffic) -> Bill {
        self.fetch(&traffic.gets)
    }

    /// What it costs to fetch the `misses` of `traffic`, with one request for adjacent blocks. It is
    /// for curves, which do not know whose blocks miss; a simulated cache counts its [`Runs`](crate::runs::Runs).
    #[doc(hidden)]
    pub fn fetch_blocks(&self, traffic: &Traffic, misses: &[Flow]) -> Bill {
        let apart = self.fetch(misses);
        Bill::new(apart.egress_usd, 0.0, apart.requests_usd * traffic.requests_per_block())
    }

    /// The cache's GETs for each block of `traffic` that hits: one to a read, and one more for each
    /// pack that the read goes on into.
    pub(crate) fn gets_per_hit(&self, traffic: &Traffic) -> f64 {
        let first = traffic.requests_per_block();
        first + (1.0 - first) * self.packs_per_block(traffic)
    }

    pub(crate) fn packs_per_block(&self, traffic: &Traffic) -> f64 {
        ratio(self.packed_writes(traffic.block_reads), traffic.block_reads.count)
    }

    /// The writes that it takes to admit `items`.
    pub fn packed_writes(&self, items: Flow) -> f64 {
        if !self.packing {
            return items.count;
        }
        (items.count / f64::from(PACK_ITEMS)).max(items.bytes / PACK_BYTES as f64).min(items.count)
    }

    /// The paper's expected cost (section 5.1): capacity, egress and operations. Beyond the
    /// paper it counts GETs, so that it compares fairly with no cache.
    pub fn expected(&self, traffic: &Traffic, misses: &[Flow], byte_seconds: f64) -> Bill {
        let mut admitted: Flow = misses.iter().copied().sum();
        let hits = (traffic.block_reads.count - admitted.count).max(0.0);
        admitted.add(traffic.block_writes, 1.0);
        let (gets, puts) = (hits * self.gets_per_hit(traffic), self.packed_writes(admitted));
        self.fetch_blocks(traffic, misses) + self.cache(byte_seconds, gets, puts)
    }

    /// What it costs to put the blocks that clients write in a cache.
    #[doc(hidden)]
    pub fn writes(&self, traffic: &Traffic) -> Bill {
        self.cache(0.0, 0.0, self.packed_writes(traffic.block_writes))
    }

    /// What the cache's own bucket costs.
    pub fn cache(&self, byte_seconds: f64, gets: f64, puts: f64) -> Bill {
        let requests = (gets * self.get_per_1000 + puts * self.put_per_1000) / 1000.0;
        Bill::new(0.0, byte_seconds * self.per_byte_second(), requests)
    }
}
