//! Sentences that the terminal and the page share.

use cachefit_model::prices::Bill;
use cachefit_model::units::{bytes, counted, three_figures, usd};
use cachefit_platform::output::{Answer, Configured, Verdict};

use crate::table::Table;

/// What to call the cheapest cache: it is advised only if the verdict is to build it.
pub fn cache_label(answer: &Answer) -> &'static str {
    let is_built = matches!(answer.verdict, Verdict::WorthIt | Verdict::Marginal);
    if is_built && answer.verdict_block_size_bytes.is_none() { "Advised" } else { "Cheapest" }
}

pub(crate) fn size_or_none(size: u64) -> String {
    if size == 0 { "none".to_owned() } else { bytes(size as f64) }
}

/// That cache and its size.
pub fn cache_heading(answer: &Answer) -> String {
    let size = size_or_none(answer.recommendation.advice.osc.size_bytes);
    format!("{} cache: {size}", cache_label(answer))
}

/// The month with no cache, and with the cheapest one if that is any.
pub fn month_table(answer: &Answer) -> Table {
    let advice = &answer.recommendation.advice;
    let label = format!("{} cache", cache_label(answer));
    let with_cache =
        (advice.osc.size_bytes > 0).then_some((label.as_str(), advice.monthly.with_osc));
    bill_table([("No cache", advice.monthly.no_cache)].into_iter().chain(with_cache))
}

/// From the difference in that table to what is left after the server.
pub fn net_note(answer: &Answer) -> Option<String> {
    let cache = answer.at_its_block_size();
    let net_usd = answer.after_servers_usd(&cache);
    (cache.osc_size_bytes > 0).then(|| {
        format!(
            "The difference is {}. A server for the cache costs {} (--server-price), which leaves {}.",
            usd(cache.saving_usd),
            usd(answer.server_usd),
            if net_usd < 0.0 { format!("a loss of {}", usd(-net_usd)) } else { usd(net_usd) }
        )
    })
}

/// The cluster for the whole period, in a few words.
pub fn dram_size(answer: &Answer) -> String {
    let node_bytes = answer.recommendation.advice.prices.dram_node_bytes as f64;
    match answer.steady_dram.nodes {
        0 => "none".to_owned(),
        nodes => {
            format!("{}, {}", counted(nodes.into(), "node"), bytes(f64::from(nodes) * node_bytes))
        }
    }
}

/// Why it has that size, and what the next window gets if that differs.
pub fn dram_note(answer: &Answer) -> String {
    let (steady, next) = (&answer.steady_dram, &answer.recommendation.advice.dram);
    let mut note = steady.reason.clone();
    if next.nodes != steady.nodes {
        note += &format!(
            " By the end of the log alone, the next window would get {}.",
            counted(next.nodes.into(), "node")
        );
    }
    if steady.nodes > 0 && !steady.is_advised {
        note += match answer.end_to_end.as_ref().and_then(|all| all.goal.as_ref()) {
            Some(_) => " It is not advised, since the goal gives DRAM no target.",
            None => {
                " DRAM buys speed and saves nothing, so it is advised only with --latency-target-ms."
            }
        };
    }
    note
}

/// What the configuration in the settings costs.
pub fn configured_note(configured: &Configured) -> String {
    let saving_usd = configured.saving_usd;
    if [configured.osc_size_bytes, configured.ssd_size_bytes, configured.dram_nodes] == [0; 3] {
        return format!("It is no cache, at {} a month.", usd(configured.monthly_usd));
    }
    format!(
        "It has {}. That costs {} a month, {} {} than no cache before its server, at a mean latency of {} ms. It is priced as cachefit search does, with the log's first fetches repeated every month.",
        configured.description,
        usd(configured.monthly_usd),
        usd(saving_usd.abs()),
        if saving_usd < 0.0 { "more" } else { "less" },
        three_figures(configured.mean_latency_ms)
    )
}

/// Bills by part, one to a row.
pub fn bill_table<'a>(bills: impl IntoIterator<Item = (&'a str, Bill)>) -> Table {
    let row = |(name, bill): (&str, Bill)| {
        [name.to_owned()]
            .into_iter()
            .chain([bill.egress_usd, bill.storage_usd, bill.requests_usd, bill.total_usd].map(usd))
            .collect()
    };
    Table::new(["", "Egress", "Storage", "Requests", "Total"], bills.into_iter().map(row))
}
