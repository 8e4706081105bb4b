//! What the proxy counts, and the page that Prometheus reads.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_model::prices::Prices;
use cachefit_model::totals::Flow;
use cachefit_model::units::MIB;

#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    /// For one that is a gauge.
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Where a reader found a block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Dram,
    Osc,
    /// Another reader was already loading it.
    Shared,
    Origin,
}

#[derive(Default)]
pub struct Metrics {
    /// By the first digit of the status, less one.
    pub replies: [Counter; 5],
    pub refused_connections: Counter,
    pub cut_replies: Counter,
    /// By tier.
    pub block_reads: [Counter; 4],
    /// GETs that were answered in blocks, and their bytes.
    pub served_reads: Counter,
    pub served_bytes: Counter,
    /// What the origin was asked in order to answer them.
    pub checks: Counter,
    pub fetches: Counter,
    pub fetched_bytes: Arc<Counter>,
    pub uncached_reads: Counter,
    pub forwarded: Counter,
    pub forwarded_bytes: Arc<Counter>,
    pub osc_gets: Counter,
    pub osc_puts: Counter,
    pub osc_errors: Counter,
    pub osc_mib_seconds: Counter,
    pub osc_superseded: Counter,
    pub dram_errors: Counter,
    pub primed_bytes: Counter,
    /// Of the access log.
    pub log_records: Counter,
    pub log_lost_records: Counter,
    pub log_errors: Counter,
    pub advice_errors: Counter,
    pub advice_age_seconds: Counter,
    pub advice_waiting: Counter,
    pub advice_block_size_differs: Counter,
}

/// How things stand at one moment.
#[derive(Debug, Default, PartialEq)]
pub struct Levels {
    pub dram_bytes: u64,
    pub dram_limit_bytes: u64,
    /// `u64::MAX` if there is none.
    pub osc_limit_bytes: u64,
    pub live_bytes: u64,
    pub garbage_bytes: u64,
    pub blocks: u64,
    pub packs: u64,
    pub unwritten_packs: u64,
}

impl Metrics {
    pub fn successes(&self) -> u64 {
        self.replies[1].get()
    }

    /// What the reads would have cost from the origin, less what they and the OSC did cost.
    fn saved_usd(&self, prices: &Prices) -> f64 {
        let number = |counter: &Counter| counter.get() as f64;
        let direct = Flow { count: number(&self.served_reads), bytes: number(&self.served_bytes) };
        let count = number(&self.checks) + number(&self.fetches);
        let fetched = Flow { count, bytes: number(&self.fetched_bytes) };
        let byte_seconds = number(&self.osc_mib_seconds) * MIB as f64;
        let osc = prices.cache(byte_seconds, number(&self.osc_gets), number(&self.osc_puts));
        prices.fetch(&[direct]).total_usd - (prices.fetch(&[fetched]) + osc).total_usd
    }

    pub fn page(&self, levels: &Levels, budget_bytes: u64, prices: &Prices) -> String {
        let mut page = Page::default();
        let [dram, osc, shared, missed] = &self.block_reads;
        let [_, success, redirect, client_error, server_error] = &self.replies;
        page.counters(
            "requests",
            "Replies to clients.",
            "status",
            &[("2xx", success), ("3xx", redirect), ("4xx", client_error), ("5xx", server_error)],
        );
        page.counters(
            "hits",
            "Reads of a block that fetched nothing.",
            "tier",
            &[("dram", dram), ("osc", osc), ("shared", shared)],
        );
        page.counter("misses", "Reads of a block that fetched it.", missed);
        page.counter(
            "uncached_reads",
            "GETs of an object that passed the cache by.",
            &self.uncached_reads,
        );
        page.counter("served_bytes", "Object bytes sent from blocks.", &self.served_bytes);
        page.counter("fetched_bytes", "Bytes of blocks from the origin.", &self.fetched_bytes);
        page.counter("forwarded_bytes", "Other bytes from the origin.", &self.forwarded_bytes);
        page.counters(
            "origin_requests",
            "Requests to the origin.",
            "kind",
            &[("check", &self.checks), ("fetch", &self.fetches), ("forward", &self.forwarded)],
        );
        page.counters(
            "osc_requests",
            "Requests to the OSC.",
            "kind",
            &[("get", &self.osc_gets), ("put", &self.osc_puts)],
        );
        page.counter("osc_errors", "Failures of the OSC.", &self.osc_errors);
        page.counter("dram_errors", "Failures of the DRAM server.", &self.dram_errors);
        page.counter("primed_bytes", "Bytes read into DRAM that had grown.", &self.primed_bytes);
        page.counters(
            "access_log_records",
            "Records of the access log.",
            "fate",
            &[("written", &self.log_records), ("lost", &self.log_lost_records)],
        );
        page.counter("access_log_errors", "Failed writes of its files.", &self.log_errors);
        page.counter(
            "advice_errors",
            "Advice that was missing, stale or damaged.",
            &self.advice_errors,
        );
        page.counter("cut_replies", "Replies that could not be finished.", &self.cut_replies);
        page.counter(
            "refused_connections",
            "Connections over the limit.",
            &self.refused_connections,
        );
        for (name, help, value) in [
            (
                "saved_dollars",
                "Since the start, without the server's cost.",
                self.saved_usd(prices),
            ),
            ("dram_bytes", "Bytes in DRAM, or sent to its server.", levels.dram_bytes as f64),
            ("dram_limit_bytes", "The most that DRAM holds now.", levels.dram_limit_bytes as f64),
            ("osc_live_bytes", "Bytes of the blocks in the OSC.", levels.live_bytes as f64),
            (
                "osc_garbage_bytes",
                "Evicted bytes that are still in packs.",
                levels.garbage_bytes as f64,
            ),
            ("osc_packs", "Packs, written or not.", levels.packs as f64),
            (
                "osc_unwritten_packs",
                "Packs that a crash would lose.",
                levels.unwritten_packs as f64,
            ),
            (
                "osc_superseded",
                "1 if another proxy has taken the OSC over.",
                self.osc_superseded.get() as f64,
            ),
            (
                "advice_age_seconds",
                "Since the end of the log that the advice rests on, or else since the start.",
                self.advice_age_seconds.get() as f64,
            ),
            (
                "advice_waiting",
                "Windows in a row whose advice would drop most of the cache.",
                self.advice_waiting.get() as f64,
            ),
            (
                "advice_block_size_differs",
                "1 if the advice is for another block size.",
                self.advice_block_size_differs.get() as f64,
            ),
            ("index_blocks", "Blocks in either tier.", levels.blocks as f64),
            ("buffered_bytes", "Blocks and uploads on their way.", budget_bytes as f64),
        ] {
            page.family(name, "gauge", help, [(String::new(), value)]);
        }
        page.0
    }
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn counter(&mut self, name: &str, help: &str, counter: &Counter) {
        self.family(
            &format!("{name}_total"),
            "counter",
            help,
            [(String::new(), counter.get() as f64)],
        );
    }

    fn counters(&mut self, name: &str, help: &str, label: &str, counters: &[(&str, &Counter)]) {
        let samples = counters
            .iter()
            .map(|(value, it)| (format!("{{{label}=\"{value}\"}}"), it.get() as f64));
        self.family(&format!("{name}_total"), "counter", help, samples);
    }

    fn family(
        &mut self,
        name: &str,
        kind: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, f64)>,
    ) {
        let name = format!("cachefit_proxy_{name}");
        _ = writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}");
        for (labels, value) in samples {
            _ = writeln!(self.0, "{name}{labels} {value}");
        }
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::units::GIB;
    use cachefit_platform::settings::Settings;

    use super::*;

    #[test]
    fn the_saving_is_net_of_checks_and_of_the_osc() {
        let metrics = Metrics::default();
        metrics.served_reads.add(1000);
        metrics.served_bytes.add(11 * GIB);
        metrics.checks.add(1000);
        metrics.fetches.add(1000);
        metrics.fetched_bytes.add(GIB);
        metrics.osc_puts.add(2000);
        metrics.osc_mib_seconds.add(1024 * 730 * 3600);
        let saved = metrics.saved_usd(&Settings::from_toml("").unwrap().price_list());
        assert!((saved - (0.9 - 0.0004 - 0.01 - 0.023)).abs() < 1e-9, "{saved}");
    }
}
