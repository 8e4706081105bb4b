//! `slack`, and the reading of traces for `analyze`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, anyhow, bail};
use cachefit_logs::{Source, printable};
use cachefit_platform::settings::suggestion;
use cachefit_report::Table;
use cachefit_report::slack::{
    ENDPOINTS_SHOWN, SLACK_KEY, call_cells, calls_shown, endpoint_notes, heading_of, name_of,
    percentile_table, slack_answer, slack_input_table, slack_page,
};
use cachefit_spans::{Delay, Endpoint, Model, Scope, Slack, Spans, TreeCall, listed_up_to};

use super::{check_target, present};
use crate::cli::{self, Question};
use crate::terminal::{self, Text};

const SERVICES_LISTED: usize = 20;
const NAME_COLUMNS: usize = 56;
const MOST_INDENTS: usize = 16;

pub(super) fn run(flags: cli::Slack) -> Result<()> {
    check_target(flags.output.report.as_deref(), &flags.traces)?;
    let model = read(&flags.traces, &flags.question)?;
    let delays =
        flags.delay.into_iter().map(|delay| known(&model, delay)).collect::<Result<_>>()?;
    let budget = flags.question.slo.map(|goal| model.reads().map(|reads| reads.budget(goal)));
    let mut slack = model.slack(delays, budget.transpose().map_err(|why| anyhow!(why))?);
    if flags.question.slo.is_none() && !flags.question.read_span.is_empty() {
        slack.warnings.push("--read-span has no effect without --slo.".to_owned());
    }
    present(&flags.output, &slack, &slack.warnings, || slack_page(&slack), || text(&slack).print())
}

pub(super) fn read(locations: &[String], question: &Question) -> Result<Model> {
    let done = AtomicU64::new(0);
    let files = cachefit_coordinator::find_files(locations, &done)?;
    let sources: Vec<_> = files.iter().map(|file| (file as &dyn Source, file.named)).collect();
    let total = files.iter().map(|file| file.bytes).sum();
    let Question {
        endpoint: endpoints,
        exclude_endpoint: excluded_endpoints,
        read_span: reads,
        ..
    } = question.clone();
    let scope = Scope { endpoints, excluded_endpoints, reads };
    let status = || ("Reading traces".to_owned(), done.load(Relaxed), total);
    terminal::with_progress(status, || {
        Model::of(Spans::read(&sources)?, scope).map_err(|why| anyhow!(why))
    })
}

/// With its service spelt as in the traces, which may differ in letter case.
fn known(model: &Model, delay: Delay) -> Result<Delay> {
    let services = model.services();
    let alike = || services.iter().find(|it| it.to_lowercase() == delay.service.to_lowercase());
    if let Some(service) = services.get(&*delay.service).or_else(alike) {
        return Ok(Delay { service: (*service).to_owned(), ..delay });
    }
    let mut hint = suggestion(&delay.service, services.iter().copied());
    if hint.is_empty() {
        let names = services.iter().map(|&it| it.to_owned());
        hint = format!("; they have {}", listed_up_to(SERVICES_LISTED, names));
    }
    bail!("{}", printable(&format!("there is no service {} in the traces{hint}", delay.service)))
}

fn text(slack: &Slack) -> Text {
    let mut text = Text::answer(&slack_answer(slack).join(" "));
    if slack.slo.as_ref().is_some_and(|budget| budget.highest_mean_read_ms.is_some()) {
        text = text.paragraph("That is for whole reads. For DRAM's target, which is by the block, give cachefit analyze these --traces and this --slo.");
    }
    if slack.endpoints.len() > 1 {
        let all = percentile_table(slack, &slack.observed_ms, &slack.predicted_ms);
        text = text.heading("All requests").table(&all);
    }
    for endpoint in slack.endpoints.iter().take(ENDPOINTS_SHOWN) {
        text = text
            .heading(&printable(&heading_of(endpoint)))
            .table(&percentile_table(slack, &endpoint.observed_ms, &endpoint.predicted_ms))
            .gap()
            .paragraph(&endpoint_notes(endpoint).join(" "))
            .gap()
            .table(&tree(slack, endpoint));
    }
    text.gap()
        .paragraph(SLACK_KEY)
        .heading("What was read")
        .table(&slack_input_table(slack))
        .heading("What this assumes")
        .list(&slack.assumptions)
}

fn tree(slack: &Slack, endpoint: &Endpoint) -> Table {
    let calls = calls_shown(endpoint);
    let row = |call: &&TreeCall| {
        let name = indented(
            (call.depth as usize).min(MOST_INDENTS),
            &printable(&name_of(&call.slack.name)),
        );
        [name].into_iter().chain(call_cells(slack, call).into_iter().map(|cell| cell.1)).collect()
    };
    let headings = calls.iter().take(1).flat_map(|root| call_cells(slack, root)).map(|cell| cell.0);
    Table::new([""].into_iter().chain(headings), calls.iter().map(row))
}

/// A long name loses its middle, since its ends tell most.
fn indented(depth: usize, name: &str) -> String {
    let (letters, room): (Vec<_>, _) = (name.chars().collect(), NAME_COLUMNS - depth);
    let name: String = match letters.len() > room {
        true => [&letters[..room / 2], &['…'], &letters[letters.len() + 1 + room / 2 - room..]]
            .concat()
            .into_iter()
            .collect(),
        false => name.to_owned(),
    };
    format!("{:depth$}{name}", "")
}
