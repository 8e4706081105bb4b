//! What the key of a log object tells: its day, its delivery, and where other days' keys are.

use std::collections::BTreeSet;

use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::store::Entry;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// A page of keys that covers less time than this is one of very many that day.
const BUSY_PAGE_SECONDS: u64 = 600;

/// A log object that the listing showed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LogObject {
    pub key: String,
    pub bytes: u64,
    /// About when it was delivered. Its records are at most the lateness older.
    pub delivered: u64,
    pub day: Option<u64>,
}

/// A date in a key: where it starts, what separates its parts, and the day since the epoch.
struct Stamp {
    at: usize,
    separator: char,
    day: u64,
}

fn number(text: &[u8]) -> Option<u64> {
    text.iter().try_fold(0, |value, byte| {
        byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'))
    })
}

const EPOCH: Date = Date::constant(1970, 1, 1);

fn stamp_at(key: &[u8], at: usize, separators: &[u8]) -> Option<Stamp> {
    let text = key.get(at..at + 10).filter(|text| {
        text[4] == text[7] && separators.contains(&text[4]) && text.starts_with(b"20")
    })?;
    let date = Date::new(
        number(&text[..4])? as i16,
        number(&text[5..7])? as i8,
        number(&text[8..])? as i8,
    )
    .ok()?;
    Some(Stamp {
        at,
        separator: text[4].into(),
        day: date.duration_since(EPOCH).as_secs() as u64 / DAY_SECONDS,
    })
}

/// The date of a key: its `YYYY/MM/DD` folders, else the first date in its last part. A date
/// anywhere else may be part of a bucket's name.
fn stamp(key: &str) -> Option<Stamp> {
    let (key, name) = (key.as_bytes(), key.rfind('/').map_or(0, |slash| slash + 1));
    (0..name)
        .rev()
        .find_map(|at| stamp_at(key, at, b"/"))
        .or_else(|| (name..key.len()).find_map(|at| stamp_at(key, at, b"-_")))
}

/// The time in an S3 log object's name, unless it is the midnight of an event-time partition.
fn time_in_name(key: &str) -> Option<u64> {
    clock_in_name(key).map(|(_, time)| time)
}

/// The same, with where its clock begins.
fn clock_in_name(key: &str) -> Option<(usize, u64)> {
    let key = key.as_bytes();
    (0..key.len()).rev().find_map(|at| {
        let (day, clock) = (
            stamp_at(key, at, b"-")?.day,
            key.get(at + 10..at + 20).filter(|it| it.iter().step_by(3).all(|&it| it == b'-'))?,
        );
        let seconds =
            number(&clock[1..3])? * 3600 + number(&clock[4..6])? * 60 + number(&clock[7..9])?;
        (seconds > 0).then_some((at + 10, day * DAY_SECONDS + seconds))
    })
}

impl LogObject {
    pub fn of(Entry { key, bytes, modified }: Entry) -> Self {
        let day = stamp(&key).map(|stamp| stamp.day);
        let delivered = time_in_name(&key).unwrap_or(match day.map(|day| day * DAY_SECONDS) {
            Some(midnight) if (midnight..midnight + 2 * DAY_SECONDS).contains(&modified) => {
                modified.min(midnight + DAY_SECONDS)
            }
            // It was copied here later, so only its day is known.
            Some(midnight) => midnight,
            None => modified,
        });
        Self { key, bytes, delivered, day }
    }

    pub fn hash(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(self.key.as_bytes())
    }
}

impl Stamp {
    /// What sorts just before the keys of `day` that start as `key` does.
    fn before(&self, key: &str, day: u64) -> String {
        let date = cachefit_logs::format_time(day * DAY_SECONDS)[..10]
            .replace('-', &self.separator.to_string());
        // A key may be nothing but its date.
        format!("{}{}{}~", &key[..self.at], &date[..9], char::from(date.as_bytes()[9] - 1))
    }
}

/// Where to go on listing after `key`, if it is older than `first_day`. A jump stays within the key's
/// year, because a key with another beginning, such as an account number, can sort between two years.
pub(super) fn jump(key: &str, first_day: u64) -> Option<String> {
    let stamp = stamp(key).filter(|stamp| stamp.day < first_day)?;
    let (before, year_end) = (stamp.before(key, first_day), stamp.at + 4);
    let next_year = format!("{}{}~", &key[..year_end], stamp.separator);
    Some(if before[..year_end] == key[..year_end] { before } else { next_year }.max(key.to_owned()))
}

/// Places after a full page from `first` to `last` at which the listing can go on side by side: the
/// later days up to `today`, and on a busy day its later hours.
pub(super) fn splits(first: &str, last: &str, today: u64) -> Vec<String> {
    let Some(stamp) = stamp(last) else { return Vec::new() };
    let times = time_in_name(first).zip(time_in_name(last));
    let is_busy = times.is_some_and(|(first, last)| first.abs_diff(last) < BUSY_PAGE_SECONDS);
    let name = clock_in_name(last).filter(|_| is_busy).map(|(at, _)| &last[..at]);
    let hours =
        name.into_iter().flat_map(|name| (1..24).map(move |hour| format!("{name}-{hour:02}")));
    let days = (stamp.day + 1..=today).take(366).map(|day| stamp.before(last, day));
    // The hour may be in a folder's name, before the day. Stretches out of order would overlap.
    let splits: BTreeSet<_> = hours.chain(days).filter(|split| split.as_str() > last).collect();
    splits.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2026-01-05.
    const TODAY: u64 = 20_458;

    #[test]
    fn splits_are_in_order_though_a_folder_holds_a_time() {
        let key = "export-2026-01-05-10-30-00/E1.2026-01-03-07.x.gz";
        let splits = splits(key, key, TODAY);
        assert!(splits.len() > 1 && splits.is_sorted(), "{splits:?}");
    }

    #[test]
    fn delivery_is_taken_from_the_name_and_else_from_the_store() {
        let midnight = TODAY * DAY_SECONDS;
        let delivered = |key: &str, modified| {
            LogObject::of(Entry { key: key.into(), bytes: 1, modified }).delivered
        };
        assert_eq!(delivered("x2026-01-05-01-00-02-AB", 0), midnight + 3602);
        assert_eq!(
            delivered("1/r/b/2026/01/05/2026-01-05-00-00-00-AB", midnight + 50),
            midnight + 50
        );
        assert_eq!(
            delivered("1/r/b/2026/01/05/2026-01-05-00-00-00-AB", midnight + 9_000_000),
            midnight
        );
        assert_eq!(delivered("undated.csv", 77), 77);
    }
}
