//! Traces written by hand in each format, and what must come of them.

mod anomalies;
mod on_paper;
mod patterns;
mod random;
mod readers;
mod storage;
mod writers;

use cachefit_logs::{Memory, Source};
use cachefit_spans::{Model, Scope, Slack, Spans};
use writers::{Span, jaeger, spans};

fn read(files: &[&[u8]]) -> Result<Spans, String> {
    let files: Vec<_> = files.iter().map(|bytes| Memory("traces", bytes)).collect();
    let sources: Vec<_> = files.iter().map(|file| (file as &dyn Source, true)).collect();
    Spans::read(&sources).map_err(|error| error.to_string())
}

fn model_of(text: &str) -> Model {
    Model::of(read(&[text.as_bytes()]).unwrap(), Scope::default()).unwrap()
}

fn model(all: &[Span]) -> Model {
    model_of(&jaeger(all))
}

/// With the delays of a line such as `a=10ms b=-5ms`.
fn delayed(model: &Model, delays: &str) -> Slack {
    model.slack(delays.split_whitespace().map(|it| it.parse().unwrap()).collect(), None)
}

/// The median request's latency with each line of delays.
fn forecasts<const N: usize>(traces: &[&str], delays: [&str; N]) -> [f64; N] {
    let model = model(&spans(traces));
    delays.map(|delays| delayed(&model, delays).predicted_ms[49])
}

/// Each call's slack in the first endpoint's tree, as `service:slack`.
fn slacks(traces: &[&str]) -> String {
    let slack = delayed(&model(&spans(traces)), "");
    let each = slack.endpoints[0].calls.iter().map(|it| &it.slack);
    each.map(|it| format!("{}:{}", it.name.service, it.slack_ms)).collect::<Vec<_>>().join(" ")
}
