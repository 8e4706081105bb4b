//! The order of a run's work: finish a replay that stopped, list, take steps, and commit each.

use std::time::{Duration, Instant};

use cachefit_platform::payloads::coordinator::Outcome;
use cachefit_platform::{Result, stored};

use super::listing::Listing;
use super::{ScheduledRun, publish_current};
use crate::lineage::Checkpoint;

impl ScheduledRun<'_> {
    pub(super) fn catch_up(&mut self) -> Result<Outcome> {
        if let Some(notice) = self.lineage.notice().filter(|_| self.lineage.generation() == 0) {
            self.warn(notice);
        }
        publish_current(self.work, &self.lineage)?;
        if let Some(key) = &self.lineage.current().ledger {
            self.ledger = stored::load(self.work, key)?;
        }
        let (generation, mut longest) = (self.lineage.generation(), Duration::ZERO);
        if let Some(close_before) = self.lineage.current().unfinished_before {
            let started = Instant::now();
            self.has_resumed = true;
            let next = self.resume(close_before)?;
            self.commit(next)?;
            if !self.can_go_on(&mut longest, started) {
                return Ok(Outcome::Behind);
            }
        }
        loop {
            let Some(listing) = self.list()? else { return Ok(Outcome::Behind) };
            let objects_before = self.objects;
            if !self.work_off(&listing, &mut longest)? {
                return Ok(Outcome::Behind);
            }
            // Listing again helps only if what filled this listing has been taken.
            let has_more = listing.left_from.is_some() && self.objects > objects_before;
            if listing.time >= self.time && !has_more {
                let is_unchanged = self.lineage.generation() == generation;
                return Ok(if is_unchanged { Outcome::Unchanged } else { Outcome::Committed });
            } else if !self.deadline.leaves(2 * longest) {
                return Ok(Outcome::Behind);
            }
        }
    }

    /// A whole listing, or none if half of the run's time went by. The next run then goes on with it.
    fn list(&mut self) -> Result<Option<Listing>> {
        let was_stored = self.ledger.listing.is_some();
        let mut listing = self.ledger.listing.take().unwrap_or_else(|| Listing::new(self.time));
        while !listing.is_done() {
            listing.advance(self.logs, &self.ledger.wanted())?;
            if !listing.is_done() && self.deadline.is_half_gone() {
                self.ledger.listing = Some(listing);
                let next = self.with_ledger(self.lineage.current().clone())?;
                return self.commit(next).map(|()| None);
            }
        }
        self.ledger.listing = was_stored.then(|| listing.clone());
        Ok(Some(listing))
    }

    /// Takes the objects of `listing`, and closes what is then due. False if time ran out.
    fn work_off(&mut self, listing: &Listing, longest: &mut Duration) -> Result<bool> {
        let objects = self.worth_trying(listing)?;
        let mut waiting = &objects[..];
        loop {
            let started = Instant::now();
            if let Some(next) = self.step(&mut waiting, listing)? {
                self.commit(next)?;
            }
            let can_go_on = self.can_go_on(longest, started);
            if waiting.is_empty() && !self.overdue {
                return Ok(self.lineage.current().unfinished_before.is_none());
            } else if !can_go_on {
                return Ok(false);
            }
        }
    }

    /// After a step that began at `started`: whether it got to its end, with time for one twice as
    /// long as the `longest` so far.
    fn can_go_on(&self, longest: &mut Duration, started: Instant) -> bool {
        *longest = started.elapsed().max(*longest);
        self.lineage.current().unfinished_before.is_none() && self.deadline.leaves(2 * *longest)
    }

    fn commit(&mut self, mut next: Checkpoint) -> Result<()> {
        let settings = &self.coordinator.settings;
        let spending = self.usage(&next).spending(
            self.schedule.deployment,
            self.efs_metered,
            settings.window.0,
        );
        next.thrift = self.thrift_before.after(spending, self.windows_closed, settings, self.items);
        self.lineage.commit(next)?;
        publish_current(self.work, &self.lineage)?;
        if let Err(error) = self.lineage.sweep(&self.coordinator.caller()) {
            self.warn(&format!(
                "old state was not cleaned up, and the next commit will try again: {}",
                error.full_message()
            ));
        }
        Ok(())
    }
}
