use serde_json::Value;

use crate::support::{Folder, number};

const SPACE: &str = "search log.csv --block-sizes 1MiB,4MiB --osc-sizes 0,64MiB,1GiB --dram-nodes 0,1,2 --dram-node-size 64MiB --dram-node-price 0.0002 --dram-policies lru --promotion-hits 0,1";

fn log() -> Folder {
    let folder = Folder::new();
    folder.run("generate --requests 3000 --days 2 --output log.csv");
    folder
}

fn objectives(point: &Value) -> [f64; 3] {
    ["monthly_usd", "mean_latency_ms", "byte_miss_ratio"].map(|name| number(&point[name]))
}

#[test]
fn a_small_space_is_searched_in_full_and_the_frontier_is_what_nothing_beats() {
    let result = log().json(SPACE);
    let [all, frontier] = ["simulated", "frontier"]
        .map(|list| result[list].as_array().unwrap().iter().map(objectives).collect::<Vec<_>>());
    // For each block size, 5 object stores times 7 clusters, less the one that is no cache.
    assert_eq!((&result["exhaustive"], all.len()), (&Value::Bool(true), 2 * 34 + 1));
    for point in &all {
        let beaten =
            all.iter().any(|other| other != point && (0..3).all(|axis| other[axis] <= point[axis]));
        assert_eq!(frontier.contains(point), !beaten);
    }
    assert_eq!(objectives(&result["no_cache"])[2], 1.0);
}

#[test]
fn routing_promotion_and_ssd_each_have_their_effect() {
    let folder = log();
    let only = |more: &str| {
        let line = format!(
            "search log.csv --block-size 4MiB --osc-sizes 0 --dram-policies lru --dram-node-size 64MiB --dram-nodes 2 {more}"
        );
        objectives(&folder.json(&line)["simulated"][1])
    };
    let plain = only("--routing hash --promotion-hits 0");
    assert!(only("--routing random --promotion-hits 0")[2] > plain[2]);
    assert!(only("--routing hash --promotion-hits 200")[2] > 0.99);
    assert!(only("--routing hash --promotion-hits 0 --ssd-sizes 1GiB")[2] < plain[2]);
    let curves = folder.json("curves log.csv --sizes 128MiB");
    assert_eq!(
        plain[2],
        number(&curves["points"][0]["miss_bytes"]) / number(&curves["input"]["bytes_requested"])
    );
}

#[test]
fn the_best_meets_the_limits_and_its_file_gives_it_again_or_there_is_none() {
    let folder = log();
    let (cheapest, fast) = (
        folder.json(SPACE)["best"].clone(),
        folder.json(&format!("{SPACE} --max-latency-ms 180 --write-config best.toml"))["best"]
            .clone(),
    );
    assert!(
        objectives(&fast)[1] <= 180.0 && objectives(&fast)[0] > objectives(&cheapest)[0],
        "{fast} {cheapest}"
    );
    assert_eq!(folder.json("search log.csv --config best.toml")["best"], fast);
    assert_eq!(
        folder.json("analyze log.csv --config best.toml")["block_size_bytes"],
        fast["config"]["block_size_bytes"]
    );
    assert!(
        folder
            .run(&format!("{SPACE} --max-latency-ms 0.1"))
            .starts_with("No configuration stays within 0.1 ms")
    );
}

#[test]
fn a_budget_is_kept_to_and_a_seed_repeats_the_search() {
    let (folder, line) = (log(), format!("{SPACE} --budget 20"));
    let result = folder.json(&line);
    assert_eq!(
        (&result["exhaustive"], result["simulated"].as_array().unwrap().len()),
        (&Value::Bool(false), 20)
    );
    assert_eq!(result["simulated"][0], result["no_cache"]);
    assert_eq!(folder.json(&line), result);
    assert!(
        number(&result["best"]["monthly_usd"])
            < 1.05 * number(&folder.json(SPACE)["best"]["monthly_usd"])
    );
}
