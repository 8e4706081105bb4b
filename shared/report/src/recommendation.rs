//! The report of `cachefit analyze` and of scheduled runs.

use cachefit_model::advisor::Step;
use cachefit_model::rules::range::is_wide;
use cachefit_model::units::{bytes, duration, percent, usd};
use cachefit_platform::output::{
    Advice, Answer, CurvePoint, OscAdvice, Recommendation, Status, Verdict,
};

use crate::range::{block_size_table, range_note, span};
use crate::slack::end_to_end_table;
use crate::words::{
    cache_heading, cache_label, configured_note, dram_note, dram_size, month_table, net_note,
    size_or_none,
};
use crate::{Axis, Chart, Page, Point, Series, Stroke, Table, Unit};

pub(crate) const CACHE_SIZE: Axis = Axis::logarithmic("Cache size", Unit::Bytes);
pub(crate) const MISS_RATIO: Axis = Axis::linear("Miss ratio", Unit::Share);

/// Why the object-storage cache is as advised, with the paper's size beside it.
pub fn osc_reason(osc: &OscAdvice) -> String {
    let paper = match osc.paper_size_bytes {
        0 => "no cache".to_owned(),
        size => bytes(size as f64),
    };
    format!("{} The Macaron paper's rule picks {paper}.", osc.reason)
}

/// How sure the advice is.
pub fn confidence(advice: &Advice) -> String {
    let mut sentences = vec![match advice.status {
        Status::Ready => {
            format!("This rests on {} of log.", duration(advice.observed_seconds as f64))
        }
        Status::Observing => {
            "Less than a day of log cannot show daily patterns, so expect this to change."
                .to_owned()
        }
    }];
    if let Some(error) = advice.forecast.errors.last() {
        let (period, points) = (duration(error.period_seconds as f64), error.recent * 100.0);
        sentences.push(format!("Recent forecasts of the miss ratio over the next {period} were off by {points:.1} percentage points."));
    }
    if let Some([low, high]) = advice
        .osc
        .near_best_bytes
        .filter(|[low, high]| low < high)
        .map(|sizes| sizes.map(|size| bytes(size as f64)))
    {
        sentences
            .push(format!("Any fixed size from {low} to {high} is within 5% of the cheapest one."));
    }
    sentences.join(" ")
}

fn line(name: &str, points: &[CurvePoint]) -> Series {
    let point = |it: &CurvePoint| Point {
        error: it.error.unwrap_or(0.0),
        ..Point::at(it.size_bytes as f64, it.value)
    };
    Series::new(name, Stroke::Line, points.iter().map(point))
}

/// The expected cost by size, with no cache and the choice marked.
fn cost_chart(advice: &Advice, label: &str) -> Chart {
    let (costs, osc) = (&advice.curves.cost, &advice.osc);
    let ends = [costs.first(), costs.last()].into_iter().flatten();
    let no_cache =
        ends.map(|end| Point::at(end.size_bytes as f64, advice.monthly.no_cache.total_usd));
    let choice = (osc.size_bytes > 0)
        .then(|| Point::at(osc.size_bytes as f64, advice.monthly.with_osc.total_usd));
    let series = vec![
        line("Fixed size", costs),
        Series::new("No cache", Stroke::Dashed, no_cache),
        Series::new(
            format!("{label}{}", if osc.ttl_seconds.is_some() { ", with TTLs" } else { "" }),
            Stroke::Marks,
            choice,
        ),
    ];
    Chart {
        title: "Expected cost by cache size".to_owned(),
        x: CACHE_SIZE,
        y: Axis::linear("Cost a month", Unit::Usd),
        series,
    }
}

/// The sizes advised over time.
pub fn timeline_chart(steps: &[Step], node_bytes: u64) -> Chart {
    let series = |name: &str, size: &dyn Fn(&Step) -> u64| {
        Series::new(
            name,
            Stroke::Line,
            steps.iter().map(|step| Point::at(step.time as f64, size(step) as f64)),
        )
    };
    let series = vec![
        series("Object-storage cache", &|step| step.osc_size_bytes),
        series("DRAM cluster", &|step| u64::from(step.dram_nodes) * node_bytes),
    ];
    Chart {
        title: "Size advised".to_owned(),
        x: Axis::linear("Time (UTC)", Unit::Time),
        y: Axis::linear("Size", Unit::Bytes),
        series,
    }
}

fn latency_chart(answer: &Answer) -> Chart {
    let (curve, dram) = (&answer.steady_dram.curve, &answer.steady_dram);
    let size_bytes =
        f64::from(dram.nodes) * answer.recommendation.advice.prices.dram_node_bytes as f64;
    let ends = [curve.first(), curve.last()].into_iter().flatten();
    let series = vec![
        line("Mean latency", curve),
        Series::new(
            "Target",
            Stroke::Dashed,
            ends.map(|end| Point::at(end.size_bytes as f64, dram.target_ms)),
        ),
        Series::new(
            "For the whole period",
            Stroke::Marks,
            curve.first().map(|_| Point::at(size_bytes, dram.mean_latency_ms)),
        ),
    ];
    let (x, y) =
        (Axis::linear("DRAM", Unit::Bytes), Axis::linear("Mean latency", Unit::Milliseconds));
    Chart { title: "Latency by DRAM size".to_owned(), x, y, series }
}

/// The page for `recommendation`.
pub fn recommendation_page(recommendation: &Recommendation) -> Page {
    answer_page(&recommendation.clone().into())
}

/// The page for `answer`: first what a person decides by, then what that rests on.
pub fn answer_page(answer: &Answer) -> Page {
    let Recommendation { advice, basics, .. } = &answer.recommendation;
    if basics.input.replayed.gets == 0 {
        let check = "Check the log's period and the filters.";
        return Page::new("recommendation", &advice.summary, check, basics)
            .further_basis(basics, &answer.input);
    }
    let (verdict, rest) = advice.summary.split_at(advice.summary.find(". ").map_or(0, |at| at + 1));
    let page = match verdict {
        "" => Page::of_verdict("recommendation", answer.verdict, rest).figures(&figures(answer)),
        _ => Page::of_verdict("recommendation", answer.verdict, verdict)
            .figures(&figures(answer))
            .text(rest.trim_start()),
    };
    curves(details(page.warnings(&basics.warnings), answer), answer)
}

/// The net saving, the bill, and the cache.
fn figures(answer: &Answer) -> [(&'static str, String); 3] {
    let (cache, bill_usd) =
        (answer.judged(), answer.recommendation.advice.monthly.no_cache.total_usd);
    let is_open = is_wide(answer.verdict_range_usd, bill_usd);
    let saved = match (answer.verdict, answer.verdict_range_usd) {
        (Verdict::NotWorthIt, _) => "Nothing".to_owned(),
        (Verdict::CannotTell, [low, high]) if is_open && low <= 0.0 => span([low, high]),
        (Verdict::CannotTell, _) => "Not known yet".to_owned(),
        (_, range) if is_open => span(range),
        _ => usd(answer.after_servers_usd(&cache)),
    };
    let to_build = match answer.verdict {
        Verdict::WorthIt | Verdict::Marginal => bytes(cache.osc_size_bytes as f64),
        Verdict::NotWorthIt => "None".to_owned(),
        Verdict::CannotTell => "None yet".to_owned(),
    };
    [
        ("Net saving a month", saved),
        ("Bill a month now", usd(bill_usd)),
        ("Cache to build", to_build),
    ]
}

/// The month, the cache and DRAM.
fn details(mut page: Page, answer: &Answer) -> Page {
    let advice = &answer.recommendation.advice;
    page = page.section("A month").table(&month_table(answer));
    if let Some(note) = net_note(answer) {
        page = page.text(&note);
    }
    page = page.text(&confidence(advice));
    if let Some(note) = range_note(answer) {
        page = page.section("What the log cannot tell").text(&note);
    }
    if let Some(table) = block_size_table(answer) {
        page = page.section("Block sizes").table(&table);
    }
    if let Some(configured) = &answer.configured {
        page = page.section("Your configuration").text(&configured_note(configured));
    }
    page = page
        .section(&cache_heading(answer))
        .text(&osc_reason(&advice.osc))
        .chart(&cost_chart(advice, cache_label(answer)));
    if advice.policies.len() > 1 {
        let rows = advice.policies.iter().map(|it| {
            let size = size_or_none(it.size_bytes);
            vec![it.policy.to_string(), size, usd(it.monthly_usd), usd(it.gain_over_lru_usd)]
        });
        page = page
            .text("Each policy at its best fixed size:")
            .table(&Table::new(["Policy", "Size", "A month", "Gain over lru"], rows));
    }
    page = page
        .section(&format!("DRAM: {}", dram_size(answer)))
        .text(&dram_note(answer))
        .chart(&latency_chart(answer));
    match &answer.end_to_end {
        Some(all) => page.section("End to end").text(&all.summary).table(&end_to_end_table(all)),
        None => page,
    }
}

/// The curves, the history and the basis.
fn curves(page: Page, answer: &Answer) -> Page {
    let Recommendation { advice, basics, timeline, analysis_cost, .. } = &answer.recommendation;
    let by_size = |title: String, y: Axis, points| Chart {
        title,
        x: CACHE_SIZE,
        y,
        series: vec![line(&advice.osc.policy.to_string(), points)],
    };
    let basis = if analysis_cost.measured {
        "going by recent runs"
    } else {
        "by a rule of thumb for the default deployment"
    };
    let sampling = match basics.sample.rate {
        1.0 => "Every block was simulated, so there is no sampling error.".to_owned(),
        rate => {
            format!("{} of the blocks were simulated; the bands are 95% intervals.", percent(rate))
        }
    };
    let window = duration(basics.window_seconds as f64);
    let fetched = format!("Bytes fetched from the origin every {window}");
    page.section("The curves")
        .text(&format!("{sampling} Recent windows count most."))
        .chart(&by_size("Block reads that miss".to_owned(), MISS_RATIO, &advice.curves.mrc))
        .chart(&by_size(fetched, Axis::linear("Fetched", Unit::Bytes), &advice.curves.bmc))
        .section("The advice over time")
        .chart(&timeline_chart(timeline, advice.prices.dram_node_bytes))
        .further_basis(basics, &answer.input)
        .text(&format!(
            "Running this analysis every {window} on AWS costs about {} a month, {basis}: Lambda {}, S3 {} and EFS {}.",
            usd(analysis_cost.total_usd),
            usd(analysis_cost.lambda_usd),
            usd(analysis_cost.s3_usd),
            usd(analysis_cost.efs_usd)
        ))
}
