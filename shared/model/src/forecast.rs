//! How well the miss ratio curve foretold what came next (after Marini and Carra's study of
//! predictive what-if analysis): the mean absolute difference over all sizes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::curves::Sums;
use crate::totals::fold;
use crate::totals::ratio;
use crate::units::{DAY_SECONDS, HOUR_SECONDS};

/// The error of forecasts over periods of one length. Periods count by their reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ForecastError {
    /// The length of the period that was forecast.
    pub period_seconds: u64,
    /// How many periods have been compared.
    pub periods: u64,
    /// The mean error in miss ratio, with the same decay as the curves.
    pub recent: f64,
    /// The mean error over the whole log.
    pub overall: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Horizon {
    windows: u64,
    /// The miss ratios expected when this period began; empty if there were none.
    forecast: Vec<f64>,
    misses: Vec<f64>,
    reads: f64,
    periods: u64,
    /// Weighted error and weight.
    recent: (f64, f64),
    overall: (f64, f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Forecasts {
    window_seconds: u64,
    horizons: Vec<Horizon>,
}

impl Forecasts {
    /// Tracks the next window, and the next hour, six hours and day where those are longer.
    pub fn new(window_seconds: u64) -> Self {
        let mut lengths = [0, HOUR_SECONDS, 6 * HOUR_SECONDS, DAY_SECONDS]
            .map(|it| (it / window_seconds).max(1))
            .to_vec();
        lengths.dedup();
        let horizons =
            lengths.into_iter().map(|windows| Horizon { windows, ..Horizon::default() }).collect();
        Self { window_seconds, horizons }
    }

    /// Takes in the `closed`th window, and `expected`, the decayed sums that include it.
    pub fn observe(&mut self, closed: u64, keep: f64, window: &Sums, expected: &Sums) {
        let actual = &window.curves[0].points;
        for horizon in &mut self.horizons {
            horizon.misses.resize(actual.len(), horizon.misses.last().copied().unwrap_or(0.0));
            horizon
                .misses
                .iter_mut()
                .zip(actual)
                .for_each(|(sum, point)| *sum += point.missed().count);
            horizon.reads += window.traffic.block_reads.count;
            fold(&mut horizon.recent.0, keep, 0.0);
            fold(&mut horizon.recent.1, keep, 0.0);
            if closed.is_multiple_of(horizon.windows) {
                horizon.compare();
                horizon.forecast.clear();
                if expected.traffic.block_reads.count > 0.0 {
                    horizon.forecast.extend(
                        expected.curves[0].points.iter().map(|point| expected.miss_ratio(point)),
                    );
                }
            }
        }
    }

    pub fn errors(&self) -> Vec<ForecastError> {
        let error = |horizon: &Horizon| ForecastError {
            period_seconds: horizon.windows * self.window_seconds,
            periods: horizon.periods,
            recent: ratio(horizon.recent.0, horizon.recent.1),
            overall: ratio(horizon.overall.0, horizon.overall.1),
        };
        self.horizons.iter().filter(|horizon| horizon.periods > 0).map(error).collect()
    }
}

impl Horizon {
    fn compare(&mut self) {
        let reads = std::mem::take(&mut self.reads);
        if let Some(&largest) = self.forecast.last().filter(|_| reads > 0.0) {
            let expected = self.forecast.iter().copied().chain(std::iter::repeat(largest));
            let gaps = self
                .misses
                .iter()
                .zip(expected)
                .map(|(&misses, expected)| (ratio(misses, reads) - expected).abs());
            let error = gaps.sum::<f64>() / self.misses.len() as f64;
            self.periods += 1;
            for sums in [&mut self.recent, &mut self.overall] {
                *sums = (sums.0 + error * reads, sums.1 + reads);
            }
        }
        self.misses.fill(0.0);
    }
}
