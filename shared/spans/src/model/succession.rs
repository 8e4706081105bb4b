//! Which siblings are serial and which parallel.
//!
//! Parents of one node that made the same calls form a *set*, the paper's set node. There the paper
//! takes two siblings for serial if the median time from one's end to the other's start is not negative.
//! Here a call waits for the median *number* of each sibling node's calls that had ended at its start,
//! which for a node that is called once is the same. A wait that looks like chance is then dropped.

use std::ops::Range;

use hashbrown::HashMap;
use rayon::prelude::*;

use super::family::{Family, MAX_GROUPS};
use super::repeats::waits_within;
use super::tree::Tree;
use crate::forest::Forest;

/// A wait is disproved if this share of the calls began too early for it, and their starts are so
/// much steadier without it. Noisy clocks give the first, but not the second.
const BROKEN_SHARE: f64 = 0.02;
const STEADIER_VARIANCE: f64 = 0.5;
/// A loop does not wait for what is the last to end less often than this.
const LAST_SHARE: f64 = 0.2;

pub(super) struct Succession {
    /// Each call that has children, in ascending order, with its set.
    pub parents: Vec<(u32, u32)>,
    /// By set, slot and group: how many of that group the call in that slot waits for.
    pub waits: Vec<Vec<u32>>,
}

impl Succession {
    pub fn of(forest: &Forest, tree: &Tree) -> Self {
        let (mut family, mut known) = (Family::new(forest, tree), HashMap::<Vec<u32>, u32>::new());
        let (mut parents, mut sets) = (Vec::new(), Vec::<Vec<u32>>::new());
        for (_, parent) in forest.calls.iter().zip(0..).filter(|it| !it.0.children.is_empty()) {
            family.load(parent);
            let set = *known.entry_ref(&family.set[..]).or_insert_with(|| {
                sets.push(Vec::new());
                sets.len() as u32 - 1
            });
            sets[set as usize].push(parent);
            parents.push((parent, set));
        }
        let waits =
            sets.par_iter().map_init(|| Family::new(forest, tree), |it, set| waits_of(it, set));
        Self { parents, waits: waits.collect() }
    }
}

fn waits_of(family: &mut Family<'_>, parents: &[u32]) -> Vec<u32> {
    family.load(parents[0]);
    let (groups, slots) = (family.groups.clone(), family.members.len());
    let (width, cells) = (groups.len(), slots * groups.len());
    if slots < 2 {
        return vec![0; cells];
    }
    // By cell, and then by parent.
    let (mut counts, mut within) = (vec![0; cells * parents.len()], Vec::new());
    for (at, &parent) in parents.iter().enumerate() {
        family.load(parent);
        family.sort_by_end();
        for (other, group) in groups.iter().enumerate() {
            waits_within(family, group, &mut within);
            for slot in 0..slots {
                counts[(slot * width + other) * parents.len() + at] = match group.contains(&slot) {
                    true => within[slot - group.start],
                    false => family.ended(group, slot),
                };
            }
        }
    }
    // In a tie they are parallel, since serial calls would never overlap. Calls of one node have one
    // clock, so fewer overlaps will do.
    let usual = |(cell, counts): (usize, &mut [u32])| {
        let part = if groups[cell % width].contains(&(cell / width)) { 4 } else { 2 };
        *counts.select_nth_unstable((parents.len() - 1) / part).1
    };
    let mut waits: Vec<_> = counts.chunks_mut(parents.len()).enumerate().map(usual).collect();
    if width > 1 {
        let evidence = Evidence::of(family, parents, &waits);
        groups.iter().enumerate().for_each(|(own, _)| evidence.prune(&mut waits, &groups, own));
    }
    waits
}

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

struct Evidence {
    parents: f64,
    cells: Vec<Cell>,
    /// By slot, with all its waits.
    pauses: Vec<Pauses>,
}

impl Evidence {
    fn of(family: &mut Family<'_>, parents: &[u32], waits: &[u32]) -> Self {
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
    fn prune(&self, waits: &mut [u32], groups: &[Range<usize>], own: usize) {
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
