//! The backtest decides from the past alone, exactly as `analyze` does.

use serde_json::Value;

use crate::support::{DAY, Folder, START, csv, number};

const ONLINE: [&str; 4] = ["auto", "macaron", "macaron-ttl", "adaptive-ttl"];
/// 120 windows, so that the timeline has every decision.
const SETTINGS: &str = "--window 4h --egress-price 0.002 --dram-node-size 64MiB --max-dram-nodes 3";

fn shifting() -> Folder {
    let folder = Folder::new();
    folder.run("generate --workload shifting --days 20 --requests 12000 --output log.csv");
    folder
}

#[test]
fn cutting_the_log_short_changes_no_earlier_decision_or_cost() {
    let folder = shifting();
    let whole = folder.json(&format!("backtest log.csv {SETTINGS}"));
    for days in [3, 13] {
        let cut =
            folder.json(&format!("backtest log.csv {SETTINGS} --until {}", START + days * DAY));
        for rule in ONLINE {
            let [whole, cut] = [&whole, &cut]
                .map(|result| result["strategies"][rule]["timeline"].as_array().unwrap());
            assert_eq!(cut[..], whole[..6 * days as usize], "{rule}");
            assert!(whole.iter().any(|step| step["control"] != whole[whole.len() - 1]["control"]));
        }
        for strategy in
            ONLINE.into_iter().chain(["dram-only", "keep-all", "break-even-ttl", "no-cache"])
        {
            let by_day_two = |result: &Value| {
                result["strategies"][strategy]["cost_over_time"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .find(|it| it["time"] == START + 2 * DAY)
                    .cloned()
                    .unwrap()
            };
            assert_eq!(by_day_two(&cut), by_day_two(&whole), "{strategy}");
        }
    }
}

#[test]
fn analyze_and_backtest_make_the_same_decisions() {
    let folder = shifting();
    let backtest = folder.json(&format!("backtest log.csv {SETTINGS}"));
    for rule in ONLINE {
        folder.run(&format!("analyze log.csv {SETTINGS} --rule {rule} --state {rule}"));
        let advice =
            folder.json(&format!("analyze log.csv {SETTINGS} --rule {rule} --state {rule}"));
        let (outcome, last) = (&backtest["strategies"][rule], &advice["timeline"][119]);
        assert_eq!(advice["timeline"], outcome["timeline"], "{rule}");
        assert_eq!(
            [&advice["osc"]["next_window"], &advice["osc"]["size_bytes"], &advice["dram"]["nodes"]],
            [&outcome["control"], &last["osc_size_bytes"], &last["dram_nodes"]]
        );
    }
}

#[test]
fn nothing_beats_the_oracle_and_hindsight_beats_fixed_guesses() {
    let result = shifting().json(&format!("backtest log.csv {SETTINGS}"));
    let (strategies, cost) = (result["strategies"].as_object().unwrap(), |name: &str| {
        number(&result["strategies"][name]["total_usd"])
    });
    assert_eq!(strategies.len(), 12);
    for (name, outcome) in strategies {
        assert!(cost(name) >= cost("oracle"), "{name}");
        assert!(
            ["p50", "p90", "p99"].map(|it| number(&outcome["latency_ms"][it])).is_sorted(),
            "{name}"
        );
        assert_eq!(
            outcome["cost_over_time"].as_array().unwrap().last().unwrap()["total_usd"],
            outcome["total_usd"]
        );
    }
    assert!(
        cost("best-fixed-size") <= cost("keep-all")
            && cost("best-fixed-ttl") <= cost("keep-all").min(cost("break-even-ttl"))
    );
    assert_eq!(result["forecast_errors"].as_array().unwrap().len(), 2);
}

#[test]
fn replication_and_dram_alone_on_a_case_worked_out_on_paper() {
    // 1 GiB is read at the start, and again a month of 730 hours later.
    let folder = Folder::new();
    folder.write(
        "log.csv",
        csv([START, START + 730 * 3600].map(|time| format!("{time},GET,a,1073741824,,"))),
    );
    let cost = |strategy: &str, more: &str| {
        number(
            &folder.json(&format!(
                "backtest log.csv --put-price 0 --get-price 0 --strategies {strategy} {more}"
            ))["strategies"][strategy]["total_usd"],
        )
    };
    for (found, expected) in [
        (cost("replicate", "--dark-data-share 0.75"), 4.0 * (0.09 + 0.023)),
        (cost("replicate", "--dark-data-share 0 --retention 365h"), 2.0 * 0.09 + 0.023 / 2.0),
        (cost("dram-only", "--dram-startup 0"), 0.09 + 730.0 * 0.252),
        (cost("dram-only", "--dram-startup 1m"), 2.0 * 0.09 + 730.0 * 0.252),
    ] {
        assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
    }
}

#[test]
fn the_rules_forget_idle_items_as_an_analysis_does() {
    let folder = Folder::new();
    folder.run("generate --workload zipf --requests 5000 --days 60 --output log.csv");
    let timelines = ["2d", "100d"].map(|idle| {
        let flags = format!("log.csv --window 6h --forget-after {idle} --rule macaron");
        let backtest = folder.json(&format!("backtest {flags} --strategies macaron"));
        let timeline = folder.json(&format!("analyze {flags}"))["timeline"].take();
        assert_eq!(backtest["strategies"]["macaron"]["timeline"], timeline, "{idle}");
        timeline
    });
    assert_ne!(timelines[0], timelines[1]);
    assert!(
        folder.failure("backtest log.csv --window 1s --strategies auto").contains("raise --window")
    );
}
