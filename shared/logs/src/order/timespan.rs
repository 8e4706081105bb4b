//! Finds the time that a log really covers, so that a stray timestamp cannot move its clock.

use std::ops::Range;

use cachefit_model::units::MICROS;

use super::run::{DAY_US, Run};
use crate::time::format_time;

/// The longest log.
pub(crate) const MAX_SPAN_US: u64 = 3653 * DAY_US;
/// Records at either end are strays if a silence this long parts them from the rest, and they
/// are at most one in this many.
const STRAYS: [(u64, u64); 3] = [(3 * 365 * DAY_US, 2), (365 * DAY_US, 20), (30 * DAY_US, 500)];
/// In a log that is known to be whole, a silence longer than a weekend will do, if it is this share
/// of the log's span and the records beyond it are at most one in this many.
const NEAR_SILENCE_US: u64 = 3 * DAY_US;
const NEAR_SPAN_DIVISOR: u64 = 8;
const NEAR_ONE_IN: u64 = 100;
/// More records than this are never strays: they are another log.
const MAX_STRAYS: u64 = 100;

/// A log that covers more than ten years.
#[derive(Debug, thiserror::Error)]
#[error(
    "the log runs from {} to {}, and the limit is ten years; check the unit of its times, or pick a period with --from and --until",
    format_time(.0.start / MICROS), format_time(.0.end / MICROS)
)]
pub struct TooLong(Range<u64>);

/// The period that holds a log's records, strays aside.
#[derive(Clone, Debug, PartialEq)]
pub struct TimeSpan {
    /// From the first record to just after the last.
    pub times_us: Range<u64>,
    /// Records outside it.
    pub strays: u64,
}

impl TimeSpan {
    /// The span of `runs`, if they hold anything. `earlier` is the first time, last time and
    /// number of the requests replayed before them.
    pub fn of(runs: &[Run], earlier: Option<(u64, u64, u64)>) -> Result<Option<Self>, TooLong> {
        Self::find(runs, earlier, &STRAYS)
    }

    /// The span of a log to which nothing will be added, so that a few records after a silence
    /// cannot be the start of more.
    #[doc(hidden)]
    pub fn of_whole(runs: &[Run]) -> Result<Option<Self>, TooLong> {
        let Some(Self { times_us, .. }) = Self::of(runs, None)? else { return Ok(None) };
        let silence_us = NEAR_SILENCE_US.max((times_us.end - times_us.start) / NEAR_SPAN_DIVISOR);
        Self::find(runs, None, &[&STRAYS[..], &[(silence_us, NEAR_ONE_IN)]].concat())
    }

    fn find(
        runs: &[Run],
        earlier: Option<(u64, u64, u64)>,
        rules: &[(u64, u64)],
    ) -> Result<Option<Self>, TooLong> {
        // Whatever their number, earlier requests are no strays.
        let anchor = earlier.map(|(first, last, count)| (first, last, count.max(MAX_STRAYS + 1)));
        let mut days: Vec<_> =
            runs.iter().flat_map(|run| run.days.iter().copied()).chain(anchor).collect();
        days.sort_unstable();
        let mut reached = 0;
        for day in &mut days {
            reached = day.1.max(reached);
            day.1 = reached;
        }
        let total: u64 = days.iter().map(|day| day.2).sum();
        let stray = |count: u64, gap_us: u64| {
            count <= MAX_STRAYS
                && rules
                    .iter()
                    .any(|&(silence_us, one_in)| gap_us > silence_us && count * one_in <= total)
        };
        let (mut first, mut end, mut before, mut early, mut late) = (0, days.len(), 0, 0, 0);
        for index in 1..days.len() {
            before += days[index - 1].2;
            let gap_us = days[index].0.saturating_sub(days[index - 1].1);
            // Of two equal halves, the one further from the present is the stray.
            let later_is_odd = days[index].0 > 36_525 * DAY_US;
            if stray(total - before, gap_us) && (later_is_odd || !stray(before, gap_us)) {
                (end, late) = (index, total - before);
                break;
            } else if stray(before, gap_us) {
                (first, early) = (index, before);
            }
        }
        let (Some(first), Some(last)) = (days.get(first), days[..end].last()) else {
            return Ok(None);
        };
        match first.0..last.1 + 1 {
            times_us if times_us.end - times_us.start > MAX_SPAN_US => Err(TooLong(times_us)),
            times_us => Ok(Some(Self { times_us, strays: early + late })),
        }
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::request::Request;

    use super::*;
    use crate::Spool;

    fn span(days: impl IntoIterator<Item = u64>) -> Result<(Range<u64>, u64), TooLong> {
        let mut requests: Vec<_> = days
            .into_iter()
            .map(|day| Request { time_us: day * DAY_US, ..Request::default() })
            .collect();
        let runs = Vec::from_iter(Spool::default().keep(&mut requests).unwrap());
        let span = TimeSpan::of(&runs, None)?.unwrap();
        Ok((span.times_us.start / DAY_US..span.times_us.end / DAY_US, span.strays))
    }

    #[test]
    fn strays_from_1970_and_2999_are_left_out() {
        assert_eq!(span([0, 20_000, 20_001, 20_002, 376_000]).unwrap(), (20_000..20_002, 2));
        assert_eq!(span([20_000, 376_000]).unwrap(), (20_000..20_000, 1));
        assert_eq!(span([0, 20_000]).unwrap(), (20_000..20_000, 1));
    }

    #[test]
    fn a_nearer_stray_needs_a_larger_log_to_stand_out() {
        assert_eq!(span([100, 101, 160]).unwrap(), (100..160, 0));
        assert_eq!(span([100; 600].into_iter().chain([160])).unwrap(), (100..100, 1));
    }

    #[test]
    fn two_logs_decades_apart_are_refused() {
        assert!(
            span([[0; 200], [20_000; 200]].concat()).unwrap_err().to_string().contains("--from")
        );
    }
}
