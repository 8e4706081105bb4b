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

pub fn name_of(Named { service, operation }: &Named) -> String {
    format!("{service} {operation}")
}

/// The answer in a sentence or two.
pub fn slack_answer(slack: &Slack) -> String {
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
        sentences.push(format!("With {delays}, they would take {} and {}.", after[0], after[1]));
    }
    sentences.extend(slack.slo.iter().map(|budget| budget.in_words()));
    sentences.join(" ")
}

/// The percentiles as traced, and with any delays.
pub fn percentile_table(slack: &Slack, observed_ms: &[f64], predicted_ms: &[f64]) -> Table {
    let rows = [("As traced", observed_ms), ("Forecast", predicted_ms)];
    let row = |(name, all): (&str, &[f64])| {
        [name.to_owned()].into_iter().chain(SHOWN_RANKS.map(|rank| ms(all[rank - 1]))).collect()
    };
    let shown = rows.into_iter().take(if slack.delays.is_empty() { 1 } else { 2 });
    Table::new(["", "p50", "p90", "p95", "p99"], shown.map(row))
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

pub fn calls_shown(endpoint: &Endpoint) -> &[TreeCall] {
    &endpoint.calls[..endpoint.calls.len().min(CALLS_SHOWN)]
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
    cells.extend((!slack.delays.is_empty()).then(|| ("Forecast", ms(own.predicted_slack_ms))));
    cells
}

pub const SLACK_KEY: &str = "Times are medians. Slack is how much longer one call could take without delaying its request; a critical call has none.";

pub fn slack_input_table(Slack { input, endpoints, .. }: &Slack) -> Table {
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
            "Of those used",
            format!(
                "{} moved for a skewed clock, {} outliving their parent",
                count(input.skewed_spans),
                count(input.outliving_spans)
            ),
        ),
    ];
    Table::new(["", ""], rows.map(|(name, value)| vec![name.to_owned(), value]))
}

fn distributions(slack: &Slack, observed_ms: &[f64], predicted_ms: &[f64]) -> Chart {
    let series = |(name, all): (&str, &[f64])| {
        let points =
            all.iter().zip(1..).map(|(&time_ms, rank)| Point::at(time_ms, f64::from(rank) / 100.0));
        Series::new(name, Stroke::Line, points)
    };
    let both = [("As traced", observed_ms), ("Forecast", predicted_ms)];
    Chart {
        title: "Requests that end within a time".to_owned(),
        x: Axis::linear("End-to-end latency", Unit::Milliseconds),
        y: Axis::linear("Requests", Unit::Share),
        series: both
            .into_iter()
            .take(if slack.delays.is_empty() { 1 } else { 2 })
            .map(series)
            .collect(),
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
    let page = Page::headed("slack", &slack_answer(slack)).warnings(&slack.warnings);
    let mut page = with_latency(page, &slack.observed_ms, &slack.predicted_ms);
    for endpoint in slack.endpoints.iter().take(ENDPOINTS_SHOWN) {
        page = page.section(&format!(
            "{}: {}",
            name_of(&endpoint.name),
            counted(endpoint.requests, "request")
        ));
        if slack.endpoints.len() > 1 {
            page = with_latency(page, &endpoint.observed_ms, &endpoint.predicted_ms);
        }
        page = page
            .text(&endpoint_notes(endpoint).join(" "))
            .with(waterfall(slack, calls_shown(endpoint)));
    }
    page.text(SLACK_KEY).read_and_assumed(&slack_input_table(slack), &slack.assumptions)
}

/// For `analyze --traces`.
pub fn end_to_end_table(all: &EndToEnd) -> Table {
    let rows = all.cases.iter().map(|case| {
        let name = match case.name.as_str() {
            "traced" => "As traced".to_owned(),
            "no_cache" => "No cache".to_owned(),
            "osc" => "Object-storage cache".to_owned(),
            _ => format!("With {}", counted(case.dram_nodes.into(), "DRAM node")),
        };
        let verdict =
            case.meets_goal.map_or("", |is_met| if is_met { "meets it" } else { "misses it" });

        vec![name, ms(case.mean_read_ms), ms(case.p50_ms), ms(case.latency_ms), verdict.to_owned()]
    });
    Table::new(["", "Mean read", "p50", &all.measure, ""], rows)
}
