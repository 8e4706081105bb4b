//! Waits that the order of spans suggests, and that look like chance on a closer look.

use std::ops::Range;

use super::family::{Family, MAX_GROUPS};

/// A wait is disproved if this share of the calls began too early for it, and their starts are so
/// much steadier without it. Noisy clocks give the first, but not the second.
pub(super) const BROKEN_SHARE: f64 = 0.02;
const STEADIER_VARIANCE: f64 = 0.5;
/// A loop does not wait for what is the last to end less often than this.
const LAST_SHARE: f64 = 0.2;

/// Of the pauses between a call's being ready and its start.
#[derive(Clone, Copy, Default)]
struct Pauses {
    sum: f64,
    squares: f64,
}

impl Pauses {
    fn add(&mut self, pause_us: f64) {
        (self.sum, self.squares) = (self.sum + pause_us, self.squares + pause_us * pause_us);
    }

    fn variance(self, count: f64) -> f64 {
        self.squares / count - (self.sum / count).powi(2)
    }
}

/// What the traces say about one slot's wait for one group.
#[derive(Clone, Copy)]
struct Cell {
    /// The calls that began too early for it, and the fewest of the group that had ended.
    broken: u32,
    fewest: u32,
    /// The calls for which it was the last to end.
    last: u32,
    without: Pauses,
}

pub(super) struct Evidence {
    parents: f64,
    cells: Vec<Cell>,
    /// By slot, with all its waits.
    pauses: Vec<Pauses>,
}

impl Evidence {
    pub fn of(family: &mut Family<'_>, parents: &[u32], waits: &[u32]) -> Self {
        let (width, without) = (family.groups.len(), Pauses::default());
        let mut cells = vec![Cell { broken: 0, fewest: u32::MAX, last: 0, without }; waits.len()];
        let (mut pauses, mut ends_us) = (vec![without; family.members.len()], [0.0; MAX_GROUPS]);
        for &parent in parents {
            family.load(parent);
            family.sort_by_end();
            for (slot, (waits, cells)) in
                waits.chunks(width).zip(cells.chunks_mut(width)).enumerate()
            {
                let (mut last_us, mut second_us) = (0.0_f64, 0.0_f64);
                for (at, group) in family.groups.iter().enumerate() {
                    ends_us[at] = family.end_us(group, waits[at]);
                    second_us = second_us.max(last_us.min(ends_us[at]));
                    last_us = last_us.max(ends_us[at]);
                }
                let start_us = family.in_slot(slot).offset_us;
                pauses[slot].add(start_us - last_us);
                for (at, cell) in cells.iter_mut().enumerate().filter(|it| waits[it.0] > 0) {
                    let (ended, is_last) =
                        (family.ended(&family.groups[at], slot), ends_us[at] > second_us);
                    cell.broken += u32::from(ended < waits[at]);
                    cell.fewest = cell.fewest.min(ended);
                    cell.last += u32::from(is_last);
                    cell.without.add(start_us - if is_last { second_us } else { last_us });
                }
            }
        }
        Self { parents: parents.len() as f64, cells, pauses }
    }

    /// Drops the waits of the group `own` for others that look like chance.
    pub fn prune(&self, waits: &mut [u32], groups: &[Range<usize>], own: usize) {
        let (width, slots) = (groups.len(), &groups[own]);
        for slot in slots.clone() {
            let within = waits[slot * width + own];
            let goes_on = |slot: usize| {
                (slots.start + 1..slots.end).contains(&slot)
                    && waits[slot * width + own] == waits[(slot - 1) * width + own] + 1
            };
            let is_in_loop = goes_on(slot) && (goes_on(slot - 1) || goes_on(slot + 1));
            for other in (0..width).filter(|&other| other != own) {
                let at = slot * width + other;
                let Cell { broken, fewest, last, without } = self.cells[at];
                let is_disproved = f64::from(broken) >= BROKEN_SHARE * self.parents
                    && without.variance(self.parents)
                        < STEADIER_VARIANCE * self.pauses[slot].variance(self.parents);
                let is_in_step = groups[other].len() == slots.len() && waits[at] == within;
                let is_passing =
                    is_in_loop && !is_in_step && f64::from(last) < LAST_SHARE * self.parents;
                if is_disproved || is_passing {
                    let earlier = if slot > slots.start { waits[at - width] } else { fewest };
                    waits[at] = waits[at].min(earlier);
                }
            }
        }
    }
}
