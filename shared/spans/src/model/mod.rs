//! The requests, their merged tree, and what each call waits for.

mod chance;
mod family;
mod plan;
mod repeats;
mod succession;
mod tree;

use std::collections::BTreeSet;

use cachefit_logs::printable;
use plan::Plan;
pub(crate) use plan::Timing;
use tree::Tree;

use crate::account::Account;
use crate::forest::{Bond, Call, Forest};
use crate::goal::Delay;
use crate::read::Spans;
use crate::span::{Label, NO_PARENT};

const NAMES_LISTED: usize = 8;

/// Patterns, each for part of `service operation`. A `*` in one stands for any text.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// The roots of the requests to use; none is all.
    pub endpoints: Vec<String>,
    pub excluded_endpoints: Vec<String>,
    /// The spans that read objects; none is OpenTelemetry's conventions.
    pub reads: Vec<String>,
}

pub(crate) fn matches(patterns: &[String], label: &Label) -> bool {
    let name = label.name().to_lowercase();
    let after = |rest: &'_ str, part: &str| rest.find(part).map(|at| at + part.len());
    patterns.iter().any(|pattern| {
        let pattern = pattern.to_lowercase();
        pattern.split('*').try_fold(0, |at, part| Some(at + after(&name[at..], part)?)).is_some()
    })
}

/// The first few names, each once, fit for a terminal.
pub(crate) fn listed(names: impl Iterator<Item = String>) -> String {
    listed_up_to(NAMES_LISTED, names)
}

/// The same, with `most` of them.
pub fn listed_up_to(most: usize, names: impl Iterator<Item = String>) -> String {
    let all: BTreeSet<_> = names.collect();
    let some: Vec<_> = all.iter().take(most).map(|name| printable(name)).collect();
    format!("{}{}", some.join(", "), if all.len() > some.len() { " and more" } else { "" })
}

pub struct Model {
    pub account: Account,
    pub(crate) scope: Scope,
    pub(crate) labels: Vec<Label>,
    pub(crate) forest: Forest,
    pub(crate) tree: Tree,
    plan: Plan,
}

impl Model {
    /// The error says why no request is left.
    pub fn of(
        Spans { spans, labels, mut account, .. }: Spans,
        scope: Scope,
    ) -> Result<Self, String> {
        let by_label =
            |patterns: &[String]| labels.iter().map(|it| matches(patterns, it)).collect();
        let [included, excluded]: [Vec<_>; 2] =
            [&scope.endpoints, &scope.excluded_endpoints].map(|it| by_label(it));
        let is_wanted =
            |root: usize| (scope.endpoints.is_empty() || included[root]) && !excluded[root];
        let roots = spans.iter().filter(|span| span.parent == NO_PARENT);
        let roots: BTreeSet<_> = roots.map(|span| span.label).collect();
        let forest = Forest::of(spans, &labels, is_wanted, &mut account);
        if forest.roots.is_empty() {
            return Err(match account.filtered_spans {
                0 => format!(
                    "no trace has a root to start from; of their spans there are {}",
                    account.of_spans()
                ),
                _ => {
                    let names = roots.iter().map(|&root| labels[root as usize].name());
                    format!("the patterns leave no endpoint; there are {}", listed(names))
                }
            });
        }
        let tree = Tree::of(&forest);
        Ok(Self { plan: Plan::of(&forest, &tree), account, scope, labels, forest, tree })
    }

    /// Those with spans, and those that spans name as their peer.
    pub fn services(&self) -> BTreeSet<&str> {
        let labels = self.tree.nodes.iter().map(|node| &self.labels[node.label as usize]);
        labels
            .flat_map(|it| it.peers.iter().chain([&it.service]))
            .map(|name| &**name)
            .filter(|name| !name.is_empty())
            .collect()
    }

    pub(crate) fn replay(&self, change: impl Fn(usize, f64) -> f64) -> Timing {
        self.plan.replay(&self.forest, change)
    }

    pub(crate) fn slack_us(&self, timing: &Timing) -> Vec<f64> {
        self.plan.slack_us(&self.forest, timing)
    }

    /// By request.
    pub(crate) fn end_to_end_us<'a>(&'a self, timing: &'a Timing) -> impl Iterator<Item = f64> {
        self.forest.roots.iter().map(|&root| timing.duration_us[root as usize])
    }

    /// The calls into the delay's service from another, each as its caller sees it.
    pub(crate) fn calls_into<'a>(&'a self, delay: &Delay) -> impl Iterator<Item = usize> + use<'a> {
        let roles: Vec<_> = self
            .labels
            .iter()
            .map(|it| (it.service == delay.service, it.peers.contains(&delay.service)))
            .collect();
        let calls = &self.forest.calls;
        // A client's span that names the service stands for all below it, such as a proxy, down to that service.
        let mut is_within = vec![false; calls.len()];
        calls.iter().enumerate().filter_map(move |(at, &Call { parent, label, bond, .. })| {
            let (is_own, names_it) = roles[label as usize];
            let above = calls.get(parent as usize);
            let is_local = above.is_none_or(|it| {
                self.labels[it.label as usize].service == self.labels[label as usize].service
            });
            let is_counted = above.is_some() && is_within[parent as usize];
            is_within[at] = !is_own && (names_it || is_counted);
            match (is_own, is_counted) {
                (false, false) if names_it => Some(at),
                (true, false) if !is_local => {
                    Some(if bond == Bond::Wrapped { parent as usize } else { at })
                }
                _ => None,
            }
        })
    }
}
