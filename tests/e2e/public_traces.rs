//! The public traces and log samples, against figures from libCacheSim and a plain model.

use std::collections::BTreeMap;
use std::io::Read as _;

use serde_json::{Value, json};

use crate::ranged::logs::{Form, Read, write};
use crate::support::{Folder, number, root};

/// A folder in which `data` is the test data.
fn with_data() -> (Folder, Value) {
    let folder = Folder::new();
    std::os::unix::fs::symlink(
        root().join(std::env::var("CACHEFIT_TEST_DATA").unwrap()),
        folder.path("data"),
    )
    .unwrap();
    let expected = serde_json::from_str(&folder.read("data/expected.json")).unwrap();
    (folder, expected)
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn curves_match_to_the_byte_and_arc_and_s3fifo_within_a_hundredth() {
    let (folder, expected) = with_data();
    for case in expected["curves"].as_array().unwrap() {
        let [trace, block, policy] =
            ["trace", "block_size", "policy"].map(|field| text(&case[field]));
        let points = case["points"].as_array().unwrap();
        let sizes =
            points.iter().map(|point| text(&point["size_bytes"])).collect::<Vec<_>>().join(",");
        let found = folder.json(&format!("curves data/traces/{trace} --sample-rate 1 --block-size {block} --policy {policy} --sizes {sizes}"));
        ["gets", "bytes_requested", "block_reads"]
            .iter()
            .for_each(|count| assert_eq!(found["input"][count], case[count], "{trace}"));
        for (index, point) in points.iter().enumerate() {
            let found = &found["points"][index];
            if ["arc", "s3fifo"].contains(&&*policy) {
                assert!(
                    (number(&found["miss_ratio"])
                        - number(&point["misses"]) / number(&case["block_reads"]))
                    .abs()
                        <= 0.01,
                    "{policy}"
                );
            } else {
                assert_eq!(
                    [&found["misses"], &found["miss_bytes"]],
                    [&point["misses"], &point["miss_bytes"]],
                    "{trace} {policy}"
                );
            }
        }
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn backtest_costs_match_to_a_thousandth() {
    let (folder, expected) = with_data();
    for case in expected["costs"].as_array().unwrap() {
        let flags = ["block_size", "egress_price", "storage_price", "put_price", "get_price"]
            .map(|name| format!("--{} {}", name.replace('_', "-"), case[name]));
        let totals = case["total_usd"].as_object().unwrap();
        let strategies = totals.keys().cloned().collect::<Vec<_>>().join(",");
        let found = folder.json(&format!(
            "backtest data/traces/{} --no-packing --strategies {strategies} {}",
            text(&case["trace"]),
            flags.join(" ")
        ));
        for (strategy, usd) in totals {
            assert!(
                (number(&found["strategies"][strategy]["total_usd"]) / number(usd) - 1.0).abs()
                    < 0.001,
                "{strategy} in {case}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn the_long_traces_get_a_cache_and_the_uber_trace_gets_none() {
    let (folder, _) = with_data();
    for rule in ["auto", "macaron"] {
        let [calgary, mixed, blocks, uber] =
            ["calgary-92-days", "mixed-synthetic", "cloudphysics", "uber-presto"].map(|trace| {
                folder.json(&format!("analyze data/traces/{trace}.csv.gz --rule {rule}"))
            });
        for long in [calgary, mixed] {
            assert_eq!(long["status"], "ready");
            assert!(
                number(&long["monthly"]["saving_usd"])
                    > 0.5 * number(&long["monthly"]["no_cache"]["total_usd"])
            );
            assert!(
                number(&long["osc"]["size_bytes"])
                    <= 1.13 * number(&long["sample"]["footprint_bytes"])
            );
        }
        assert!(blocks["status"] == "observing" && number(&blocks["osc"]["size_bytes"]) > 0.0);
        assert_eq!(
            [&uber["osc"]["size_bytes"], &uber["dram"]["nodes"], &uber["monthly"]["saving_usd"]],
            [&json!(0), &json!(0), &json!(0.0)]
        );
        assert!(uber["summary"].to_string().contains("Smaller blocks, down to"));
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn on_the_uber_trace_small_blocks_fetch_less_than_no_cache_and_large_ones_far_more() {
    let found = with_data().0.json("search data/traces/uber-presto.csv.gz --block-sizes 16KiB,4MiB --osc-sizes 256GiB --osc-policies lru --dram-nodes 0");
    let fetched = [0, 1].map(|index| number(&found["by_block_size"][index]["byte_miss_ratio"]));
    assert!(fetched[0] < 1.0 && fetched[1] > 2.0, "{fetched:?}");
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn every_log_sample_is_recognised_and_the_edge_cases_add_up() {
    let (folder, _) = with_data();
    for sample in std::fs::read_dir(folder.path("data/formats"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
    {
        let found = folder.json(&format!("curves data/formats/{sample} --sizes 1GiB"));
        assert_eq!(
            found["input"]["malformed_lines"],
            u64::from(sample == "s3-edge-cases.log"),
            "{sample}"
        );
    }
    let found = folder.json("curves data/formats/s3-edge-cases.log --sizes 1GiB");
    assert_eq!(
        ["gets", "puts", "deletes", "bytes_requested", "repeated_lines"]
            .map(|count| number(&found["input"][count])),
        [9., 1., 3., 7800., 1.]
    );
    assert_eq!(
        found["input"]["ignored_lines"],
        json!({ "not_modified": 1, "failed": 1, "head": 1, "other_operation": 1 })
    );
    assert_eq!([&found["points"][0]["misses"], &found["points"][0]["miss_bytes"]], [4, 8200]);
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn every_export_gives_its_expected_values() {
    let (folder, _) = with_data();
    let cases: BTreeMap<String, BTreeMap<String, Value>> =
        serde_json::from_str(&folder.read("data/exports/expected.json")).unwrap();
    assert!(!cases.is_empty());
    for (name, mut expected) in cases {
        let flags: Vec<String> =
            expected.remove("flags").map_or(Vec::new(), |it| serde_json::from_value(it).unwrap());
        expected.remove("may_refuse");
        let found =
            folder.json(&format!("curves data/exports/{name} --sizes 1TiB {}", flags.join(" ")));
        let [first, last] = ["first_time_us", "last_time_us"]
            .map(|it| found["input"][it].as_u64().unwrap() / 1_000_000);
        for (field, value) in expected {
            let own = match &*field {
                "misses" | "miss_bytes" => found["points"][0][&field].clone(),
                "first_time" => json!(first),
                "seconds" => json!(last - first),
                _ => found["input"][&field].clone(),
            };
            assert_eq!(own, value, "{name}: {field}");
        }
        assert_eq!(
            [&found["input"]["malformed_lines"], &found["input"]["skipped_files"]],
            [0, 0],
            "{name}"
        );
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn the_uber_trace_as_an_s3_log_fetches_about_what_it_does_with_offsets() {
    let (folder, _) = with_data();
    let mut table = String::new();
    let file = std::fs::File::open(folder.path("data/traces/uber-presto.csv.gz")).unwrap();
    flate2::read::GzDecoder::new(file).read_to_string(&mut table).unwrap();
    let read = |row: &str| {
        let cells: Vec<_> = row.split(',').collect();
        let [time, object, offset, length] =
            [0, 2, 4, 5].map(|at| cells[at].parse::<f64>().unwrap() as u64);
        Read { time, object, size: 0, offset, length }
    };
    let mut reads: Vec<_> = table.lines().skip(1).map(read).collect();
    // The trace has no sizes, so each object ends at its furthest byte read.
    let mut sizes = BTreeMap::<u64, u64>::new();
    for read in &reads {
        let size = sizes.entry(read.object).or_default();
        *size = (read.offset + read.length).max(*size);
    }
    reads.iter_mut().for_each(|read| read.size = sizes[&read.object]);
    folder.write("truth", write(Form::Truth, &reads));
    folder.write("s3", write(Form::S3, &reads));
    for (block, allowed) in [("64KiB", 0.12), ("1MiB", 0.5)] {
        let [truth, guess] = ["truth", "s3"].map(|log| {
            let line = format!("curves {log} --sizes 1TiB --sample-rate 1 --block-size {block}");
            number(&folder.json(&line)["points"][0]["miss_bytes"])
        });
        assert!((guess / truth - 1.0).abs() <= allowed, "{block}: {guess} for {truth}");
    }
}
