//! Sizing rules: pure functions from evidence and prices to a decision.

pub(crate) mod adaptive_ttl;
mod auto;
pub mod dram;
#[doc(hidden)]
pub mod monotone;
#[doc(hidden)]
pub mod range;
mod rereads;
pub mod size;
#[doc(hidden)]
pub mod steady;
pub mod ttl;
#[doc(hidden)]
pub mod verdict;
mod weekly;

use serde::{Deserialize, Serialize};

use crate::ages::AgeSums;
use crate::curves::{Curve, Sums};
use crate::osc::Control;
use crate::policy::PolicyName;
use crate::prices::{Bill, Prices};
use crate::slice::CLASSES;
use crate::units::{DAY_SECONDS, MONTH_SECONDS};

pub(crate) use auto::HALF_LIFE_DAYS;

crate::named_enum! {
    /// How the object-storage cache is sized.
    Rule {
        /// TTLs by read count, from weeks of evidence, or a size if that has been cheaper.
        Auto = "auto",
        /// The Macaron paper's: the size of least expected cost.
        Macaron = "macaron",
        /// The Macaron paper's appendix B: the TTL of least expected cost.
        MacaronTtl = "macaron-ttl",
        /// Carra, Neglia and Michiardi's: a TTL found by stochastic approximation.
        AdaptiveTtl = "adaptive-ttl",
    }
}

/// The settings that a decision depends on. Any of them may change between runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// The rule.
    pub rule: Rule,
    /// The prices.
    pub prices: Prices,
    /// The policies to choose from.
    pub policies: Vec<PolicyName>,
    /// The mean latency to reach; by default that of local object storage.
    #[serde(default)]
    pub latency_target_ms: Option<f64>,
}

/// The past, as weighted sums.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// By cache size.
    pub by_size: Sums,
    /// By idle age.
    #[serde(default)]
    pub by_age: AgeSums,
}

impl Memory {
    /// The curve of `policy`, if it was simulated.
    #[doc(hidden)]
    pub fn curve_of(&self, policy: PolicyName) -> Option<&Curve> {
        self.by_size.curves.iter().find(|curve| curve.policy == policy)
    }
}

/// The state of the `adaptive-ttl` rule's virtual cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct VirtualCache {
    /// Its timer.
    pub ttl_seconds: u64,
    /// What it holds.
    pub bytes: f64,
}

impl VirtualCache {
    /// The DRAM nodes that it would fill.
    #[doc(hidden)]
    pub fn nodes(&self, prices: &Prices) -> u64 {
        (self.bytes / prices.dram_node_bytes as f64).round() as u64
    }
}

/// All that is known of the workload when a window closes. No price is part of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// The length of a window.
    pub window_seconds: u64,
    /// Windows closed so far, idle ones included.
    pub windows: u64,
    /// Weighted by the decay setting, as in the paper.
    pub recent: Memory,
    /// Weighted to remember weeks.
    pub long: Memory,
    /// Bytes now, by age bucket and class.
    pub occupancy: Vec<[f64; CLASSES]>,
    /// Garbage bytes per live byte in the simulated cache.
    pub garbage_share: f64,
    /// Garbage bytes per byte that the simulated cache has evicted, at most 1.
    pub lingering_share: f64,
    /// What the cache was told for the window that just closed.
    pub followed: Option<Control>,
    /// Only under `adaptive-ttl`.
    pub virtual_cache: VirtualCache,
}

impl Evidence {
    /// The time covered.
    pub fn seconds(&self) -> u64 {
        self.windows.saturating_mul(self.window_seconds)
    }

    /// Whether this is still the first day.
    pub fn observing(&self) -> bool {
        self.seconds() < DAY_SECONDS
    }

    /// The memory that `rule` prices its choice with.
    pub fn memory_of(&self, rule: Rule) -> &Memory {
        if rule == Rule::Auto { &self.long } else { &self.recent }
    }

    /// The weighted time that `memory` covers.
    pub(crate) fn seconds_in(&self, memory: &Memory) -> f64 {
        memory.by_size.windows * self.window_seconds as f64
    }

    /// A month at the mean rate of `memory`, whose sums cost `bill`.
    pub fn monthly(&self, memory: &Memory, bill: Bill) -> Bill {
        bill.times(if memory.by_size.windows > 0.0 {
            MONTH_SECONDS / self.seconds_in(memory)
        } else {
            0.0
        })
    }
}

/// A cache to run, or none, and what the memory it was chosen on would have cost with it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    /// What to tell the cache.
    pub control: Control,
    /// How large that makes it.
    pub size_bytes: u64,
    /// Its eviction policy.
    pub policy: PolicyName,
    /// The cost.
    pub bill: Bill,
}

impl Plan {
    /// No cache.
    pub fn no_cache(memory: &Memory, prices: &Prices) -> Self {
        let bill = prices.no_cache(&memory.by_size.traffic);
        Self { control: Control::NoCache, size_bytes: 0, policy: PolicyName::Lru, bill }
    }

    /// The cheapest of this and `others`; the earliest wins a tie.
    pub fn or_cheaper(self, others: impl IntoIterator<Item = Self>) -> Self {
        others.into_iter().fold(self, |best, plan| {
            if plan.bill.total_usd < best.bill.total_usd { plan } else { best }
        })
    }
}

/// What a rule says when a window closes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decision {
    /// The best plan on the evidence so far.
    pub plan: Plan,
    /// What a running cache should do in the next window. It keeps more than `plan` while the
    /// log is too short to trust.
    pub next: Control,
}

impl Decision {
    /// Keeps everything for the first day, and then follows `plan`.
    fn after_first_day(plan: Plan, evidence: &Evidence) -> Self {
        Self { plan, next: if evidence.observing() { Control::KeepAll } else { plan.control } }
    }
}

/// Applies the rule of `terms`.
pub fn decide(evidence: &Evidence, terms: &Terms) -> Decision {
    let prices = &terms.prices;
    let with_room =
        |plan| size::with_room(plan, size::lru_plans(evidence, &evidence.recent, prices));
    let plan = match terms.rule {
        Rule::Auto => return auto::decide(evidence, terms),
        Rule::Macaron => size::macaron(evidence, terms),
        Rule::MacaronTtl => with_room(ttl::macaron(evidence, prices)),
        Rule::AdaptiveTtl => with_room(adaptive_ttl::plan(evidence, prices)),
    };
    Decision::after_first_day(plan, evidence)
}
