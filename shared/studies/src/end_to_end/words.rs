//! What the link between traces and advice says.

use cachefit_model::units::{bytes, counted, percent, three_figures};
use cachefit_platform::output::{Answer, EndToEndCase};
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
            return Some(format!(
                "But that target is a mean, and no DRAM meets the goal {goal}, so buy none for it: the largest cluster tried gives {}, with {} of reads still going to the origin.",
                ms(&best),
                percent(best.miss_share?)
            ));
        };
        let nodes = counted(first.dram_nodes.into(), "DRAM node");
        let needed = match (&*first.name, has_osc(answer)) {
            ("no_cache", _) => {
                return Some(format!("The goal {goal} is met without a cache, at {}.", ms(direct)));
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
            (self.goal.is_some() && self.target_ms.is_none()).then(|| "So DRAM is no part of the advice.".to_owned()),
            (times.blocks_per_read >= 1.005).then(|| {
                format!(
                    "A read in the log has {} blocks, and counts as {} times as long as one.",
                    three_figures(times.blocks_per_read),
                    three_figures(times.read_over_block)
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
