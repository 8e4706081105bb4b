//! Jaeger's JSON, as its query service and its UI give it.

use std::collections::HashMap;

use serde::Deserialize;

use super::Spans;
use super::draft::Draft;
use super::value::Loose;
use crate::span::NO_PARENT;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"), expecting = "a span")]
pub(super) struct Span<'a> {
    #[serde(rename = "traceID")]
    trace_id: Loose<'a>,
    #[serde(rename = "spanID")]
    span_id: Loose<'a>,
    /// Older than `references`.
    #[serde(rename = "parentSpanID")]
    parent_span_id: Loose<'a>,
    references: Option<Vec<Reference<'a>>>,
    operation_name: Loose<'a>,
    start_time: Loose<'a>,
    duration: Loose<'a>,
    tags: Option<Vec<Tag<'a>>>,
    #[serde(rename = "processID")]
    process_id: Loose<'a>,
    process: Option<Process<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a reference")]
struct Reference<'a> {
    #[serde(rename = "refType")]
    kind: Loose<'a>,
    #[serde(rename = "traceID")]
    trace_id: Loose<'a>,
    #[serde(rename = "spanID")]
    span_id: Loose<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a tag")]
struct Tag<'a> {
    key: Loose<'a>,
    value: Loose<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"), expecting = "a process")]
pub(super) struct Process<'a> {
    service_name: Loose<'a>,
}

/// Its fields come in any order.
#[derive(Default)]
pub(super) struct Trace<'a> {
    pub id: Loose<'a>,
    pub spans: Option<Vec<Span<'a>>>,
    pub processes: Option<HashMap<String, Process<'a>>>,
}

impl Trace<'_> {
    pub fn add_to(&self, all: &mut Spans) {
        for span in self.spans.iter().flatten() {
            let listed = || self.processes.as_ref()?.get(span.process_id.text());
            let trace =
                Some(span.trace_id.id()).filter(|&id| id != NO_PARENT).unwrap_or(self.id.id());
            // A link to another trace is written as a reference too.
            let own = span
                .references
                .iter()
                .flatten()
                .filter(|it| [trace, NO_PARENT].contains(&it.trace_id.id()));
            let follows = |reference: &Reference<'_>| reference.kind.text() == "FOLLOWS_FROM";
            let parent = own.min_by_key(|reference| follows(reference));
            let mut draft = Draft {
                trace,
                id: span.span_id.id(),
                parent: parent.map_or(&span.parent_span_id, |it| &it.span_id).id(),
                start_us: span.start_time.whole(),
                duration_us: span.duration.whole(),
                service: span
                    .process
                    .as_ref()
                    .or_else(listed)
                    .map_or("", |it| it.service_name.text()),
                operation: span.operation_name.text(),
                follows: parent.is_some_and(follows),
                ..Draft::default()
            };
            span.tags
                .iter()
                .flatten()
                .for_each(|tag| draft.take_attribute(tag.key.text(), &tag.value));
            all.add("jaeger", &draft);
        }
    }
}
