//! Multi-objective Bayesian optimisation over a finite space, after Theodon: model the logarithm
//! of each objective, and simulate next whatever promises the most hypervolume.

use cachefit_platform::{ErrorKind, Result};
use rayon::prelude::*;

use super::gaussian::{Model, Scales};
use super::pareto::{Objectives, Uncovered, frontier};
use super::space::{Config, features};

/// Configurations simulated before the model is asked.
const FIRST_TRIES: usize = 8;
/// The most configurations scored in one round, and the most observations in a model.
const MAX_CANDIDATES: usize = 8192;
const MAX_OBSERVED: usize = 300;
/// The reference point lies this share of the frontier's extent beyond its worst values.
const MARGIN: f64 = 0.3;

/// What the user wants of the best configuration.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// Infinite where there is no limit.
    pub limits: Objectives,
    /// The objective to minimise within them.
    pub axis: usize,
}

impl Goal {
    pub fn is_met(&self, point: &Objectives) -> bool {
        (0..3).all(|axis| point[axis] <= self.limits[axis])
    }
}

fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / std::f64::consts::SQRT_2)
}

/// An objective plus `shift` is log-normal; the shift keeps zero in range.
#[derive(Clone, Copy)]
struct Belief {
    mean: f64,
    deviation: f64,
    shift: f64,
}

impl Belief {
    fn z(self, value: f64) -> f64 {
        (libm::log((value + self.shift).max(f64::MIN_POSITIVE)) - self.mean) / self.deviation
    }

    /// The mean of `max(0, value - objective)`.
    fn shortfall(self, value: f64) -> f64 {
        let z = self.z(value);
        (value + self.shift) * normal_cdf(z)
            - libm::exp(self.mean + self.deviation.powi(2) / 2.0) * normal_cdf(z - self.deviation)
    }
}

/// Simulates `budget` of `configs`, whose first is no cache, and returns what `evaluate` gave.
pub(super) fn optimise<T: Send>(
    configs: &[Config],
    budget: usize,
    goal: Goal,
    seed: u64,
    evaluate: impl Fn(Config) -> Result<T> + Sync,
    objectives_of: impl Fn(&T) -> Objectives,
) -> Result<Vec<T>> {
    let ((points, owners), mut random) = (features(configs), fastrand::Rng::with_seed(seed));
    let mut untried: Vec<_> = (1..configs.len()).collect();
    random.shuffle(&mut untried);
    let (mut tried, mut results, mut next) =
        (Vec::new(), Vec::new(), spread_out(&points, &untried, FIRST_TRIES.min(budget - 1)));
    next.insert(0, 0);
    let mut scales = [(); 3].map(|()| Scales::usual(&owners));
    for round in 1.. {
        results.extend(
            next.par_iter().map(|&index| evaluate(configs[index])).collect::<Result<Vec<_>>>()?,
        );
        untried.retain(|index| !next.contains(index));
        tried.append(&mut next);
        if tried.len() == budget {
            break;
        }
        let observed: Vec<_> = results.iter().map(&objectives_of).collect();
        // No cache has no block size, so it tells the model nothing about its neighbours.
        let recent = tried.len().saturating_sub(MAX_OBSERVED).max(1);
        let known: Vec<_> = tried[recent..].iter().map(|&index| &points[index][..]).collect();
        let mut models = Vec::new();
        for (axis, scales) in scales.iter_mut().enumerate() {
            let shift = (observed[0][axis] * 0.01).max(1e-9);
            let values: Vec<_> =
                observed[recent..].iter().map(|point| libm::log(point[axis] + shift)).collect();
            scales.improve(&known, &values, &owners);
            models.push((
                Model::fit(&known, &values, &owners, scales).ok_or_else(|| {
                    ErrorKind::BadSetting.error("the search's model cannot be fitted")
                })?,
                shift,
            ));
        }
        let score = acquisition(&observed, goal, round);
        random.shuffle(&mut untried);
        let score_of = |&index: &usize| {
            let beliefs = [0, 1, 2].map(|axis| {
                let (mean, deviation) = models[axis].0.predict(&points[index]);
                Belief { mean, deviation, shift: models[axis].1 }
            });
            (score(beliefs), index)
        };
        let mut scored: Vec<_> =
            untried[..untried.len().min(MAX_CANDIDATES)].par_iter().map(score_of).collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        // Large budgets take several at a time, since each round costs the cube of the observations.
        next.extend(
            scored
                .iter()
                .take((tried.len() / 40).max(1).min(budget - tried.len()))
                .map(|scored| scored.1),
        );
    }
    Ok(results)
}

/// `count` of `candidates`, each as far as possible from those before it.
fn spread_out(points: &[Vec<f64>], candidates: &[usize], count: usize) -> Vec<usize> {
    let (mut chosen, candidates) = (vec![candidates[0]], &candidates[..candidates.len().min(64)]);
    while chosen.len() < count {
        let distance = |a: usize, b: usize| {
            points[a].iter().zip(&points[b]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
        };
        let nearest = |index: &&usize| {
            chosen.iter().map(|&other| distance(**index, other)).fold(f64::MAX, f64::min)
        };
        let farthest = candidates
            .iter()
            .filter(|index| !chosen.contains(index))
            .max_by(|a, b| nearest(a).total_cmp(&nearest(b)));
        let Some(&farthest) = farthest else { break };
        chosen.push(farthest);
    }
    chosen
}

/// How much a configuration promises. Most rounds widen the frontier; some go for the goal alone,
/// since the best configuration can sit in a corner that holds little volume.
fn acquisition(
    observed: &[Objectives],
    goal: Goal,
    round: usize,
) -> Box<dyn Fn([Belief; 3]) -> f64 + Sync> {
    let constrained = goal.limits.iter().any(|limit| limit.is_finite());
    if round.is_multiple_of(if constrained { 2 } else { 5 }) {
        let best = observed
            .iter()
            .filter(|point| goal.is_met(point))
            .map(|point| point[goal.axis])
            .reduce(f64::min);
        return Box::new(move |beliefs| {
            let within: f64 =
                (0..3).map(|axis| normal_cdf(beliefs[axis].z(goal.limits[axis]))).product();
            within * best.map_or(1.0, |best| beliefs[goal.axis].shortfall(best))
        });
    }
    let front: Vec<_> = frontier(observed).into_iter().map(|index| observed[index]).collect();
    let reference = [0, 1, 2].map(|axis| {
        let (low, high) = front.iter().fold((f64::MAX, 0.0_f64), |(low, high), point| {
            (low.min(point[axis]), high.max(point[axis]))
        });
        high + MARGIN * (high - low).max(0.1 * high).max(1e-9)
    });
    let uncovered = Uncovered::new(&front, reference);
    Box::new(move |beliefs| uncovered.expected_gain(|axis, edge| beliefs[axis].shortfall(edge)))
}
