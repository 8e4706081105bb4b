//! How fast the reads of objects have to be.

use std::collections::BTreeSet;

use cachefit_model::units::{counted, percent, three_figures};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::forest::NONE;
use crate::goal::Goal;
use crate::model::{Model, listed, matches};
use crate::study::percentile;

/// A goal that holds with reads this slow does not depend on them.
const SLOWEST_MS: f64 = 3_600_000.0;
const PRECISION_MS: f64 = 0.001;
/// Fewer requests are replayed several times, with other reads missing in each.
const DRAWN_REQUESTS: usize = 5000;

/// Each tier's share of the reads and their mean latency in milliseconds, the slowest first.
pub type Tiers = [(f64, f64)];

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
    /// The names of their spans.
    pub read_spans: String,
    pub mean_read_ms: f64,
    pub limit: Limit,
    /// Only with the limit `read_latency`.
    pub highest_mean_read_ms: Option<f64>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl Budget {
    pub fn in_words(&self) -> String {
        let [now, at_best] = [self.mean_read_ms, self.with_instant_reads_ms].map(three_figures);
        let goal = &self.goal;
        match (self.limit, self.highest_mean_read_ms) {
            (_, Some(highest_ms)) => format!(
                "To meet {goal}, reads of objects may take {} ms on average; in the traces they take {now} ms.",
                if highest_ms < 10.0 { highest_ms } else { (highest_ms * 100.0).floor() / 100.0 }
            ),
            (Limit::None, _) => format!("{goal} holds however slow reads of objects are."),
            _ => format!(
                "Storage alone cannot meet {goal}: with reads that take no time, it would still be {at_best} ms."
            ),
        }
    }
}

impl Model {
    fn names(&self, labels: impl Iterator<Item = u32>) -> String {
        let labels: BTreeSet<_> = labels.collect();
        listed(labels.into_iter().map(|label| self.labels[label as usize].name()))
    }

    /// The error says that there are none.
    pub fn reads(&self) -> Result<Reads<'_>, String> {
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
        let leaves = self.forest.calls.iter().filter(|call| call.children.is_empty());
        let some = || self.names(leaves.map(|call| call.label));
        match (count, patterns.is_empty()) {
            (0, true) => Err(format!(
                "no span of these requests is an S3 GetObject; say with --read-span which read objects, of {}",
                some()
            )),
            (0, false) => Err(format!("no span matches --read-span; there are {}", some())),
            _ => {
                Ok(Reads { model: self, is_read, count, mean_ms: total_us / count as f64 / 1000.0 })
            }
        }
    }
}

impl Reads<'_> {
    fn calls(&self) -> impl Iterator<Item = usize> {
        (0..self.is_read.len()).filter(|&call| self.is_read[call])
    }

    /// The names of their spans.
    pub fn names(&self) -> String {
        self.model.names(self.calls().map(|call| self.model.forest.calls[call].label))
    }

    /// Each request's latency in microseconds. A read goes to a tier by chance, and keeps its length
    /// beside the mean.
    fn latencies_us(&self, tiers: &Tiers, round: u64) -> Vec<f64> {
        let mean_ms = |call: usize| {
            let mut chance = xxh3_64_with_seed(&call.to_le_bytes(), round) as f64 / u64::MAX as f64;
            let is_drawn = |(share, _): &&(f64, f64)| {
                chance -= share;
                chance < 0.0
            };
            tiers.iter().find(is_drawn).or(tiers.last()).map_or(0.0, |tier| tier.1)
        };
        let timing = self.model.replay(|call, duration_us| match self.is_read[call] {
            true if self.mean_ms > 0.0 => duration_us * (mean_ms(call) / self.mean_ms),
            true => mean_ms(call) * 1000.0,
            false => duration_us,
        });
        self.model.end_to_end_us(&timing).collect()
    }

    /// The end-to-end latency with reads from `tiers`: each of these percentiles, or for `None` the mean.
    pub fn end_to_end_ms<const N: usize>(
        &self,
        tiers: &Tiers,
        measures: [Option<f64>; N],
    ) -> [f64; N] {
        let forest = &self.model.forest;
        let rounds = match tiers.len() {
            1 => 1,
            _ => {
                DRAWN_REQUESTS.div_ceil(forest.roots.len()).min((1 << 20) / forest.calls.len() + 1)
            }
        };
        let mut all: Vec<_> =
            (0..rounds as u64).flat_map(|it| self.latencies_us(tiers, it)).collect();
        let mean_us = all.iter().sum::<f64>() / all.len() as f64;
        measures.map(|measure| measure.map_or(mean_us, |rank| percentile(&mut all, rank)) / 1000.0)
    }

    /// What may make a budget misleading.
    fn warnings(&self, goal: Goal) -> Vec<String> {
        let (model, requests) = (self.model, self.model.forest.roots.len());
        let slack_us = model.slack_us(&model.replay(|_, own_us| own_us));
        let left = self.calls().filter(|&call| slack_us[call].is_infinite()).count() as u64;
        let request_of =
            |call: usize| model.forest.roots.partition_point(|&it| it as usize <= call);
        let idle = requests - self.calls().map(request_of).collect::<BTreeSet<_>>().len();
        let beyond = goal.percentile.map_or(1.0, |rank| requests as f64 * (1.0 - rank / 100.0));
        let notes = [
            (
                self.calls().any(|call| model.forest.calls[call].parent == NONE),
                format!("Whole requests count as reads here: the reads are {}.", self.names()),
            ),
            (
                2 * left >= self.count,
                format!(
                    "Nothing waits for {} of the reads, going by their spans.",
                    percent(left as f64 / self.count as f64)
                ),
            ),
            (
                2 * idle > requests,
                format!(
                    "The goal is for all requests, and {} of them read no object. --endpoint and --exclude-endpoint choose among them.",
                    percent(idle as f64 / requests as f64)
                ),
            ),
            (
                beyond < 0.999,
                format!(
                    "Of {}, {} is the slowest one.",
                    counted(requests as u64, "request"),
                    goal.measure()
                ),
            ),
        ];
        notes.into_iter().filter(|note| note.0).map(|note| note.1).collect()
    }

    /// No request gets faster when a read gets slower, so halving finds the limit.
    pub fn budget(&self, goal: Goal) -> Budget {
        let measured_ms = |mean_ms| self.end_to_end_ms(&[(1.0, mean_ms)], [goal.percentile])[0];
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
            read_spans: self.names(),
            warnings: self.warnings(goal),
            mean_read_ms: self.mean_ms,
            limit,
            highest_mean_read_ms: (limit == Limit::ReadLatency).then(highest_ms),
        }
    }
}
