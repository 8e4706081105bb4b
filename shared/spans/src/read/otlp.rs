//! OTLP's JSON, as the collector's file exporter writes it. Field names may also be protobuf's own.

use serde::Deserialize;

use super::Spans;
use super::draft::{Draft, kind_of};
use super::value::Loose;

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a resource with its spans")]
pub(super) struct ResourceSpans<'a> {
    resource: Option<Resource<'a>>,
    #[serde(alias = "scopeSpans", alias = "instrumentationLibrarySpans")]
    scope_spans: Option<Vec<ScopeSpans<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a resource")]
struct Resource<'a> {
    attributes: Option<Vec<Attribute<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a scope with its spans")]
struct ScopeSpans<'a> {
    spans: Option<Vec<Span<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "a span")]
struct Span<'a> {
    #[serde(alias = "traceId")]
    trace_id: Loose<'a>,
    #[serde(alias = "spanId")]
    span_id: Loose<'a>,
    #[serde(alias = "parentSpanId")]
    parent_span_id: Loose<'a>,
    name: Loose<'a>,
    kind: Loose<'a>,
    #[serde(alias = "startTimeUnixNano")]
    start_time_unix_nano: Loose<'a>,
    #[serde(alias = "endTimeUnixNano")]
    end_time_unix_nano: Loose<'a>,
    attributes: Option<Vec<Attribute<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "an attribute")]
struct Attribute<'a> {
    key: Loose<'a>,
    value: Option<AnyValue<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"), expecting = "an attribute's value")]
struct AnyValue<'a> {
    #[serde(alias = "stringValue")]
    string_value: Loose<'a>,
}

fn pairs<'a>(
    list: &'a Option<Vec<Attribute<'a>>>,
) -> impl Iterator<Item = (&'a str, &'a Loose<'a>)> {
    list.iter().flatten().filter_map(|it| Some((it.key.text(), &it.value.as_ref()?.string_value)))
}

impl ResourceSpans<'_> {
    pub fn add_to(&self, all: &mut Spans) {
        let mut own = self.resource.iter().flat_map(|resource| pairs(&resource.attributes));
        let service =
            own.find(|(key, _)| *key == "service.name").map_or("", |(_, name)| name.text());
        for span in self.scope_spans.iter().flatten().flat_map(|scope| &scope.spans).flatten() {
            let [start_us, end_us] = [&span.start_time_unix_nano, &span.end_time_unix_nano]
                .map(|time| time.whole().map(|time_ns| time_ns / 1000));
            let mut draft = Draft {
                trace: span.trace_id.id(),
                id: span.span_id.id(),
                parent: span.parent_span_id.id(),
                start_us,
                duration_us: end_us.zip(start_us).and_then(|(end, start)| end.checked_sub(start)),
                service,
                operation: span.name.text(),
                kind: kind_of(&span.kind),
                ..Draft::default()
            };
            pairs(&span.attributes).for_each(|(key, value)| draft.take_attribute(key, value));
            all.add("otlp", &draft);
        }
    }
}
