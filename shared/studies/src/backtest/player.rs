//! Plays a tape against a strategy, window by window, and adds up its bill.

use std::sync::Arc;

use cachefit_model::checks::Checks;
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::slice::{Part, Slice};
use cachefit_model::slicer::Batch;
use cachefit_model::totals::Traffic;
use cachefit_platform::Result;
use serde::Serialize;

use super::stage::Stage;

/// The cost so far is noted at most this often.
const CHECKPOINTS: u64 = 60;

/// A cache that follows some strategy. It sees each access once, in order.
pub(super) trait Player {
    /// Comes before the spans of `slice`.
    fn load(&mut self, slice: &Arc<Slice>);

    /// `index` counts windows from the log's first.
    fn begin_window(&mut self, _index: usize, _start_ms: u64) {}

    fn span(&mut self, part: &Part<'_>);

    /// The cost of the window, whose true traffic was `traffic`.
    fn end_window(&mut self, end_ms: u64, traffic: &Traffic) -> Bill;
}

/// The cost up to some time.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct CostSoFar {
    /// Seconds since the Unix epoch.
    pub time: u64,
    /// Egress, storage and requests.
    pub total_usd: f64,
}

/// The bill from the first request on, and how it grew.
#[derive(Clone, Default)]
pub(super) struct Played {
    pub bill: Bill,
    pub cost_over_time: Vec<CostSoFar>,
}

/// How far a player has come on a tape.
#[derive(Clone)]
pub(super) struct Clock {
    window_ms: u64,
    first_window: u64,
    open_window: u64,
    /// Windows between two notes of the cost so far.
    stride: u64,
    /// In the open window.
    traffic: Traffic,
    checks: Checks,
    /// With the fees that players leave out.
    prices: Prices,
    played: Played,
}

impl Clock {
    /// Begins the player's first window.
    pub fn start(stage: &Stage<'_>, player: &mut impl Player) -> Self {
        let (window_ms, (first_ms, last_ms)) =
            (stage.settings.window.0 * 1000, stage.tape.period_ms());
        let first_window = first_ms / window_ms;
        player.begin_window(0, first_ms);
        Self {
            window_ms,
            first_window,
            open_window: first_window,
            stride: (last_ms / window_ms - first_window + 1).div_ceil(CHECKPOINTS),
            traffic: Traffic::none(stage.prices.origins.len()),
            checks: stage.settings.checks(),
            prices: stage.settings.price_list(),
            played: Played::default(),
        }
    }

    /// The windows that have ended.
    pub fn windows(&self) -> usize {
        (self.open_window - self.first_window) as usize
    }

    /// What those have cost.
    pub fn bill(&self) -> Bill {
        self.played.bill
    }

    /// Plays `batch` for as long as `goes_on` holds, and says whether that was to its end.
    pub fn play(
        &mut self,
        player: &mut impl Player,
        batch: &Batch,
        mut goes_on: impl FnMut(&Self) -> bool,
    ) -> bool {
        player.load(&batch.slice);
        for (part, facts) in batch.slice.parts().zip(&batch.facts) {
            while self.open_window < part.span.window {
                self.open_window += 1;
                let now_ms = self.open_window * self.window_ms;
                self.end_window(
                    player,
                    now_ms,
                    (self.windows() as u64).is_multiple_of(self.stride),
                );
                player.begin_window(self.windows(), now_ms);
            }
            if !goes_on(self) {
                return false;
            }
            player.span(&part);
            self.traffic.fold(1.0, &facts.traffic);
        }
        true
    }

    /// Ends the last window with the last request.
    pub fn stop(mut self, stage: &Stage<'_>, player: &mut impl Player) -> Played {
        self.end_window(player, stage.tape.period_ms().1, true);
        self.played
    }

    fn end_window(&mut self, player: &mut impl Player, end_ms: u64, note: bool) {
        let Played { bill, cost_over_time } = &mut self.played;
        let fees = self.checks.unavoidable(&self.prices, &self.traffic.gets);
        *bill = *bill + player.end_window(end_ms, &self.traffic) + fees;
        self.traffic = Traffic::none(self.traffic.gets.len());
        if note {
            cost_over_time.push(CostSoFar { time: end_ms / 1000, total_usd: bill.total_usd });
        }
    }
}

/// Plays the whole tape.
pub(super) fn play(stage: &Stage<'_>, player: &mut impl Player) -> Result<Played> {
    let mut clock = Clock::start(stage, player);
    stage.tape.play(|batch| _ = clock.play(player, batch, |_| true))?;
    Ok(clock.stop(stage, player))
}
