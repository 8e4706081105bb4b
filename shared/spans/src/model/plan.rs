//! Every request as steps that wait for one another: the paper's invocation graphs.
//!
//! A request keeps its own durations and pauses, so siblings' latencies stay joint. A step begins as long
//! after the last of those that it waits for as it did in the trace. A change goes up the tree in one
//! pass over the steps, and slack comes down it in one pass back.

use std::ops::Range;

use super::succession::{Family, Succession};
use super::tree::Tree;
use crate::forest::Forest;

#[derive(Clone, Copy)]
enum Does {
    Run(u32),
    /// It only stands for those that it waits for.
    Join,
    /// The call ends, after its children.
    Close(u32),
}

struct Step {
    does: Does,
    /// In `Plan::waits`.
    waits: Range<u32>,
    /// When the last of those ended in the trace, from the parent's start.
    ready_us: f64,
}

/// Each step after those that it waits for, and a call's children before it runs.
#[derive(Default)]
pub(crate) struct Plan {
    steps: Vec<Step>,
    waits: Vec<u32>,
}

/// One replay.
pub(crate) struct Timing {
    /// By call.
    pub duration_us: Vec<f64>,
    /// By step, from the parent's start.
    end_us: Vec<f64>,
}

impl Plan {
    pub fn of(forest: &Forest, tree: &Tree) -> Self {
        let (succession, mut family) = (Succession::of(forest, tree), Family::default());
        let mut builder = Builder {
            forest,
            plan: Self::default(),
            runs: Vec::new(),
            joins: Vec::new(),
            wanted: Vec::new(),
        };
        for parent in
            (0..forest.calls.len()).rev().filter(|&it| !forest.calls[it].children.is_empty())
        {
            family.load(forest, tree, parent);
            builder.add_family(parent as u32, &family, succession.waits_of(&family));
        }
        builder.plan
    }

    fn waits(&self, step: &Step) -> &[u32] {
        &self.waits[step.waits.start as usize..step.waits.end as usize]
    }

    fn ready_us(&self, step: &Step, end_us: &[f64]) -> f64 {
        self.waits(step).iter().map(|&it| end_us[it as usize]).fold(0.0, f64::max)
    }

    /// `change` gives a call's duration from what it would be with its children's changes.
    pub fn replay(&self, forest: &Forest, change: impl Fn(usize, f64) -> f64) -> Timing {
        let mut duration_us: Vec<_> = forest.calls.iter().map(|call| call.duration_us).collect();
        let mut end_us = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let ready_us = self.ready_us(step, &end_us);
            let later_us = ready_us - step.ready_us;
            end_us.push(match step.does {
                Does::Join => ready_us,
                Does::Run(call) => {
                    let own_us = &mut duration_us[call as usize];
                    *own_us = change(call as usize, *own_us).max(0.0);
                    (forest.calls[call as usize].offset_us + later_us).max(0.0) + *own_us
                }
                Does::Close(call) => {
                    duration_us[call as usize] = (duration_us[call as usize] + later_us).max(0.0);
                    ready_us
                }
            });
        }
        for &root in &forest.roots {
            duration_us[root as usize] = change(root as usize, duration_us[root as usize]).max(0.0);
        }
        Timing { duration_us, end_us }
    }

    /// By call: how much longer it alone could take without delaying its request. That is infinite
    /// if nothing waits for it.
    pub fn slack_us(&self, forest: &Forest, Timing { end_us, .. }: &Timing) -> Vec<f64> {
        let mut slack_us = vec![f64::INFINITY; forest.calls.len()];
        forest.roots.iter().for_each(|&root| slack_us[root as usize] = 0.0);
        let mut latest_end_us = vec![f64::INFINITY; self.steps.len()];
        for (at, step) in self.steps.iter().enumerate().rev() {
            let mut spare_us = latest_end_us[at] - end_us[at];
            match step.does {
                Does::Join => {}
                Does::Run(call) => slack_us[call as usize] = spare_us,
                Does::Close(call) => spare_us = slack_us[call as usize],
            }
            let latest_us = self.ready_us(step, end_us) + spare_us;
            for &earlier in self.waits(step) {
                latest_end_us[earlier as usize] = latest_end_us[earlier as usize].min(latest_us);
            }
        }
        slack_us
    }
}

/// A step, and when it ended in the trace.
type Ended = (u32, f64);

struct Builder<'a> {
    forest: &'a Forest,
    plan: Plan,
    /// Of one family: by member, its step; and along `by_end`, the step for all of its group up to there.
    runs: Vec<Ended>,
    joins: Vec<Option<Ended>>,
    wanted: Vec<Ended>,
}

impl Builder<'_> {
    fn add_family(&mut self, parent: u32, family: &Family, medians: &[u32]) {
        let (members, width) = (&family.members, family.groups.len());
        self.runs.clear();
        self.joins.clear();
        self.joins.resize(members.len(), None);
        for (place, &(call, slot)) in members.iter().enumerate() {
            let (step, _) =
                self.add_waiting(Does::Run(call), family, place, &medians[slot * width..]);
            self.runs.push((step, self.forest.calls[call as usize].end_us()));
        }
        self.add_waiting(
            Does::Close(parent),
            family,
            members.len(),
            &medians[members.len() * width..],
        );
    }

    /// It waits for so many `counts` of each group, as far as they come before `place` in this trace.
    fn add_waiting(&mut self, does: Does, family: &Family, place: usize, counts: &[u32]) -> Ended {
        let mut wanted = std::mem::take(&mut self.wanted);
        wanted.clear();
        for (group, &count) in family.groups.iter().zip(counts) {
            let count = family.before(group, place).min(count as usize);
            wanted.extend(self.join(family, group.start..group.start + count));
        }
        let added = self.push(does, &wanted);
        self.wanted = wanted;
        added
    }

    /// The step that stands for this first part of a group.
    fn join(&mut self, family: &Family, part: Range<usize>) -> Option<Ended> {
        let known = self.joins[part.clone()].partition_point(Option::is_some);
        let mut so_far = self.joins[part.start..][..known].last().copied().flatten();
        for at in part.start + known..part.end {
            let run = self.runs[family.by_end[at]];
            so_far = Some(so_far.map_or(run, |earlier| self.push(Does::Join, &[earlier, run])));
            self.joins[at] = so_far;
        }
        so_far
    }

    fn push(&mut self, does: Does, after: &[Ended]) -> Ended {
        let Plan { steps, waits } = &mut self.plan;
        let (first, ready_us) =
            (waits.len() as u32, after.iter().map(|it| it.1).fold(0.0, f64::max));
        waits.extend(after.iter().map(|it| it.0));
        steps.push(Step { does, waits: first..waits.len() as u32, ready_us });
        (steps.len() as u32 - 1, ready_us)
    }
}
