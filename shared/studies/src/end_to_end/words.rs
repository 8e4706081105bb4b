//! What the link between traces and advice says.

use cachefit_model::units::{bytes, counted, percent, three_figures};
use cachefit_platform::output::{EndToEnd, EndToEndCase, Status};
use cachefit_spans::Limit;

use super::{Link, has_osc};

fn ms(case: &EndToEndCase) -> String {
    format!("{} ms", three_figures(case.latency_ms))
}

impl Link<'_> {
    /// Whether the goal is met, and with what. `cases` begin with the traced one, and then get dearer.
    pub(super) fn verdict(&self, cases: &[EndToEndCase]) -> Option<String> {
        let ((goal, budget), direct) = (self.goal.as_ref()?, &cases[1]);
        if budget.limit != Limit::ReadLatency {
            return Some(budget.in_words());
        }
        let Some(first) = cases[1..].iter().find(|case| case.meets_goal == Some(true)) else {
            return self.why_not(&goal.to_string());
        };
        let nodes = counted(first.dram_nodes.into(), "DRAM node");
        let needed = match (&*first.name, has_osc(&self.first)) {
            ("no_cache", _) => {
                let slower =
                    cases.iter().find(|it| it.name == "osc" && it.meets_goal == Some(false));
                let but =
                    slower.map(|it| format!("; the cache alone would miss it, at {}", ms(it)));
                return Some(format!(
                    "The goal {goal} is met without a cache, at {}{}.",
                    ms(direct),
                    but.unwrap_or_default()
                ));
            }
            ("osc", _) => "the cache".to_owned(),
            (_, true) => format!("the cache and {nodes}"),
            (_, false) => nodes,
        };
        Some(format!(
            "The goal {goal} takes {needed}, whether or not that saves money: {} falls from {} to {}.",
            goal.measure(),
            ms(direct),
            ms(first)
        ))
    }

    /// For a goal that none of the cases shown meets.
    fn why_not(&self, goal: &str) -> Option<String> {
        if let Some(cluster) = self.clusters.iter().find(|it| self.meets_goal(&it.served)) {
            return Some(format!(
                "The goal {goal} takes {}, more than the target for the mean gives.",
                counted(cluster.nodes.into(), "DRAM node")
            ));
        }
        let best = self.counted_case("dram", 0, &self.boundless);
        if best.meets_goal == Some(true) {
            return Some(format!(
                "The goal {goal} takes more DRAM than --max-dram-nodes {} allows, so none is advised. With all the data in DRAM it is {}.",
                self.clusters.last()?.nodes,
                ms(&best)
            ));
        }
        let checks = match self.first.revalidate {
            0.0 => String::new(),
            share => {
                format!(" and {} of hits waiting for a check there (--revalidate)", percent(share))
            }
        };
        let so_far = match self.first.recommendation.advice.status {
            Status::Observing => " So short a log is mostly first reads, so that is provisional.",
            _ => "",
        };
        Some(format!(
            "The goal {goal} is out of reach, so no DRAM is advised: even DRAM that holds everything gives {}, with {} of reads going to the origin{checks}.{so_far}",
            ms(&best),
            percent(best.miss_share?)
        ))
    }

    fn why_no_target(&self) -> Option<&'static str> {
        let (_, budget) = self.goal.as_ref().filter(|_| self.target_ms.is_none())?;
        Some(match budget.highest_mean_read_ms {
            None => "So DRAM has no target.",
            _ if self.needs_no_cache() => "Direct reads meet the goal, so DRAM has no target.",
            _ if self.meets_goal(&self.boundless) => {
                "No cluster within --max-dram-nodes meets the goal, so DRAM has no target."
            }
            _ if self.meets_goal(&self.direct) => {
                "Direct reads meet the goal. Through a cache they miss it with any cluster, so DRAM has no target."
            }
            _ if self.first.revalidate > 0.0 => {
                "But misses and checked hits stay slow, and no cluster meets the goal, so DRAM has no target."
            }
            _ => "But misses stay slow, and no cluster meets the goal, so DRAM has no target.",
        })
    }

    /// From the goal to the target.
    pub(super) fn summary(&self, all: &EndToEnd) -> String {
        let log = &self.first.recommendation.basics.input.replayed;
        let block_bytes = self.bytes_in_blocks / log.block_reads.max(1) as f64;
        let read_bytes = log.bytes_requested as f64 / log.gets.max(1) as f64;
        let is_ranged = self.bytes_in_blocks > 2.0 * log.bytes_requested as f64;
        let asked = self
            .goal
            .as_ref()
            .map_or("Give --slo to size DRAM for a goal.".to_owned(), |(_, it)| it.in_words());
        let sentences = [
            Some(asked),
            self.why_no_target().map(str::to_owned),
            (all.blocks_per_read >= 1.005).then(|| {
                format!(
                    "A read in the log has {} blocks, and takes {} times as long as one.",
                    three_figures(all.blocks_per_read),
                    three_figures(all.read_over_block)
                )
            }),
            (is_ranged && block_bytes > 2.0 * read_bytes).then(|| {
                format!(
                    "A cache reads whole blocks of about {}, where a client asks for {}.",
                    bytes(block_bytes),
                    bytes(read_bytes)
                )
            }),
            self.target_ms.map(|ms| {
                format!(
                    "Minding that misses stay slow, the target for a block is {ms} ms. Other commands take it as --latency-target-ms, and a stack as latency_target_ms={ms} in its Settings."
                )
            }),
        ];
        sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}
