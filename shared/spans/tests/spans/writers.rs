//! A short way to write traces, and each format's JSON for them.

use serde_json::{Value, json};

/// 2026-01-05.
const START_US: f64 = 1_767_571_200e6;

#[derive(Clone)]
pub struct Span {
    pub trace: u64,
    pub id: u64,
    /// 0 for none.
    pub parent: u64,
    pub service: String,
    pub operation: String,
    pub start_us: u64,
    pub duration_us: u64,
    /// `client`, `server`, `consumer`, `follows` or nothing.
    pub kind: String,
}

/// A trace is its spans with `;` between them: `ID PARENT SERVICE[/OPERATION] START END [KIND]`, in ms.
pub fn spans(traces: &[impl AsRef<str>]) -> Vec<Span> {
    let span = |trace: u64, line: &str| {
        let words: Vec<_> = line.split_whitespace().collect();
        let [start, end] = [3, 4].map(|at| (words[at].parse::<f64>().unwrap() * 1000.0).round());
        let (service, operation) = words[2].split_once('/').unwrap_or((words[2], "call"));
        Span {
            trace,
            id: words[0].parse().unwrap(),
            parent: words[1].parse().unwrap(),
            service: service.to_owned(),
            operation: operation.to_owned(),
            start_us: (START_US + start) as u64 + trace * 1_000_000,
            duration_us: (end - start) as u64,
            kind: words.get(5).copied().unwrap_or_default().to_owned(),
        }
    };
    let each = traces.iter().zip(1..);
    each.flat_map(|(trace, id)| trace.as_ref().split(';').map(move |line| span(id, line))).collect()
}

impl Span {
    fn ids(&self) -> [String; 3] {
        let parent = if self.parent == 0 { String::new() } else { format!("{:016x}", self.parent) };
        [format!("abc{:029x}", self.trace), format!("{:016x}", self.id), parent]
    }
}

pub fn jaeger(all: &[Span]) -> String {
    let trace = |spans: &[Span]| {
        let span = |span: &Span| {
            let [trace, id, parent] = span.ids();
            let bond = if span.kind == "follows" { "FOLLOWS_FROM" } else { "CHILD_OF" };
            let reference = json!({"refType": bond, "traceID": trace, "spanID": parent});
            json!({
                "traceID": trace, "spanID": id, "operationName": span.operation,
                "references": if span.parent == 0 { vec![] } else { vec![reference] },
                "startTime": span.start_us, "duration": span.duration_us,
                "tags": [{"key": "span.kind", "type": "string", "value": span.kind}],
                "logs": [], "processID": span.service, "warnings": null,
            })
        };
        let processes = spans.iter().map(|it| (&it.service, json!({"serviceName": it.service})));
        json!({
            "traceID": spans[0].ids()[0],
            "spans": spans.iter().map(span).collect::<Value>(),
            "processes": processes.collect::<Value>(),
        })
    };
    let data: Value = all.chunk_by(|a, b| a.trace == b.trace).map(trace).collect();
    json!({"data": data, "total": 0, "errors": null}).to_string()
}

/// A line for each span.
pub fn otlp(all: &[Span]) -> String {
    let line = |span: &Span| {
        let [trace, id, parent] = span.ids();
        let kinds = ["", "", "server", "client", "producer", "consumer"];
        let own = json!({
            "traceId": trace, "spanId": id, "parentSpanId": parent, "name": span.operation,
            "kind": kinds.iter().position(|&it| it == span.kind),
            "startTimeUnixNano": (span.start_us * 1000).to_string(),
            "endTimeUnixNano": ((span.start_us + span.duration_us) * 1000).to_string(),
            "status": {},
        });
        let name = json!({"key": "service.name", "value": {"stringValue": span.service}});
        let resource =
            json!({"resource": {"attributes": [name]}, "scopeSpans": [{"spans": [own]}]});
        format!("{}\n", json!({"resourceSpans": [resource]}))
    };
    all.iter().map(line).collect()
}

pub fn zipkin(all: &[Span]) -> String {
    let span = |span: &Span| {
        let [trace, id, parent] = span.ids();
        json!({
            "traceId": trace, "id": id, "parentId": (span.parent != 0).then_some(parent),
            "name": span.operation, "kind": span.kind.to_uppercase(),
            "timestamp": span.start_us, "duration": span.duration_us,
            "localEndpoint": {"serviceName": span.service},
        })
    };
    all.iter().map(span).collect::<Value>().to_string()
}
