//! What the fuzz targets of traces check: no panic, every span accounted for, and forecasts that make sense.

use cachefit_logs::Memory;
use cachefit_spans::{Account, Delay, Model, Scope, Spans};

/// A format's text before a span, the span, and the text after it. The capitals are filled in.
pub type Form = [&'static str; 3];

pub const JAEGER: Form = [
    r#"{"spans":["#,
    r#"{"traceID":"TRACE","spanID":"OWN","references":[{"refType":"BOND","spanID":"PARENT"}],"operationName":"NAME","startTime":START,"duration":TAKES,"process":{"serviceName":"SERVICE"},"tags":[{"key":"span.kind","value":"KIND"}]}"#,
    "]}",
];
pub const OTLP: Form = [
    r#"{"resourceSpans":["#,
    r#"{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"SERVICE"}}]},"scopeSpans":[{"spans":[{"traceId":"TRACE","spanId":"OWN","parentSpanId":"PARENT","name":"NAME","kind":"KIND","startTimeUnixNano":"START000","endTimeUnixNano":"END000"}]}]}"#,
    "]}",
];
pub const ZIPKIN: Form = [
    "[",
    r#"{"traceId":"TRACE","id":"OWN","parentId":"PARENT","name":"NAME","kind":"KIND","timestamp":START,"duration":TAKES,"localEndpoint":{"serviceName":"SERVICE"}}"#,
    "]",
];

/// Reads `bytes` as a file. Few such inputs are JSON, so each four of them also become a span.
pub fn read([before, span, after]: &Form, bytes: &[u8]) {
    check(bytes);
    let filled = |&[ids, what, start, takes]: &[u8; 4]| {
        let [start, takes] = [start, takes].map(|time| u64::from(time) * 500);
        let pick = |words: [&str; 4], shift: u8| words[usize::from(what >> shift) % 4].to_owned();
        let values = [
            ("TRACE", pick(["1", "1", "2", "3"], 0)),
            ("OWN", (ids % 16).to_string()),
            ("PARENT", (ids / 16).to_string()),
            ("SERVICE", pick(["a", "b", "c", "a"], 2)),
            ("NAME", pick(["x", "y", "z", "S3.GetObject"], 4)),
            ("KIND", pick(["", "client", "server", "consumer"], 6)),
            ("BOND", pick(["CHILD_OF", "CHILD_OF", "CHILD_OF", "FOLLOWS_FROM"], 5)),
            ("START", start.to_string()),
            ("TAKES", takes.to_string()),
            ("END", (start + takes).to_string()),
        ];
        values.iter().fold(span.to_string(), |span, (name, value)| span.replace(name, value))
    };
    let spans: Vec<_> = bytes.as_chunks().0.iter().take(40).map(filled).collect();
    check(format!("{before}{}{after}", spans.join(",")).as_bytes());
}

fn check(bytes: &[u8]) {
    let Ok(spans) = Spans::read(&[(&Memory("fuzz", bytes), true)]) else { return };
    let Ok(model) = Model::of(spans, Scope::default()) else { return };
    let it @ Account { used_spans, malformed_spans, repeated_spans, .. } = &model.account;
    let cut_off = it.orphaned_spans + it.cyclic_spans + it.too_deep_spans;
    assert_eq!(it.spans, used_spans + malformed_spans + repeated_spans + cut_off);
    let budget = model.reads().ok().map(|reads| reads.budget("p90=50ms".parse().unwrap()));
    for delay_ms in [0.0, 7.0, -7.0] {
        let services = model.services().into_iter();
        let delays = services.map(|it| Delay { service: it.to_owned(), delay_ms }).collect();
        let slack = model.slack(delays, budget.clone());
        for (observed_ms, predicted_ms) in slack.observed_ms.iter().zip(&slack.predicted_ms) {
            assert!(predicted_ms.is_finite() && *predicted_ms >= 0.0);
            assert!(predicted_ms == observed_ms || (predicted_ms - observed_ms) * delay_ms > 0.0);
        }
        assert!(slack.calls.iter().all(|it| it.safe_slack_ms >= 0.0));
        assert!(slack.endpoints.iter().all(|it| it.calls[0].on_critical_path));
    }
}
