//! What a result assumes, and what may make it wrong.

use cachefit_logs::{COPY, Filters, Format, printable};
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::{Evidence, Rule};
use cachefit_model::slicer::Sample;
use cachefit_model::totals::Traffic;
use cachefit_model::units::{
    DAY_SECONDS, MICROS, bytes, count, counted, duration, percent, three_figures, usd,
};
use cachefit_platform::output::{Advice, Basics, Input, SCHEMA};
use cachefit_platform::settings::Settings;

use crate::month::MonthlyBill;

/// The reason for ignoring records from windows that a local state has closed.
pub(crate) const OLDER: &str = "older_than_state";
/// A larger share of malformed or late lines than this makes the figures doubtful.
const MANY_LINES: f64 = 0.01;
/// A sample of fewer blocks than this is rough.
const FEW_ITEMS: u64 = 500;
/// Blocks that are this many times what clients ask for are worth a warning.
const MUCH_MORE_FETCHED: f64 = 1.5;

/// The basis of any result on `input`.
pub fn basics(settings: &Settings, input: Input, sample: Sample) -> Basics {
    let mut assumptions = vec![
        match settings.block_size.0 {
            Some(size) => format!("A cache starts empty and fetches whole blocks of {}.", bytes(size as f64)),
            None => "A cache starts empty and fetches whole objects.".to_owned(),
        },
        "Every read counted comes from a remote client and pays egress; use the filters to leave out local ones.".to_owned(),
    ];
    if input.account.formats.contains(&Format::CloudTrail) && !settings.whole_reads {
        assumptions.push("CloudTrail may not mark a ranged read. A read without a size is of a whole object, unless its length is round or other lengths are read from that object; --whole-reads says that all are.".to_owned());
    }
    let mut warnings = input_warnings(settings, &input);
    if sample.rate < 1.0 && sample.items < FEW_ITEMS {
        warnings.push(format!(
            "The sample has only {}, so every figure is rough; raise --sample-rate or --item-budget.",
            counted(sample.items, "block")
        ));
    }
    if sample.rate < 1.0 {
        assumptions.push(format!(
            "{} of the blocks were simulated and scaled up; the totals are exact.",
            percent(sample.rate)
        ));
    }
    Basics {
        schema: SCHEMA,
        input,
        sample,
        block_size_bytes: settings.block_size.0,
        window_seconds: settings.window.0,
        assumptions,
        warnings,
    }
}

fn input_warnings(settings: &Settings, Input { replayed, account }: &Input) -> Vec<String> {
    let mut warnings = Vec::new();
    let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
    if replayed.gets == 0 {
        let filtered = if account.filtered_lines > 0 { " that pass the filters" } else { "" };
        warnings.push(format!("There are no successful reads{filtered} to go by."));
    }
    let filters = Filters { from_us: None, until_us: None, ..settings.read_options().filters };
    if account.filtered_lines == 0 && replayed.gets > 0 && filters != Filters::default() {
        warnings.push("The filters left nothing out; check their spelling.".to_owned());
    }
    if account.malformed_lines > 0 {
        let malformed = share(account.malformed_lines, account.lines);
        let verdict = if malformed > MANY_LINES {
            "That is enough to make the figures wrong; check --format and --columns. "
        } else {
            ""
        };
        let examples: Vec<_> = account.malformed_examples.iter().map(ToString::to_string).collect();
        warnings.push(format!(
            "Left out {} ({}). {verdict}First: {}.",
            counted(account.malformed_lines, "malformed line"),
            percent(malformed),
            examples.join("; ")
        ));
    }
    if account.skipped_files > 0 {
        warnings.push(format!(
            "Set aside {}: {}.",
            counted(account.skipped_files, "unreadable file"),
            printable(&account.skipped_examples.join("; "))
        ));
    }
    if let Some(&strays) = account.ignored_lines.get("stray_time") {
        warnings.push(format!(
            "Left out {} whose time is far from all the others.",
            counted(strays, "record")
        ));
    }
    if let Some(&older) = account.ignored_lines.get(OLDER) {
        warnings.push(format!(
            "Left out {} from windows that the state had closed (--skip-older).",
            counted(older, "record")
        ));
    }
    if let Some(&copied) = account.ignored_lines.get(COPY) {
        warnings.push(format!(
            "Left out {} in files that have the same content as another.",
            counted(copied, "line")
        ));
    }
    if account.late_lines > 0 {
        let verdict = if share(account.late_lines, account.used_lines) > MANY_LINES {
            " That is enough to make the figures wrong: read all the logs again under a new --lineage, and on a schedule raise the lateness."
        } else {
            ""
        };
        warnings.push(format!(
            "Moved {} from a window that had closed to the next open one. Logs that overlap are counted twice.{verdict}",
            counted(account.late_lines, "late record")
        ));
    }
    if replayed.gets_without_offset > 0 {
        warnings.push(format!(
            "The log gives no offset for {} ({}, {} of the bytes requested). They are placed by their lengths, so a cache's figures for them are a guess.",
            counted(replayed.gets_without_offset, "ranged read"),
            bytes(replayed.bytes_without_offset as f64),
            percent(share(replayed.bytes_without_offset, replayed.bytes_requested))
        ));
    }
    if replayed.gets_without_size > 0 {
        let effect = if settings.block_size.0.is_some() {
            "their blocks count as full"
        } else {
            "each object counts as ending where the read does"
        };
        warnings.push(format!(
            "The log gives no object size for {} of {} reads, so {effect}.",
            count(replayed.gets_without_size),
            count(replayed.gets)
        ));
    }
    warnings
}

/// For an analysis that has forgotten an idle item.
pub(crate) fn on_forgetting(basics: &mut Basics, settings: &Settings, advice: &Advice) {
    let days = counted(settings.idle_days(), "day");
    basics.assumptions.push(format!(
        "A block is forgotten once it has been idle for {days} (--forget-after). A later read of it counts as a first fetch, and every size is for a cache that evicts it by then."
    ));
    if advice.osc.ttl_seconds > Some(settings.idle_days().saturating_mul(86_400)) {
        basics.warnings.push(format!(
            "The size is too small for a TTL this long, since blocks were forgotten after {days}. Evict by then, or raise --forget-after."
        ));
    }
}

/// Where the guess at offsets is weaker than usual.
pub(crate) fn on_placing(forgotten_layouts: u64, unplaced_gets: u64) -> Vec<String> {
    let mut warnings = Vec::new();
    if forgotten_layouts > 0 {
        warnings.push(format!(
            "There is no room to remember the ranges of every object, so {} started afresh. That makes the guess rougher and the saving's range wider; analyze one prefix at a time to avoid it.",
            counted(forgotten_layouts, "idle object")
        ));
    }
    if unplaced_gets > 0 {
        warnings.push(format!(
            "The stored state has {} that an earlier release may have taken for whole objects. They count for less each day, and widen the saving's range until then; a new --lineage reads the logs again.",
            counted(unplaced_gets, "read")
        ));
    }
    warnings
}

/// How many times the bytes that clients ask for the blocks read hold.
#[derive(Clone, Copy)]
pub(crate) struct OverFetch(f64);

impl OverFetch {
    /// `None` unless it is much.
    pub fn of(traffic: &Traffic) -> Option<Self> {
        let requested: f64 = traffic.gets.iter().map(|gets| gets.bytes).sum();
        Some(Self(traffic.block_reads.bytes / requested)).filter(|it| it.0 > MUCH_MORE_FETCHED)
    }

    pub fn fact(self) -> String {
        format!(
            "The blocks read are {} times the bytes that clients ask for.",
            three_figures(self.0)
        )
    }

    /// For a run that goes on from stored state, which holds one block size only.
    pub fn warning(self) -> String {
        format!(
            "{} A smaller block may save more: run cachefit analyze on the logs, without --state, and it tries smaller ones and names the best.",
            self.fact()
        )
    }
}

/// Adds what holds for `advice` in particular.
pub(crate) fn on_advice(
    basics: &mut Basics,
    settings: &Settings,
    advice: &Advice,
    evidence: &Evidence,
    bill: &MonthlyBill,
) {
    let Basics { assumptions, warnings, input, .. } = basics;
    assumptions.push(bill.assumption());
    assumptions.push(match advice.rule {
        Rule::Auto => "A cache saves the same share next month as in the log, recent weeks counting most; its first fetch of every block is part of the bill.".to_owned(),
        _ => format!("A cache saves the same share next month as in the last day or so: a window counts {} times as much for each day of age.", settings.decay),
    });
    warnings.extend(bill.warnings());
    assumptions.extend([price_assumption(settings), bill.on_checks(settings.checks())]);
    assumptions.push(format!(
        "Latency follows the profile {}{}, by block size.",
        printable(&settings.latency_profile),
        if advice.prices.origins.len() > 1 { ", or an origin's own" } else { "" }
    ));
    if advice.osc.policy != PolicyName::Lru {
        assumptions.push(
            "Garbage and the latency curve come from an LRU cache of the advised size.".to_owned(),
        );
    }

    let memory = evidence.memory_of(advice.rule);
    let traffic = &memory.by_size.traffic;
    for (bucket, origin) in settings.read_options().origins {
        if traffic.gets[usize::from(origin)].count == 0.0 {
            let bucket = printable(&bucket);
            warnings
                .push(format!("No read is from the bucket {bucket}, so its origin has no effect."));
        }
    }
    if let Some((first, last)) = input.replayed.first_time_us.zip(input.replayed.last_time_us) {
        let (covered, windows) = ((last - first) / MICROS, advice.observed_seconds);
        if covered * 10 < windows * 9 && windows - covered <= 2 * settings.window.0 {
            warnings.push(format!(
                "The log covers {} of the {} in its windows, so the monthly figures are too low. Use a longer log or a shorter --window.",
                duration(covered as f64),
                duration(windows as f64)
            ));
        }
    }
    if advice.osc.ttl_seconds > Some(advice.observed_seconds) {
        let new_bytes: f64 = memory
            .by_age
            .first_reads
            .iter()
            .chain([&traffic.block_writes])
            .map(|flow| flow.bytes)
            .sum();
        let per_day =
            new_bytes / memory.by_size.windows * (DAY_SECONDS as f64 / settings.window.0 as f64);
        assumptions.push(format!(
            "The bill is for today's size. A TTL is longer than the log, so the cache can still grow, by up to {} a day.",
            bytes(per_day)
        ));
    }
    if let Some(error) = advice
        .forecast
        .errors
        .iter()
        .rfind(|error| error.periods > 1)
        .filter(|_| advice.forecast.erratic)
    {
        warnings.push(format!(
            "The workload is too erratic to forecast: the miss ratio over the next {} was recently off by {:.2}. Check the advice with cachefit backtest.",
            duration(error.period_seconds as f64),
            error.recent
        ));
    }
}

/// The prices, and what no bill includes.
pub fn price_assumption(settings: &Settings) -> String {
    let prices = settings.price_list();
    let egress: Vec<_> =
        prices.origins.iter().map(|origin| format!("${}", origin.egress_per_gb)).collect();
    let writes = if settings.write_back {
        "uploads that write-back avoids are a credit"
    } else {
        "egress on writes is the same either way and is left out"
    };
    format!(
        "Prices: egress {} per GB, storage ${} per GB-month, ${} per 1,000 PUTs, ${} per 1,000 GETs, {} a month per DRAM node and {} for the server that runs the cache; {writes}.",
        egress.join(" or "),
        prices.storage_per_gb_month,
        prices.put_per_1000,
        prices.get_per_1000,
        usd(prices.dram_monthly_usd(1)),
        usd(settings.server_monthly_usd())
    )
}
