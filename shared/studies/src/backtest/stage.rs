//! What every strategy plays on.

use cachefit_coordinator::Log;
use cachefit_model::policy::Origins;
use cachefit_model::prices::Prices;
use cachefit_platform::settings::Settings;

use super::cluster::Cluster;
use super::latency::{Draws, Meter};
use crate::tape::Tape;

pub(super) struct Stage<'a> {
    pub log: &'a Log,
    pub settings: &'a Settings,
    /// Without the fees that no cache avoids, which the clock adds.
    pub prices: Prices,
    pub origins: &'a Origins,
    pub tape: &'a Tape,
    pub draws: &'a Draws<'a>,
}

impl Stage<'_> {
    /// From the first request to the last.
    pub fn seconds(&self) -> f64 {
        (self.tape.period_ms().1 - self.tape.period_ms().0) as f64 / 1000.0
    }

    pub fn meter(&self) -> Meter<'_> {
        Meter::new(self.draws)
    }

    pub fn cluster(&self) -> Cluster<'_> {
        Cluster::new(self.settings, self.origins, self.tape.period_ms().0)
    }
}
