//! Which siblings are serial and which parallel.
//!
//! Parents of one node that made the same calls form a *set*, the paper's set node. There the paper
//! takes two siblings for serial if the median time from one's end to the other's start is not negative.
//! Here a call waits for the median *number* of each sibling node's calls that had ended at its start.
//! For a node that is called once that is the same, and it also covers loops and pools of workers.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use hashbrown::HashMap;

use super::tree::Tree;
use crate::forest::{Bond, Call, Forest};

/// Beyond this many nodes among them, siblings count as calls of one. That keeps the work linear.
const MAX_GROUPS: usize = 32;

/// The children of one call that it may wait for. Its buffers serve one call after another.
#[derive(Default)]
pub(super) struct Family {
    /// In the order of their starts, each with its slot: its place by node, and then by start.
    pub members: Vec<(u32, usize)>,
    /// Places in `members`, by node and then by end.
    pub by_end: Vec<usize>,
    /// Each node's part of `by_end`, cut to those that the parent did not leave behind.
    pub groups: Vec<Range<usize>>,
    /// Along `by_end`: the last starter so far in its group.
    last_starter: Vec<usize>,
    /// The parent's node, and each member's in the order of the slots.
    set: Vec<u32>,
}

impl Family {
    pub fn load(&mut self, forest: &Forest, tree: &Tree, parent: usize) {
        let Self { members, by_end, groups, last_starter, set } = self;
        let (above, call) = (&forest.calls[parent], |id: u32| &forest.calls[id as usize]);
        members.clear();
        members.extend(
            above
                .children
                .clone()
                .filter(|&id| call(id).bond != Bond::Background)
                .map(|id| (id, 0)),
        );
        by_end.clear();
        by_end.extend(0..members.len());
        let node_at = |place: usize| tree.node_of[members[place].0 as usize];
        by_end.sort_by_key(|&place| node_at(place));
        set.clear();
        set.push(tree.node_of[parent]);
        set.extend(by_end.iter().map(|&place| node_at(place)));
        if set[1..].chunk_by(|a, b| a == b).count() > MAX_GROUPS {
            by_end.sort_unstable();
            set[1..].fill(u32::MAX);
        }
        by_end.iter().enumerate().for_each(|(slot, &place)| members[place].1 = slot);

        groups.clear();
        last_starter.clear();
        let over_us = |place: usize| match call(members[place].0) {
            Call { bond: Bond::Wrapped, .. } => 0.0,
            other => other.over_us(),
        };
        for group in set[1..].chunk_by(|a, b| a == b) {
            let first = last_starter.len();
            let places = &mut by_end[first..first + group.len()];
            places.sort_by(|&a, &b| over_us(a).total_cmp(&over_us(b)));
            groups.push(
                first..first + places.partition_point(|&place| over_us(place) <= above.duration_us),
            );
            last_starter.extend(places.iter().scan(0, |last, &place| {
                *last = place.max(*last);
                Some(*last)
            }));
        }
    }

    /// How many of `group`, in the order of their ends, started before the member at `place`.
    pub fn before(&self, group: &Range<usize>, place: usize) -> usize {
        self.last_starter[group.clone()].partition_point(|&last| last < place)
    }

    /// For each slot, and then for the parent's end: how many of each group had ended by then.
    fn count_ended(&self, forest: &Forest, counts: &mut Vec<u32>) {
        let (first, width) = (counts.len(), self.groups.len());
        counts.resize(first + self.members.len() * width, 0);
        let call_at = |place: usize| &forest.calls[self.members[place].0 as usize];
        for (place, &(_, slot)) in self.members.iter().enumerate() {
            for (group, count) in self.groups.iter().zip(&mut counts[first + slot * width..]) {
                let earlier = &self.by_end[group.start..][..self.before(group, place)];
                *count = earlier
                    .partition_point(|&it| call_at(it).over_us() <= call_at(place).offset_us)
                    as u32;
            }
        }
        counts.extend(self.groups.iter().map(|group| group.len() as u32));
    }
}

/// For each set, the medians of what [`Family::count_ended`] gives.
pub(super) struct Succession {
    hasher: RandomState,
    /// By a hash of the set: the number of parents, and their counts.
    sets: HashMap<u64, (usize, Vec<u32>)>,
}

impl Succession {
    pub fn of(forest: &Forest, tree: &Tree) -> Self {
        let (hasher, mut family) = (RandomState::new(), Family::default());
        let mut sets: HashMap<u64, (usize, Vec<u32>)> = HashMap::new();
        for parent in (0..forest.calls.len()).filter(|&it| !forest.calls[it].children.is_empty()) {
            family.load(forest, tree, parent);
            let (parents, counts) = sets.entry(hasher.hash_one(&family.set)).or_default();
            *parents += 1;
            family.count_ended(forest, counts);
        }
        let mut column: Vec<u32> = Vec::new();
        for (parents, counts) in sets.values_mut() {
            let width = counts.len() / *parents;
            let median = |cell: usize| {
                column.clear();
                column.extend(counts[cell..].iter().step_by(width));
                // In a tie they are parallel, since serial calls would never overlap.
                *column.select_nth_unstable((*parents - 1) / 2).1
            };
            *counts = (0..width).map(median).collect();
        }
        Self { hasher, sets }
    }

    /// By slot, with the parent's end last, and then by group.
    pub fn waits_of(&self, family: &Family) -> &[u32] {
        &self.sets[&self.hasher.hash_one(&family.set)].1
    }
}
