//! Joins traces to the advice. Traces time whole reads, and the advice goes by reads of one block.

mod census;
mod served;
mod words;

use cachefit_coordinator::{Coordinator, Log};
use cachefit_model::slice::OscHits;
use cachefit_model::units::{count, counted, three_figures};
use cachefit_platform::Result;
use cachefit_platform::output::{Answer, EndToEnd, EndToEndCase, Verdict};
use cachefit_spans::{Budget, Goal, Model, Reads, Tiers};
use rayon::prelude::*;
use served::Served;

use crate::backtest::hits_under_advice;
use crate::tape::Tape;

/// Traced reads that are this many times slower or faster than the latency profile's are worth a warning.
const FAR_OFF: f64 = 2.0;
/// DRAM that holds everything.
const BOUNDLESS_BYTES: u64 = 1 << 56;

/// A DRAM cluster in front of the advised object-storage cache, if there is one.
struct Cluster {
    nodes: u32,
    /// Of a block, as the advice has it.
    mean_ms: f64,
    served: Served,
}

/// The traces' reads beside a log's.
pub struct Link<'a> {
    model: &'a Model,
    reads: Reads<'a>,
    goal: Option<(Goal, Budget)>,
    /// The answer about the log before the goal sets a target.
    first: Answer,
    direct: Served,
    /// From no nodes on.
    clusters: Vec<Cluster>,
    boundless: Served,
    /// All the bytes of the blocks that the log reads.
    bytes_in_blocks: f64,
    /// The mean latency of a block read to aim at, if that can decide the goal.
    pub target_ms: Option<f64>,
}

impl<'a> Link<'a> {
    /// Analyses `logs`, and counts where their reads are served from with each cluster.
    pub fn new(
        (model, reads): (&'a Model, Reads<'a>),
        goal: Option<Goal>,
        coordinator: &Coordinator,
        logs: &[String],
    ) -> Result<Self> {
        let (settings, log) = (&coordinator.settings, Log::read(coordinator, logs)?);
        let (first, origins) = (coordinator.answer_for(&log)?, settings.origins()?);
        let tape = Tape::record_forgetting(&log, settings.shape(), settings.idle_days())?;
        let hits = has_osc(&first).then(|| hits_under_advice(settings, &tape)).transpose()?;
        let served = |hits: Option<&[OscHits]>, dram_bytes| {
            Served::of((settings, &origins), &tape, hits, dram_bytes)
        };
        let node_bytes = first.recommendation.advice.prices.dram_node_bytes.max(1);
        let clusters = first.steady_dram.curve.par_iter().map(|point| {
            let (nodes, mean_ms) = ((point.size_bytes / node_bytes) as u32, point.value);
            Ok(Cluster { nodes, mean_ms, served: served(hits.as_deref(), point.size_bytes)? })
        });
        let mut bytes_in_blocks = 0.0;
        tape.play(|it| {
            it.facts.iter().for_each(|it| bytes_in_blocks += it.traffic.block_reads.bytes)
        })?;
        let mut link = Self {
            goal: goal.map(|goal| (goal, reads.budget(goal))),
            clusters: clusters.collect::<Result<_>>()?,
            direct: served(None, 0)?,
            boundless: served(hits.as_deref(), BOUNDLESS_BYTES)?,
            bytes_in_blocks,
            target_ms: None,
            model,
            reads,
            first,
        };
        link.target_ms = link.target();
        Ok(link)
    }

    /// The highest mean that meets the goal if all reads change alike. They do not, as misses stay
    /// slow. So if another cluster than that mean's is the smallest to meet the goal, it is that one's;
    /// and if no cluster meets it, there is none.
    fn target(&self) -> Option<f64> {
        let highest_ms = self.goal.as_ref()?.1.highest_mean_read_ms?;
        let smallest = self.clusters.iter().find(|it| self.meets_goal(&it.served))?;
        if smallest.nodes > 0 && self.needs_no_cache() {
            return None;
        }
        let alike_ms =
            ((highest_ms / smallest.served.read_over_block * 100.0).floor() / 100.0).max(0.01);
        let picked = self.clusters.iter().find(|it| it.mean_ms <= alike_ms);
        let is_the_same = picked.is_some_and(|it| it.nodes == smallest.nodes);
        Some(if is_the_same { alike_ms } else { (smallest.mean_ms * 100.0).ceil() / 100.0 })
    }

    /// Whether the `stored` answer rests on earlier logs too.
    pub fn lacks_history_of(&self, stored: &Answer) -> bool {
        let [own, its] =
            [&self.first, stored].map(|it| it.recommendation.basics.input.replayed.first_time_us);
        its.is_some_and(|its| own.is_none_or(|own| its < own))
    }

    /// Adds the end-to-end latencies to an answer for that target.
    pub fn add_to(&self, answer: &mut Answer) {
        let (Some(alone), false) = (self.clusters.first(), self.direct.tiers.is_empty()) else {
            let why =
                "No read of any bytes is in the sample of these logs, so the traces play no part.";
            return answer.recommendation.basics.warnings.push(why.to_owned());
        };
        let nodes = answer.steady_dram.nodes;
        let at_least =
            |nodes| self.clusters.iter().find(|it| it.nodes >= nodes).or(self.clusters.last());
        let mut cases = vec![
            self.case("traced", &[(1.0, self.reads.mean_ms)]),
            self.counted_case("no_cache", 0, &self.direct),
        ];
        cases.extend(has_osc(&self.first).then(|| self.with(alone)));
        // If none is needed, the smallest cluster shows what one would give.
        cases.extend(at_least(nodes.max(1)).filter(|it| it.nodes > 0).map(|it| self.with(it)));

        let (mut all, own) =
            (EndToEnd::default(), &self.first.recommendation.basics.input.replayed);
        all.blocks_per_read = (own.block_reads as f64 / own.gets.max(1) as f64).max(1.0);
        all.read_over_block = at_least(nodes).unwrap_or(alone).served.read_over_block;
        (all.summary, all.measure) = (self.summary(&all), self.measured().measure());
        all.goal = self.goal.as_ref().map(|(goal, _)| goal.to_string());
        all.highest_mean_read_ms = self.goal.as_ref().and_then(|(_, it)| it.highest_mean_read_ms);
        (all.latency_target_ms, all.cases) = (self.target_ms, cases);
        let verdict = self.verdict(&all.cases);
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
        if basics.input.replayed.gets > own.gets {
            basics.warnings.push(format!(
                "The end-to-end figures rest on the {} in these logs, not on all {} of the stored state. A short log is mostly first reads, so give the earlier logs too.",
                counted(own.gets, "read"),
                count(basics.input.replayed.gets)
            ));
        }
        if !(1.0 / FAR_OFF..=FAR_OFF).contains(&(self.reads.mean_ms / self.direct.mean_ms())) {
            basics.warnings.push(format!(
                "The traced reads take {} ms on average, and the latency profile gives {} ms without a cache. Unless they were traced with a cache, give your own --latency-profile.",
                three_figures(self.reads.mean_ms),
                three_figures(self.direct.mean_ms())
            ));
        }
    }

    fn measured(&self) -> Goal {
        self.goal
            .as_ref()
            .map_or(Goal { percentile: Some(95.0), most_ms: f64::INFINITY }, |it| it.0)
    }

    /// Neither for the goal nor to save money.
    fn needs_no_cache(&self) -> bool {
        self.first.verdict == Verdict::NotWorthIt && self.meets_goal(&self.direct)
    }

    fn meets_goal(&self, served: &Served) -> bool {
        self.case("", &served.tiers).meets_goal == Some(true)
    }

    fn with(&self, cluster: &Cluster) -> EndToEndCase {
        let name = if cluster.nodes == 0 { "osc" } else { "dram" };
        self.counted_case(name, cluster.nodes, &cluster.served)
    }

    fn counted_case(&self, name: &str, nodes: u32, served: &Served) -> EndToEndCase {
        let mut case = self.case(name, &served.tiers);
        (case.dram_nodes, case.miss_share) = (nodes, Some(served.miss_share));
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
