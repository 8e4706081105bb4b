//! The requests, their merged tree, and what each call waits for.

mod plan;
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
use crate::span::Label;

/// Patterns, each for part of `service operation`. A `*` in one stands for any text.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// The roots of the requests to use; none is all.
    pub endpoints: Vec<String>,
    /// The spans that read objects; none is OpenTelemetry's conventions.
    pub reads: Vec<String>,
}

pub(crate) fn matches(patterns: &[String], label: &Label) -> bool {
    let name = format!("{} {}", label.service, label.operation).to_lowercase();
    let after = |rest: &'_ str, part: &str| rest.find(part).map(|at| at + part.len());
    patterns.iter().any(|pattern| {
        let pattern = pattern.to_lowercase();
        pattern.split('*').try_fold(0, |at, part| Some(at + after(&name[at..], part)?)).is_some()
    })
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
        let is_wanted =
            |root: &Label| scope.endpoints.is_empty() || matches(&scope.endpoints, root);
        let forest = Forest::of(spans, &labels, is_wanted, &mut account);
        if forest.roots.is_empty() {
            return Err(match account.filtered_spans {
                0 => format!(
                    "no trace has a root to start from; of their spans there are {}",
                    account.of_spans()
                ),
                _ => format!("no endpoint matches {}", printable(&scope.endpoints.join(" or "))),
            });
        }
        let tree = Tree::of(&forest);
        Ok(Self { plan: Plan::of(&forest, &tree), account, scope, labels, forest, tree })
    }

    /// Those with spans, and those that spans name as their peer.
    pub fn services(&self) -> BTreeSet<&str> {
        let labels = self.tree.nodes.iter().map(|node| &self.labels[node.label as usize]);
        labels.flat_map(|it| [&*it.service, &it.peer]).filter(|name| !name.is_empty()).collect()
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
            .map(|it| (it.service == delay.service, it.peer == delay.service))
            .collect();
        let calls = &self.forest.calls;
        // A client's span that names the service stands for all below it, up to the next service.
        let mut is_within = vec![false; calls.len()];
        calls.iter().enumerate().filter_map(move |(at, &Call { parent, label, bond, .. })| {
            let (is_own, names_it) = roles[label as usize];
            let above = calls.get(parent as usize);
            let is_local = above.is_none_or(|it| {
                self.labels[it.label as usize].service == self.labels[label as usize].service
            });
            let is_counted = above.is_some() && is_within[parent as usize];
            is_within[at] = !is_own && (names_it || (is_counted && is_local));
            match (is_own, is_counted) {
                (false, false) if names_it => Some(at),
                (false, true) if names_it && !is_local => Some(at),
                (true, false) if !is_local => {
                    Some(if bond == Bond::Wrapped { parent as usize } else { at })
                }
                _ => None,
            }
        })
    }
}
