//! Calls of one node under one parent: a loop, a fan-out, a pool of workers, or a paced stream.

use std::ops::Range;

use super::family::Family;

/// For each of `group` in the order of their starts, how many of them it waited for in this trace.
///
/// A call that begins with none under way waits for all before it. Between such calls, a pool of N
/// workers starts a call whenever fewer than N are under way; and in a stream, whose pace is its own,
/// none waits for another. A pool fills at once, or starts each call just as another ends.
pub(super) fn waits_within(family: &Family<'_>, group: &Range<usize>, counts: &mut Vec<u32>) {
    counts.clear();
    counts.extend(group.clone().map(|slot| family.ended(group, slot)));
    let start_us = |at: u32| family.in_slot(group.start + at as usize).offset_us;
    let (mut all_ended, mut workers, mut filling_us) = (0, 0, 0.0);
    let (mut since_end_us, mut since_start_us) = (0.0, 0.0);
    for (&count, at) in counts.iter().zip(0..) {
        if count == at {
            all_ended = at;
        } else if count > all_ended {
            since_end_us += (start_us(at) - family.end_us(group, count)).abs();
            since_start_us += start_us(at) - start_us(at - 1);
        }
        if at + 1 - count > workers {
            (workers, filling_us) = (at + 1 - count, start_us(at) - start_us(all_ended));
        }
    }
    let total_us: f64 = group.clone().map(|slot| family.in_slot(slot).duration_us).sum();
    let is_pool =
        filling_us < total_us / group.len() as f64 / 2.0 || since_end_us < since_start_us / 2.0;
    for (count, at) in counts.iter_mut().zip(0..) {
        if *count == at {
            all_ended = at;
        }
        *count = if is_pool { all_ended.max((at + 1).saturating_sub(workers)) } else { all_ended };
    }
}
