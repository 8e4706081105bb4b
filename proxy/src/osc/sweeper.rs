//! Evicts and collects: when a window begins, when the advice changes, and when the OSC is overfull.

use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;

use cachefit_model::osc::Control;
use cachefit_model::units::{DAY_SECONDS, MIB};
use tokio::time::sleep;

use super::Osc;
use crate::clock::now_ms;

/// Between early sweeps, if one could not make room.
const PAUSE: Duration = Duration::from_secs(1);
/// A write that seemed to fail, or whose process was killed, can still land for this long.
const LATE_WRITES_MS: u64 = 60_000;

pub struct Sweeper {
    osc: Arc<Osc>,
    window: Duration,
    /// The window and the control of the last sweep.
    swept: Option<(u128, Control)>,
    listed_ms: u64,
    uses_sum: u64,
    /// The writes to the store when its owner was last looked up.
    known_puts: u64,
    rent_counted_ms: u64,
    /// Not yet in the metrics.
    byte_seconds: f64,
}

impl Sweeper {
    pub fn new(osc: Arc<Osc>, window: Duration) -> Self {
        Self {
            known_puts: osc.metrics.osc_puts.get(),
            osc,
            window,
            swept: None,
            listed_ms: now_ms(),
            uses_sum: 0,
            rent_counted_ms: now_ms(),
            byte_seconds: 0.0,
        }
    }

    /// Windows are aligned to the Unix epoch, as in the analysis. The first sweep is at once.
    pub async fn tick(&mut self) {
        self.count_rent();
        if self.osc.tenure.is_lost() {
            return;
        }
        let (osc, window) = (self.osc.clone(), u128::from(now_ms()) / self.window.as_millis());
        let control = osc.index().control();
        match self.swept.replace((window, control)) {
            Some(last) if last == (window, control) => {
                if osc.index().is_overfull() {
                    let errors = osc.metrics.osc_errors.get();
                    self.sweep(false).await;
                    let is_stuck = osc.metrics.osc_errors.get() > errors;
                    sleep(if is_stuck { PAUSE } else { Duration::ZERO }).await;
                }
            }
            last => {
                let is_owed =
                    last.is_some() && self.listed_ms < osc.in_doubt_since_ms() + LATE_WRITES_MS;
                let is_weekly = now_ms() >= self.listed_ms + 7 * DAY_SECONDS * 1000;
                self.sweep(is_owed || is_weekly).await;
                let is_another_kind =
                    last.is_some_and(|(_, last)| discriminant(&last) != discriminant(&control));
                if is_another_kind || osc.uses_ration.has_one(&osc.metrics) {
                    osc.save_uses(&mut self.uses_sum).await;
                }
            }
        }
    }

    async fn sweep(&mut self, lists: bool) {
        let osc = &self.osc;
        osc.index().evict();
        let puts = osc.metrics.osc_puts.get();
        let has_written = std::mem::replace(&mut self.known_puts, puts) < puts;
        let has_due = !osc.index().ledger.due().is_empty();
        if !(lists || has_written || has_due) || !osc.is_still_own().await {
            return;
        }
        if lists {
            self.listed_ms = now_ms();
            osc.reconcile().await.unwrap_or_else(|error| osc.report("list its packs", &error));
            osc.index().evict();
        }
        osc.collect().await;
    }

    fn count_rent(&mut self) {
        let (levels, now_ms) = (self.osc.index().levels(), now_ms());
        let elapsed_ms =
            now_ms.saturating_sub(std::mem::replace(&mut self.rent_counted_ms, now_ms));
        self.byte_seconds +=
            (levels.live_bytes + levels.garbage_bytes) as f64 * elapsed_ms as f64 / 1000.0;
        self.osc.metrics.osc_mib_seconds.add((self.byte_seconds / MIB as f64) as u64);
        self.byte_seconds %= MIB as f64;
    }
}
