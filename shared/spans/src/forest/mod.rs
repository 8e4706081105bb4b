//! Makes a tree of each request's spans, and mends or counts what does not fit.

mod clocks;

use std::cmp::Reverse;
use std::ops::Range;

use clocks::{coarse_labels, keep_crowds_parallel, leeway_us, mend_skew};
use rayon::prelude::*;

use crate::account::Account;
use crate::span::{Kind, Label, NO_PARENT, Span};

pub(crate) const MAX_DEPTH: u32 = 1000;
/// The ancestors that are tried for a call that outlives its parent.
const MOST_LIFTS: usize = 16;
pub(crate) const NONE: u32 = u32::MAX;

/// A span in its place.
pub(crate) struct Call {
    pub parent: u32,
    /// In the order of their starts.
    pub children: Range<u32>,
    pub label: u32,
    /// From its parent's start.
    pub offset_us: f64,
    pub duration_us: f64,
    pub bond: Bond,
    /// An overlap with what follows it that counts as none.
    leeway_us: f64,
}

/// What the spans alone say about a parent's waiting for its child.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Bond {
    /// The parent is the client's side of this call, and no more.
    Wrapped,
    Unknown,
    Background,
}

impl Call {
    pub fn end_us(&self) -> f64 {
        self.offset_us + self.duration_us
    }

    /// When it is as good as over. A span may be closed just after what follows it has begun.
    pub fn over_us(&self) -> f64 {
        self.end_us() - self.leeway_us
    }
}

/// A request's calls lie together, each after its parent.
#[derive(Default)]
pub(crate) struct Forest {
    pub calls: Vec<Call>,
    pub roots: Vec<u32>,
}

impl Forest {
    /// Of the requests whose root's label `is_wanted`.
    pub fn of(
        mut spans: Vec<Span>,
        labels: &[Label],
        is_wanted: impl Fn(usize) -> bool,
        account: &mut Account,
    ) -> Self {
        // Zipkin gives the two sides of a call one id. Of any other repeat, the longest stays.
        let key = |span: &Span| (span.trace, span.id, span.kind == Kind::Server);
        spans
            .par_sort_unstable_by_key(|span| (key(span), Reverse(span.duration_us), span.start_us));
        let all = spans.len();
        spans.dedup_by_key(|span| key(span));
        account.repeated_spans = (all - spans.len()) as u64;

        let traces = || spans.chunk_by(|a, b| a.trace == b.trace);
        let is_rootless = |trace: &&[Span]| trace.iter().all(|span| span.parent != NO_PARENT);
        account.traces = traces().count() as u64;
        account.rootless_traces = traces().filter(is_rootless).count() as u64;
        // A few are fragments. If most are so, the caller at the top sends no spans.
        account.uses_rootless = 2 * account.rootless_traces > account.traces;
        let mut planter = Planter {
            is_coarse: coarse_labels(&spans, labels.len()),
            labels,
            account,
            forest: Self::default(),
            links: Vec::new(),
            queue: Vec::new(),
        };
        planter.forest.calls.reserve(spans.len());
        traces().for_each(|trace| planter.plant(trace, &is_wanted));
        let forest = planter.forest;
        (account.requests, account.used_spans) =
            (forest.roots.len() as u64, forest.calls.len() as u64);
        forest
    }
}

struct Planter<'a> {
    labels: &'a [Label],
    is_coarse: Vec<bool>,
    account: &'a mut Account,
    forest: Forest,
    /// Of one trace: each span's parent and itself, by their places, in order.
    links: Vec<(u32, u32)>,
    /// Spans with their depths.
    queue: Vec<(u32, u32)>,
}

impl Planter<'_> {
    fn service(&self, span: &Span) -> &str {
        &self.labels[span.label as usize].service
    }

    fn parent_of(&self, trace: &[Span], at: usize) -> u32 {
        let span = &trace[at];
        if at > 0 && trace[at - 1].id == span.id {
            return at as u32 - 1;
        }
        let first = trace.partition_point(|other| other.id < span.parent);
        let is_parent = |place: usize| trace.get(place).is_some_and(|it| it.id == span.parent);
        if !is_parent(first) || span.parent == span.id {
            return NONE;
        }
        let is_servers = is_parent(first + 1)
            && (self.service(&trace[first + 1]) == self.service(span)
                || self.service(&trace[first]) != self.service(span));
        first as u32 + u32::from(is_servers)
    }

    /// Middleware may end its span while a call that it began goes on. Such a call belongs to the
    /// nearest ancestor in its service that lasts as long. The links must be in the spans' order.
    fn lift(&mut self, trace: &[Span]) {
        for (at, span) in trace.iter().enumerate().filter(|(_, span)| !span.follows) {
            let leeway_us = leeway_us(span.duration_us as f64, self.is_coarse[span.label as usize]);
            let lasts = |above: &Span| {
                above.start_us + above.duration_us + leeway_us as u64
                    >= span.start_us + span.duration_us
            };
            let above = |place: u32| Some(self.links[place as usize].0).filter(|&it| it != NONE);
            let parent = above(at as u32).filter(|&it| !lasts(&trace[it as usize]));
            let own = std::iter::successors(parent, |&place| above(place)).take(MOST_LIFTS);
            let is_local = |&it: &u32| self.service(&trace[it as usize]) == self.service(span);
            if let Some(found) = own.take_while(is_local).find(|&it| lasts(&trace[it as usize])) {
                self.links[at].0 = found;
                self.account.outliving_spans += 1;
            }
        }
    }

    fn children_of(&self, parent: u32) -> Range<usize> {
        let first = self.links.partition_point(|link| link.0 < parent);
        first..first + self.links[first..].partition_point(|link| link.0 == parent)
    }

    fn plant(&mut self, trace: &[Span], is_wanted: impl Fn(usize) -> bool) {
        self.links.clear();
        for at in 0..trace.len() {
            self.links.push((self.parent_of(trace, at), at as u32));
        }
        self.lift(trace);
        self.links.sort_unstable();
        let tops = self.children_of(NONE);
        let span_at = |link: usize, links: &[(u32, u32)]| &trace[links[link].1 as usize];
        let has_root = tops.clone().any(|link| span_at(link, &self.links).parent == NO_PARENT);
        let longest = tops.clone().max_by_key(|&link| span_at(link, &self.links).duration_us);
        let stand_in = longest.filter(|_| !has_root && self.account.uses_rootless);
        let mut reached = 0;
        for link in tops {
            let (top, span) = (self.links[link].1, span_at(link, &self.links));
            let size = self.size_below(top);
            reached += size;
            if span.parent != NO_PARENT && stand_in != Some(link) {
                let Account { cyclic_spans, orphaned_spans, .. } = self.account;
                *if span.parent == span.id { cyclic_spans } else { orphaned_spans } += size;
            } else if is_wanted(span.label as usize) {
                self.account.too_deep_spans += size - self.grow(trace, top);
            } else {
                self.account.filtered_spans += size;
            }
        }
        self.account.cyclic_spans += trace.len() as u64 - reached;
    }

    fn size_below(&self, top: u32) -> u64 {
        let (mut size, mut left) = (0, vec![top]);
        while let Some(span) = left.pop() {
            size += 1;
            left.extend(self.links[self.children_of(span)].iter().map(|link| link.1));
        }
        size
    }

    /// Returns the size of the tree.
    fn grow(&mut self, trace: &[Span], top: u32) -> u64 {
        let (first, Span { label, duration_us, .. }) =
            (self.forest.calls.len(), trace[top as usize]);
        self.forest.roots.push(first as u32);
        let duration_us = duration_us as f64;
        self.forest.calls.push(Call {
            parent: NONE,
            children: 0..0,
            label,
            offset_us: 0.0,
            duration_us,
            bond: Bond::Unknown,
            leeway_us: 0.0,
        });
        self.queue.clear();
        self.queue.push((top, 1));
        let (mut next, mut family) = (0, Vec::new());
        while let Some(&(place, depth)) = self.queue.get(next).filter(|it| it.1 < MAX_DEPTH) {
            let (links, parent) = (self.children_of(place), (first + next) as u32);
            let is_alone = links.len() == 1;
            for link in links {
                let child = self.links[link].1;
                let span = &trace[child as usize];
                family.push((
                    self.attach(span, &trace[place as usize], parent, is_alone),
                    span,
                    child,
                ));
            }
            let parent_us = self.forest.calls[parent as usize].duration_us;
            self.account.skewed_spans +=
                mend_skew(&mut family, self.labels, &self.forest.calls[parent as usize]);
            for (call, ..) in &mut family {
                self.account.outliving_spans += u64::from(call.over_us() > parent_us);
                // A server that goes on after its answer, or after its client has given up.
                if call.bond == Bond::Wrapped && call.end_us() > parent_us {
                    call.offset_us = if call.offset_us < parent_us { call.offset_us } else { 0.0 };
                    call.duration_us = parent_us - call.offset_us;
                }
            }
            family.sort_by(|(a, ..), (b, ..)| {
                a.offset_us.total_cmp(&b.offset_us).then(a.duration_us.total_cmp(&b.duration_us))
            });
            keep_crowds_parallel(&mut family);
            let start = self.forest.calls.len() as u32;
            self.forest.calls[parent as usize].children = start..start + family.len() as u32;
            for (call, _, child) in family.drain(..) {
                self.forest.calls.push(call);
                self.queue.push((child, depth + 1));
            }
            next += 1;
        }
        self.queue.len() as u64
    }

    /// `span` as a child of `above`, which is the call `parent`.
    fn attach(&self, span: &Span, above: &Span, parent: u32, is_alone: bool) -> Call {
        let is_remote = self.service(span) != self.service(above);
        // Without kinds, a client's span is known by being a service's own, around one call elsewhere.
        let grandparent = self.forest.calls.get(self.forest.calls[parent as usize].parent as usize);
        let is_inner = grandparent
            .is_some_and(|it| self.labels[it.label as usize].service == self.service(above));
        let duration_us = span.duration_us as f64;
        let fits = duration_us * 0.9 - 1000.0 <= above.duration_us as f64;
        let is_served = match (above.kind, span.kind) {
            (Kind::Client, Kind::Server) => true,
            (Kind::Client, _) => is_remote && fits,
            (Kind::Other, kind) => is_inner && (is_remote || kind == Kind::Server) && fits,
            _ => false,
        };
        let bond = if span.follows || (span.kind == Kind::Consumer && is_remote) {
            Bond::Background
        } else if is_served && is_alone {
            Bond::Wrapped
        } else {
            Bond::Unknown
        };
        let offset_us = span.start_us as f64 - above.start_us as f64;
        let (label, leeway_us) =
            (span.label, leeway_us(duration_us, self.is_coarse[span.label as usize]));
        Call { parent, children: 0..0, label, offset_us, duration_us, bond, leeway_us }
    }
}
