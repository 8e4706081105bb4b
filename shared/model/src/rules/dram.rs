//! The average latency curve, and the number of DRAM nodes that follows from it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::minicache::latency::Latencies;
use crate::slice::Span;
use crate::slicer::Batch;

/// Sampled reads that a latency curve needs. Quieter windows are pooled until they have them.
const ENOUGH_READS: u64 = 100;
/// DRAM that cuts the mean latency by less than this share does not help.
const WORTHWHILE_GAIN: f64 = 0.05;
/// Windows in a row that must ask for fewer nodes before any is removed.
const SCALE_IN_WINDOWS: u32 = 4;

/// Mean latency by cluster size.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LatencyCurve {
    /// Nodes, ascending from zero, and the mean latency in milliseconds with that many.
    pub points: Vec<(u32, f64)>,
    /// The mean latency of the same reads from local object storage.
    pub local_ms: f64,
}

/// Why a cluster has its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// No reads yet.
    NoReads,
    /// These are the fewest nodes that meet the target.
    MeetsTarget,
    /// No size meets the target, and more nodes than these gain little.
    Knee,
    /// No size meets the target or helps much.
    DoesNotHelp,
}

impl LatencyCurve {
    /// The nodes that this curve alone asks for.
    pub fn wanted(&self, target_ms: Option<f64>) -> (u32, Basis) {
        let (Some(&(_, slowest_ms)), Some(&(most_nodes, fastest_ms))) =
            (self.points.first(), self.points.last())
        else {
            return (0, Basis::NoReads);
        };
        let target_ms = target_ms.unwrap_or(self.local_ms);
        if let Some(&(nodes, _)) = self.points.iter().find(|&&(_, ms)| ms <= target_ms) {
            return (nodes, Basis::MeetsTarget);
        }
        if slowest_ms - fastest_ms <= WORTHWHILE_GAIN * slowest_ms {
            return (0, Basis::DoesNotHelp);
        }
        // The point farthest below the chord. With none below it, the gain comes at the end.
        let (mut knee_nodes, mut deepest_ms) = (most_nodes, 1e-9 * slowest_ms);
        for &(nodes, ms) in &self.points {
            let chord_ms =
                slowest_ms + (fastest_ms - slowest_ms) * f64::from(nodes) / f64::from(most_nodes);
            if chord_ms - ms > deepest_ms {
                (knee_nodes, deepest_ms) = (nodes, chord_ms - ms);
            }
        }
        (knee_nodes, Basis::Knee)
    }
}

/// A cluster's size over time: it grows at once and shrinks after a wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cluster {
    /// Nodes in force.
    pub nodes: u32,
    /// Windows in a row that asked for fewer.
    pub windows_oversized: u32,
}

impl Cluster {
    /// The cluster after one more window that asks for `wanted`.
    pub fn after(self, wanted: u32) -> Self {
        if wanted < self.nodes && self.windows_oversized < SCALE_IN_WINDOWS - 1 {
            Self { nodes: self.nodes, windows_oversized: self.windows_oversized + 1 }
        } else {
            Self { nodes: wanted, windows_oversized: 0 }
        }
    }
}

/// What the DRAM rule knows when a window closes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LatencyEvidence {
    /// From the latest window with enough reads.
    pub curve: LatencyCurve,
    /// The cluster during the window that just closed.
    pub cluster: Cluster,
}

impl LatencyEvidence {
    /// The cluster for the next window.
    pub fn decide(&self, target_ms: Option<f64>) -> Cluster {
        self.cluster.after(self.curve.wanted(target_ms).0)
    }
}

/// Latency sums over some spans, scaled up by the sampling rate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pool {
    sampled_reads: u64,
    scaled_reads: f64,
    true_reads: f64,
    local_us: f64,
    clusters: Vec<ClusterSums>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct ClusterSums {
    nodes: u32,
    /// The latency with nothing but hits.
    best_us: f64,
    /// What misses and waits add to that.
    added_us: f64,
}

impl Pool {
    /// Each span of `batch` with its window. `sums` are by cluster size and span, and `nodes_for`
    /// gives the cluster sizes in use at a footprint.
    pub fn of_spans(
        batch: &Batch,
        sums: &[Vec<Latencies>],
        nodes_for: impl Fn(u64) -> Vec<u32>,
    ) -> impl Iterator<Item = (u64, Self)> {
        let spans = batch.slice.spans.iter().zip(&batch.facts).enumerate();
        spans.map(move |(index, (span, facts))| {
            let (nodes, sums) = (nodes_for(facts.footprint_bytes), sums.iter().map(|it| it[index]));
            (span.window, Self::of_span(span, facts.traffic.block_reads.count, &nodes, sums))
        })
    }

    /// A span's true block reads, and the sums for each of `nodes`.
    fn of_span(
        span: &Span,
        true_reads: f64,
        nodes: &[u32],
        sums: impl Iterator<Item = Latencies>,
    ) -> Self {
        let (weight, mut pool) = (span.rate.weight(), Pool { true_reads, ..Pool::default() });
        for (&nodes, sums) in nodes.iter().zip(sums) {
            (pool.sampled_reads, pool.scaled_reads) = (sums.reads, sums.reads as f64 * weight);
            pool.local_us = sums.local_us as f64 * weight;
            pool.clusters.push(ClusterSums {
                nodes,
                best_us: sums.best_us as f64 * weight,
                added_us: (sums.total_us as f64 - sums.best_us as f64) * weight,
            });
        }
        pool
    }

    pub fn has_reads(&self) -> bool {
        self.sampled_reads > 0
    }

    fn extend_to(&mut self, nodes: impl Iterator<Item = u32>) {
        for nodes in nodes.skip(self.clusters.len()) {
            let largest = self.clusters.last().copied().unwrap_or_default();
            self.clusters.push(ClusterSums { nodes, ..largest });
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.extend_to(other.clusters.iter().map(|cluster| cluster.nodes));
        self.sampled_reads += other.sampled_reads;
        self.scaled_reads += other.scaled_reads;
        self.true_reads += other.true_reads;
        self.local_us += other.local_us;
        for (sum, cluster) in self.clusters.iter_mut().zip(&other.clusters) {
            sum.best_us += cluster.best_us;
            sum.added_us += cluster.added_us;
        }
    }

    /// Like misses, the added latency is divided by the true reads: whether a few very hot items
    /// fall in the sample then hardly matters.
    pub fn curve(&self) -> LatencyCurve {
        let mean_ms = |&ClusterSums { nodes, best_us, added_us }: &ClusterSums| {
            let mean_us = best_us / self.scaled_reads + added_us / self.true_reads.max(1.0);
            (nodes, mean_us.max(0.0) / 1000.0)
        };
        LatencyCurve {
            points: self.clusters.iter().map(mean_ms).collect(),
            local_ms: self.local_us / self.scaled_reads / 1000.0,
        }
    }
}

/// Builds the latency evidence window by window.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LatencyTracker {
    open: Pool,
    quiet: Pool,
    had_enough: bool,
    pub evidence: LatencyEvidence,
    /// The cluster in force in the open window.
    cluster: Cluster,
}

impl LatencyTracker {
    /// Adds a span of the open window.
    pub fn add(&mut self, span: &Pool) {
        self.open.add(span);
    }

    /// Closes the open window, and returns the nodes for the next.
    pub fn close_window(&mut self, target_ms: Option<f64>) -> u32 {
        let window = std::mem::take(&mut self.open);
        if window.sampled_reads >= ENOUGH_READS {
            self.quiet = window;
        } else {
            self.quiet.add(&window);
        }
        let enough = self.quiet.sampled_reads >= ENOUGH_READS;
        if enough || (!self.had_enough && self.quiet.sampled_reads > 0) {
            self.evidence.curve = self.quiet.curve();
        }
        if enough {
            (self.had_enough, self.quiet) = (true, Pool::default());
        }
        self.evidence.cluster = self.cluster;
        self.cluster = self.evidence.decide(target_ms);
        self.cluster.nodes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(means: &[f64], local_ms: f64) -> LatencyCurve {
        LatencyCurve { points: (0..).zip(means.iter().copied()).collect(), local_ms }
    }

    #[test]
    fn the_fewest_nodes_that_meet_the_target_win() {
        let curve = curve(&[100.0, 60.0, 40.0, 30.0], 40.0);
        assert_eq!(curve.wanted(None), (2, Basis::MeetsTarget));
        assert_eq!(curve.wanted(Some(60.0)), (1, Basis::MeetsTarget));
        assert_eq!(curve.wanted(Some(100.0)), (0, Basis::MeetsTarget));
    }

    #[test]
    fn an_unreachable_target_gives_the_knee() {
        // The chord is 100, 85, 70, 55, 40, so the points lie 0, 15, 22, 12 and 0 below it.
        assert_eq!(curve(&[100.0, 70.0, 48.0, 43.0, 40.0], 10.0).wanted(None), (2, Basis::Knee));
    }

    #[test]
    fn a_curve_that_falls_only_at_its_end_has_its_knee_there() {
        assert_eq!(curve(&[100.0, 100.0, 100.0, 40.0], 10.0).wanted(None), (3, Basis::Knee));
    }

    #[test]
    fn a_flat_curve_gets_no_nodes() {
        assert_eq!(curve(&[100.0, 97.0, 96.0], 10.0).wanted(None), (0, Basis::DoesNotHelp));
    }

    #[test]
    fn scale_out_is_immediate_and_scale_in_waits_for_four_windows_in_a_row() {
        let mut cluster = Cluster::default();
        let nodes = [3, 1, 1, 1, 3, 1, 1, 1, 1].map(|wanted| {
            cluster = cluster.after(wanted);
            cluster.nodes
        });
        assert_eq!(nodes, [3, 3, 3, 3, 3, 3, 3, 3, 1]);
    }
}
