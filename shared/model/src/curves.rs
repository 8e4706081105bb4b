//! Miss curves: the counts of mini-caches, scaled up and summed over windows.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::grid;
use crate::minicache::cost::Lanes;
use crate::policy::PolicyName;
use crate::sampling::{GROUPS, Rate};
use crate::slice::Span;
use crate::slicer::{Sample, SpanFacts};
use crate::totals::{Count, Flow, Traffic, ratio};

/// Student's t for 95% with `GROUPS - 1` degrees of freedom.
const T_95: f64 = 2.365;
/// A sampled mini-cache that holds fewer typical items than this is too noisy to rely on.
const MIN_ITEMS_HELD: f64 = 50.0;

/// Which cost mini-caches there are.
#[derive(Clone, Debug)]
pub struct Grid {
    /// One curve for each.
    pub policies: Vec<PolicyName>,
    /// Ascending sizes.
    pub sizes: Vec<u64>,
    /// Whether only as many sizes are in use as the data needs.
    pub grows: bool,
    /// Whether writes stay dirty until evicted.
    pub write_back: bool,
}

impl Grid {
    /// The sizes in use for `policy` once the data has reached `footprint_bytes`. The largest has
    /// never evicted, so the next ones can start as copies of it.
    pub fn sizes_for(&self, policy: PolicyName, footprint_bytes: u64) -> &[u64] {
        let needed =
            grid::sizes_to_hold(&self.sizes, footprint_bytes.saturating_mul(policy.headroom()));
        &self.sizes[..if self.grows { needed } else { self.sizes.len() }]
    }
}

/// What the cost mini-caches counted in one slice: by policy, then size, then span and lane.
pub type Counts = Vec<Vec<Vec<Count>>>;

/// The sums for one cache size.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// The cache's size.
    pub size_bytes: u64,
    /// Misses, by origin.
    pub misses: Vec<Flow>,
    /// Under write-back, writes that never reached the origin, by origin.
    #[serde(default)]
    pub absorbed: Vec<Flow>,
    /// When sampled, how far each error group's own estimate of the misses is from the mean.
    #[serde(default)]
    pub spread: Vec<Flow>,
}

/// The sums for one policy, by ascending size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    /// The policy.
    pub policy: PolicyName,
    /// The sizes.
    pub points: Vec<Point>,
}

/// Traffic and misses, summed over windows with some weights.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sums {
    /// The sum of the weights.
    pub windows: f64,
    /// The true traffic.
    pub traffic: Traffic,
    /// The misses, scaled up by the sampling rate.
    pub curves: Vec<Curve>,
}

/// A point of a curve as users see it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Estimate {
    /// The cache's size.
    pub size_bytes: u64,
    /// Block reads that miss.
    pub misses: u64,
    /// Bytes that those fetch.
    pub miss_bytes: u64,
    /// Misses over block reads.
    pub miss_ratio: f64,
    /// Half the width of a 95% interval for the miss ratio; 0 when exact.
    pub miss_ratio_error: f64,
    /// The same for the miss bytes.
    pub miss_bytes_error: u64,
    /// False if the size is too small for the sampling rate.
    pub reliable: bool,
}

fn fold_flows(sums: &mut Vec<Flow>, keep: f64, fresh: &[Flow]) {
    if sums.len() < fresh.len() {
        sums.resize(fresh.len(), Flow::default());
    }
    sums.iter_mut().zip(fresh).for_each(|(sum, fresh)| sum.fold(keep, *fresh));
}

impl Point {
    /// Misses at all origins.
    pub fn missed(&self) -> Flow {
        self.misses.iter().copied().sum()
    }

    fn add(&mut self, counts: &[Count], lanes: Lanes, rate: Rate) {
        let flow = |count: &Count| Flow::from(*count);
        let (misses, absorbed) = counts.split_at(lanes.origins * lanes.groups);
        let mut by_group = [Flow::default(); GROUPS];
        self.misses.resize(lanes.origins, Flow::default());
        for (sum, groups) in self.misses.iter_mut().zip(misses.chunks(lanes.groups)) {
            sum.add(groups.iter().map(flow).sum(), rate.weight());
            by_group.iter_mut().zip(groups).for_each(|(group, count)| group.add(flow(count), 1.0));
        }
        self.absorbed.resize(absorbed.len(), Flow::default());
        self.absorbed
            .iter_mut()
            .zip(absorbed)
            .for_each(|(sum, count)| sum.add(flow(count), rate.weight()));
        if lanes.groups == GROUPS {
            // The root is the finite-population correction: a rate near one leaves little to chance.
            let weight = rate.weight() * (1.0 - rate.fraction()).sqrt();
            let all: Flow = by_group.into_iter().sum();
            self.spread.resize(GROUPS, Flow::default());
            for (spread, group) in self.spread.iter_mut().zip(by_group) {
                spread.add(group, weight * GROUPS as f64);
                spread.add(all, -weight);
            }
        }
    }

    /// Half the width of a 95% interval, from the spread between the error groups.
    fn counting_error(&self) -> Flow {
        let error = |part: fn(&Flow) -> f64| {
            let squares: f64 = self.spread.iter().map(|flow| part(flow).powi(2)).sum();
            T_95 * (squares.abs() / (GROUPS * (GROUPS - 1)) as f64).sqrt()
        };
        Flow { count: error(|flow| flow.count), bytes: error(|flow| flow.bytes) }
    }
}

impl Curve {
    /// Adds sizes as copies of the largest, which has never evicted.
    fn extend_to(&mut self, sizes: impl Iterator<Item = u64>) {
        for size_bytes in sizes.skip(self.points.len()) {
            self.points
                .push(Point { size_bytes, ..self.points.last().cloned().unwrap_or_default() });
        }
    }

    /// The misses at any size, interpolated, and continued below the smallest along its slope.
    pub(crate) fn missed_at(&self, size_bytes: f64) -> Flow {
        let above =
            self.points.partition_point(|point| (point.size_bytes as f64) < size_bytes).max(1);
        let (Some(low), Some(high)) = (self.points.get(above - 1), self.points.get(above)) else {
            return self.points.last().map(Point::missed).unwrap_or_default();
        };
        let share =
            (size_bytes - low.size_bytes as f64) / (high.size_bytes - low.size_bytes) as f64;
        let mut missed = low.missed().times(1.0 - share);
        missed.add(high.missed(), share);
        missed
    }
}

impl Sample {
    /// Whether a cache of `size_bytes` is large enough to be simulated at this rate.
    pub fn can_simulate(&self, size_bytes: u64) -> bool {
        self.rate >= 1.0
            || size_bytes >= self.footprint_bytes
            || size_bytes as f64 * self.rate >= MIN_ITEMS_HELD * self.typical_item_bytes
    }
}

impl Sums {
    /// Nothing yet, for the policies of `grid`.
    pub fn none(grid: &Grid, origins: usize) -> Self {
        let empty = |&size_bytes: &u64| Point {
            size_bytes,
            misses: vec![Flow::default(); origins],
            ..Point::default()
        };
        let curve = |&policy: &PolicyName| Curve {
            policy,
            points: grid.sizes_for(policy, 0).iter().map(empty).collect(),
        };
        Self {
            windows: 0.0,
            traffic: Traffic::none(origins),
            curves: grid.policies.iter().map(curve).collect(),
        }
    }

    /// Adds a span whose lanes start at `*first_lane` in `counts`, and moves that past them.
    pub fn add_span(
        &mut self,
        grid: &Grid,
        span: &Span,
        facts: &SpanFacts,
        counts: &Counts,
        first_lane: &mut usize,
    ) {
        let lanes = Lanes::of(span, self.traffic.gets.len(), grid.write_back);
        self.traffic.fold(1.0, &facts.traffic);
        for (curve, counts) in self.curves.iter_mut().zip(counts) {
            curve.extend_to(grid.sizes_for(curve.policy, facts.footprint_bytes).iter().copied());
            for (point, counts) in curve.points.iter_mut().zip(counts) {
                point.add(&counts[*first_lane..][..lanes.width()], lanes, span.rate);
            }
        }
        *first_lane += lanes.width();
    }

    /// Ages these sums by `keep` and adds one more window.
    pub(crate) fn fold(&mut self, keep: f64, window: &Self) {
        self.windows = self.windows * keep + 1.0;
        self.traffic.fold(keep, &window.traffic);
        for (curve, fresh) in self.curves.iter_mut().zip(&window.curves) {
            curve.extend_to(fresh.points.iter().map(|point| point.size_bytes));
            for (point, fresh) in curve.points.iter_mut().zip(&fresh.points) {
                fold_flows(&mut point.misses, keep, &fresh.misses);
                fold_flows(&mut point.absorbed, keep, &fresh.absorbed);
                fold_flows(&mut point.spread, keep, &fresh.spread);
            }
        }
    }

    /// Sets every sum to zero and keeps the sizes.
    pub(crate) fn clear(&mut self) {
        self.traffic = Traffic::none(self.traffic.gets.len());
        for point in self.curves.iter_mut().flat_map(|curve| &mut curve.points) {
            for flows in [&mut point.misses, &mut point.absorbed, &mut point.spread] {
                flows.fill(Flow::default());
            }
        }
    }

    /// The miss ratio at `point`: estimated misses over the true number of reads.
    pub fn miss_ratio(&self, point: &Point) -> f64 {
        ratio(point.missed().count, self.traffic.block_reads.count)
    }

    /// The points of `curve`, with counts multiplied by `scale`.
    ///
    /// The error has two parts. The sample may hold more or fewer missing items than its share,
    /// which the error groups measure. It may also crowd the mini-cache more or less than the
    /// real cache is crowded, which moves the point along the curve. Both come from the same
    /// items, so they are added, not combined as if independent.
    pub fn estimates(&self, curve: &Curve, sample: &Sample, scale: f64) -> Vec<Estimate> {
        let reads = self.traffic.block_reads;
        let estimate = |point: &Point| {
            let size = point.size_bytes as f64;
            let crowding =
                2.0 * ((1.0 / sample.rate - 1.0) * sample.typical_item_bytes * size).sqrt();
            let (missed, mut error) = (point.missed(), point.counting_error());
            let [smaller, larger] =
                [(size - crowding).max(0.0), size + crowding].map(|at| curve.missed_at(at));
            if crowding > 0.0 {
                error.count +=
                    (smaller.count - missed.count).abs().max((larger.count - missed.count).abs());
                error.bytes +=
                    (smaller.bytes - missed.bytes).abs().max((larger.bytes - missed.bytes).abs());
            }
            Estimate {
                size_bytes: point.size_bytes,
                misses: (missed.count.min(reads.count) * scale).round() as u64,
                miss_bytes: (missed.bytes.min(reads.bytes) * scale).round() as u64,
                miss_ratio: self.miss_ratio(point),
                miss_ratio_error: ratio(error.count, reads.count),
                miss_bytes_error: (error.bytes * scale).round() as u64,
                reliable: sample.can_simulate(point.size_bytes),
            }
        };
        curve.points.iter().map(estimate).collect()
    }
}
