//! How fast the reads of objects have to be.

use cachefit_model::units::three_figures;
use serde::Serialize;

use crate::goal::Goal;
use crate::model::{Model, matches};
use crate::study::percentile;

/// A goal that holds with reads this slow does not depend on them.
const SLOWEST_MS: f64 = 3_600_000.0;
const PRECISION_MS: f64 = 0.001;

/// The spans that read objects. One within another does not count.
pub struct Reads<'a> {
    model: &'a Model,
    /// By call.
    is_read: Vec<bool>,
    pub count: u64,
    pub mean_ms: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    /// Reads must be fast enough.
    ReadLatency,
    /// The goal is missed even if reads take no time.
    StorageAloneCannot,
    /// It is met however slow they are.
    None,
}

/// What a goal asks of the reads.
#[derive(Clone, Debug, Serialize)]
pub struct Budget {
    pub goal: String,
    /// The goal's measure, as traced and with reads that take no time.
    pub observed_ms: f64,
    pub with_instant_reads_ms: f64,
    pub reads: u64,
    pub mean_read_ms: f64,
    pub limit: Limit,
    /// Only with the limit `read_latency`.
    pub highest_mean_read_ms: Option<f64>,
}

impl Budget {
    pub fn in_words(&self) -> String {
        let [now, at_best] = [self.mean_read_ms, self.with_instant_reads_ms].map(three_figures);
        let goal = &self.goal;
        match (self.limit, self.highest_mean_read_ms) {
            (_, Some(highest_ms)) => format!(
                "To meet {goal}, reads of objects may take {} ms on average; in the traces they take {now} ms.",
                (highest_ms * 10.0).floor() / 10.0
            ),
            (Limit::None, _) => format!("{goal} holds however slow reads of objects are."),
            _ => format!(
                "Storage alone cannot meet {goal}: with reads that take no time, it would still be {at_best} ms."
            ),
        }
    }
}

impl Model {
    /// The error says that there are none.
    pub fn reads(&self) -> Result<Reads<'_>, &'static str> {
        let patterns = &self.scope.reads;
        let by_label: Vec<_> = self
            .labels
            .iter()
            .map(|it| if patterns.is_empty() { it.is_read } else { matches(patterns, it) })
            .collect();
        let (mut is_read, mut is_within) = (Vec::new(), Vec::new());
        let (mut count, mut total_us) = (0, 0.0);
        for call in &self.forest.calls {
            let is_inner = is_within.get(call.parent as usize) == Some(&true);
            is_within.push(is_inner || by_label[call.label as usize]);
            is_read.push(!is_inner && by_label[call.label as usize]);
            if is_read.last() == Some(&true) {
                (count, total_us) = (count + 1, total_us + call.duration_us);
            }
        }
        match (count, patterns.is_empty()) {
            (0, true) => {
                Err("no span is an S3 GetObject; say with --read-span which spans read objects")
            }
            (0, false) => Err("no span matches --read-span"),
            _ => {
                Ok(Reads { model: self, is_read, count, mean_ms: total_us / count as f64 / 1000.0 })
            }
        }
    }
}

impl Reads<'_> {
    /// Each request's latency in microseconds, if every read is stretched so that their mean is `mean_ms`.
    fn latencies_us(&self, mean_ms: f64) -> Vec<f64> {
        let timing = self.model.replay(|call, duration_us| match self.is_read[call] {
            true if self.mean_ms > 0.0 => duration_us * (mean_ms / self.mean_ms),
            true => mean_ms * 1000.0,
            false => duration_us,
        });
        self.model.end_to_end_us(&timing).collect()
    }

    /// The end-to-end latency with reads of `mean_ms`: each of these percentiles, or for `None` the mean.
    pub fn end_to_end_ms<const N: usize>(
        &self,
        mean_ms: f64,
        measures: [Option<f64>; N],
    ) -> [f64; N] {
        let mut all = self.latencies_us(mean_ms);
        let mean_us = all.iter().sum::<f64>() / all.len() as f64;
        measures.map(|measure| measure.map_or(mean_us, |rank| percentile(&mut all, rank)) / 1000.0)
    }

    /// No request gets faster when a read gets slower, so halving finds the limit.
    pub fn budget(&self, goal: Goal) -> Budget {
        let measured_ms = |mean_ms| self.end_to_end_ms(mean_ms, [goal.percentile])[0];
        let is_met = |mean_ms| goal.is_met_by(measured_ms(mean_ms));
        let limit = match (is_met(0.0), is_met(SLOWEST_MS)) {
            (false, _) => Limit::StorageAloneCannot,
            (true, false) => Limit::ReadLatency,
            (true, true) => Limit::None,
        };
        let highest_ms = || {
            let (mut met, mut missed) = (0, (SLOWEST_MS / PRECISION_MS) as u64);
            while missed - met > 1 {
                let middle = u64::midpoint(met, missed);
                *if is_met(middle as f64 * PRECISION_MS) { &mut met } else { &mut missed } = middle;
            }
            met as f64 / PRECISION_MS.recip()
        };
        Budget {
            goal: goal.to_string(),
            observed_ms: measured_ms(self.mean_ms),
            with_instant_reads_ms: measured_ms(0.0),
            reads: self.count,
            mean_read_ms: self.mean_ms,
            limit,
            highest_mean_read_ms: (limit == Limit::ReadLatency).then(highest_ms),
        }
    }
}
