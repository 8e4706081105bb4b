//! What the link between traces and advice says.

use cachefit_model::units::{bytes, counted, percent, three_figures};
use cachefit_platform::output::{Answer, EndToEndCase, Status};
use cachefit_spans::Limit;

use super::{Link, has_osc};

impl Link<'_> {
    /// Whether the goal is met, and with what. `cases` begin with the traced one, and then get dearer.
    pub(super) fn verdict(&self, answer: &Answer, cases: &[EndToEndCase]) -> Option<String> {
        let ((goal, budget), direct) = (self.goal.as_ref()?, &cases[1]);
        if budget.limit != Limit::ReadLatency {
            return Some(budget.in_words());
        }
        let ms = |case: &EndToEndCase| format!("{} ms", three_figures(case.latency_ms));
        let Some(first) = cases[1..].iter().find(|case| case.meets_goal == Some(true)) else {
            let best = self.with(answer, answer.steady_dram.curve.last()?);
            let tried = match best.dram_nodes {
                0 => "without DRAM it is",
                _ => "the largest DRAM cluster tried gives",
            };
            let so_far = match answer.recommendation.advice.status {
                Status::Observing => {
                    " So short a log is mostly first reads, so that is provisional."
                }
                _ => "",
            };
            return Some(format!(
                "The goal {goal} is out of reach, so no DRAM is advised: {tried} {}, with {} of reads going to the origin.{so_far}",
                ms(&best),
                percent(best.miss_share?)
            ));
        };
        let nodes = counted(first.dram_nodes.into(), "DRAM node");
        let needed = match (&*first.name, has_osc(answer)) {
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

    /// From the goal to the target.
    pub(super) fn summary(&self) -> String {
        let times = &self.times;
        let asked = self
            .goal
            .as_ref()
            .map_or("Give --slo to size DRAM for a goal.".to_owned(), |(_, it)| it.in_words());
        let sentences = [
            Some(asked),
            (self.goal.is_some() && self.target_ms.is_none()).then(|| match self.goal.as_ref().and_then(|it| it.1.highest_mean_read_ms) {
                Some(_) => "But misses stay slow, and no cluster meets the goal, so DRAM has no target.".to_owned(),
                None => "So DRAM has no target.".to_owned(),
            }),
            (times.blocks_per_read >= 1.005).then(|| {
                format!(
                    "A read in the log has {} blocks, and counts as up to {} times as long as one.",
                    three_figures(times.blocks_per_read),
                    three_figures(times.read_over_block())
                )
            }),
            (times.block_bytes > 2 * times.read_bytes).then(|| {
                format!(
                    "A cache reads whole blocks of about {}, where a client asks for {}.",
                    bytes(times.block_bytes as f64),
                    bytes(times.read_bytes as f64)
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
