//! Axes: what their values mean, and where their ticks go.

use cachefit_model::units;

/// What the values on an axis are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    /// Bytes.
    Bytes,
    /// Dollars.
    Usd,
    /// A fraction, shown as a percentage.
    Share,
    /// Milliseconds.
    Milliseconds,
    /// Seconds since the Unix epoch.
    Time,
}

impl Unit {
    /// `value` with its unit.
    pub fn show(self, value: f64) -> String {
        match self {
            Self::Bytes => units::bytes(value),
            Self::Usd => units::usd(value),
            Self::Share => units::percent(value),
            Self::Milliseconds => format!("{} ms", units::three_figures(value)),
            Self::Time => cachefit_logs::format_time(value as u64)
                .replace('T', " ")
                .chars()
                .take(16)
                .collect(),
        }
    }
}

/// An axis.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    /// What it measures.
    pub title: &'static str,
    /// In what.
    pub unit: Unit,
    /// Whether equal steps are equal factors.
    pub logarithmic: bool,
}

/// Where an axis begins, ends and has its ticks, all as plotted.
pub(crate) struct Scale {
    pub range: std::ops::Range<f64>,
    pub ticks: Vec<f64>,
    step: f64,
    axis: Axis,
}

const TIME_STEPS: [f64; 14] = [
    1., 60., 300., 900., 1800., 3600., 10800., 21600., 43200., 86400., 172_800., 604_800.,
    1_209_600., 2_419_200.,
];

impl Axis {
    /// An axis on which equal steps are equal amounts.
    pub const fn linear(title: &'static str, unit: Unit) -> Self {
        Self { title, unit, logarithmic: false }
    }

    /// An axis on which equal steps are equal factors.
    pub const fn logarithmic(title: &'static str, unit: Unit) -> Self {
        Self { title, unit, logarithmic: true }
    }

    fn base(self) -> f64 {
        if self.unit == Unit::Bytes { 2.0 } else { 10.0 }
    }

    /// Where `value` is plotted.
    pub(crate) fn place(self, value: f64) -> f64 {
        if self.logarithmic { value.log(self.base()) } else { value }
    }

    /// A scale that covers `values`, with about `ticks` ticks at most.
    pub(crate) fn scale(self, values: impl Iterator<Item = f64>, ticks: usize) -> Scale {
        let places = values.map(|value| self.place(value)).filter(|place| place.is_finite());
        let (mut low, mut high) = places
            .fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        if low > high {
            (low, high) = (0.0, 1.0);
        } else if !self.logarithmic && self.unit != Unit::Time {
            low = low.min(0.0);
        }
        if self.logarithmic && high - low < 2.0 {
            (low, high) = (low.floor(), high.ceil());
        }
        if high <= low {
            high = low + if self.unit == Unit::Time { 900.0 } else { 1.0 };
        }
        let least = (high - low) / ticks as f64;
        let step = match self.unit {
            _ if self.logarithmic => least.ceil(),
            Unit::Bytes => least.log2().ceil().exp2().max(1.0),
            Unit::Time => TIME_STEPS
                .into_iter()
                .find(|step| *step >= least)
                .unwrap_or((least / 2_419_200.0).ceil() * 2_419_200.0),
            _ => {
                let decade = 10_f64.powf(least.log10().floor());
                [1.0, 2.0, 5.0]
                    .into_iter()
                    .map(|it| it * decade)
                    .find(|step| *step >= least)
                    .unwrap_or(10.0 * decade)
            }
        };
        let ticks = ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64)
            .map(|tick| tick as f64 * step)
            .collect();
        let margin = (high - low) * 0.03;
        Scale {
            range: if low == 0.0 { low } else { low - margin }..high + margin,
            ticks,
            step,
            axis: self,
        }
    }
}

impl Scale {
    /// The label of the tick at `place`.
    pub fn label(&self, place: f64) -> String {
        let text = self.axis.unit.show(if self.axis.logarithmic {
            self.axis.base().powf(place)
        } else {
            place
        });
        match self.axis.unit {
            Unit::Time if self.step >= 86_400.0 => text.chars().take(10).collect(),
            Unit::Time => text.chars().skip(5).collect(),
            Unit::Usd if self.step >= 1.0 => text.trim_end_matches(".00").to_owned(),
            _ => text,
        }
    }
}
