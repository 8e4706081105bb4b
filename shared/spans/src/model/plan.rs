//! Every request as steps that wait for one another: the paper's invocation graphs.
//!
//! A request keeps its own durations and pauses, so siblings' latencies stay joint. A step begins as long
//! after the last of those that it waits for as it did in the trace. A change goes up the tree in one
//! pass over the steps, and slack comes down it in one pass back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::family::{Family, MAX_GROUPS};
use super::succession::Succession;
use super::tree::Tree;
use crate::forest::{Forest, NONE};

#[derive(Clone, Copy)]
enum Does {
    /// A call, and its group among its siblings if they can wait for it.
    Run(u32, Option<u8>),
    /// One more of a group has ended: whichever is first, as that depends on the change.
    Join(u8),
    /// The call ends, after its children in so many groups.
    Close(u32, u8),
}

struct Step {
    does: Does,
    /// In `Plan::waits`.
    waits: Range<u32>,
}

/// Each step after those that it waits for, and a call's children before it runs.
#[derive(Default)]
pub(crate) struct Plan {
    steps: Vec<Step>,
    waits: Vec<u32>,
    /// By step: when the last of those ended in the trace, from the parent's start.
    ready_us: Vec<f64>,
}

/// One replay.
pub(crate) struct Timing {
    /// By call.
    pub duration_us: Vec<f64>,
    /// By step: its end from the parent's start, and the run that a join took.
    ends: Vec<(f64, u32)>,
}

impl Plan {
    pub fn of(forest: &Forest, tree: &Tree) -> Self {
        let (succession, mut family) = (Succession::of(forest, tree), Family::new(forest, tree));
        let (mut builder, mut waits) = (Builder::default(), Vec::new());
        for &(parent, set) in succession.parents.iter().rev() {
            family.load(parent);
            succession.sets[set as usize].waits_in(&mut family, &mut waits);
            builder.add_family(parent, &family, &waits);
        }
        let mut plan = builder.plan;
        let mut ready_us = vec![0.0; plan.steps.len()];
        plan.walk(|at, does, time_us| {
            ready_us[at] = time_us;
            if let Does::Run(call, _) = does {
                forest.calls[call as usize].end_us()
            } else {
                time_us
            }
        });
        plan.ready_us = ready_us;
        plan
    }

    fn waits(&self, step: &Step) -> &[u32] {
        &self.waits[step.waits.start as usize..step.waits.end as usize]
    }

    fn ready_us(&self, step: &Step, ends: &[(f64, u32)]) -> f64 {
        self.waits(step).iter().map(|&it| ends[it as usize].0).fold(0.0, f64::max)
    }

    /// `end_us` gives a step's end from when it is ready.
    fn walk(&self, mut end_us: impl FnMut(usize, Does, f64) -> f64) -> Vec<(f64, u32)> {
        let mut ends: Vec<(f64, u32)> = Vec::with_capacity(self.steps.len());
        // Times are not negative, so their bits are in order.
        let mut running: [BinaryHeap<Reverse<(u64, u32)>>; MAX_GROUPS] = Default::default();
        for (at, step) in self.steps.iter().enumerate() {
            let (mut ready_us, mut taken) = (self.ready_us(step, &ends), NONE);
            if let Does::Join(group) = step.does
                && let Some(Reverse((_, first))) = running[usize::from(group)].pop()
            {
                (ready_us, taken) = (ready_us.max(ends[first as usize].0), first);
            }
            ends.push((end_us(at, step.does, ready_us), taken));
            match step.does {
                Does::Run(_, Some(group)) => running[usize::from(group)]
                    .push(Reverse((ends[at].0.abs().to_bits(), at as u32))),
                Does::Close(_, groups) => {
                    running[..groups.into()].iter_mut().for_each(BinaryHeap::clear)
                }
                _ => {}
            }
        }
        ends
    }

    /// `change` gives a call's duration from what it would be with its children's changes.
    pub fn replay(&self, forest: &Forest, change: impl Fn(usize, f64) -> f64) -> Timing {
        let mut duration_us: Vec<_> = forest.calls.iter().map(|call| call.duration_us).collect();
        let ends = self.walk(|at, does, ready_us| {
            let later_us = ready_us - self.ready_us[at];
            match does {
                Does::Join(_) => ready_us,
                Does::Run(call, _) => {
                    let own_us = &mut duration_us[call as usize];
                    *own_us = change(call as usize, *own_us).max(0.0);
                    (forest.calls[call as usize].offset_us + later_us).max(0.0) + *own_us
                }
                Does::Close(call, _) => {
                    duration_us[call as usize] = (duration_us[call as usize] + later_us).max(0.0);
                    ready_us
                }
            }
        });
        for &root in &forest.roots {
            duration_us[root as usize] = change(root as usize, duration_us[root as usize]).max(0.0);
        }
        Timing { duration_us, ends }
    }

    /// By call: how much longer it alone could take without delaying its request. That is infinite
    /// if nothing waits for it. In a pool it may be more.
    pub fn slack_us(&self, forest: &Forest, Timing { ends, .. }: &Timing) -> Vec<f64> {
        let mut slack_us = vec![f64::INFINITY; forest.calls.len()];
        forest.roots.iter().for_each(|&root| slack_us[root as usize] = 0.0);
        let mut latest_end_us = vec![f64::INFINITY; self.steps.len()];
        for (at, step) in self.steps.iter().enumerate().rev() {
            let (end_us, taken) = ends[at];
            let latest_us = match step.does {
                Does::Join(_) => latest_end_us[at],
                Does::Run(call, _) => {
                    slack_us[call as usize] = (latest_end_us[at] - end_us).max(0.0);
                    self.ready_us(step, ends) + slack_us[call as usize]
                }
                Does::Close(call, _) => end_us + slack_us[call as usize],
            };
            for &earlier in self.waits(step).iter().chain([&taken]).filter(|&&it| it != NONE) {
                latest_end_us[earlier as usize] = latest_end_us[earlier as usize].min(latest_us);
            }
        }
        slack_us
    }
}

#[derive(Default)]
struct Builder {
    plan: Plan,
    /// By group of one family: how many have started that can be waited for, and the joins so far.
    groups: [(usize, Vec<u32>); MAX_GROUPS],
    wanted: Vec<u32>,
}

impl Builder {
    fn add_family(&mut self, parent: u32, family: &Family<'_>, waits: &[u32]) {
        let width = family.groups.len();
        for (started, joins) in &mut self.groups[..width] {
            *started = 0;
            joins.clear();
        }
        for member in &family.members {
            let does = Does::Run(member.call, member.is_awaited.then_some(member.group as u8));
            self.add_waiting(does, &waits[member.slot * width..][..width]);
            self.groups[member.group].0 += usize::from(member.is_awaited);
        }
        self.add_waiting(Does::Close(parent, width as u8), &waits[family.members.len() * width..]);
    }

    /// It waits for so many `counts` of each group, as far as they have started in this trace.
    fn add_waiting(&mut self, does: Does, counts: &[u32]) {
        let Plan { steps, waits, .. } = &mut self.plan;
        let mut push = |does, after: &[u32]| {
            let first = waits.len() as u32;
            waits.extend(after);
            steps.push(Step { does, waits: first..waits.len() as u32 });
            steps.len() as u32 - 1
        };
        self.wanted.clear();
        for (((started, joins), &count), group) in self.groups.iter_mut().zip(counts).zip(0..) {
            let count = (count as usize).min(*started);
            while joins.len() < count {
                joins.push(push(Does::Join(group), joins.last().copied().as_slice()));
            }
            self.wanted.extend(joins[..count].last());
        }
        push(does, &self.wanted);
    }
}
