//! `analyze`, `demo` and `status`: the commands that show a recommendation.

use anyhow::{Result, anyhow, ensure};
use cachefit_model::units::{MIB, bytes, counted, duration, usd};
use cachefit_platform::output::{Advice, Answer, Recommendation};
use cachefit_platform::payloads::coordinator::{Action, Order, Request, RolledBack};
use cachefit_report::slack::end_to_end_table;
use cachefit_report::{
    Table, answer_page, block_size_table, cache_heading, cache_label, confidence, configured_note,
    dram_note, dram_size, month_table, net_note, osc_reason, range_note,
};
use cachefit_spans::Model;
use cachefit_studies::end_to_end::Link;
use cachefit_studies::generate::{Recipe, Workload};

use super::{
    capture_streams, check_target, generate, present, print_json, shown, slack, stored_answer,
    with_basis,
};
use crate::cli::{Common, Output, Question, RuntimeName, State, Traced};
use crate::interrupt;
use crate::runtime::Bundle;
use crate::terminal::{self, Text, bar};

/// Sizes in the terminal's cost curve.
const CURVE_ROWS: usize = 7;
/// The demo gives a target, so that its answer shows DRAM too.
const DEMO_TARGET_MS: &str = "170";

pub(super) fn run(
    mut logs: Vec<String>,
    flags: &State,
    mut common: Common,
    traced: &Traced,
) -> Result<()> {
    let state = flags.folder.as_deref();
    check_target(common.output.report.as_deref(), &logs)?;
    if let Some(state) = state {
        ensure!(
            !state.starts_with("s3:"),
            "--state needs a local folder; to keep state in S3, deploy the stack"
        );
        ensure!(!state.is_file(), "--state needs a folder, and {} is a file", shown(state));
    }
    let model = read_traces(traced, &common, &logs)?;
    let _copies = if model.is_some() { capture_streams(&mut logs)? } else { None };
    let link = model.as_ref().map(|model| link(model, traced, &common, &logs)).transpose()?;
    if let (Some(link), Some(state), Some(_)) = (&link, state, traced.question.slo)
        && let Ok(stored) = stored_answer::read(&state.to_string_lossy())
    {
        ensure!(
            !link.lacks_history_of(&stored),
            "--slo needs the whole log, and {} rests on earlier ones; give those too, or give --latency-target-ms in its place",
            shown(state)
        );
    }
    if let Some(target_ms) = link.as_ref().and_then(|link| link.target_ms) {
        common.set_by_default("latency_target_ms", &target_ms.to_string())?;
    }
    let bundle = Bundle::start(&common, RuntimeName::InProcess, state, &logs)?;
    let settings = &bundle.coordinator.settings;
    common.warn_of_idle_flags("analyze", settings, state.is_some());
    if flags.roll_back && logs.is_empty() {
        let undone: RolledBack =
            bundle.ask(&Request { action: Action::RollBack, ..Request::default() })?;
        terminal::note(&undone.summary);
        return if common.output.json { print_json(&undone) } else { Ok(()) };
    }
    let is_configured = settings.osc_sizes.len() == 1;
    let reads_again = state.is_some() || bundle.emulator.is_some() || is_configured;
    let _copies = if reads_again { capture_streams(&mut logs)? } else { None };
    let request = Request {
        action: Action::Analyze,
        logs,
        keep_state: state.is_some(),
        ..Request::default()
    };
    let order = Order { request, roll_back: flags.roll_back, skip_older: flags.skip_older };
    let mut answer: Answer = bundle.ask(&order)?;
    if is_configured && state.is_some() {
        let why =
            "The configuration in the settings is priced only on a whole log, without --state.";
        answer.recommendation.basics.warnings.push(why.to_owned());
    } else if is_configured {
        answer.configured = bundle.study(&order.request.logs)?.configured()?;
    }
    if let Some(link) = link {
        link.add_to(&mut answer);
        let stored = state.map(|state| stored_answer::amend(state, |stored| link.add_to(stored)));
        if let Some(Err(error)) = stored {
            terminal::warn(&format!("The stored advice lacks the end-to-end figures: {error:#}"));
        }
    }
    show(&answer, &common.output)
}

fn read_traces(
    Traced { traces, question }: &Traced,
    common: &Common,
    logs: &[String],
) -> Result<Option<Model>> {
    if traces.is_empty() {
        let flags = "--slo, --endpoint, --exclude-endpoint and --read-span";
        ensure!(*question == Question::default(), "{flags} need --traces");
        return Ok(None);
    }
    ensure!(!logs.is_empty(), "--traces needs logs");
    ensure!(
        question.slo.is_none() || common.settings()?.latency_target_ms.is_none(),
        "--slo sets the latency target, so leave out --latency-target-ms, or latency_target_ms from the settings"
    );
    let is_piped = |all: &[String]| all.iter().any(|it| it == "-");
    ensure!(
        !(is_piped(traces) && is_piped(logs)),
        "standard input can be the log or the traces, not both"
    );
    check_target(common.output.report.as_deref(), traces)?;
    slack::read(traces, question).map(Some)
}

/// The target depends on the log's reads and misses, so it is analysed once without.
fn link<'a>(
    model: &'a Model,
    traced: &Traced,
    common: &Common,
    logs: &[String],
) -> Result<Link<'a>> {
    let reads = model.reads().map_err(|why| anyhow!(why))?;
    let bundle = Bundle::start(common, RuntimeName::InProcess, None, logs)?;
    let (goal, coordinator) = (traced.question.slo, &bundle.coordinator);
    Ok(bundle.watching(|| Link::new((model, reads), goal, coordinator, logs))?)
}

pub(super) fn demo(mut common: Common) -> Result<()> {
    check_target(common.output.report.as_deref(), &[])?;
    common.set_by_default("latency_target_ms", DEMO_TARGET_MS)?;
    let (bundle, folder) =
        (Bundle::start(&common, RuntimeName::Lambda, None, &[])?, interrupt::temporary_folder()?);
    common.warn_of_idle_flags("demo", &bundle.coordinator.settings, false);
    let log = folder.path().join("demo.csv");
    let mut recipe = Recipe::new(Workload::Diurnal, 200_000);
    (recipe.objects, recipe.object_bytes, recipe.days) = (Some(16_000), Some(12 * MIB), 5.0);
    generate::write_file(&recipe, &log)?;
    terminal::note(
        "Generated five days of a made-up analytics job that reads a data lake in another cloud.",
    );
    let answer = bundle.ask(&Request {
        action: Action::Analyze,
        logs: vec![log.to_string_lossy().into_owned()],
        ..Request::default()
    })?;
    if let Some(activity) = bundle.emulator.as_ref().map(|emulator| emulator.activity()) {
        let (invocations, cold) = (
            counted(activity.invocations, "invocation"),
            counted(activity.cold_starts, "cold start"),
        );
        terminal::note(&format!(
            "Ran the three functions on an emulated Lambda: {invocations}, {cold}.\n"
        ));
    }
    if common.output.report.is_none() && !common.output.json {
        common.output.report = Some(
            tempfile::Builder::new().prefix("cachefit-demo-").suffix(".html").tempfile()?.keep()?.1,
        );
    }
    show(&answer, &common.output)
}

pub(super) fn status(location: &str, output: &Output) -> Result<()> {
    check_target(output.report.as_deref(), &[])?;
    show(&stored_answer::read(location)?, output)
}

fn show(answer: &Answer, output: &Output) -> Result<()> {
    let warnings = &answer.recommendation.basics.warnings;
    present(output, answer, warnings, || answer_page(answer), || text(answer).print())
}

fn text(answer: &Answer) -> Text {
    let Recommendation { advice, basics, analysis_cost, as_of, .. } = &answer.recommendation;
    let mut text = Text::answer(&advice.summary);
    if basics.input.replayed.gets > 0 {
        text = text.heading("A month").table(&month_table(answer));
        if let Some(note) = net_note(answer) {
            text = text.paragraph(&note);
        }
        if let Some(note) = range_note(answer) {
            text = text.heading("What the log cannot tell").paragraph(&note);
        }
        if let Some(table) = block_size_table(answer) {
            text = text.heading("Block sizes").table(&table);
        }
        if let Some(configured) = &answer.configured {
            text = text.heading("Your configuration").paragraph(&configured_note(configured));
        }
        let (label, as_of) = (cache_label(answer), as_of.as_deref().unwrap_or("the log's end"));
        text = text
            .heading(&cache_heading(answer))
            .paragraph(&osc_reason(&advice.osc))
            .heading("Monthly cost by cache size")
            .table(&cost_curve(advice, &label.to_lowercase()))
            .heading(&format!("DRAM: {}", dram_size(answer)))
            .paragraph(&dram_note(answer));
        if let Some(all) = &answer.end_to_end {
            text = text.heading("End to end").paragraph(&all.summary).table(&end_to_end_table(all));
        }
        text = text
            .heading("How sure")
            .paragraph(&format!("{} It holds as of {as_of}.", confidence(advice)));
    }
    let (window, about) = (
        duration(basics.window_seconds as f64),
        if analysis_cost.measured { "costs" } else { "would cost roughly" },
    );
    with_basis(text, basics, &answer.input).list(&[format!(
        "Running cachefit every {window} on AWS {about} {} a month.",
        usd(analysis_cost.total_usd)
    )])
}

/// No cache, some sizes from the top of the curve down, and the advice among them.
fn cost_curve(Advice { curves, osc, monthly, .. }: &Advice, label: &str) -> Table {
    let chosen =
        format!("<- {label}{}", if osc.ttl_seconds.is_some() { ", with TTLs" } else { "" });
    let mut rows: Vec<_> = curves
        .cost
        .iter()
        .rev()
        .step_by(6)
        .take(CURVE_ROWS)
        .map(|point| (point.size_bytes, point.value, ""))
        .collect();
    rows.retain(|row| row.0 != osc.size_bytes || osc.ttl_seconds.is_some());
    rows.push((0, monthly.no_cache.total_usd, if osc.size_bytes == 0 { &chosen } else { "" }));
    if osc.size_bytes > 0 {
        rows.push((osc.size_bytes, monthly.with_osc.total_usd, &chosen));
    }
    rows.sort_by_key(|row| row.0);
    let most = rows.iter().map(|row| row.1).fold(f64::MIN_POSITIVE, f64::max);
    let row = |(size, cost, mark): (u64, f64, &str)| {
        vec![
            if size == 0 { "no cache".to_owned() } else { bytes(size as f64) },
            usd(cost),
            format!("{} {mark}", bar(cost, most)),
        ]
    };
    Table::new(["", "", ""], rows.into_iter().map(row))
}
