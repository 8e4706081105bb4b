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

/// A child, with its span.
pub(super) type Child<'a> = (Call, &'a Span, u32);

/// A call cannot begin before its caller. One that ends after it is skewed too if a client waited
/// for it, or if it is a server's and either mostly within the caller or far from it.
fn is_skewed((call, span, _): &Child<'_>, parent_us: f64) -> bool {
    let late_us = call.end_us() - parent_us;
    let is_answered = call.bond == Bond::Wrapped
        || (call.bond == Bond::Unknown
            && span.kind == Kind::Server
            && (late_us <= call.duration_us / 2.0 || call.offset_us > 2.0 * parent_us));
    call.offset_us < 0.0 || (late_us > 0.0 && is_answered && call.duration_us <= parent_us)
}

fn extent_us(calls: &[Child<'_>]) -> (f64, f64) {
    let ends = calls.iter().map(|it| (it.0.offset_us, it.0.end_us()));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// The longest time in which none of the calls that are in place runs.
fn longest_pause_us(family: &mut [Child<'_>], parent_us: f64) -> (f64, f64) {
    family.sort_by(|a, b| a.0.offset_us.total_cmp(&b.0.offset_us));
    let placed = family.iter().filter(|it| !is_skewed(it, parent_us));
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
pub(super) fn mend_skew(family: &mut [Child<'_>], labels: &[Label], parent_us: f64) -> u64 {
    if !family.iter().any(|it| is_skewed(it, parent_us)) {
        return 0;
    }
    let (mut pause_us, mut moved) = (longest_pause_us(family, parent_us), 0);
    let service = |(call, ..): &Child<'_>| &labels[call.label as usize].service;
    family.sort_by_key(service);
    for all in family.chunk_by_mut(|a, b| service(a) == service(b)) {
        let (first_us, last_us) = extent_us(all);
        let together = if last_us - first_us <= parent_us { all.len() } else { 1 };
        for calls in all.chunks_mut(together) {
            if !calls.iter().any(|it| is_skewed(it, parent_us)) {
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
