//! Gaussian-process regression with a Matérn 5/2 kernel and one length scale for each parameter.
//!
//! The crates that do this bring a whole optimisation framework for continuous spaces; a finite
//! space needs only the regression, which is one Cholesky factorisation.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

/// Policies make the objectives a little rough, which the model takes as noise.
const NOISE: f64 = 1e-3;
/// The prior on each length scale is log-normal with this median and spread.
const USUAL_SCALE: f64 = 1.5;
const SCALE_SPREAD: f64 = 1.0;

pub(super) struct Model<'a> {
    points: Vec<&'a [f64]>,
    /// For each coordinate, one over its length scale.
    steepness: Vec<f64>,
    factor: Cholesky<f64, Dyn>,
    weights: DVector<f64>,
    mean: f64,
    variance: f64,
}

fn kernel(a: &[f64], b: &[f64], steepness: &[f64]) -> f64 {
    let squares: f64 = a
        .iter()
        .zip(b)
        .zip(steepness)
        .map(|((a, b), steepness)| ((a - b) * steepness).powi(2))
        .sum();
    let distance = (5.0 * squares).sqrt();
    (1.0 + distance + distance * distance / 3.0) * libm::exp(-distance)
}

/// The length scale of each parameter.
#[derive(Clone)]
pub(super) struct Scales(Vec<f64>);

impl Scales {
    /// For coordinates that belong to the parameters `owners`.
    pub fn usual(owners: &[usize]) -> Self {
        Self(vec![USUAL_SCALE; owners.iter().max().map_or(0, |last| last + 1)])
    }

    /// One round of coordinate ascent on the posterior.
    pub fn improve(&mut self, points: &[&[f64]], values: &[f64], owners: &[usize]) {
        let score = |scales: &Self| {
            let prior: f64 = scales
                .0
                .iter()
                .map(|scale| (libm::log(scale / USUAL_SCALE) / SCALE_SPREAD).powi(2))
                .sum();
            Model::fit(points, values, owners, scales)
                .map_or(f64::MIN, |model| model.log_likelihood() - prior / 2.0)
        };
        let mut best = score(self);
        for parameter in (0..self.0.len()).filter(|parameter| owners.contains(parameter)) {
            for factor in [0.6, 1.0 / 0.6] {
                let mut trial = self.clone();
                trial.0[parameter] *= factor;
                let trial_score = score(&trial);
                if trial_score > best {
                    (*self, best) = (trial, trial_score);
                    break;
                }
            }
        }
    }
}

impl<'a> Model<'a> {
    pub fn fit(
        points: &[&'a [f64]],
        values: &[f64],
        owners: &[usize],
        scales: &Scales,
    ) -> Option<Self> {
        let (count, steepness): (_, Vec<_>) =
            (points.len(), owners.iter().map(|&owner| 1.0 / scales.0[owner]).collect());
        let entry = |row: usize, column: usize| {
            if row < column { 0.0 } else { kernel(points[row], points[column], &steepness) }
        };
        let factor = (DMatrix::from_fn(count, count, entry)
            + DMatrix::identity(count, count) * NOISE)
            .cholesky()?;
        let mean = values.iter().sum::<f64>() / count as f64;
        let centred = DVector::from_iterator(count, values.iter().map(|value| value - mean));
        let weights = factor.solve(&centred);
        let variance = (centred.dot(&weights) / count as f64).max(1e-12);
        Some(Self { points: points.to_vec(), steepness, factor, weights, mean, variance })
    }

    fn log_likelihood(&self) -> f64 {
        let half_log_determinant: f64 =
            self.factor.l_dirty().diagonal().iter().map(|&entry| libm::log(entry)).sum();
        -0.5 * self.points.len() as f64 * libm::log(self.variance) - half_log_determinant
    }

    /// The mean and standard deviation at `point`.
    pub fn predict(&self, point: &[f64]) -> (f64, f64) {
        let mut likeness = DVector::from_iterator(
            self.points.len(),
            self.points.iter().map(|known| kernel(known, point, &self.steepness)),
        );
        let mean = self.mean + likeness.dot(&self.weights);
        self.factor.l_dirty().solve_lower_triangular_mut(&mut likeness);
        (mean, (self.variance * (1.0 - likeness.norm_squared()).max(1e-6)).sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_right_and_sure_between_observations_and_unsure_far_away() {
        let points: Vec<_> = (0..=10).map(|step| [f64::from(step) / 10.0]).collect();
        let values: Vec<_> = points.iter().map(|[x]| (3.0 * x).sin()).collect();
        let model = Model::fit(
            &points.iter().map(|point| &point[..]).collect::<Vec<_>>(),
            &values,
            &[0],
            &Scales(vec![0.5]),
        )
        .unwrap();
        let (near, far) = (model.predict(&[0.55]), model.predict(&[5.0]));
        assert!((near.0 - 1.65_f64.sin()).abs() < 0.01 && near.1 * 10.0 < far.1);
    }
}
