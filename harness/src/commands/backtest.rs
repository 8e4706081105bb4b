//! `backtest`.

use anyhow::Result;
use cachefit_model::osc::Control;
use cachefit_model::units::{bytes, count, duration, three_figures, usd};
use cachefit_platform::output::WithInput;
use cachefit_platform::settings::Strategy;
use cachefit_report::{
    Axis, Bars, Chart, Page, Point, Series, Stroke, Table, Unit, configured_note, timeline_chart,
};
use cachefit_studies::{Backtest, Outcome, Study};

use super::{check_target, hedged, present, study, with_basis};
use crate::cli::Common;
use crate::terminal::Text;

/// The strategies whose cost is drawn over time; more lines could not be told apart.
const DRAWN: [Strategy; 5] =
    [Strategy::Auto, Strategy::Macaron, Strategy::KeepAll, Strategy::NoCache, Strategy::Oracle];

pub(super) fn run(logs: &[String], common: &Common) -> Result<()> {
    check_target(common.output.report.as_deref(), logs)?;
    let (_, result) = study(("backtest", "Replaying strategies"), logs, common, Study::backtest)?;
    let json = WithInput { result: &result, input: result.input.clone() };
    present(
        &common.output,
        &json,
        &result.basics.warnings,
        || page(&result),
        || text(&result).print(),
    )
}

fn by_cost(result: &Backtest) -> Vec<(Strategy, &Outcome)> {
    let mut outcomes: Vec<_> =
        result.strategies.iter().map(|(&strategy, outcome)| (strategy, outcome)).collect();
    outcomes.sort_by(|a, b| a.1.bill.total_usd.total_cmp(&b.1.bill.total_usd));
    outcomes
}

fn answer(result: &Backtest) -> String {
    if result.basics.input.replayed.gets == 0 {
        return "There are no reads to replay.".to_owned();
    }
    let (strategy, outcome) = (result.followed, &result.strategies[&result.followed]);
    // The latency shown depends on the DRAM and the server too, so the answer counts them.
    let server_usd = if strategy == Strategy::NoCache { 0.0 } else { result.server_usd };
    let own_usd = outcome.bill.total_usd + outcome.dram_usd + server_usd;
    let no_cache = result.strategies.get(&Strategy::NoCache).map(|it| it.bill.total_usd);
    let against =
        no_cache.filter(|&none| none > 0.0 && strategy != Strategy::NoCache).map(|none| {
            let (difference, side) =
                ((own_usd - none).abs(), if own_usd <= none { "less" } else { "more" });
            format!(", which is {} {side} than the {} of no cache", usd(difference), usd(none))
        });
    let parts = [
        (outcome.bill.total_usd, "for egress, storage and requests"),
        (outcome.dram_usd, "for DRAM that scales every window"),
        (server_usd, "for the server"),
    ];
    let parts: Vec<_> = parts
        .iter()
        .filter(|part| part.0 != 0.0)
        .map(|(amount, what)| format!("{} {what}", usd(*amount)))
        .collect();
    let split = match parts.split_last() {
        Some((last, before @ [_, ..])) => format!(" That is {} and {last}.", before.join(", ")),
        _ => String::new(),
    };
    format!(
        "Over these {}, following {strategy} would have cost {}{}.{split}",
        duration(result.seconds),
        usd(own_usd),
        against.unwrap_or_default()
    )
}

/// What stands below the table of costs.
fn notes(result: &Backtest) -> Vec<String> {
    let mut notes = vec![format!(
        "Any cache also needs a server, at {} for this time. A month of no cache is {}.",
        usd(result.server_usd),
        usd(result.monthly.no_cache.total_usd)
    )];
    if result.strategies[&result.followed].dram_usd > 0.0 {
        notes.push("cachefit analyze gives a cluster of one size, and says what scaling would cost beside it.".to_owned());
    }
    if !result.other_policies.is_empty() {
        let total =
            |(policy, it): (_, &Outcome)| format!("{} under {policy}", usd(it.bill.total_usd));
        let totals: Vec<_> = result.other_policies.iter().map(total).collect();
        notes.push(format!(
            "These are under {}. The total of {} is {}.",
            result.policy,
            result.followed,
            totals.join(", ")
        ));
    }
    notes.extend(result.configured.iter().map(|configured| {
        format!(
            "Your configuration would have cost {}. {}",
            usd(configured.total_usd),
            configured_note(configured)
        )
    }));
    notes
}

fn setting(control: Option<Control>) -> String {
    match control {
        Some(Control::SizeBytes(size)) => bytes(size as f64),
        Some(Control::TtlSeconds(ttls)) => {
            let [least, most] =
                [ttls.iter().min(), ttls.iter().max()].map(|it| duration(*it.unwrap_or(&0) as f64));
            if least == most { format!("TTL {most}") } else { format!("TTL {least} to {most}") }
        }
        Some(Control::KeepAll) => "everything".to_owned(),
        Some(Control::NoCache) | None => String::new(),
    }
}

fn costs(result: &Backtest) -> Table {
    let optimum = result
        .strategies
        .get(&Strategy::Oracle)
        .map(|oracle| oracle.bill.total_usd)
        .filter(|&usd| usd > 0.0);
    let row = |(strategy, Outcome { bill, control, .. }): (Strategy, &Outcome)| {
        let ratio =
            optimum.map(|optimum| format!("{:.2}", bill.total_usd / optimum)).unwrap_or_default();
        vec![
            strategy.to_string(),
            usd(bill.total_usd),
            ratio,
            usd(bill.egress_usd),
            usd(bill.storage_usd),
            usd(bill.requests_usd),
            setting(*control),
        ]
    };
    Table::new(
        ["", "Total", "x oracle", "Egress", "Storage", "Requests", "Last setting"],
        by_cost(result).into_iter().map(row),
    )
}

fn latencies(result: &Backtest) -> Table {
    let row = |(strategy, outcome): (Strategy, &Outcome)| {
        let latency = [
            outcome.latency_ms.mean,
            outcome.latency_ms.p50,
            outcome.latency_ms.p90,
            outcome.latency_ms.p99,
        ];
        [strategy.to_string()]
            .into_iter()
            .chain(latency.map(three_figures))
            .chain([outcome.dram_usd, outcome.analysis_usd].map(usd))
            .collect()
    };
    Table::new(
        ["", "Mean ms", "p50", "p90", "p99", "DRAM", "Analysis"],
        by_cost(result).into_iter().map(row),
    )
}

fn forecasts(result: &Backtest) -> Table {
    let rows = result.forecast_errors.iter().map(|it| {
        vec![duration(it.period_seconds as f64), count(it.periods), format!("{:.3}", it.overall)]
    });
    Table::new(["Forecast for the next", "Periods", "Mean error in miss ratio"], rows)
}

const LATENCY_HEADING: &str = "Latency per block read, and costs beside the total";

fn text(result: &Backtest) -> Text {
    let mut text =
        Text::answer(&hedged(answer(result), &result.basics)).heading("Cost").table(&costs(result));
    text = notes(result).iter().fold(text, |text, note| text.paragraph(note));
    text = text.heading(LATENCY_HEADING).table(&latencies(result));
    if !result.forecast_errors.is_empty() {
        text = text.heading("Forecast error").table(&forecasts(result));
    }
    with_basis(text, &result.basics, &result.input)
}

fn page(result: &Backtest) -> Page {
    let confidence = "This is a replay of the log against a simulated cache. Each rule decided from the past alone, and what it evicted had to be fetched again.";
    let mut page =
        Page::new("backtest", &hedged(answer(result), &result.basics), confidence, &result.basics);
    if result.basics.input.replayed.gets == 0 {
        return page.further_basis(&result.basics, &result.input);
    }
    let line = |strategy: &Strategy| {
        let points = result
            .strategies
            .get(strategy)?
            .cost_over_time
            .iter()
            .map(|it| Point::at(it.time as f64, it.total_usd));
        Some(Series::new(
            strategy.to_string(),
            if *strategy == Strategy::Oracle { Stroke::Dashed } else { Stroke::Line },
            points,
        ))
    };
    let (x, y) = (Axis::linear("Time (UTC)", Unit::Time), Axis::linear("Cost so far", Unit::Usd));
    let bills = by_cost(result)
        .into_iter()
        .map(|(strategy, outcome)| (strategy.to_string(), outcome.bill))
        .collect();
    page = page
        .section("Strategies side by side")
        .bars(&Bars { title: "Total cost".to_owned(), bills })
        .table(&costs(result))
        .text(&notes(result).join(" "))
        .chart(&Chart {
            title: "Cost over time".to_owned(),
            x,
            y,
            series: DRAWN.iter().filter_map(line).collect(),
        })
        .section(LATENCY_HEADING)
        .table(&latencies(result));
    if let Some(auto) = result.strategies.get(&Strategy::Auto) {
        page = page
            .section("The advice of auto over time")
            .chart(&timeline_chart(&auto.timeline, result.prices.dram_node_bytes));
    }
    if !result.forecast_errors.is_empty() {
        page = page.section("Forecast error").table(&forecasts(result));
    }
    page.further_basis(&result.basics, &result.input)
}
