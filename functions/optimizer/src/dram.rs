//! The DRAM cluster: for the next window, and for the whole period.

use cachefit_model::osc::Control;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::Plan;
use cachefit_model::rules::dram::{Basis, LatencyCurve};
use cachefit_model::totals::Flow;
use cachefit_model::units::{counted, percent, three_figures, usd};
use cachefit_platform::output::{CurvePoint, DramAdvice, SteadyDram};
use cachefit_platform::payloads::optimizer::{Question, Request};

use crate::month;

/// DRAM in front of the object-storage cache of `plan`.
pub(crate) struct Tier<'a> {
    pub question: &'a Question,
    pub plan: &'a Plan,
    pub policy: PolicyName,
}

fn latency_with(curve: &LatencyCurve, nodes: u32) -> f64 {
    curve.points.iter().rfind(|point| point.0 <= nodes).map_or(0.0, |point| point.1)
}

fn size_bytes(request: &Request, nodes: u32) -> u64 {
    u64::from(nodes).saturating_mul(request.terms.prices.dram_node_bytes)
}

pub(crate) fn curve_points(request: &Request, curve: &LatencyCurve) -> Vec<CurvePoint> {
    let point = |&(nodes, value): &(u32, f64)| CurvePoint {
        size_bytes: size_bytes(request, nodes),
        value,
        error: None,
    };
    curve.points.iter().map(point).collect()
}

impl Tier<'_> {
    pub fn monthly_usd(&self, nodes: u32) -> f64 {
        let request @ Request { terms, evidence, .. } = &self.question.request;
        let (memory, rent_usd) =
            (evidence.memory_of(terms.rule), terms.prices.dram_monthly_usd(nodes));
        let stands_alone = nodes > 0 && self.plan.control == Control::NoCache;
        let Some(curve) = memory.curve_of(self.policy).filter(|_| stands_alone) else {
            return rent_usd;
        };
        // With no cache behind it, DRAM fetches whole blocks where clients fetched only their bytes.
        let point =
            curve.points.iter().rfind(|point| point.size_bytes <= size_bytes(request, nodes));
        let fetched: &[Flow] = point.or(curve.points.first()).map_or(&[], |point| &point.misses);
        let more = terms.prices.fetch_blocks(&memory.by_size.traffic, fetched)
            + self.plan.bill.times(-1.0);
        rent_usd
            + month::monthly(self.question, memory, more, Default::default()).total_usd.max(0.0)
    }

    pub fn next_window(&self) -> DramAdvice {
        let request @ Request { terms, latency, .. } = &self.question.request;
        let nodes = latency.decide(terms.latency_target_ms).nodes;
        let (wanted, basis) = latency.curve.wanted(terms.latency_target_ms);
        let reason = if wanted < nodes {
            format!(
                "The latest window needs {}; nodes are removed after four such windows in a row.",
                counted(wanted.into(), "node")
            )
        } else {
            self.reason(&latency.curve)
        };
        DramAdvice {
            nodes,
            size_bytes: size_bytes(request, nodes),
            basis,
            target_ms: self.target_ms(&latency.curve),
            mean_latency_ms: latency_with(&latency.curve, nodes),
            mean_latency_without_ms: latency_with(&latency.curve, 0),
            reason,
        }
    }

    pub fn steady(&self) -> SteadyDram {
        let Question { request, period, .. } = self.question;
        let whole = period.as_ref().and_then(|period| period.latency.as_ref());
        let curve = whole.unwrap_or(&request.latency.curve);
        let mut steady = SteadyDram::default();
        steady.nodes = curve.wanted(request.terms.latency_target_ms).0;
        steady.is_advised = request.terms.latency_target_ms.is_some();
        steady.monthly_usd = self.monthly_usd(steady.nodes);
        steady.target_ms = self.target_ms(curve);
        steady.mean_latency_ms = latency_with(curve, steady.nodes);
        steady.mean_latency_without_ms = latency_with(curve, 0);
        steady.curve = curve_points(request, curve);
        steady.reason = self.reason(curve);
        let Some(period) = period else { return steady };

        let gets: f64 = period.gets.iter().map(|gets| gets.count).sum();
        let hours_saved = gets * (steady.mean_latency_without_ms - steady.mean_latency_ms) / 3.6e6;
        steady.usd_per_hour_saved = (hours_saved > 0.0).then(|| steady.monthly_usd / hours_saved);
        if let Some(per_hour) = steady.usd_per_hour_saved {
            steady.reason += &format!(
                " That costs {} a month, or {} for each hour of waiting saved.",
                usd(steady.monthly_usd),
                usd(per_hour)
            );
        }
        steady.window_shares = period.window_shares.clone();
        steady.reason.extend(self.variation(&steady.window_shares));
        steady
    }

    fn target_ms(&self, curve: &LatencyCurve) -> f64 {
        self.question.request.terms.latency_target_ms.unwrap_or(curve.local_ms)
    }

    /// Why `curve` asks for the nodes that it does.
    fn reason(&self, curve: &LatencyCurve) -> String {
        let given = self.question.request.terms.latency_target_ms;
        let (nodes, basis) = curve.wanted(given);
        let [with, without] = [nodes, 0].map(|nodes| three_figures(latency_with(curve, nodes)));
        let (ms, is_checked) =
            (three_figures(self.target_ms(curve)), self.question.revalidate.0 > 0.0);
        let target = match given {
            Some(_) => format!("the target of {ms} ms"),
            None if is_checked => format!("the {ms} ms of local object storage after a check"),
            None => format!("local object storage's {ms} ms"),
        };
        let floor =
            if is_checked { " A checked hit waits for the origin even in DRAM." } else { "" };
        let cluster = counted(nodes.into(), "node");
        match basis {
            Basis::NoReads => "No reads have been seen.".to_owned(),
            Basis::MeetsTarget if nodes == 0 => {
                format!("Mean latency is {without} ms without DRAM, within {target}.")
            }
            Basis::MeetsTarget => format!(
                "It takes {cluster} to meet {target}, and mean latency then falls from {without} to {with} ms."
            ),
            Basis::Knee => format!(
                "No cluster meets {target}. With {cluster} mean latency falls from {without} to {with} ms, and more gain little.{floor}"
            ),
            Basis::DoesNotHelp => format!(
                "Mean latency is {without} ms against {target}, and no cluster allowed would cut it by 5%.{floor}"
            ),
        }
    }

    /// How the need varies from window to window, if it does.
    fn variation(&self, shares: &[(u32, f64)]) -> Option<String> {
        let [(least, at_least), .., (most, _)] = shares else { return None };
        let mean: f64 = shares.iter().map(|&(nodes, share)| f64::from(nodes) * share).sum();
        Some(format!(
            " From window to window the need runs from {least} to {}, and is {least} for {} of the time. A cluster that follows it has {} on average, at {} a month.",
            counted((*most).into(), "node"),
            percent(*at_least),
            three_figures(mean),
            usd(mean * self.question.request.terms.prices.dram_monthly_usd(1))
        ))
    }
}
