//! Plays a tape against a strategy, window by window, and adds up its bill.

use cachefit_model::prices::Bill;
use cachefit_model::slice::{Part, Slice};
use cachefit_model::totals::Traffic;
use cachefit_platform::Result;
use serde::Serialize;

use super::Stage;

/// The cost so far is noted at most this often.
const CHECKPOINTS: u64 = 60;

/// A cache that follows some strategy. It sees each access once, in order.
pub(super) trait Player {
    /// Comes before the spans of `slice`.
    fn load(&mut self, slice: &Slice);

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

struct Clock<'a, P> {
    player: &'a mut P,
    window_ms: u64,
    first: u64,
    open: u64,
    stride: u64,
    traffic: Traffic,
    bill: Bill,
    over_time: Vec<CostSoFar>,
}

impl<P: Player> Clock<'_, P> {
    fn end_window(&mut self, end_ms: u64, note: bool) {
        self.bill = self.bill + self.player.end_window(end_ms, &self.traffic);
        self.traffic = Traffic::none(self.traffic.gets.len());
        if note {
            self.over_time.push(CostSoFar { time: end_ms / 1000, total_usd: self.bill.total_usd });
        }
    }

    fn move_to(&mut self, window: u64) {
        while self.open < window {
            self.open += 1;
            self.end_window(
                self.open * self.window_ms,
                (self.open - self.first).is_multiple_of(self.stride),
            );
            self.player.begin_window((self.open - self.first) as usize, self.open * self.window_ms);
        }
    }
}

/// The bill from the first request to the last, and how it grew.
pub(super) fn play(stage: &Stage<'_>, player: &mut impl Player) -> Result<(Bill, Vec<CostSoFar>)> {
    let (window_ms, (first_ms, last_ms)) = (stage.settings.window.0 * 1000, stage.tape.period_ms());
    let (first, traffic) = (first_ms / window_ms, Traffic::none(stage.prices.origins.len()));
    let stride = (last_ms / window_ms - first + 1).div_ceil(CHECKPOINTS);
    player.begin_window(0, first_ms);
    let mut clock = Clock {
        player,
        window_ms,
        first,
        open: first,
        stride,
        traffic,
        bill: Bill::default(),
        over_time: Vec::new(),
    };
    stage.tape.play(|batch| {
        clock.player.load(&batch.slice);
        for (part, facts) in batch.slice.parts().zip(&batch.facts) {
            clock.move_to(part.span.window);
            clock.player.span(&part);
            clock.traffic.fold(1.0, &facts.traffic);
        }
    })?;
    clock.end_window(last_ms, true);
    Ok((clock.bill, clock.over_time))
}
