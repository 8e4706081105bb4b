//! What the OSC does by the clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cachefit_model::units::{DAY_SECONDS, MIB};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::{Osc, now_ms};
use crate::log;

const TICK: Duration = Duration::from_millis(100);
/// Between early sweeps, if one could not make room.
const PAUSE: Duration = Duration::from_secs(1);
/// A write that seemed to fail, or whose process was killed, can still land for this long.
const LATE_WRITES: Duration = Duration::from_secs(60);
const LAST_FLUSH: Duration = Duration::from_secs(8);

pub struct Schedule {
    pub window: Duration,
    pub flush_after: Duration,
}

pub struct Upkeep {
    osc: Arc<Osc>,
    sweeper: JoinHandle<()>,
}

impl Osc {
    pub fn start(self: &Arc<Self>, schedule: Schedule) -> Upkeep {
        tokio::spawn(self.clone().keep_writing(schedule.flush_after));
        Upkeep {
            osc: self.clone(),
            sweeper: tokio::spawn(self.clone().keep_sweeping(schedule.window)),
        }
    }

    /// Windows are aligned to the Unix epoch, as in the analysis. The first sweep is at once.
    async fn keep_sweeping(self: Arc<Self>, window: Duration) {
        let (mut swept_window, mut listed_at, mut uses_sum) = (None, Instant::now(), 0);
        let mut rent = Rent { counted_at: Instant::now(), byte_seconds: 0.0 };
        loop {
            let this_window = u128::from(now_ms()) / window.as_millis();
            let previous = swept_window.replace(this_window);
            if previous != Some(this_window) {
                let is_owed =
                    previous.is_some() && listed_at < *self.in_doubt_since.lock() + LATE_WRITES;
                if is_owed || listed_at.elapsed().as_secs() >= DAY_SECONDS {
                    listed_at = Instant::now();
                    self.reconcile()
                        .await
                        .unwrap_or_else(|error| self.report("list its packs", &error));
                }
                self.sweep().await;
                self.save_uses(&mut uses_sum).await;
            } else if self.index().is_overfull() {
                let errors = self.metrics.osc_errors.get();
                self.sweep().await;
                sleep(if self.metrics.osc_errors.get() > errors { PAUSE } else { Duration::ZERO })
                    .await;
            }
            sleep(TICK).await;
            rent.count(&self);
        }
    }

    async fn sweep(&self) {
        self.index().evict();
        self.collect().await;
    }
}

/// Adds up the storage that has been used.
struct Rent {
    counted_at: Instant,
    /// Not yet in the metrics.
    byte_seconds: f64,
}

impl Rent {
    fn count(&mut self, osc: &Osc) {
        let (levels, since) =
            (osc.index().levels(), std::mem::replace(&mut self.counted_at, Instant::now()));
        self.byte_seconds += (levels.live_bytes + levels.garbage_bytes) as f64
            * (self.counted_at - since).as_secs_f64();
        osc.metrics.osc_mib_seconds.add((self.byte_seconds / MIB as f64) as u64);
        self.byte_seconds %= MIB as f64;
    }
}

impl Upkeep {
    /// Writes what is still in memory.
    pub async fn finish(self) {
        self.sweeper.abort();
        _ = self.sweeper.await;
        let writing = async {
            self.osc.flush().await;
            self.osc.save_uses(&mut 0).await;
        };
        if timeout(LAST_FLUSH, writing).await.is_err() {
            log::warn("the cache did not take the last blocks in time");
        }
    }
}
