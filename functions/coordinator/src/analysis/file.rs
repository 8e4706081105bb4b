//! An analysis as it is stored, and what becomes of one that an earlier release stored.

use cachefit_logs::{Account, Format};
use cachefit_model::advisor::Advisor;
use cachefit_model::calendar::Calendar;
use cachefit_model::slicer::{SavedSlicer, Slicer};
use cachefit_model::totals::Flow;
use cachefit_platform::Result;
use cachefit_platform::store::{Bytes, Store};
use cachefit_platform::stored::{self, Body, Stored};
use serde::{Deserialize, Serialize};

use super::{Analysis, Further};
use crate::lineage::Checkpoint;

/// The coordinator's own state.
#[derive(Serialize, Deserialize)]
struct AnalysisFile {
    slicer: SavedSlicer,
    advisor: Advisor,
    closed_before: Option<u64>,
    /// Version 1 ends before this.
    further: Option<Further>,
}

impl Stored for AnalysisFile {
    const KIND: [u8; 4] = *b"anly";
    const VERSION: u32 = 2;

    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        let (slicer, advisor, closed_before) = body.decode()?;
        Some(Self { slicer, advisor, closed_before, further: None })
    }
}

impl Analysis<'_> {
    /// Its file.
    pub fn encode(&mut self) -> Result<Bytes> {
        self.further.upkeep = self.slicer.upkeep().clone();
        let fields = (self.slicer.save(), &self.advisor, self.closed_before, Some(&self.further));
        stored::encode_as::<AnalysisFile>(&fields)
    }

    /// The one that `checkpoint` names in place of this new one, if it names any.
    pub fn resume(self, work: &dyn Store, checkpoint: &Checkpoint) -> Result<Self> {
        let Some(key) = &checkpoint.analysis else { return Ok(self) };
        let AnalysisFile { slicer, advisor, closed_before, mut further } = stored::load(work, key)?;
        let upkeep = further.as_mut().map(|it| std::mem::take(&mut it.upkeep)).unwrap_or_default();
        let slicer = Slicer::new(self.settings.shape(), Some(&slicer)).within(self.limits, upkeep);
        let mut analysis = Self { slicer, advisor, closed_before, ..self };
        match further {
            Some(further) => analysis.further = further,
            None => {
                analysis.distrust_unplaced(&checkpoint.account);
                analysis.recover_period();
            }
        }
        Ok(analysis)
    }

    /// Version 1 took a read without an offset for a whole object, and that cannot be undone. Its
    /// evidence stays, and widens the saving's range until it has faded.
    fn distrust_unplaced(&mut self, account: &Account) {
        let replayed = self.replayed();
        self.further.unplaced_gets = match account.formats.contains(&Format::CloudTrail) {
            true => replayed.gets,
            false => replayed.gets_without_offset,
        };
        if self.further.unplaced_gets > 0 {
            let (footprint_bytes, window) =
                (self.slicer.sample().footprint_bytes, self.last_window());
            self.further.placer.distrust(self.advisor.evidence().0, footprint_bytes, window);
        }
    }

    /// Version 1 kept no calendar, so its reads count as spread evenly over its windows, and over
    /// the origins as they were of late. Its timeline says how many DRAM nodes it gave.
    fn recover_period(&mut self) {
        let (replayed, (evidence, _)) = (self.replayed(), self.advisor.evidence());
        let Some(end) = self.closed_before else { return };
        let of_late = &evidence.long.by_size.traffic.gets;
        let all: Flow = of_late.iter().copied().sum();
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let own = |gets: &Flow| Flow {
            count: replayed.gets as f64 * share(gets.count, all.count),
            bytes: replayed.bytes_requested as f64 * share(gets.bytes, all.bytes),
        };
        let (windows, gets): (_, Vec<_>) =
            (end - evidence.windows..end, of_late.iter().map(own).collect());
        self.further.calendar = Calendar::evenly(self.settings.window.0, windows, &gets);
        let timeline = self.advisor.timeline();
        let windows_each = evidence.windows / timeline.len().max(1) as u64;
        timeline.iter().for_each(|step| self.further.steady.count(step, windows_each));
    }
}

/// Requests in time order, packed.
pub(super) mod requests {
    use cachefit_logs::StoredRun;
    use cachefit_model::request::Request;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(requests: &[Request], out: S) -> Result<S::Ok, S::Error> {
        StoredRun::new(requests).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<Request>, D::Error> {
        StoredRun::deserialize(source)?.into_requests().map_err(serde::de::Error::custom)
    }
}
