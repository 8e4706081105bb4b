//! From a cost over a rule's memory to a month's.
//!
//! The memory says what share of the reads a cache saves, and the period how many reads there are,
//! so that every rule has the same bill. Storage and writes stay at the memory's own rate.

use cachefit_model::osc::Control;
use cachefit_model::prices::Bill;
use cachefit_model::rules::{Memory, Plan};
use cachefit_platform::output::Advice;
use cachefit_platform::payloads::optimizer::Question;

/// How much more traffic the period's month has than `memory` would give it.
pub(crate) fn traffic_scale(Question { request, period, .. }: &Question, memory: &Memory) -> f64 {
    let prices = &request.terms.prices;
    let remembered = request.evidence.monthly(memory, prices.no_cache(&memory.by_size.traffic));
    let period = period.as_ref().filter(|_| remembered.total_usd > 0.0);
    period.map_or(1.0, |period| prices.fetch(&period.gets).total_usd / remembered.total_usd)
}

/// A month of what cost `bill` over `memory`, of which `writes` does not follow from reads.
pub(crate) fn monthly(question: &Question, memory: &Memory, bill: Bill, writes: Bill) -> Bill {
    let [reads, writes] = [bill + writes.times(-1.0), writes]
        .map(|part| question.request.evidence.monthly(memory, part));
    reads.with_traffic_times(traffic_scale(question, memory)) + writes
}

/// A month under `plan`.
pub(crate) fn of_plan(question: &Question, memory: &Memory, plan: &Plan) -> Bill {
    let prices = &question.request.terms.prices;
    let mut writes = Bill::default();
    if plan.control != Control::NoCache {
        writes = prices.writes(&memory.by_size.traffic);
    }
    let points = memory.curve_of(plan.policy).into_iter().flat_map(|curve| &curve.points);
    let absorbed = points.filter(|point| plan.control == Control::SizeBytes(point.size_bytes));
    for (origin, flow) in absorbed.flat_map(|point| prices.origins.iter().zip(&point.absorbed)) {
        writes = writes + origin.upload(*flow).times(-1.0);
    }
    monthly(question, memory, plan.bill, writes)
}

/// A month of the origins' fees for the reads that are checked.
pub(crate) fn unavoidable(Question { request, period, revalidate, .. }: &Question) -> Bill {
    let fees = |gets| revalidate.unavoidable(&request.terms.prices, gets);
    let memory = request.evidence.memory_of(request.terms.rule);
    match period {
        Some(period) => fees(&period.gets),
        None => request.evidence.monthly(memory, fees(&memory.by_size.traffic.gets)),
    }
}

/// Adds what is paid with any cache and with none. No saving changes.
pub(crate) fn add_to_every_bill(Advice { monthly, policies, curves, .. }: &mut Advice, fees: Bill) {
    (monthly.no_cache, monthly.with_osc) = (monthly.no_cache + fees, monthly.with_osc + fees);
    let by_size = curves.cost.iter_mut().map(|point| &mut point.value);
    let by_ttl = curves.ttl.iter_mut().map(|point| &mut point.monthly_usd);
    let by_policy = policies.iter_mut().map(|choice| &mut choice.monthly_usd);
    by_size.chain(by_ttl).chain(by_policy).for_each(|usd| *usd += fees.total_usd);
}
