//! The expected cost curve over cache sizes (the paper's section 5.1).

use super::{Evidence, Memory, Plan, Terms};
use crate::curves::{Curve, Point};
use crate::osc::Control;
use crate::prices::{Bill, Prices};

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
