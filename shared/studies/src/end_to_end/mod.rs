//! Joins traces to the advice. Traces time whole reads, and the advice goes by reads of one block.

mod tiers;
mod words;

use cachefit_model::units::{counted, three_figures};
use cachefit_platform::Result;
use cachefit_platform::output::{Answer, CurvePoint, EndToEnd, EndToEndCase};
use cachefit_platform::settings::Settings;
use cachefit_spans::{Budget, Goal, Model, Reads, Tiers};
use tiers::ReadTimes;

/// Traced reads that are this many times slower or faster than the latency profile's are worth a warning.
const FAR_OFF: f64 = 2.0;

/// The traces' reads beside a log's.
pub struct Link<'a> {
    model: &'a Model,
    reads: Reads<'a>,
    goal: Option<(Goal, Budget)>,
    times: ReadTimes,
    /// The mean latency of a block read to aim at, if that can decide the goal.
    pub target_ms: Option<f64>,
}

impl<'a> Link<'a> {
    /// For the `first` answer about a log, under `settings`.
    pub fn new(
        (model, reads): (&'a Model, Reads<'a>),
        goal: Option<Goal>,
        settings: &Settings,
        first: &Answer,
    ) -> Result<Self> {
        let times = ReadTimes::of(first, &settings.origins()?.latency[0]);
        let goal = goal.map(|goal| (goal, reads.budget(goal)));
        let mut link = Self { model, reads, goal, times, target_ms: None };
        link.target_ms = link.target_for(first);
        Ok(link)
    }

    /// The highest mean that meets the goal if all reads change alike. They do not, as misses stay
    /// slow. So if another cluster than that mean's is the smallest to meet the goal, it is that one's;
    /// and if no cluster meets it, there is none.
    fn target_for(&self, answer: &Answer) -> Option<f64> {
        let highest_ms = self.goal.as_ref()?.1.highest_mean_read_ms?;
        let alike_ms =
            ((highest_ms / self.times.read_over_block() * 100.0).floor() / 100.0).max(0.01);
        let curve = &answer.steady_dram.curve;
        let misses_it = |point: &CurvePoint| self.with(answer, point).meets_goal == Some(false);
        let smallest = curve.partition_point(misses_it);
        let needed_ms = (curve.get(smallest)?.value * 100.0).ceil() / 100.0;
        let is_the_same = curve.iter().position(|it| it.value <= alike_ms) == Some(smallest);
        Some(if is_the_same { alike_ms } else { needed_ms })
    }

    /// Adds the end-to-end latencies to an answer for that target.
    pub fn add_to(&self, answer: &mut Answer) {
        if answer.steady_dram.curve.is_empty() {
            let why = "No reads have been analysed, so the traces play no part.";
            return answer.recommendation.basics.warnings.push(why.to_owned());
        }
        let (dram, node_bytes) =
            (&answer.steady_dram, answer.recommendation.advice.prices.dram_node_bytes);
        let mut cases = vec![self.case("traced", &[(1.0, self.reads.mean_ms)]), self.direct()];
        cases
            .extend(dram.curve.first().filter(|_| has_osc(answer)).map(|it| self.with(answer, it)));
        // If none is needed, the smallest cluster shows what one would give.
        let cluster =
            dram.curve.iter().find(|it| it.size_bytes >= u64::from(dram.nodes.max(1)) * node_bytes);
        cases.extend(cluster.map(|it| self.with(answer, it)));

        let mut all = EndToEnd::default();
        (all.summary, all.measure) = (self.summary(), self.measured().measure());
        all.goal = self.goal.as_ref().map(|(goal, _)| goal.to_string());
        all.highest_mean_read_ms = self.goal.as_ref().and_then(|(_, it)| it.highest_mean_read_ms);
        (all.blocks_per_read, all.read_over_block) =
            (self.times.blocks_per_read, self.times.read_over_block());
        (all.latency_target_ms, all.cases) = (self.target_ms, cases);
        let verdict = self.verdict(answer, &all.cases);
        answer.recommendation.advice.summary.extend(verdict.map(|it| format!(" {it}")));
        answer.end_to_end = Some(all);

        let basics = &mut answer.recommendation.basics;
        basics.assumptions.push(format!(
            "The log's reads are those of the {} traced ({}), and each of them misses by chance.",
            counted(self.model.account.requests, "request"),
            self.reads.names()
        ));
        basics.assumptions.extend(self.model.assumptions());
        basics.assumptions.push(Model::ON_READS.to_owned());
        let of_goal = self.goal.iter().flat_map(|(_, budget)| budget.warnings.clone());
        let warnings = self.model.warnings().into_iter().chain(of_goal);
        basics.warnings.extend(warnings.map(|it| format!("In the traces: {it}")));
        if !(1.0 / FAR_OFF..=FAR_OFF).contains(&(self.reads.mean_ms / self.times.direct_ms)) {
            basics.warnings.push(format!(
                "The traced reads take {} ms on average, and the latency profile gives {} ms without a cache. Unless they were traced with a cache, give your own --latency-profile.",
                three_figures(self.reads.mean_ms),
                three_figures(self.times.direct_ms)
            ));
        }
    }

    fn measured(&self) -> Goal {
        self.goal
            .as_ref()
            .map_or(Goal { percentile: Some(95.0), most_ms: f64::INFINITY }, |it| it.0)
    }

    fn direct(&self) -> EndToEndCase {
        let mut case = self.case("no_cache", &[(1.0, self.times.direct_ms)]);
        case.miss_share = Some(1.0);
        case
    }

    /// With the advised object-storage cache, and the cluster at a point of the latency curve.
    fn with(&self, answer: &Answer, point: &CurvePoint) -> EndToEndCase {
        let osc_ms = has_osc(answer).then_some(answer.steady_dram.mean_latency_without_ms);
        if point.size_bytes == 0 && osc_ms.is_none() {
            return self.direct();
        }
        let advice = &answer.recommendation.advice;
        let (mrc, size_bytes) = (&advice.curves.mrc, advice.osc.size_bytes.max(point.size_bytes));
        let largest = mrc.iter().find(|it| it.size_bytes >= size_bytes).or(mrc.last());
        let tiers = self.times.tiers(point.value, osc_ms, largest.map_or(0.0, |it| it.value));
        let mut case = self.case(if point.size_bytes == 0 { "osc" } else { "dram" }, &tiers);
        let node_bytes = advice.prices.dram_node_bytes.max(1);
        (case.dram_nodes, case.miss_share) =
            ((point.size_bytes / node_bytes) as u32, Some(tiers[0].0));
        case
    }

    fn case(&self, name: &str, tiers: &Tiers) -> EndToEndCase {
        let (goal, mut case) = (self.measured(), EndToEndCase::default());
        [case.p50_ms, case.latency_ms] =
            self.reads.end_to_end_ms(tiers, [Some(50.0), goal.percentile]);
        case.name = name.to_owned();
        case.mean_read_ms = tiers.iter().map(|(share, mean_ms)| share * mean_ms).sum();
        case.meets_goal = self.goal.as_ref().map(|_| goal.is_met_by(case.latency_ms));
        case
    }
}

fn has_osc(answer: &Answer) -> bool {
    answer.recommendation.advice.osc.size_bytes > 0
}
