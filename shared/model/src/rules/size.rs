//! The expected cost curve over cache sizes (the paper's section 5.1).

use super::{Evidence, Memory, Plan, Terms};
use crate::curves::{Curve, Point};
use crate::osc::Control;
use crate::policy::PolicyName;
use crate::prices::{Bill, Prices};

/// Sizes that cost at most this much more than the best are as good.
const NEAR_BEST: f64 = 0.05;

/// One plan for each size of `curve`: `capacity(C + garbage) + egress(C) + operations(C)`.
pub fn plans<'a>(
    evidence: &'a Evidence,
    memory: &'a Memory,
    curve: &'a Curve,
    prices: &'a Prices,
) -> impl Iterator<Item = Plan> + 'a {
    let seconds_paid = evidence.seconds_in(memory) * (1.0 + evidence.garbage_share);
    curve.points.iter().map(move |point: &Point| {
        let bill = prices.expected(
            &memory.by_size.traffic,
            &point.misses,
            point.size_bytes as f64 * seconds_paid,
        );
        // Uploads cost every strategy the same and are left out, so those avoided are a credit.
        let uploads = prices.origins.iter().zip(&point.absorbed);
        let credit =
            uploads.fold(Bill::default(), |sum, (origin, flow)| sum + origin.upload(*flow));
        Plan {
            control: Control::SizeBytes(point.size_bytes),
            size_bytes: point.size_bytes,
            policy: curve.policy,
            bill: bill + credit.times(-1.0),
        }
    })
}

/// The smallest and largest of `plans`, which ascend, that cost about as little as the cheapest.
pub fn near_best(plans: impl Iterator<Item = Plan>) -> Option<[u64; 2]> {
    let plans: Vec<_> = plans.collect();
    let least_usd = plans.iter().map(|plan| plan.bill.total_usd).reduce(f64::min)?;
    let is_good = |plan: &&Plan| plan.bill.total_usd <= least_usd + NEAR_BEST * least_usd.abs();
    Some([plans.iter().find(is_good)?.size_bytes, plans.iter().rfind(is_good)?.size_bytes])
}

/// What TTLs hold on average can be far below what they hold in a burst, and a cache of that size
/// would miss. So a TTL plan's size is at least the smallest fixed one that does well.
pub(super) fn with_room(plan: Plan, lru_plans: impl Iterator<Item = Plan>) -> Plan {
    if !matches!(plan.control, Control::TtlSeconds(_)) {
        return plan;
    }
    let needed_bytes = near_best(lru_plans).map_or(0, |[smallest, _]| smallest);
    Plan { size_bytes: plan.size_bytes.max(needed_bytes), ..plan }
}

/// One plan for each size of an LRU cache.
pub(super) fn lru_plans<'a>(
    evidence: &'a Evidence,
    memory: &'a Memory,
    prices: &'a Prices,
) -> impl Iterator<Item = Plan> + 'a {
    let curve = memory.curve_of(PolicyName::Lru).into_iter();
    curve.flat_map(move |curve| plans(evidence, memory, curve, prices))
}

/// The plans of every policy that the user asked for.
pub(super) fn all_plans<'a>(
    evidence: &'a Evidence,
    memory: &'a Memory,
    terms: &'a Terms,
) -> impl Iterator<Item = Plan> + 'a {
    let curves =
        memory.by_size.curves.iter().filter(|curve| terms.policies.contains(&curve.policy));
    curves.flat_map(|curve| plans(evidence, memory, curve, &terms.prices))
}

/// The paper's rule, with no cache as one more candidate.
pub fn macaron(evidence: &Evidence, terms: &Terms) -> Plan {
    Plan::no_cache(&evidence.recent, &terms.prices).or_cheaper(all_plans(
        evidence,
        &evidence.recent,
        terms,
    ))
}
