//! `search`.

use std::path::Path;

use anyhow::{Context, Result};
use cachefit_model::blocks::BlockSize;
use cachefit_model::units::{count, percent, three_figures, usd};
use cachefit_platform::output::WithInput;
use cachefit_report::{Axis, Chart, Page, Point, Series, Stroke, Table, Unit};
use cachefit_studies::{Evaluation, Search, Study};

use super::{check_target, hedged, present, shown, study, with_basis, write_file};
use crate::cli::Common;
use crate::terminal::{self, Text};

/// The most frontier points in the text, and the most other points in a chart.
const TEXT_ROWS: usize = 12;
const CHART_POINTS: usize = 300;

pub(super) fn run(logs: &[String], write_config: Option<&Path>, common: &Common) -> Result<()> {
    check_target(common.output.report.as_deref(), logs).and(check_target(write_config, logs))?;
    let (study, result) = study(("search", "Searching"), logs, common, Study::search)?;
    let json = WithInput { result: &result, input: result.input.clone() };
    present(
        &common.output,
        &json,
        &result.basics.warnings,
        || page(&result),
        || text(&result).print(),
    )?;
    if let Some(path) = write_config {
        let best = result.best.with_context(|| {
            format!("no configuration meets the limits, so {} was not written", shown(path))
        })?;
        let mut given = study.settings().given().clone();
        best.config
            .settings()
            .into_iter()
            .try_for_each(|(name, value)| given.set(name, vec![value]))?;
        write_file(
            path,
            &format!(
                "# Found by `cachefit search`: {}.\n{}",
                best.config.describe(),
                given.to_toml()
            ),
        )?;
        terminal::note(&format!("Configuration: {}", shown(path)));
    }
    Ok(())
}

fn answer(result: &Search) -> String {
    let limits = [
        result.max_monthly_usd.map(|limit| format!("{} a month", usd(limit))),
        result.max_latency_ms.map(|limit| format!("{limit} ms")),
    ];
    let limits = limits.into_iter().flatten().collect::<Vec<_>>().join(" and ");
    let found = if result.exhaustive { "" } else { " found" };
    let figures = |it: &Evaluation| {
        format!(
            "{} a month at a mean latency of {} ms",
            usd(it.monthly_usd),
            three_figures(it.mean_latency_ms)
        )
    };
    match &result.best {
        _ if result.basics.input.replayed.gets == 0 => {
            "There are no reads to find a cache for.".to_owned()
        }
        None => format!("No configuration{found} stays within {limits}."),
        Some(best) => format!(
            "The {} configuration{found}{} is {}: {}.{}",
            if result.max_monthly_usd.is_some() && result.max_latency_ms.is_none() {
                "fastest"
            } else {
                "cheapest"
            },
            if limits.is_empty() { limits } else { format!(" within {limits}") },
            best.config.describe(),
            figures(best),
            if best.config.is_cache() {
                format!(" No cache is {}. {}", figures(&result.no_cache), server_note(result, best))
            } else {
                String::new()
            }
        ),
    }
}

fn server_note(result: &Search, best: &Evaluation) -> String {
    let saving_usd = result.no_cache.monthly_usd - best.monthly_usd;
    let verdict = if (0.0..=result.server_usd).contains(&saving_usd) {
        ", which is more than it saves"
    } else {
        ""
    };
    format!("A server for the cache adds {} a month{verdict}.", usd(result.server_usd))
}

fn effort(result: &Search) -> String {
    match result.exhaustive {
        true => {
            format!("All {} configurations were simulated.", count(result.configurations as u64))
        }
        false => format!(
            "{} of {} configurations were simulated, chosen by Bayesian optimisation; a larger --budget may find better ones.",
            count(result.simulated.len() as u64),
            count(result.configurations as u64)
        ),
    }
}

fn table<'a>(evaluations: impl IntoIterator<Item = &'a Evaluation>) -> Table {
    let row = |it: &Evaluation| {
        vec![
            usd(it.monthly_usd),
            format!("{} ms", three_figures(it.mean_latency_ms)),
            percent(it.byte_miss_ratio),
            it.config.describe(),
        ]
    };
    Table::new(["A month", "Latency", "Fetched", ""], evaluations.into_iter().map(row))
}

fn block_table(result: &Search) -> Table {
    let row = |it: &Evaluation| {
        let name = if it.config.is_cache() {
            BlockSize(it.config.block_size_bytes).to_string()
        } else {
            "no cache".to_owned()
        };
        let parts = [
            it.monthly_usd,
            it.monthly.egress_usd,
            it.monthly.storage_usd,
            it.monthly.requests_usd,
        ]
        .map(usd);
        [name].into_iter().chain(parts).chain([percent(it.byte_miss_ratio)]).collect()
    };
    Table::new(
        ["Block", "A month", "Egress", "Storage", "Requests", "Fetched"],
        [&result.no_cache].into_iter().chain(&result.by_block_size).map(row),
    )
}

const FETCHED: &str =
    "Fetched is the bytes taken from the origin, as a share of those that clients asked for.";
const BLOCK_HEADING: &str = "The cheapest cache simulated at each block size";

fn text(result: &Search) -> Text {
    let step = result.frontier.len().div_ceil(TEXT_ROWS).max(1);
    let some = if step > 1 {
        format!(
            " These are some of the frontier's {} points; --json has all.",
            result.frontier.len()
        )
    } else {
        String::new()
    };
    let text = Text::answer(&hedged(answer(result), &result.basics))
        .heading("The frontier")
        .table(&table(result.frontier.iter().step_by(step)))
        .paragraph(&format!("{FETCHED} {}{some}", effort(result)))
        .heading(BLOCK_HEADING)
        .table(&block_table(result));
    with_basis(text, &result.basics, &result.input)
}

fn page(result: &Search) -> Page {
    let page = Page::new(
        "search",
        &hedged(answer(result), &result.basics),
        &effort(result),
        &result.basics,
    );
    if result.basics.input.replayed.gets == 0 {
        return page.further_basis(&result.basics, &result.input);
    }
    let chart = |title: &str, y: Axis, value: fn(&Evaluation) -> f64| {
        let point = |it: &Evaluation| Point {
            note: it.config.describe(),
            ..Point::at(it.monthly_usd, value(it))
        };
        let beaten = result
            .simulated
            .iter()
            .filter(|it| result.frontier.iter().all(|best| best.config != it.config));
        let series = vec![
            Series::new("Frontier", Stroke::Dots, result.frontier.iter().map(point)),
            Series::new("No cache", Stroke::Marks, [point(&result.no_cache)]),
            Series::new("Best", Stroke::Marks, result.best.iter().map(point)),
            Series::new(
                "Beaten",
                Stroke::Faint,
                beaten.step_by(result.simulated.len().div_ceil(CHART_POINTS)).map(point),
            ),
        ];
        Chart {
            title: title.to_owned(),
            x: Axis::logarithmic("Cost a month", Unit::Usd),
            y,
            series,
        }
    };
    page.section("The frontier")
        .text(&format!("No other configuration simulated beats one of these on cost, latency and bytes fetched all at once. {FETCHED}"))
        .chart(&chart("Latency by cost", Axis::linear("Mean latency", Unit::Milliseconds), |it| it.mean_latency_ms))
        .chart(&chart("Bytes fetched by cost", Axis::linear("Fetched", Unit::Share), |it| it.byte_miss_ratio))
        .table(&table(&result.frontier))
        .section(BLOCK_HEADING)
        .table(&block_table(result))
        .further_basis(&result.basics, &result.input)
}
