//! Clocks that are coarse or skewed.

use super::{Bond, Call};
use crate::span::{Kind, Label, Span};

/// By label: whether its starts are whole milliseconds though its durations are not, as Node's are.
pub(super) fn coarse_labels(spans: &[Span], labels: usize) -> Vec<bool> {
    let mut seen = vec![(true, false); labels];
    for span in spans {
        let (whole_starts, fine_durations) = &mut seen[span.label as usize];
        *whole_starts &= span.start_us % 1000 == 0;
        *fine_durations |= span.duration_us % 1000 != 0;
    }
    seen.into_iter().map(|(whole_starts, fine_durations)| whole_starts && fine_durations).collect()
}

pub(super) fn leeway_us(duration_us: f64, is_coarse: bool) -> f64 {
    if is_coarse { 999.0 } else { (duration_us / 10.0).min(1000.0) }
}

/// Calls that began in the same millisecond of a coarse clock were not serial if that would have
/// taken longer. `family` is in the order of starts and then of durations.
pub(super) fn keep_crowds_parallel(family: &mut [Child<'_>]) {
    for crowd in family.chunk_by_mut(|a, b| a.0.offset_us == b.0.offset_us) {
        if crowd.iter().rev().skip(1).map(|it| it.0.duration_us).sum::<f64>() >= 1000.0 {
            crowd
                .iter_mut()
                .for_each(|(call, ..)| call.leeway_us = call.leeway_us.min(call.duration_us / 2.0));
        }
    }
}

/// A child, with its span.
pub(super) type Child<'a> = (Call, &'a Span, u32);

/// A call cannot begin before its caller. One that ends after it is skewed too if a client waited
/// for it; or if it is a server's and mostly within the caller or far from it; or if it is another
/// service's and nearly within.
fn is_skewed((call, span, _): &Child<'_>, parent: &Call, labels: &[Label]) -> bool {
    let (late_us, parent_us) = (call.end_us() - parent.duration_us, parent.duration_us);
    let is_answered = || match (call.bond, span.kind) {
        (Bond::Wrapped, _) => true,
        (Bond::Background, _) => false,
        (_, Kind::Server) => late_us <= call.duration_us / 2.0 || call.offset_us > 2.0 * parent_us,
        _ => {
            late_us <= call.duration_us / 8.0
                && labels[call.label as usize].service != labels[parent.label as usize].service
        }
    };
    call.offset_us < 0.0 || (late_us > 0.0 && call.duration_us <= parent_us && is_answered())
}

fn extent_us(calls: &[Child<'_>]) -> (f64, f64) {
    let ends = calls.iter().map(|it| (it.0.offset_us, it.0.end_us()));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// The longest time in which none of the calls that are in place runs.
fn longest_pause_us(
    family: &mut [Child<'_>],
    parent_us: f64,
    is_skewed: impl Fn(&Child<'_>) -> bool,
) -> (f64, f64) {
    family.sort_by(|a, b| a.0.offset_us.total_cmp(&b.0.offset_us));
    let placed = family.iter().filter(|it| !is_skewed(it));
    let busy = placed.map(|it| (it.0.offset_us.min(parent_us), it.0.end_us()));
    let (mut longest, mut free_us) = ((0.0, 0.0), 0.0_f64);
    for (start_us, end_us) in busy.chain([(parent_us, parent_us)]) {
        if start_us - free_us > longest.1 - longest.0 {
            longest = (free_us, start_us);
        }
        free_us = free_us.max(end_us);
    }
    longest
}

/// Moves skewed calls into their parent, and returns how many. Those of one service move together
/// if they fit together: otherwise they are on several machines. A clock that is far off says
/// nothing of a call's place, so the call goes where the parent would be idle without it.
pub(super) fn mend_skew(family: &mut [Child<'_>], labels: &[Label], parent: &Call) -> u64 {
    let (parent_us, is_skewed) =
        (parent.duration_us, |it: &Child<'_>| is_skewed(it, parent, labels));
    if !family.iter().any(is_skewed) {
        return 0;
    }
    let (mut pause_us, mut moved) = (longest_pause_us(family, parent_us, is_skewed), 0);
    let service = |(call, ..): &Child<'_>| &labels[call.label as usize].service;
    family.sort_by_key(service);
    for all in family.chunk_by_mut(|a, b| service(a) == service(b)) {
        let (first_us, last_us) = extent_us(all);
        let together = if last_us - first_us <= parent_us { all.len() } else { 1 };
        for calls in all.chunks_mut(together) {
            if !calls.iter().any(is_skewed) {
                continue;
            }
            let (first_us, last_us) = extent_us(calls);
            let length_us = last_us - first_us;
            let mut start_us = first_us.min(parent_us - length_us).max(0.0);
            if (start_us - first_us).abs() > length_us && length_us <= pause_us.1 - pause_us.0 {
                (start_us, pause_us.0) = (pause_us.0, pause_us.0 + length_us);
            }
            calls.iter_mut().for_each(|it| it.0.offset_us += start_us - first_us);
            moved += calls.len() as u64;
        }
    }
    moved
}
