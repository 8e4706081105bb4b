//! The report of `cachefit slack`, and the words that it shares with the terminal.

use cachefit_model::units::{count, counted, percent};
use cachefit_platform::output::EndToEnd;
use cachefit_spans::{Endpoint, Named, Slack, TreeCall};

use crate::waterfall::waterfall;
use crate::{Axis, Chart, Page, Point, Series, Stroke, Table, Unit};

/// Only JSON has more.
pub const ENDPOINTS_SHOWN: usize = 10;
const CALLS_SHOWN: usize = 80;
const NAMES_SHOWN: usize = 6;
const SHOWN_RANKS: [usize; 4] = [50, 90, 95, 99];

pub(crate) fn ms(time_ms: f64) -> String {
    if time_ms.is_finite() { Unit::Milliseconds.show(time_ms) } else { "any".to_owned() }
}

/// With its peer, unless it names that anyway.
pub(crate) fn operation_of(Named { operation, peer, .. }: &Named) -> String {
    match peer.as_ref().filter(|peer| !operation.to_lowercase().contains(&peer.to_lowercase())) {
        Some(peer) => format!("{operation} ({peer})"),
        None => operation.clone(),
    }
}

pub fn name_of(name: &Named) -> String {
    format!("{} {}", name.service, operation_of(name))
}

pub fn heading_of(endpoint: &Endpoint) -> String {
    format!("{}: {}", name_of(&endpoint.name), counted(endpoint.requests, "request"))
}

/// The answer's sentences.
pub fn slack_answer(slack: &Slack) -> Vec<String> {
    let [before, after] =
        [&slack.observed_ms, &slack.predicted_ms].map(|all| [all[49], all[94]].map(ms));
    let mut sentences = vec![format!(
        "{} took {} at the median and {} at p95.",
        counted(slack.input.requests, "request"),
        before[0],
        before[1]
    )];
    if !slack.delays.is_empty() {
        let each = slack.delays.iter().map(|it| {
            let way = if it.delay_ms < 0.0 { "faster" } else { "slower" };
            format!("{} {} {way}", it.service, ms(it.delay_ms.abs()))
        });
        let delays = each.collect::<Vec<_>>().join(" and ");
        sentences.push(format!("With {delays}, that becomes {} and {}.", after[0], after[1]));
    }
    sentences.extend(slack.slo.iter().map(|budget| budget.in_words()));
    sentences
}

/// The percentiles as traced, and with any delays.
fn runs<'a>(
    slack: &Slack,
    observed_ms: &'a [f64],
    predicted_ms: &'a [f64],
) -> impl Iterator<Item = (&'static str, &'a [f64])> {
    let forecast = (!slack.delays.is_empty()).then_some(("Forecast", predicted_ms));
    [("As traced", observed_ms)].into_iter().chain(forecast)
}

pub fn percentile_table(slack: &Slack, observed_ms: &[f64], predicted_ms: &[f64]) -> Table {
    let row = |(name, all): (&str, &[f64])| {
        [name.to_owned()].into_iter().chain(SHOWN_RANKS.map(|rank| ms(all[rank - 1]))).collect()
    };
    Table::new(["", "p50", "p90", "p95", "p99"], runs(slack, observed_ms, predicted_ms).map(row))
}

/// What its tree marks, and what is not in it.
pub fn endpoint_notes(endpoint: &Endpoint) -> Vec<String> {
    let (share, left) = (percent(endpoint.critical_path_share), &endpoint.not_awaited);
    let mut names: Vec<_> = left.iter().take(NAMES_SHOWN).map(name_of).collect();
    names.extend((left.len() > NAMES_SHOWN).then(|| format!("{} more", left.len() - NAMES_SHOWN)));
    let more = endpoint.calls.len().saturating_sub(CALLS_SHOWN);
    let notes = [
        Some(format!("* marks the critical path of {share} of its requests.")),
        (!names.is_empty()).then(|| format!("Nothing waits for {}.", names.join(", "))),
        (more > 0).then(|| format!("--json has {}.", counted(more as u64, "more call"))),
    ];
    notes.into_iter().flatten().collect()
}

/// Those with the least slack, and of those the nearest to the root, in the tree's order.
pub fn calls_shown(endpoint: &Endpoint) -> Vec<&TreeCall> {
    let (calls, mut places) = (&endpoint.calls, Vec::from_iter(0..endpoint.calls.len()));
    places.sort_by_key(|&at| {
        (!calls[at].on_critical_path, calls[at].slack.slack_ms as u64, calls[at].depth)
    });
    places.truncate(CALLS_SHOWN);
    places.sort_unstable();
    places.into_iter().map(|at| &calls[at]).collect()
}

/// The headings after a call's name, and one call's cells.
pub fn call_cells(slack: &Slack, call: &TreeCall) -> Vec<(&'static str, String)> {
    let own = &call.slack;
    let mut cells = vec![
        ("Path", if call.on_critical_path { "*" } else { "" }.to_owned()),
        ("Calls", count(own.count)),
        ("Takes", ms(call.duration_ms)),
        ("Critical", percent(own.critical_share)),
        ("Slack", ms(own.slack_ms)),
    ];
    cells.extend((!slack.delays.is_empty()).then(|| ("New slack", ms(own.predicted_slack_ms))));
    cells
}

pub const SLACK_KEY: &str = "Times are medians. Slack is how much longer one call could take without delaying its request; a critical call has none.";

pub fn slack_input_table(Slack { input, endpoints, slo, .. }: &Slack) -> Table {
    let formats: Vec<_> = input.formats.iter().copied().collect();
    let more = match endpoints.len().saturating_sub(ENDPOINTS_SHOWN) {
        0 => String::new(),
        _ => format!("; --json or --endpoint shows those after the first {ENDPOINTS_SHOWN}"),
    };
    let rows = [
        ("Files", format!("{} ({})", count(input.files), formats.join(", "))),
        (
            "Traces",
            format!(
                "{}, with {} to {}{more}",
                count(input.traces),
                counted(input.requests, "request"),
                counted(endpoints.len() as u64, "endpoint")
            ),
        ),
        ("Spans", input.of_spans()),
        (
            "Mended",
            format!(
                "{} moved for a skewed clock, {} outliving their parent",
                count(input.skewed_spans),
                count(input.outliving_spans)
            ),
        ),
    ];
    let reads = slo.iter().map(|it| ("Reads", format!("{} of {}", count(it.reads), it.read_spans)));
    Table::new(
        ["", ""],
        rows.into_iter().chain(reads).map(|(name, value)| vec![name.to_owned(), value]),
    )
}

fn distributions(slack: &Slack, observed_ms: &[f64], predicted_ms: &[f64]) -> Chart {
    let series = |(name, all): (&str, &[f64])| {
        let points =
            all.iter().zip(1..).map(|(&time_ms, rank)| Point::at(time_ms, f64::from(rank) / 100.0));
        Series::new(name, Stroke::Line, points)
    };
    Chart {
        title: "Requests that end within a time".to_owned(),
        x: Axis::linear("End-to-end latency", Unit::Milliseconds),
        y: Axis::linear("Requests", Unit::Share),
        series: runs(slack, observed_ms, predicted_ms).map(series).collect(),
    }
}

pub fn slack_page(slack: &Slack) -> Page {
    let with_latency = |page: Page, observed_ms: &[f64], predicted_ms: &[f64]| {
        page.table(&percentile_table(slack, observed_ms, predicted_ms)).chart(&distributions(
            slack,
            observed_ms,
            predicted_ms,
        ))
    };
    let answer = slack_answer(slack);
    let page = Page::headed("slack", &answer[0]);
    let page = answer[1..].iter().fold(page, |page, it| page.text(it)).warnings(&slack.warnings);
    let mut page = with_latency(page, &slack.observed_ms, &slack.predicted_ms);
    for endpoint in slack.endpoints.iter().take(ENDPOINTS_SHOWN) {
        page = page.section(&heading_of(endpoint));
        if slack.endpoints.len() > 1 {
            page = with_latency(page, &endpoint.observed_ms, &endpoint.predicted_ms);
        }
        page = page
            .text(&endpoint_notes(endpoint).join(" "))
            .with(waterfall(slack, &calls_shown(endpoint)));
    }
    page.text(SLACK_KEY).read_and_assumed(&slack_input_table(slack), &slack.assumptions)
}

/// For `analyze --traces`.
pub fn end_to_end_table(all: &EndToEnd) -> Table {
    let shown = if all.measure == "p50" { 2 } else { 3 };
    let rows = all.cases.iter().map(|case| {
        let name = match case.name.as_str() {
            "traced" => "As traced".to_owned(),
            "no_cache" => "No cache".to_owned(),
            "osc" => "Object-storage cache".to_owned(),
            _ => format!("With {}", counted(case.dram_nodes.into(), "DRAM node")),
        };
        let verdict =
            case.meets_goal.map_or("", |is_met| if is_met { "meets it" } else { "misses it" });
        let misses = case.miss_share.map(percent).unwrap_or_default();
        let times = [case.mean_read_ms, case.latency_ms, case.p50_ms].map(ms);
        [&[name, misses], &times[..shown], &[verdict.to_owned()]].concat()
    });
    let times = ["Mean read", &all.measure, "p50"];
    Table::new([&["", "Misses"], &times[..shown], &[""]].concat(), rows)
}
