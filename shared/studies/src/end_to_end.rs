//! Joins traces to the advice. Traces time whole reads, and the advice goes by reads of one block.

use cachefit_model::latency::{Profile, Tier};
use cachefit_model::totals::Replayed;
use cachefit_model::units::{counted, three_figures};
use cachefit_platform::Result;
use cachefit_platform::output::{Answer, EndToEnd, EndToEndCase};
use cachefit_platform::settings::Settings;
use cachefit_spans::{Budget, Goal, Model, Reads};

/// Traced reads that are this many times off the latency profile's are worth a warning.
const FAR_OFF: f64 = 2.0;

/// The traces' reads beside a log's.
pub struct Link<'a> {
    model: &'a Model,
    reads: Reads<'a>,
    goal: Option<(Goal, Budget)>,
    blocks_per_read: f64,
    read_over_block: f64,
    /// A read of the mean length, straight from the origin.
    direct_ms: f64,
}

/// A read's blocks come in order and in one request, so it takes as long as one object of their
/// size. How much longer than a block that is depends on the tier, and the worst counts.
fn read_over_block(profile: &Profile, block_bytes: Option<u64>, blocks: f64) -> f64 {
    let Some(block_bytes) = block_bytes else { return 1.0 };
    let all_bytes = (block_bytes as f64 * blocks) as u64;
    let ratio = |tier| profile.at(tier, all_bytes).mean_ms / profile.at(tier, block_bytes).mean_ms;
    [Tier::Dram, Tier::Osc, Tier::Origin].map(ratio).into_iter().fold(1.0, f64::max).min(blocks)
}

impl<'a> Link<'a> {
    /// For a log that has `replayed` under `settings`.
    pub fn new(
        (model, reads): (&'a Model, Reads<'a>),
        goal: Option<Goal>,
        settings: &Settings,
        replayed: &Replayed,
    ) -> Result<Self> {
        let (profile, gets) = (settings.origins()?.latency.swap_remove(0), replayed.gets.max(1));
        let blocks_per_read = (replayed.block_reads as f64 / gets as f64).max(1.0);
        Ok(Self {
            goal: goal.map(|goal| (goal, reads.budget(goal))),
            read_over_block: read_over_block(&profile, settings.block_size.0, blocks_per_read),
            direct_ms: profile.at(Tier::Origin, replayed.bytes_requested / gets).mean_ms,
            model,
            reads,
            blocks_per_read,
        })
    }

    /// The mean latency of a block read that meets the goal, if that depends on it. It is rounded down.
    pub fn target_ms(&self) -> Option<f64> {
        let highest_ms = self.goal.as_ref()?.1.highest_mean_read_ms?;
        Some((highest_ms / self.read_over_block * 100.0).floor() / 100.0)
    }

    /// Adds the end-to-end latencies to an answer for that target.
    pub fn add_to(&self, answer: &mut Answer) {
        let (dram, node_bytes) =
            (&answer.steady_dram, answer.recommendation.advice.prices.dram_node_bytes);
        let mut cases = vec![
            self.case("traced", 0, self.reads.mean_ms),
            self.case("no_cache", 0, self.direct_ms),
        ];
        if answer.recommendation.advice.osc.size_bytes > 0 {
            cases.push(self.case("osc", 0, dram.mean_latency_without_ms * self.read_over_block));
        }
        // If none is needed, the smallest cluster shows what one would give.
        let cluster =
            dram.curve.iter().find(|it| it.size_bytes >= u64::from(dram.nodes.max(1)) * node_bytes);
        cases.extend(cluster.map(|it| {
            self.case("dram", (it.size_bytes / node_bytes) as u32, it.value * self.read_over_block)
        }));

        let mut all = EndToEnd::default();
        (all.summary, all.measure) = (self.summary(), self.measured().measure());
        all.goal = self.goal.as_ref().map(|(goal, _)| goal.to_string());
        all.highest_mean_read_ms = self.goal.as_ref().and_then(|(_, it)| it.highest_mean_read_ms);
        (all.blocks_per_read, all.read_over_block) = (self.blocks_per_read, self.read_over_block);
        (all.latency_target_ms, all.cases) = (self.target_ms(), cases);
        answer.end_to_end = Some(all);

        let basics = &mut answer.recommendation.basics;
        basics.assumptions.push(format!(
            "The log's reads are those of the {} traced.",
            counted(self.model.account.requests, "request")
        ));
        basics
            .assumptions
            .extend(self.model.assumptions().into_iter().chain([Model::ON_READS.to_owned()]));
        basics.warnings.extend(
            self.model.account.warnings().into_iter().map(|it| format!("In the traces: {it}")),
        );
        if !(1.0 / FAR_OFF..=FAR_OFF).contains(&(self.reads.mean_ms / self.direct_ms)) {
            basics.warnings.push(format!(
                "The traced reads take {} ms on average, and the latency profile gives {} ms without a cache. Unless they were traced with a cache, give your own --latency-profile.",
                three_figures(self.reads.mean_ms),
                three_figures(self.direct_ms)
            ));
        }
    }

    fn measured(&self) -> Goal {
        self.goal
            .as_ref()
            .map_or(Goal { percentile: Some(95.0), most_ms: f64::INFINITY }, |it| it.0)
    }

    fn case(&self, name: &str, dram_nodes: u32, mean_read_ms: f64) -> EndToEndCase {
        let (goal, mut case) = (self.measured(), EndToEndCase::default());
        [case.p50_ms, case.latency_ms] =
            self.reads.end_to_end_ms(mean_read_ms, [Some(50.0), goal.percentile]);
        (case.name, case.dram_nodes, case.mean_read_ms) =
            (name.to_owned(), dram_nodes, mean_read_ms);
        case.meets_goal = self.goal.as_ref().map(|_| goal.is_met_by(case.latency_ms));
        case
    }

    fn summary(&self) -> String {
        let blocks = format!(
            "A read in the log has {} blocks, and counts as {} times as long as one.",
            three_figures(self.blocks_per_read),
            three_figures(self.read_over_block)
        );
        let blocks = Some(blocks).filter(|_| self.blocks_per_read >= 1.005);
        let asked = self
            .goal
            .as_ref()
            .map_or("Give --slo to size DRAM for a goal.".to_owned(), |(_, it)| it.in_words());
        let target = match (self.target_ms(), &self.goal) {
            (Some(ms), _) => Some(format!(
                "So the target for a block is {ms} ms. For a stack, add latency_target_ms={ms} to its Settings."
            )),
            (None, Some(_)) => {
                Some("So DRAM has no target, and is no part of the advice.".to_owned())
            }
            (None, None) => None,
        };
        [Some(asked), blocks, target].into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::latency::Measurement;

    use super::*;

    #[test]
    fn a_read_of_many_blocks_pays_one_round_trip_and_all_their_bytes() {
        // 100 ms, and 1 ms for each 1,000 bytes.
        let at = |bytes: u64| Measurement {
            bytes,
            mean_ms: 100.0 + bytes as f64 / 1000.0,
            stddev_ms: 0.0,
        };
        let tier = || vec![at(0), at(1_000_000)];
        let profile = Profile { dram: tier(), osc: tier(), origin: tier() };
        let ratios =
            [None, Some(25_000), Some(100_000)].map(|block| read_over_block(&profile, block, 4.0));
        assert_eq!(ratios, [1.0, 1.6, 2.5]);
    }
}
