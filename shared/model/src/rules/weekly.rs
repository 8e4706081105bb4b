//! Data that is read once a week, which `auto` would otherwise evict: at first because it looks
//! cold, and later because just before its next read it has paid a week's rent for nothing yet.

use super::Evidence;
use crate::slice::CLASSES;
use crate::units::DAY_SECONDS;

const DAY: f64 = DAY_SECONDS as f64;
const WEEK: f64 = 7.0 * DAY;
/// What weekly data is kept for.
pub(super) const TTL_SECONDS: u64 = 8 * DAY_SECONDS;
/// The log can show weekly re-reads once this share of its data has been idle for a week, or once
/// it is this old.
const HAD_A_WEEK_SHARE: f64 = 0.1;
const LONGEST_WAIT_SECONDS: u64 = 15 * DAY_SECONDS;
/// Data is weekly if this share of what reaches the first age is read again by the second.
const WEEKLY_SHARE: f64 = 0.5;
const WEEKLY_AGES: [f64; 2] = [5.0 * DAY, 8.0 * DAY];

/// Whether idle data should be kept for a week, where `break_even_seconds` of storage cost as
/// much as a miss. `edges` are those of the age buckets, in windows.
pub(super) fn is_worth_keeping(
    evidence: &Evidence,
    edges: &[u64],
    break_even_seconds: f64,
) -> bool {
    if break_even_seconds <= TTL_SECONDS as f64 {
        return false;
    }
    let seconds = |edge: u64| (edge * evidence.window_seconds) as f64;
    let buckets = (1..evidence.long.by_age.cells.len())
        .map(|bucket| (bucket, seconds(edges[bucket - 1]), seconds(edges[bucket])));
    let share = reread_share(evidence, buckets.clone());
    let held_bytes =
        |bucket: usize| evidence.occupancy.get(bucket).map_or(0.0, |it| it.iter().sum());
    let had_a_week: f64 =
        buckets.filter(|&(_, from, _)| from >= WEEK).map(|it| held_bytes(it.0)).sum();
    let is_unknown = evidence.seconds() < LONGEST_WAIT_SECONDS
        && had_a_week < HAD_A_WEEK_SHARE * evidence.occupancy.as_flattened().iter().sum::<f64>();
    is_unknown || (share >= WEEKLY_SHARE && share * break_even_seconds > WEEK)
}

/// Of the bytes that have come through the weekly ages, the share that was read again at them.
/// `buckets` gives each bucket with the ages at which it begins and ends.
fn reread_share(evidence: &Evidence, buckets: impl Iterator<Item = (usize, f64, f64)>) -> f64 {
    let ages = &evidence.long.by_age;
    let (mut reread_bytes, mut other_bytes) = (0.0, 0.0);
    for (bucket, from, to) in buckets.filter(|&(.., to)| to > WEEKLY_AGES[0]) {
        let cells = ages.cells[bucket].iter();
        if from >= WEEKLY_AGES[1] {
            other_bytes += cells.map(|cell| cell.byte_seconds).sum::<f64>() / (to - from);
            break;
        }
        let rereads = (0..CLASSES).flat_map(|class| ages.rereads(bucket, class));
        reread_bytes += rereads.map(|flow| flow.bytes).sum::<f64>();
        other_bytes += cells.map(|cell| cell.dropped_bytes).sum::<f64>();
    }
    crate::totals::ratio(reread_bytes, reread_bytes + other_bytes)
}
