//! Which siblings are serial and which parallel.
//!
//! Parents of one node that made the same calls form a *set*, the paper's set node. There the paper
//! takes two siblings for serial if the median time from one's end to the other's start is not negative.
//! Here a call waits for the median *number* of each sibling node's calls that had ended at its start,
//! which for a node that is called once is the same. A wait that looks like chance is then dropped,
//! and among the calls of one node a trace's own order counts where it leaves no doubt.

use hashbrown::HashMap;
use rayon::prelude::*;

use super::chance::{BROKEN_SHARE, Evidence};
use super::family::{Family, MAX_GROUPS, Member};
use super::repeats::{follow_trace, staggers_us, waits_within};
use super::tree::Tree;
use crate::forest::Forest;

/// Stands for all that have started.
const ALL: u32 = u32::MAX;

pub(super) struct Succession {
    /// Each call that has children, in ascending order, with its set.
    pub parents: Vec<(u32, u32)>,
    pub sets: Vec<Set>,
}

pub(super) struct Set {
    /// By slot and group: how many of that group the call in that slot waits for. The parent's end is the last slot.
    waits: Vec<u32>,
    /// By group: the 90th percentile of the time from one start to the next, where its calls overlap.
    stagger_us: Vec<f64>,
}

impl Set {
    /// For the trace that `family` has loaded.
    pub fn waits_in(&self, family: &mut Family<'_>, waits: &mut Vec<u32>) {
        waits.clone_from(&self.waits);
        if family.members.len() > family.groups.len() {
            family.sort_by_end();
            for (group, &stagger_us) in self.stagger_us.iter().enumerate() {
                follow_trace(family, group, stagger_us, waits);
            }
        }
    }
}

impl Succession {
    pub fn of(forest: &Forest, tree: &Tree) -> Self {
        let (mut family, mut known) = (Family::new(forest, tree), HashMap::<Vec<u32>, u32>::new());
        let (mut parents, mut sets) = (Vec::new(), Vec::<Vec<u32>>::new());
        // By node: the parents that call it, and those that all its calls outlive.
        let mut outlived = vec![(0_u64, 0_u64); tree.nodes.len()];
        for (_, parent) in forest.calls.iter().zip(0..).filter(|it| !it.0.children.is_empty()) {
            family.load(parent);
            let set = *known.entry_ref(&family.set[..]).or_insert_with(|| {
                sets.push(Vec::new());
                sets.len() as u32 - 1
            });
            sets[set as usize].push(parent);
            parents.push((parent, set));
            let awaited = family.members.iter().filter(|it| it.is_awaited);
            let awaited = awaited.fold(0_u32, |groups, it| groups | 1 << it.group);
            for group in 0..family.groups.len() {
                if let Some((all, left)) = outlived.get_mut(family.node_of(group)) {
                    (*all, *left) = (*all + 1, *left + u64::from(awaited >> group & 1 == 0));
                }
            }
        }
        let is_left = Vec::from_iter(outlived.iter().map(|&(all, left)| 5 * left >= all));
        let sets = sets
            .par_iter()
            .map_init(|| Family::new(forest, tree), |family, set| set_of(family, set, &is_left));
        Self { parents, sets: sets.collect() }
    }
}

/// A node that `is_left` behind in other sets is not waited for in this one, unless it is often the last to end.
fn set_of(family: &mut Family<'_>, parents: &[u32], is_left: &[bool]) -> Set {
    family.load(parents[0]);
    let (groups, slots) = (family.groups.clone(), family.members.len());
    let (width, cells) = (groups.len(), slots * groups.len());
    // By group: those that outlive the parent in each trace, and the traces with an overlap with each other.
    let (mut outliving, mut overlaps) = (vec![Vec::new(); width], vec![0; width * width]);
    // By cell, and then by parent.
    let (mut counts, mut within) = (vec![0; cells * parents.len()], Vec::new());
    let (mut staggers, mut last) = (vec![Vec::new(); width], vec![0; width]);
    for (at, &parent) in parents.iter().enumerate() {
        family.load(parent);
        family.sort_by_end();
        let end_us = |group: usize| family.end_us(&groups[group], groups[group].len() as u32);
        if let Some(group) = (0..width).max_by(|&a, &b| end_us(a).total_cmp(&end_us(b))) {
            last[group] += 1;
        }
        let mut overlap = [0_u32; MAX_GROUPS];
        for (other, group) in groups.iter().enumerate() {
            waits_within(family, group, &mut within);
            staggers[other].extend(staggers_us(family, group));
            let mut left = 0;
            for &Member { slot, group: own, is_awaited, .. } in &family.members {
                let count = if own == other {
                    within[slot - group.start]
                } else {
                    family.ended(group, slot)
                };
                counts[(slot * width + other) * parents.len() + at] = count;
                left += u32::from(own == other && !is_awaited);
                if own != other && count < family.started(group, slot) {
                    overlap[own] |= 1 << other;
                    overlap[other] |= 1 << own;
                }
            }
            outliving[other].push(left);
        }
        for (pair, traces) in overlaps.iter_mut().enumerate() {
            *traces += overlap[pair / width] >> (pair % width) & 1;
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
    // Calls that never overlap are serial, in whatever order a trace has them.
    for (pair, &traces) in overlaps.iter().enumerate() {
        let (own, other) = (pair / width, pair % width);
        if own != other && f64::from(traces) < BROKEN_SHARE * parents.len() as f64 {
            groups[own].clone().for_each(|slot| waits[slot * width + other] = ALL);
        }
    }
    // What often outlives the parent is not waited for when it happens to end in time.
    for (group, left) in outliving.iter_mut().enumerate() {
        let awaited =
            groups[group].len() as u32 - *left.select_nth_unstable(parents.len() * 4 / 5).1;
        let is_aside =
            is_left.get(family.node_of(group)) == Some(&true) && 5 * last[group] < parents.len();
        waits.push(if is_aside { 0 } else { awaited });
    }
    let p90 = |all: &mut Vec<f64>| match all.len() {
        0 => f64::INFINITY,
        length => *all.select_nth_unstable_by(length * 9 / 10, f64::total_cmp).1,
    };
    Set { waits, stagger_us: staggers.iter_mut().map(p90).collect() }
}
