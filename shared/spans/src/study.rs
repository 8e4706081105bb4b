//! What `cachefit slack` prints: the distributions, the merged trees and each call's slack.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use cachefit_logs::printable;
use cachefit_model::units::{count, percent};
use hashbrown::HashMap;
use serde::Serialize;

use crate::account::Account;
use crate::forest::NONE;
use crate::goal::Delay;
use crate::model::{Model, Timing};
use crate::storage::Budget;

/// Less slack than this is rounding.
const CRITICAL_US: f64 = 0.5;
const MANY_NAMES: u64 = 200;

#[derive(Debug, Serialize)]
pub struct Slack {
    pub schema: u32,
    /// The 1st to the 99th percentile of end-to-end latency over all requests.
    pub observed_ms: Vec<f64>,
    /// The same with `delays`.
    pub predicted_ms: Vec<f64>,
    pub delays: Vec<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slo: Option<Budget>,
    /// The busiest first.
    pub endpoints: Vec<Endpoint>,
    /// Each operation that requests wait for, over all trees; the least slack first.
    pub calls: Vec<CallSlack>,
    pub input: Account,
    pub assumptions: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Named {
    pub service: String,
    pub operation: String,
    /// What it says that it calls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Endpoint {
    #[serde(flatten)]
    pub name: Named,
    pub requests: u64,
    pub observed_ms: Vec<f64>,
    pub predicted_ms: Vec<f64>,
    /// The commonest set of calls without slack, in the tree's order, and the share of requests that have it.
    pub critical_path: Vec<Named>,
    pub critical_path_share: f64,
    /// The merged tree from its root, depth first, as far as requests wait for it.
    pub calls: Vec<TreeCall>,
    /// The calls that mostly nothing waits for. What they call in turn is not listed.
    pub not_awaited: BTreeSet<Named>,
}

#[derive(Debug, Serialize)]
pub struct CallSlack {
    #[serde(flatten)]
    pub name: Named,
    pub count: u64,
    /// The median of how much longer one such call could take without delaying its request.
    pub slack_ms: f64,
    /// The same with the delays; null if nothing waits for it then.
    pub predicted_slack_ms: f64,
    /// What 95% of them have at least.
    pub safe_slack_ms: f64,
    /// The share that have none.
    pub critical_share: f64,
}

#[derive(Debug, Serialize)]
pub struct TreeCall {
    #[serde(flatten)]
    pub slack: CallSlack,
    pub depth: u32,
    pub on_critical_path: bool,
    /// Medians. The start is from the request's.
    pub start_ms: f64,
    pub duration_ms: f64,
}

/// By nearest rank. It reorders `values`, of which there must be some.
pub(crate) fn percentile(values: &mut [f64], rank: f64) -> f64 {
    let place =
        ((rank * values.len() as f64 / 100.0 - 1e-9).ceil() as usize).clamp(1, values.len());
    *values.select_nth_unstable_by(place - 1, f64::total_cmp).1
}

fn percentiles_ms(values_us: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sorted: Vec<_> = values_us.collect();
    sorted.sort_unstable_by(f64::total_cmp);
    (1..100).map(|rank| sorted[(rank * sorted.len()).div_ceil(100) - 1] / 1000.0).collect()
}

/// The traces replayed as they were, and with the delays.
struct Study<'a> {
    model: &'a Model,
    timings: [Timing; 2],
    /// By call.
    slack_us: [Vec<f64>; 2],
    start_us: Vec<f64>,
    /// By node.
    calls: Vec<Vec<u32>>,
    children: Vec<Vec<u32>>,
}

impl Model {
    /// The services of `delays` must be among [`Model::services`].
    pub fn slack(&self, delays: Vec<Delay>, slo: Option<Budget>) -> Slack {
        let mut added_us = vec![0.0; self.forest.calls.len()];
        for delay in &delays {
            self.calls_into(delay).for_each(|call| added_us[call] += delay.delay_ms * 1000.0);
        }
        let (study, mut warnings) = (Study::of(self, &added_us), self.warnings());
        warnings.extend(delays.iter().filter_map(|delay| study.warning_about(delay)));
        warnings.extend(slo.iter().flat_map(|budget| budget.warnings.clone()));
        let [observed_ms, predicted_ms] =
            study.timings.each_ref().map(|it| percentiles_ms(self.end_to_end_us(it)));
        let mut assumptions = self.assumptions();
        let on_goals = [
            "All reads get slower or faster in proportion. A cache's misses stay slow, which analyze --traces counts.",
            Self::ON_READS,
        ];
        assumptions.extend(slo.iter().flat_map(|_| on_goals.map(str::to_owned)));
        let (endpoints, calls, input) =
            (study.endpoints(), study.operations(), self.account.clone());
        Slack {
            schema: 1,
            observed_ms,
            predicted_ms,
            delays,
            slo,
            endpoints,
            calls,
            input,
            assumptions,
            warnings,
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let (mut all, names) = (self.account.warnings(), self.labels.len() as u64);
        if names > MANY_NAMES && names > self.account.requests / 2 {
            all.push(format!(
                "The spans have {} different names. If those hold ids, alike calls are not merged, and each trace alone must tell what waits for what.",
                count(names)
            ));
        }
        all
    }

    pub const ON_READS: &'static str =
        "What is outside the spans of reads, as the streaming of a body often is, stays as it was.";

    pub fn assumptions(&self) -> Vec<String> {
        [
            "A change alters neither queueing, timeouts and retries, nor the mix of requests.",
            "The traces are a fair sample of the requests, and each call waits for those that usually end before it starts.",
        ]
        .map(str::to_owned)
        .into()
    }
}

impl<'a> Study<'a> {
    fn of(model: &'a Model, added_us: &[f64]) -> Self {
        let timings = [
            model.replay(|_, own_us| own_us),
            model.replay(|call, own_us| own_us + added_us[call]),
        ];
        let slack_us = timings.each_ref().map(|timing| model.slack_us(timing));
        let mut start_us: Vec<f64> = Vec::with_capacity(added_us.len());
        let mut calls = vec![Vec::new(); model.tree.nodes.len()];
        for ((call, &node), id) in model.forest.calls.iter().zip(&model.tree.node_of).zip(0..) {
            start_us.push(start_us.get(call.parent as usize).unwrap_or(&0.0) + call.offset_us);
            calls[node as usize].push(id);
        }
        let mut children = vec![Vec::new(); calls.len()];
        for (node, id) in model.tree.nodes.iter().zip(0..).filter(|(node, _)| node.parent != NONE) {
            children[node.parent as usize].push(id);
        }
        Self { model, timings, slack_us, start_us, calls, children }
    }

    fn warning_about(&self, delay: &Delay) -> Option<String> {
        let slacks: Vec<_> = self.model.calls_into(delay).map(|it| self.slack_us[0][it]).collect();
        let (left, name) =
            (slacks.iter().filter(|it| it.is_infinite()).count(), printable(&delay.service));
        match slacks.len() {
            0 => Some(format!("No other service calls {name}, so its delay changes nothing.")),
            all => (2 * left >= all).then(|| {
                format!(
                    "Nothing waits for {} of the calls to {name}, going by their spans.",
                    percent(left as f64 / all as f64)
                )
            }),
        }
    }

    fn name(&self, node: u32) -> Named {
        let label = &self.model.labels[self.model.tree.nodes[node as usize].label as usize];
        let peer = label.peers.iter().find(|name| !name.is_empty()).cloned();
        Named { service: label.service.clone(), operation: label.operation.clone(), peer }
    }

    /// A percentile of some calls' values.
    fn ranked_ms(by_call_us: &[f64], calls: &[u32], rank: f64) -> f64 {
        percentile(
            &mut calls.iter().map(|&call| by_call_us[call as usize]).collect::<Vec<_>>(),
            rank,
        ) / 1000.0
    }

    fn slack_of(&self, name: Named, calls: &[u32]) -> CallSlack {
        let [observed_us, predicted_us] = &self.slack_us;
        let critical = calls.iter().filter(|&&call| observed_us[call as usize] < CRITICAL_US);
        CallSlack {
            name,
            count: calls.len() as u64,
            slack_ms: Self::ranked_ms(observed_us, calls, 50.0),
            predicted_slack_ms: Self::ranked_ms(predicted_us, calls, 50.0),
            safe_slack_ms: Self::ranked_ms(observed_us, calls, 5.0),
            critical_share: critical.count() as f64 / calls.len() as f64,
        }
    }

    fn operations(&self) -> Vec<CallSlack> {
        let mut by_name: BTreeMap<_, Vec<u32>> = BTreeMap::new();
        for (calls, node) in self.calls.iter().zip(0..) {
            by_name.entry(self.name(node)).or_default().extend(calls);
        }
        let all = by_name.into_iter().map(|(name, calls)| self.slack_of(name, &calls));
        let mut awaited: Vec<_> = all.filter(|it| it.slack_ms.is_finite()).collect();
        awaited.sort_by(|a, b| a.slack_ms.total_cmp(&b.slack_ms));
        awaited
    }

    fn endpoints(&self) -> Vec<Endpoint> {
        let roots = self.model.tree.nodes.iter().zip(0..).filter(|(node, _)| node.parent == NONE);
        let mut endpoints: Vec<_> = roots.map(|(_, root)| self.endpoint(root)).collect();
        endpoints.sort_by_cached_key(|it| (Reverse(it.requests), it.name.clone()));
        endpoints
    }

    fn endpoint(&self, root: u32) -> Endpoint {
        let requests = &self.calls[root as usize];
        let (critical, critical_path_share) = self.commonest_path(requests);
        let (mut calls, mut critical_path, mut not_awaited) =
            (Vec::new(), Vec::new(), BTreeSet::new());
        let mut left = vec![(root, 0, 0.0)];
        while let Some((node, depth, start_ms)) = left.pop() {
            let own = &self.calls[node as usize];
            let slack = self.slack_of(self.name(node), own);
            let on_critical_path = critical.binary_search(&node).is_ok();
            critical_path.extend(on_critical_path.then(|| slack.name.clone()));
            if slack.slack_ms.is_infinite() {
                not_awaited.insert(slack.name);
                continue;
            }
            let duration_ms = Self::ranked_ms(&self.timings[0].duration_us, own, 50.0);
            calls.push(TreeCall { slack, depth, on_critical_path, start_ms, duration_ms });
            let placed = |&child: &u32| {
                (
                    child,
                    depth + 1,
                    Self::ranked_ms(&self.start_us, &self.calls[child as usize], 50.0),
                )
            };
            let first = left.len();
            left.extend(self.children[node as usize].iter().map(placed));
            left[first..].sort_by(|a, b| {
                b.2.total_cmp(&a.2).then_with(|| self.name(b.0).cmp(&self.name(a.0)))
            });
        }
        let [observed_ms, predicted_ms] = self
            .timings
            .each_ref()
            .map(|it| percentiles_ms(requests.iter().map(|&root| it.duration_us[root as usize])));
        let (name, requests) = (self.name(root), requests.len() as u64);
        Endpoint {
            name,
            requests,
            observed_ms,
            predicted_ms,
            critical_path,
            critical_path_share,
            calls,
            not_awaited,
        }
    }

    /// Its nodes in ascending order, and the share of `requests` that have it.
    fn commonest_path(&self, requests: &[u32]) -> (Vec<u32>, f64) {
        let (calls, mut counts) = (&self.model.forest.calls, HashMap::<Vec<u32>, usize>::new());
        let mut nodes = Vec::new();
        for &root in requests {
            let rest =
                (root as usize + 1..calls.len()).take_while(|&call| calls[call].parent != NONE);
            let critical =
                rest.chain([root as usize]).filter(|&call| self.slack_us[0][call] < CRITICAL_US);
            nodes.clear();
            nodes.extend(critical.map(|call| self.model.tree.node_of[call]));
            nodes.sort_unstable();
            nodes.dedup();
            *counts.entry_ref(&nodes[..]).or_default() += 1;
        }
        let (count, nodes) =
            counts.into_iter().map(|(nodes, count)| (count, nodes)).max().unwrap_or_default();
        (nodes, count as f64 / requests.len() as f64)
    }
}
