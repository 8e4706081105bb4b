//! Which log objects have been taken, so that each is taken once.

use std::collections::{BTreeMap, BTreeSet};

use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::stored::{Body, Stored};
use serde::{Deserialize, Serialize};

use super::keys::LogObject;
use super::listing::{Listing, Wanted};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    /// When the lineage's log begins, in seconds since the Unix epoch.
    pub start: u64,
    /// Keys dated before this day are done with. It never moves back.
    horizon_day: u64,
    /// The hashes of the keys taken since.
    taken: BTreeSet<u64>,
    /// The digests of their contents, each with the hash of its key. Version 1 ends before this.
    contents: BTreeMap<u64, u64>,
    /// The hashes of those that the store would not hand over.
    refused: BTreeSet<u64>,
    /// A listing that took more than one run, until its objects are taken.
    pub listing: Option<Listing>,
}

impl Stored for Ledger {
    const KIND: [u8; 4] = *b"ledg";
    const VERSION: u32 = 2;

    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        let (start, horizon_day, taken) = body.decode()?;
        Some(Self { start, horizon_day, taken, ..Self::default() })
    }
}

impl Ledger {
    pub fn starting_at(start: u64) -> Self {
        Self { start, horizon_day: start / DAY_SECONDS, ..Self::default() }
    }

    pub fn wanted(&self) -> Wanted<'_> {
        Wanted { start: self.start, first_day: self.horizon_day, taken: &self.taken }
    }

    /// Whether `object`, which a listing once found, is still to be taken.
    pub fn awaits(&self, object: &LogObject) -> bool {
        !self.taken.contains(&object.hash()) && object.day.is_none_or(|day| day >= self.horizon_day)
    }

    pub fn take(&mut self, object: &LogObject) {
        self.taken.insert(object.hash());
    }

    pub fn was_refused(&self, object: &LogObject) -> bool {
        self.refused.contains(&object.hash())
    }

    /// Says whether that is news.
    pub fn note_refusal(&mut self, object: &LogObject) -> bool {
        self.refused.insert(object.hash())
    }

    /// Notes the content of `object`. False if another object had the same.
    pub fn take_content(&mut self, object: &LogObject, digest: u64) -> bool {
        *self.contents.entry(digest).or_insert(object.hash()) == object.hash()
    }

    /// Moves the horizon up to `time`, and forgets the keys that will not be listed again. It stops
    /// at any object `waiting`, and at any other not taken that came after `given_up`.
    pub fn move_horizon(
        &mut self,
        time: u64,
        given_up: u64,
        waiting: &[&LogObject],
        listing: &Listing,
    ) {
        let refused = listing.found.iter().filter(|it| it.delivered > given_up && self.awaits(it));
        // A key's day may be the one before its delivery.
        let left = listing.left_from.map(|time| (time / DAY_SECONDS).saturating_sub(1));
        let days = refused.chain(waiting.iter().copied()).filter_map(|object| object.day);
        let oldest = days.chain(left).fold(time / DAY_SECONDS, u64::min);
        self.horizon_day = self.horizon_day.max(oldest);

        let found =
            listing.found.iter().filter(|it| it.day.is_none_or(|day| day >= self.horizon_day));
        let (taken, others): (Vec<_>, Vec<_>) =
            found.map(LogObject::hash).partition(|it| self.taken.contains(it));
        let earlier = listing.taken_by_day.range(self.horizon_day..).flat_map(|(_, hashes)| hashes);
        self.taken = earlier.copied().chain(taken).collect();
        self.refused = others.into_iter().filter(|hash| self.refused.contains(hash)).collect();
        self.contents.retain(|_, key_hash| self.taken.contains(key_hash));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_horizon_waits_for_an_object_that_was_refused_but_not_for_ever() {
        let (now, day) = (20_458 * DAY_SECONDS, 20_452);
        let mut listing = Listing::new(now);
        let delivered = day * DAY_SECONDS;
        listing.found.push(LogObject { key: "a".to_owned(), bytes: 1, delivered, day: Some(day) });
        let mut ledger = Ledger::starting_at(now - 7 * DAY_SECONDS);
        ledger.move_horizon(now, now - 7 * DAY_SECONDS, &[], &listing);
        assert_eq!(ledger.horizon_day, day);
        ledger.move_horizon(now, now - 5 * DAY_SECONDS, &[], &listing);
        assert_eq!(ledger.horizon_day, 20_458);
    }
}
