//! The one monthly bill, and what must be said about it.

use cachefit_model::calendar::{Cycle, Month};
use cachefit_model::checks::Checks;
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::totals::Flow;
use cachefit_model::units::{counted, duration, percent, usd};
use cachefit_platform::output::{FurtherInput, Gap};

/// Gaps beyond this many are counted and not listed in the warning.
const LISTED_GAPS: usize = 3;

/// A last week this many times above or below the bill is worth a warning.
const MUCH_CHANGED: f64 = 1.6;

/// What no cache costs a month. Every command takes it from here.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct MonthlyBill {
    pub no_cache: Bill,
    pub(crate) month: Month,
    /// The total if the gaps are real quiet, and if they are logs that are missing.
    both_ways_usd: [f64; 2],
    of_late_usd: Option<f64>,
}

impl MonthlyBill {
    pub fn new(month: Month, prices: &Prices) -> Self {
        let total_usd = |gets: &Vec<Flow>| prices.fetch(gets).total_usd;
        let both_ways_usd = [&month.gets_with_gaps, &month.gets_without_gaps].map(total_usd);
        let of_late_usd = month.gets_of_late.as_ref().map(total_usd);
        Self { no_cache: prices.fetch(&month.gets), month, both_ways_usd, of_late_usd }
    }

    pub(crate) fn if_quiet_usd(&self) -> f64 {
        self.both_ways_usd[0]
    }

    pub fn input(&self) -> FurtherInput {
        let mut input = FurtherInput::default();
        input.gaps = self.month.gaps.iter().map(Gap::of).collect();
        input
    }

    pub fn assumption(&self) -> String {
        let observed = duration(self.month.observed_seconds as f64);
        let basis = match self.month.cycle {
            Cycle::Week => format!(
                "of the typical week in {observed} of log, each hour being the mean of its occurrences"
            ),
            Cycle::Day => format!(
                "of the typical day in {observed} of log, which cannot show how weekdays and weekends differ"
            ),
            Cycle::None => format!("at the mean rate of {observed} of log"),
        };
        let older = match self.month.is_partly_even {
            true => " What an earlier release stored counts as spread evenly over its time.",
            false => "",
        };
        format!("A month is 730 hours {basis}.{older}")
    }

    /// What is assumed about checks with the origin.
    pub fn on_checks(&self, Checks(share): Checks) -> String {
        let which = match share {
            0.0 => {
                return format!(
                    "No hit is checked with the origin, as for objects that never change. cachefit-proxy checks every read unless told otherwise, which adds a round trip and up to {} a month; --revalidate always counts that.",
                    usd(self.no_cache.requests_usd)
                );
            }
            1.0 => "Every hit is".to_owned(),
            _ => format!("{} of the hits are", percent(share)),
        };
        format!(
            "{which} checked with the origin first, for a GET's fee and as long as the origin's smallest read takes."
        )
    }

    /// What may make the bill wrong.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        [self.on_gaps(), self.on_change()].into_iter().flatten()
    }

    /// A week without reads says nothing, since a job may be monthly.
    fn on_change(&self) -> Option<String> {
        let (late_usd, bill_usd) =
            (self.of_late_usd.filter(|&usd| usd > 0.0)?, self.no_cache.total_usd);
        (late_usd > MUCH_CHANGED * bill_usd || bill_usd > MUCH_CHANGED * late_usd).then(|| format!(
            "Traffic has changed: at the rate of the last whole week, no cache would cost {} a month and not {}. Pick the period that is like the future with --from.",
            usd(late_usd),
            usd(bill_usd)
        ))
    }

    /// If the log has gaps: where, and the bill both ways.
    fn on_gaps(&self) -> Option<String> {
        let gaps = &self.month.gaps;
        let listed = |gap: Gap| format!("from {} until {}", gap.from, gap.until);
        let mut places: Vec<_> = gaps.iter().take(LISTED_GAPS).map(Gap::of).map(listed).collect();
        if gaps.len() > LISTED_GAPS {
            places.push(format!("and {}", counted((gaps.len() - LISTED_GAPS) as u64, "more time")));
        }
        let silent = duration(gaps.iter().map(|gap| gap.end - gap.start).sum::<u64>() as f64);
        let [quiet, missing] = self.both_ways_usd.map(usd);
        let effect = match quiet == missing {
            true => "That time is left out of the bill.".to_owned(),
            false => format!(
                "No cache costs {missing} a month if logs are missing there, and {quiet} if there was no traffic. The monthly figures go by {}.",
                usd(self.no_cache.total_usd)
            ),
        };
        let places = places.join(", ");
        (!gaps.is_empty())
            .then(|| format!("The log is unusually silent for {silent}: {places}. {effect}"))
    }
}
