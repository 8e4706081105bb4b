//! Keeps a stack's own bill under its limit: first by grouping the mini-caches, which changes no
//! result, and then by sampling less.

use cachefit_model::units::{count, usd};
use cachefit_platform::settings::{Grouping, Settings};
use serde::{Deserialize, Serialize};

/// It acts at this share of the limit.
const NEAR: f64 = 0.8;
/// It goes by the mean of at least this many runs since it last acted, and of about this many.
const LEAST_RUNS: u32 = 4;
const MEAN_RUNS: u32 = 96;
/// A run counts as at most this many times the limit, so that one busy window does not decide.
const MOST_PER_RUN: f64 = 2.0;
/// Sampling less is worth it only if the mini-caches are this share of the bill.
const LEAST_SHARE: f64 = 0.25;
/// The item budget does not fall below this share of its setting.
const LEAST_BUDGET_SHARE: u64 = 32;

/// What a month of runs like one would cost.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Spending {
    pub total_usd: f64,
    /// The part that is for the mini-caches and their state.
    pub minicaches_usd: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Thrift {
    /// What the rest is for. Another limit starts afresh.
    limit_usd: f64,
    runs: u32,
    mean: Spending,
    /// What the runs since the last window closed have cost.
    owed: Spending,
    is_grouped: bool,
    item_budget: Option<u64>,
}

impl Thrift {
    /// This, unless it was for another limit than that of `settings`.
    pub fn under(self, settings: &Settings) -> Self {
        let limit_usd = settings.spending_limit;
        if self.limit_usd == limit_usd { self } else { Self { limit_usd, ..Self::default() } }
    }

    /// The settings to run with.
    pub fn applied_to(self, settings: &Settings) -> Settings {
        let mut settings = settings.clone();
        settings.item_budget = settings.item_budget.min(self.item_budget.unwrap_or(u64::MAX));
        if self.is_grouped {
            settings.caches_per_invocation = Some(Grouping(usize::MAX));
        }
        settings
    }

    /// After one more run, which closed `windows`, with `items` in its sample if it knows that. It
    /// goes by the cost of a window, since a backlog is paid for only once.
    pub fn after(
        mut self,
        run: Spending,
        windows: u64,
        settings: &Settings,
        items: Option<u64>,
    ) -> Self {
        let (owed, share) = (std::mem::take(&mut self.owed), 1.0 / windows.max(1) as f64);
        let run = Spending {
            total_usd: (owed.total_usd + run.total_usd) * share,
            minicaches_usd: (owed.minicaches_usd + run.minicaches_usd) * share,
        };
        if windows == 0 {
            return Self { owed: run, ..self };
        }
        self.runs = (self.runs + 1).min(MEAN_RUNS);
        let weight = (MOST_PER_RUN * self.limit_usd / run.total_usd).min(1.0);
        let towards = |mean: f64, part: f64| mean + (part * weight - mean) / f64::from(self.runs);
        self.mean = Spending {
            total_usd: towards(self.mean.total_usd, run.total_usd),
            minicaches_usd: towards(self.mean.minicaches_usd, run.minicaches_usd),
        };
        if !self.is_near() {
            return self;
        }
        let afresh = Self { runs: 0, mean: Spending::default(), ..self };
        let groups = self.applied_to(settings).caches_per_invocation == Some(Grouping(usize::MAX));
        match items.and_then(|items| self.smaller_budget(settings, items)) {
            _ if !groups => Self { is_grouped: true, ..afresh },
            Some(budget) => Self { item_budget: Some(budget), ..afresh },
            None => self,
        }
    }

    fn is_near(self) -> bool {
        self.limit_usd > 0.0
            && self.runs >= LEAST_RUNS
            && self.mean.total_usd > NEAR * self.limit_usd
    }

    fn smaller_budget(self, settings: &Settings, items: u64) -> Option<u64> {
        let half = items.min(self.applied_to(settings).item_budget) / 2;
        let helps = self.mean.minicaches_usd >= LEAST_SHARE * self.mean.total_usd;
        let may =
            settings.sample_rate.is_none() && half >= settings.item_budget / LEAST_BUDGET_SHARE;
        (helps && may).then_some(half)
    }

    /// What it has done, and whether that is enough.
    pub fn warnings(self) -> Vec<String> {
        let limit =
            format!("its spending limit of {} a month (SpendingLimit)", usd(self.limit_usd));
        let grouped = format!(
            "To stay under {limit}, the stack runs its mini-caches in groups. That changes no result."
        );
        let sampled = |budget| {
            format!(
                "To stay under {limit}, the stack samples at most {} blocks, which widens the error bands. After raising the limit, only a new lineage samples more again.",
                count(budget)
            )
        };
        let spent = format!(
            "The stack is near or over {limit}, and cannot save more by grouping or sampling. Raise the limit, or have it read less: a narrower LogPrefix, a shorter relist or longer windows."
        );
        let warnings = [
            self.is_grouped.then_some(grouped),
            self.item_budget.map(sampled),
            self.is_near().then_some(spent),
        ];
        warnings.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After `runs` that each cost `total_usd`, of which `share` is for the mini-caches.
    fn after(start: Thrift, toml: &str, runs: u32, total_usd: f64, share: f64) -> Thrift {
        let (settings, run) = (
            Settings::from_toml(toml).unwrap(),
            Spending { total_usd, minicaches_usd: total_usd * share },
        );
        (0..runs).fold(start.under(&settings), |it, _| it.after(run, 1, &settings, Some(500_000)))
    }

    #[test]
    fn it_groups_first_then_halves_the_sample_down_to_a_floor_and_then_says_that_it_cannot() {
        let steps = |runs| {
            let thrift = after(Thrift::default(), "", runs, 21.0, 0.9);
            (thrift.is_grouped, thrift.item_budget, thrift.warnings().len())
        };
        assert_eq!(
            [steps(3), steps(4), steps(8)],
            [(false, None, 0), (true, None, 1), (true, Some(250_000), 2)]
        );
        assert_eq!(steps(200), (true, Some(31_250), 3));
    }

    #[test]
    fn a_backlog_is_priced_by_the_window_and_a_window_by_all_its_runs() {
        let (settings, run) =
            (Settings::from_toml("").unwrap(), Spending { total_usd: 12.0, minicaches_usd: 10.0 });
        let is_grouped = |windows: &[u64]| {
            let start = Thrift::default().under(&settings);
            windows
                .iter()
                .cycle()
                .take(40)
                .fold(start, |it, &windows| it.after(run, windows, &settings, None))
                .is_grouped
        };
        assert_eq!([&[1][..], &[0, 1], &[0, 0, 0, 30]].map(is_grouped), [false, true, false]);
    }

    #[test]
    fn one_busy_window_a_bill_for_listing_or_no_limit_does_not_cost_the_sample() {
        let backlog = after(Thrift::default(), "", 1, 600.0, 0.9);
        assert!(after(backlog, "", 50, 5.0, 0.9).warnings().is_empty());
        let listing = after(Thrift::default(), "", 50, 40.0, 0.1);
        assert!(
            listing.item_budget.is_none() && listing.warnings()[1].contains("cannot save more")
        );
        assert!(after(listing, "spending_limit = 0", 50, 900.0, 0.9).warnings().is_empty());
    }
}
