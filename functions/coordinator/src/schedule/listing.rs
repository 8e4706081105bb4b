//! Finds the log objects that have not been taken yet, in parallel and over as many runs as it takes.
//!
//! A cursor would lose objects that arrive among older ones, as they do when logs are
//! partitioned by event time. So each listing covers the last few days again. Older keys are
//! jumped over by the date in them, a year to a request.

use std::collections::{BTreeMap, BTreeSet};

use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::Result;
use cachefit_platform::store::{Page, Store};
use serde::{Deserialize, Serialize};

use super::keys::{self, LogObject};
use crate::local::read_remote;

/// Pages that are fetched at once.
const PAGES_AT_ONCE: usize = 16;
/// A listing keeps the oldest objects, at least this many and at most twice that. The rest are left
/// to the next.
const MOST_FOUND: usize = 250_000;

/// The keys after one, up to another.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Stretch {
    after: String,
    until: Option<String>,
}

/// Which objects concern a listing.
pub(super) struct Wanted<'a> {
    /// For keys without a date: the earliest delivery.
    pub start: u64,
    pub first_day: u64,
    /// The hashes of those that are done with.
    pub taken: &'a BTreeSet<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Listing {
    /// Objects delivered after this are left to the next listing.
    pub time: u64,
    /// If it had no room for all: when the first that it left was delivered.
    pub left_from: Option<u64>,
    /// What is still to be listed.
    stretches: Vec<Stretch>,
    /// Objects that had not been taken; once it is done, in order of delivery.
    pub found: Vec<LogObject>,
    /// The hashes of those that had, by day. Keys without a date have the last.
    pub taken_by_day: BTreeMap<u64, Vec<u64>>,
}

impl Listing {
    pub fn new(time: u64) -> Self {
        let (stretches, taken_by_day) = (vec![Stretch::default()], BTreeMap::new());
        Self { time, left_from: None, stretches, found: Vec::new(), taken_by_day }
    }

    pub fn is_done(&self) -> bool {
        self.stretches.is_empty()
    }

    /// Lists a few more pages.
    pub fn advance(&mut self, logs: &dyn Store, wanted: &Wanted<'_>) -> Result<()> {
        let stretches =
            self.stretches.split_off(self.stretches.len().saturating_sub(PAGES_AT_ONCE));
        let pages = read_remote(&stretches, |stretch| logs.list("", &stretch.after))?;
        for (stretch, page) in stretches.into_iter().zip(pages) {
            self.add(stretch.until, page, wanted);
        }
        if self.is_done() || self.found.len() > 2 * MOST_FOUND {
            self.found.sort_unstable_by(|a, b| (a.delivered, &a.key).cmp(&(b.delivered, &b.key)));
        }
        if self.found.len() > 2 * MOST_FOUND {
            self.left_from = Some(self.found[MOST_FOUND].delivered);
            self.found.truncate(MOST_FOUND);
        }
        Ok(())
    }

    fn add(
        &mut self,
        until: Option<String>,
        Page { mut entries, more }: Page,
        wanted: &Wanted<'_>,
    ) {
        let is_within = |key: &String| until.as_ref().is_none_or(|until| key <= until);
        if let Some((first, last)) = entries.first().zip(entries.last()).filter(|_| more) {
            let (after, mut splits) = match keys::jump(&last.key, wanted.first_day) {
                Some(after) => (after, Vec::new()),
                None => {
                    (last.key.clone(), keys::splits(&first.key, &last.key, self.time / DAY_SECONDS))
                }
            };
            splits.retain(|split| is_within(split) && Some(split) != until.as_ref());
            let starts = std::iter::once(after).chain(splits.clone()).filter(is_within);
            let ends = splits.into_iter().map(Some).chain([until.clone()]);
            self.stretches.extend(starts.zip(ends).map(|(after, until)| Stretch { after, until }));
        }
        entries.retain(|entry| entry.bytes > 0 && is_within(&entry.key));
        let latest = self.time.min(self.left_from.unwrap_or(u64::MAX));
        for object in entries.into_iter().map(LogObject::of) {
            if !object.day.map_or(object.delivered >= wanted.start, |day| day >= wanted.first_day) {
                continue;
            } else if wanted.taken.contains(&object.hash()) {
                self.taken_by_day
                    .entry(object.day.unwrap_or(u64::MAX))
                    .or_default()
                    .push(object.hash());
            } else if object.delivered <= latest {
                self.found.push(object);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use cachefit_platform::Backoff;
    use cachefit_platform::store::{Managed, MemoryStore};

    use super::*;

    /// 2026-01-05.
    const TODAY: u64 = 20_458;

    fn date(day: u64) -> String {
        cachefit_logs::format_time(day * DAY_SECONDS)[..10].to_owned()
    }

    /// What a listing of `keys` from `first_day` finds, its requests, and its rounds of them.
    fn list(keys: impl IntoIterator<Item = String>, first_day: u64) -> (Listing, u64, u64) {
        let store = MemoryStore::default();
        keys.into_iter().for_each(|key| store.put_at(&key, "x".into(), 0));
        let (logs, mut rounds) = (Managed::new(Arc::new(store), Backoff::default()), 0);
        let mut listing = Listing::new((TODAY + 1) * DAY_SECONDS - 1);
        while !listing.is_done() {
            listing
                .advance(&logs, &Wanted { start: 0, first_day, taken: &BTreeSet::new() })
                .unwrap();
            rounds += 1;
        }
        (listing, logs.requests().puts, rounds)
    }

    /// Some objects a day from each of three sources, in three layouts.
    fn three_sources(days: u64, each_day: u64) -> impl Iterator<Item = String> {
        let numbers =
            (TODAY + 1 - days..=TODAY).flat_map(move |day| (0..each_day).map(move |it| (day, it)));
        numbers.flat_map(|(day, number)| {
            let (date, folders) = (date(day), date(day).replace('-', "/"));
            [
                format!("{date}-{:02}-00-01-{number:04}", number % 24),
                format!(
                    "202512345678/us-east-1/lake-2021-03-04/{folders}/{date}-00-00-00-{number:04}"
                ),
                format!("202512345678/us-east-1/other/{folders}/{date}-10-00-00-{number:04}"),
            ]
        })
    }

    #[test]
    fn listing_takes_one_more_request_for_each_source_and_year_of_age() {
        let [month, year, three_years] = [35, 360, 1090].map(|days| {
            let (listing, requests, _) = list(three_sources(days, 100), TODAY - 1);
            assert_eq!(listing.found.len(), 600);
            requests
        });
        assert_eq!((month, year, three_years), (4, 4, 4 + 3 * 2));
    }

    #[test]
    fn days_and_hours_are_listed_side_by_side_and_each_key_once() {
        let (listing, requests, rounds) = list(three_sources(7, 3500), TODAY - 5);
        let found: BTreeSet<_> = listing.found.iter().map(|object| object.key.clone()).collect();
        assert!(found.len() == listing.found.len() && found == three_sources(6, 3500).collect());
        assert!(listing.found.is_sorted_by_key(|object| object.delivered));
        assert!(rounds * 3 < requests, "{requests} requests in {rounds} rounds");
    }

    #[test]
    fn of_too_many_objects_the_oldest_are_kept() {
        let key = |number: u64| format!("{}-{:02}-00-01-{number}", date(TODAY), number % 24);
        let (listing, ..) = list((0..540_000).map(key), TODAY);
        let left_from = listing.left_from.unwrap();
        let older = (left_from - TODAY * DAY_SECONDS) / 3600 * 22_500;
        assert!(listing.found.len() <= 2 * MOST_FOUND && older > 0);
        assert_eq!(
            listing.found.iter().filter(|it| it.delivered < left_from).count() as u64,
            older
        );
    }
}
