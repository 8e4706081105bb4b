//! Calls of one node under one parent: a loop, a fan-out, a pool of workers, or a paced stream.

use std::ops::Range;

use super::family::Family;

/// A caller that starts nothing for this many of its staggers, while a call runs, is waiting. Fewer
/// would take the stragglers of a fan-out for that.
const SURE_STAGGERS: f64 = 8.0;

/// The time since the start before, for each of `group` that begins while another is under way.
pub(super) fn staggers_us(family: &Family<'_>, group: &Range<usize>) -> impl Iterator<Item = f64> {
    let overlaps = |&slot: &usize| (family.ended(group, slot) as usize) < slot - group.start;
    let start_us = |slot| family.in_slot(slot).offset_us;
    group.clone().filter(overlaps).map(move |slot| start_us(slot) - start_us(slot - 1))
}

/// Mends a set's `waits` within the group `own` where this trace plainly differs: its caller stood still
/// until all had ended, or began a call before the one that it would wait for was half over.
pub(super) fn follow_trace(family: &Family<'_>, own: usize, stagger_us: f64, waits: &mut [u32]) {
    let (group, mut barrier, mut within) = (&family.groups[own], 0, Vec::new());
    for (slot, at) in group.clone().zip(0..).skip(1) {
        let (wait, start_us) =
            (&mut waits[slot * family.groups.len() + own], family.in_slot(slot).offset_us);
        let (ended, all_us) = (family.ended(group, slot), family.end_us(group, at));
        let before = family.in_slot(slot - 1);
        // A clock that ticks by the millisecond shows no shorter stagger.
        let (still_us, tick_us) = (all_us - before.offset_us, before.end_us() - before.over_us());
        // A sibling that ends later explains the start better.
        let is_later = |other| family.end_us(other, family.ended(other, slot)) > all_us;
        if ended == at
            && still_us > SURE_STAGGERS * stagger_us.max(tick_us)
            && !family.groups.iter().any(is_later)
        {
            barrier = at;
        }
        let awaited = family.last_to_end(group, *wait).filter(|_| ended < *wait);
        if awaited.is_some_and(|it| start_us < it.offset_us + it.duration_us / 2.0) {
            if within.is_empty() {
                waits_within(family, group, &mut within);
            }
            *wait = within[at as usize];
        }
        *wait = barrier.max(*wait);
    }
}

/// For each of `group` in the order of their starts, how many of them it waited for in this trace.
///
/// A call that begins with none under way waits for all before it. Between such calls, a pool of N
/// workers starts a call whenever fewer than N are under way. In a fan-out or a stream, whose pace is
/// its own, none waits for another.
pub(super) fn waits_within(family: &Family<'_>, group: &Range<usize>, counts: &mut Vec<u32>) {
    counts.clear();
    counts.extend(group.clone().map(|slot| family.ended(group, slot)));
    let all = 0..counts.len() as u32;
    let (usual, mut first) = (workers(family, group, counts, all.clone()), 0);
    while first < all.end {
        let end = (first + 1..all.end).find(|&at| counts[at as usize] == at).unwrap_or(all.end);
        // All of a pool's workers may be idle by chance, so a short stretch says little.
        let own = workers(family, group, counts, first..end).filter(|own| end - first > 2 * own);
        let workers = own.or(usual).unwrap_or(u32::MAX);
        (first..end)
            .for_each(|at| counts[at as usize] = first.max((at + 1).saturating_sub(workers)));
        first = end;
    }
}

/// The most of `calls` that were under way at once, if they are a pool's. A pool fills faster than it
/// goes on, or starts call after call just as another ends, or always as long after that.
fn workers(
    family: &Family<'_>,
    group: &Range<usize>,
    ended: &[u32],
    calls: Range<u32>,
) -> Option<u32> {
    let call = |at: u32| family.in_slot(group.start + at as usize);
    let (mut first, mut most, mut filling_us, mut filled) = (calls.start, 0, 0.0, 0.0_f64);
    let (mut later, mut since_end_us, mut since_start_us) = (0.0, 0.0, 0.0);
    for at in calls.clone() {
        let (count, start_us) = (ended[at as usize], call(at).offset_us);
        if count == at {
            first = at;
        } else if count > first {
            later += 1.0;
            since_end_us += (start_us - family.end_us(group, count)).abs();
            since_start_us += start_us - call(at - 1).offset_us;
        }
        if at + 1 - count > most {
            (most, filling_us, filled) =
                (at + 1 - count, start_us - call(first).offset_us, (at - first).into());
        }
    }
    let mean_us = calls.clone().map(|at| call(at).duration_us).sum::<f64>() / calls.len() as f64;
    let slows_down =
        filling_us < mean_us / 2.0 && since_start_us > 2.0 * later * filling_us / filled.max(1.0);
    let follows_ends = later >= 2.0 && since_end_us < since_start_us / 4.0;
    let refills = calls.start + most..calls.end;
    let lag_us = |at: u32| call(at).offset_us - family.end_us(group, at + 1 - most);
    let gap_us = |at: u32| call(at).offset_us - call(at - 1).offset_us;
    let lags_ends = refills.len() >= 4
        && spread(refills.clone().map(lag_us)) < spread(refills.map(gap_us)) / 4.0;
    (slows_down || follows_ends || lags_ends).then_some(most)
}

/// The summed distance from the mean.
fn spread(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let mean = values.clone().sum::<f64>() / values.len() as f64;
    values.map(|value| (value - mean).abs()).sum()
}
