//! The curves that go with the advice.

use cachefit_model::curves::Estimate;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::ttl;
use cachefit_model::slicer::Sample;
use cachefit_model::totals::Flow;
use cachefit_platform::output::{CurvePoint, Curves, TtlPoint};
use cachefit_platform::payloads::optimizer::{Question, Request};

use crate::{dram, month};

pub(crate) fn of(question: &Question, policy: PolicyName) -> Curves {
    let request @ Request { terms, evidence, latency, .. } = &question.request;
    let (recent, sample) =
        (&evidence.recent, request.sample.unwrap_or(Sample { rate: 1.0, ..Sample::default() }));
    let per_window = if recent.by_size.windows > 0.0 { 1.0 / recent.by_size.windows } else { 0.0 };
    let estimates =
        recent.curve_of(policy).map(|curve| recent.by_size.estimates(curve, &sample, per_window));
    let estimates: Vec<_> =
        estimates.into_iter().flatten().filter(|estimate| estimate.reliable).collect();
    let with_error = |value: fn(&Estimate) -> (f64, f64)| {
        let point = |it: &Estimate| CurvePoint {
            size_bytes: it.size_bytes,
            value: value(it).0,
            error: (sample.rate < 1.0).then_some(value(it).1),
        };
        estimates.iter().map(point).collect()
    };
    let exact = |size_bytes, value| CurvePoint { size_bytes, value, error: None };

    let mut by_ttl = Vec::new();
    ttl::each_ttl(evidence, recent, |outlook| {
        let missed: Flow = outlook.misses.iter().copied().sum();
        by_ttl.push(TtlPoint {
            ttl_seconds: outlook.ttl_seconds[0],
            miss_ratio: (missed.count
                / recent.by_size.traffic.block_reads.count.max(f64::MIN_POSITIVE))
            .min(1.0),
            miss_bytes: missed.bytes * per_window,
            occupancy_bytes: outlook.mean_bytes(evidence, recent),
            monthly_usd: month::monthly(
                question,
                recent,
                outlook.bill(evidence, recent, &terms.prices),
                terms.prices.writes(&recent.by_size.traffic),
            )
            .total_usd,
        });
    });
    let memory = evidence.memory_of(terms.rule);
    let costs =
        crate::sized_plans(request, policy).filter(|plan| sample.can_simulate(plan.size_bytes));
    Curves {
        mrc: with_error(|it| (it.miss_ratio, it.miss_ratio_error)),
        bmc: with_error(|it| (it.miss_bytes as f64, it.miss_bytes_error as f64)),
        alc: dram::curve_points(request, &latency.curve),
        cost: costs
            .map(|plan| exact(plan.size_bytes, month::of_plan(question, memory, &plan).total_usd))
            .collect(),
        ttl: by_ttl,
    }
}
