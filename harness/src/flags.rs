//! Which command uses which setting.
//!
//! Every command takes every setting, so that one file serves all. Its help shows those that it
//! uses, and a flag that it does not use brings a warning.

use cachefit_model::policy::PolicyName;
use cachefit_platform::settings::{About, Section, Settings};

/// These make up one configuration, which `analyze` and `backtest` price beside their own.
const CONFIGURATION: [&str; 9] = [
    "osc_sizes",
    "osc_policies",
    "dram_nodes",
    "dram_policies",
    "ssd_sizes",
    "ssd_policies",
    "ssd_price",
    "routing",
    "promotion_hits",
];

/// Whether the help of `command` shows the setting.
pub(crate) fn is_shown_by(command: &str, about: &About) -> bool {
    match command {
        "demo" => about.section == Section::Prices,
        _ => is_used_by(command, about),
    }
}

fn is_used_by(command: &str, about: &About) -> bool {
    match (about.name, about.section) {
        ("lineage" | "lateness", _) => command == "analyze",
        ("policy" | "write_back" | "caches_per_invocation" | "concurrency", _) => {
            command != "search"
        }
        (
            "no_packing" | "revalidate" | "latency_profile" | "dram_node_size" | "max_dram_nodes",
            _,
        ) => command != "curves",
        (_, Section::Simulation | Section::Reading | Section::Filters | Section::Running) => true,
        (_, Section::Prices) => command != "curves",
        (_, Section::Advice) => command != "curves" && command != "search",
        (_, Section::Backtest) => command == "backtest",
        (_, Section::Search) => command == "search",
        (_, Section::Schedule) => false,
    }
}

/// A warning if `command` ignores the flag under these `settings`.
pub(crate) fn warning(
    command: &str,
    about: &About,
    settings: &Settings,
    has_state: bool,
) -> Option<String> {
    let is_priced = |policy: &PolicyName| policy.to_string().starts_with("gds");
    let is_used = match (command, about.name) {
        (_, "lineage" | "lateness") => has_state,
        ("analyze" | "backtest", name) if CONFIGURATION.contains(&name) => {
            settings.osc_sizes.len() == 1 && !has_state
        }
        // The GreedyDual policies evict by price and latency.
        (
            "curves",
            "prices" | "egress_price" | "get_price" | "put_price" | "origin" | "latency_profile",
        ) => settings.policy.iter().any(is_priced),
        // It is refused instead.
        ("search", "write_back") => true,
        ("backtest", "rule") => {
            let mut strategies = settings.strategies_to_run().iter();
            strategies.any(|strategy| strategy.to_string() == settings.rule.to_string())
        }
        ("search", "block_size") => !settings.is_set("block_sizes"),
        ("search", "max_dram_nodes") => settings.dram_nodes.is_empty(),
        _ => is_used_by(command, about),
    };
    let instead = match (command, about.name) {
        ("search", "policy") => "; use --osc-policies",
        ("search", "dram_policy") => "; use --dram-policies",
        ("search", "latency_target_ms") => "; use --max-latency-ms",
        ("search", "block_size") => " beside --block-sizes",
        ("search", "max_dram_nodes") => " beside --dram-nodes",
        ("analyze" | "backtest", "max_latency_ms") => "; use --latency-target-ms",
        ("backtest", "rule") => " unless --strategies has it",
        ("analyze", "lineage" | "lateness") => " without --state",
        _ => "",
    };
    let flag = about.name.replace('_', "-");
    (!is_used).then(|| format!("--{flag} has no effect on cachefit {command}{instead}."))
}
