//! What users ask: a delay to forecast, and a goal to meet.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

const MOST_MS: f64 = 86_400_000.0;

/// A time such as `40ms` or `-1.5s`, of at most a day.
fn milliseconds(text: &str) -> Option<f64> {
    let text = text.trim().replace('−', "-").to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let unit_ms = match unit {
        "us" | "µs" | "μs" => 0.001,
        "ms" => 1.0,
        "s" => 1000.0,
        "m" | "min" => 60_000.0,
        _ => return None,
    };
    let time_ms = (number.trim().parse::<f64>().ok()? * unit_ms * 1e6).round() / 1e6;
    Some(time_ms).filter(|time| time.abs() <= MOST_MS)
}

/// A time that is added to every call into a service from another.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Delay {
    pub service: String,
    pub delay_ms: f64,
}

impl FromStr for Delay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(service, time): (&str, &str)| {
            Some(Self { service: service.trim().to_owned(), delay_ms: milliseconds(time)? })
        };
        let delay = text.rsplit_once('=').and_then(parse).filter(|it| !it.service.is_empty());
        delay.ok_or("expected SERVICE=TIME, with a time of up to a day such as 40ms, -25ms or 1.5s")
    }
}

/// The most that a percentile of end-to-end latency, or its mean, may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    /// `None` for the mean.
    pub percentile: Option<f64>,
    pub most_ms: f64,
}

impl Goal {
    pub fn is_met_by(&self, latency_ms: f64) -> bool {
        latency_ms <= self.most_ms * (1.0 + 1e-12)
    }

    /// Such as `p95`.
    pub fn measure(&self) -> String {
        self.percentile.map_or("mean".to_owned(), |percentile| format!("p{percentile}"))
    }
}

impl fmt::Display for Goal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}={}ms", self.measure(), self.most_ms)
    }
}

impl FromStr for Goal {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(measure, time): (&str, &str)| {
            let percentile = match &*measure.trim().to_ascii_lowercase() {
                "mean" => None,
                other => Some(
                    other
                        .strip_prefix('p')?
                        .parse()
                        .ok()
                        .filter(|it| (1.0..=100.0).contains(it))?,
                ),
            };
            Some(Self { percentile, most_ms: milliseconds(time).filter(|&time| time > 0.0)? })
        };
        text.split_once('=')
            .and_then(parse)
            .ok_or("expected a goal such as p95=800ms, p99.9=2s or mean=200ms")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_needs_its_unit() {
        let delay_ms = |text: &str| text.parse::<Delay>().ok().map(|it| it.delay_ms);
        assert_eq!(
            ["a=40ms", "a=b=-1.5 s", "a=+250us"].map(delay_ms),
            [Some(40.0), Some(-1500.0), Some(0.25)]
        );
        assert_eq!(
            ["a=40", "=1ms", "a", "a=nanms", "a=1e9s", "a=2000min"].map(delay_ms),
            [None; 6]
        );
    }

    #[test]
    fn a_goal_is_a_percentile_or_the_mean() {
        let shown = |text: &str| text.parse::<Goal>().ok().map(|goal| goal.to_string());
        assert_eq!(
            ["P99.9=2.01s", "mean=5ms"].map(|it| shown(it).unwrap()),
            ["p99.9=2010ms", "mean=5ms"]
        );
        assert!(
            ["p0.95=1s", "p101=1s", "pnan=1s", "95=1s", "p95=0ms", "p95"]
                .iter()
                .all(|it| shown(it).is_none())
        );
    }
}
