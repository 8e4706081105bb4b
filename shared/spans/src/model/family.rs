//! The children of one call, and how many of each kind had ended when each began.

use std::ops::Range;

use super::tree::Tree;
use crate::forest::{Bond, Call, Forest};

/// Beyond this many nodes among them, siblings count as calls of one. That keeps the work linear.
pub(super) const MAX_GROUPS: usize = 32;

pub(super) struct Member {
    pub call: u32,
    /// Its place by node, and then by start.
    pub slot: usize,
    /// Its node's place among those of the family.
    pub group: usize,
    /// Whether it ends before its parent.
    pub is_awaited: bool,
}

/// The children that a call may wait for. Its buffers serve one call after another.
pub(super) struct Family<'a> {
    forest: &'a Forest,
    tree: &'a Tree,
    /// In the order of their starts.
    pub members: Vec<Member>,
    /// Each group's slots.
    pub groups: Vec<Range<usize>>,
    /// The parent's node, and each slot's.
    pub set: Vec<u32>,
    /// Places in `members`, by group and then by start or by end.
    by_start: Vec<usize>,
    by_end: Vec<usize>,
    /// Along `by_end`: the last starter so far in its group.
    last_starter: Vec<usize>,
}

impl<'a> Family<'a> {
    pub fn new(forest: &'a Forest, tree: &'a Tree) -> Self {
        let [by_start, by_end, last_starter] = Default::default();
        let (members, groups, set) = Default::default();
        Self { forest, tree, members, groups, set, by_start, by_end, last_starter }
    }

    pub fn load(&mut self, parent: u32) {
        let Self { forest, tree, members, groups, set, by_start, .. } = self;
        let call = |id: u32| &forest.calls[id as usize];
        let member = |id: u32| {
            let is_awaited =
                call(id).bond == Bond::Wrapped || call(id).over_us() <= call(parent).duration_us;
            Member { call: id, slot: 0, group: 0, is_awaited }
        };
        let children = call(parent).children.clone();
        members.clear();
        members.extend(children.filter(|&id| call(id).bond != Bond::Background).map(member));
        let node_at = |place: usize| tree.node_of[members[place].call as usize];
        by_start.clear();
        by_start.extend(0..members.len());
        by_start.sort_by_key(|&place| node_at(place));
        set.clear();
        set.push(tree.node_of[parent as usize]);
        set.extend(by_start.iter().map(|&place| node_at(place)));
        if set[1..].chunk_by(|a, b| a == b).count() > MAX_GROUPS {
            by_start.sort_unstable();
            set[1..].fill(u32::MAX);
        }
        groups.clear();
        for (group, nodes) in set[1..].chunk_by(|a, b| a == b).enumerate() {
            let first = groups.last().map_or(0, |it: &Range<usize>| it.end);
            groups.push(first..first + nodes.len());
            for slot in first..first + nodes.len() {
                (members[by_start[slot]].slot, members[by_start[slot]].group) = (slot, group);
            }
        }
    }

    /// It is needed for what follows.
    pub fn sort_by_end(&mut self) {
        let mut by_end = std::mem::take(&mut self.by_end);
        by_end.clone_from(&self.by_start);
        self.last_starter.clear();
        for group in &self.groups {
            let over_us =
                |place: usize| self.forest.calls[self.members[place].call as usize].over_us();
            by_end[group.clone()].sort_by(|&a, &b| over_us(a).total_cmp(&over_us(b)));
            self.last_starter.extend(by_end[group.clone()].iter().scan(0, |last, &place| {
                *last = place.max(*last);
                Some(*last)
            }));
        }
        self.by_end = by_end;
    }

    fn call_at(&self, place: usize) -> &Call {
        &self.forest.calls[self.members[place].call as usize]
    }

    pub fn in_slot(&self, slot: usize) -> &Call {
        self.call_at(self.by_start[slot])
    }

    /// No node's, if the group is of many.
    pub fn node_of(&self, group: usize) -> usize {
        self.set[1 + self.groups[group].start] as usize
    }

    /// The call with which `count` of `group` had ended.
    pub fn last_to_end(&self, group: &Range<usize>, count: u32) -> Option<&Call> {
        self.by_end[group.clone()][..count as usize].last().map(|&place| self.call_at(place))
    }

    /// When `count` of `group` had ended. None had at the parent's start.
    pub fn end_us(&self, group: &Range<usize>, count: u32) -> f64 {
        self.last_to_end(group, count).map_or(0.0, Call::end_us)
    }

    /// How many of `group` began before the call in `slot`.
    pub fn started(&self, group: &Range<usize>, slot: usize) -> u32 {
        self.by_start[group.clone()].partition_point(|&place| place < self.by_start[slot]) as u32
    }

    /// How many of `group` had ended when the call in `slot` began.
    pub fn ended(&self, group: &Range<usize>, slot: usize) -> u32 {
        let (place, start_us) = (self.by_start[slot], self.in_slot(slot).offset_us);
        let earlier = self.last_starter[group.clone()].partition_point(|&last| last < place);
        let ends = &self.by_end[group.start..][..earlier];
        ends.partition_point(|&it| self.call_at(it).over_us() <= start_us) as u32
    }
}
