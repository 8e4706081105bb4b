//! `slack` and `analyze --traces`, on traces of real services and on made-up ones.

use serde_json::{Value, json};

use crate::support::{Folder, START, csv, number, root};

/// 200 requests that take 20 ms and two reads in a row. A read takes 100 to 299 ms.
pub fn traces(service: &str) -> String {
    let trace = |at: u64| {
        let read_us = (100 + at) * 1000;
        let span = |id: &str, parent: &str, name: &str, start_us: u64, duration_us: u64| {
            json!({
                "traceId": format!("{:x}", at + 1), "id": id, "parentId": parent, "name": name,
                "timestamp": START * 1_000_000 + start_us, "duration": duration_us,
                "localEndpoint": {"serviceName": service},
            })
        };
        [
            span("1", "", "GET /", 0, 20_000 + 2 * read_us),
            span("2", "1", "S3.GetObject", 10_000, read_us),
            span("3", "1", "S3.GetObject", 10_000 + read_us, read_us),
        ]
    };
    (0..200).flat_map(trace).collect::<Value>().to_string()
}

/// With those traces, and three days of reads of 50 objects of `bytes`.
fn with_log(bytes: u64) -> Folder {
    let folder = Folder::new();
    let row = |at: u64| format!("{},GET,{},{bytes},,", START + at * 30, at % 50);
    folder.write("log.csv", csv((0..8640).map(row)));
    folder.write("traces.json", traces("shop"));
    folder
}

/// Kolmogorov's D between two lists of percentiles.
fn distance(one: &Value, other: &Value) -> f64 {
    let [one, other]: [Vec<_>; 2] =
        [one, other].map(|all| all.as_array().unwrap().iter().map(number).collect());
    assert_eq!([one.len(), other.len()], [99, 99]);
    let below = |all: &[f64], time: f64| all.partition_point(|&it| it <= time);
    let gaps = one.iter().chain(&other).map(|&it| below(&one, it).abs_diff(below(&other, it)));
    gaps.max().unwrap() as f64 / 100.0
}

/// The D of the forecast from `before` against the run `after`, which must be far from `before`.
fn error(folder: &Folder, before: &str, delay: &str, after: &str) -> f64 {
    let forecast = folder.json(&format!("slack {before} --delay {delay}"));
    let measured = &folder.json(&format!("slack {after}"))["observed_ms"];
    assert!(distance(&forecast["observed_ms"], measured) > 0.4, "{delay}");
    distance(&forecast["predicted_ms"], measured)
}

fn linked_to(path: &str) -> Folder {
    let folder = Folder::new();
    std::os::unix::fs::symlink(root().join(path), folder.path("in")).unwrap();
    folder
}

#[test]
fn each_recorded_run_of_a_real_service_is_forecast_from_the_other() {
    let (folder, usual, slow) =
        (linked_to("tests/recorded"), "in/usual.json.gz", "in/slow.json.gz");
    let errors = [error(&folder, usual, "S3=25ms", slow), error(&folder, slow, "s3=-25ms", usual)];
    assert!(errors.iter().all(|&it| it <= 0.06), "{errors:?}");

    // The slow run is what that goal allows, so its reads are about as slow as they may be.
    let measured = &folder.json(&format!("slack {slow} --slo mean=1s"))["slo"];
    let goal = format!("slack {usual} --slo mean={}ms", measured["observed_ms"]);
    let highest_ms = number(&folder.json(&goal)["slo"]["highest_mean_read_ms"]);
    assert!((highest_ms / number(&measured["mean_read_ms"]) - 1.0).abs() < 0.1, "{highest_ms}");
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn nezhas_delayed_runs_are_forecast_from_its_baseline() {
    let folder = linked_to(&std::env::var("CACHEFIT_TEST_DATA").unwrap());
    let run = |name: &str| format!("in/spans/nezha-{name}.jaeger.json.gz");
    let errors = [("productcatalog", 98), ("cart", 214), ("ad", 502)].map(|(name, ms)| {
        let delay = format!("{name}service={ms}ms");
        error(&folder, &run("baseline"), &delay, &run(&format!("delay-{name}")))
    });
    assert!(errors.iter().all(|&it| it <= 0.15), "{errors:?}");
    assert!(errors.iter().sum::<f64>() / 3.0 <= 0.11, "{errors:?}");
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs CACHEFIT_TEST_DATA")]
fn the_hotels_calls_are_serial_and_the_media_services_uploads_parallel() {
    let folder = linked_to(&std::env::var("CACHEFIT_TEST_DATA").unwrap());
    let slack_ms = |name: &str, service: &str| {
        let answer =
            folder.json(&format!("slack in/spans/traceweaver-{name}-load25.jaeger.json.gz"));
        assert_eq!(answer["input"]["used_spans"], answer["input"]["spans"]);
        let mut calls = answer["calls"].as_array().unwrap().iter();
        number(&calls.find(|it| it["service"] == service).unwrap()["slack_ms"])
    };
    assert_eq!(slack_ms("hotel", "geo"), 0.0);
    assert!(slack_ms("media", "text-service") > 1.0);
}

#[test]
fn the_text_gives_the_forecast_and_the_goal() {
    let text = with_log(1).run("slack traces.json --delay S3=-50ms --slo p50=219ms");
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let expected = [
        "200 requests took 418 ms at the median and 598 ms at p95.",
        "With S3 50 ms faster, that becomes 318 ms and 498 ms.",
        "To meet p50=219ms, reads of objects may take 99.75 ms on average",
        "Reads 400 of shop S3.GetObject",
        "shop S3.GetObject * 400 199 ms 100% 0 ms 0 ms",
    ];
    expected.iter().for_each(|part| assert!(text.contains(part), "{part}\n{text}"));
}

#[test]
fn a_mistake_is_named() {
    let folder = with_log(1);
    let cases = [
        (
            "slack traces.json --delay shopp=1ms",
            "no service shopp in the traces; did you mean shop?",
        ),
        ("slack traces.json --delay x=1ms", "they have S3, shop"),
        ("slack traces.json --delay shop=1", "SERVICE=TIME"),
        ("slack traces.json --slo 800ms", "p95=800ms"),
        ("slack traces.json --slo p95=1s --read-span blob", "no span matches"),
        ("slack traces.json --report traces.json", "traces.json"),
        ("slack log.csv", "log.csv: it is not JSON"),
        ("slack missing", "missing"),
        ("analyze log.csv --slo p95=1s", "need --traces"),
        ("analyze log.csv --traces traces.json --slo p95=1s --latency-target-ms 9", "leave out"),
    ];
    for (line, why) in cases {
        let errors = folder.failure(line);
        assert!(errors.contains(why), "{line}: {errors}");
    }
}

#[test]
fn a_goal_sizes_dram_as_the_setting_that_it_prints_does() {
    let folder = with_log(1 << 20);
    let answer = folder.json("analyze log.csv --traces traces.json --slo p95=100ms");
    let (all, alone) = (&answer["end_to_end"], folder.json("slack traces.json --slo p95=100ms"));
    assert_eq!(all["highest_mean_read_ms"], alone["slo"]["highest_mean_read_ms"]);
    // The read at p95 is 289 ms where the mean is 199.5, and may take 40.
    assert_eq!(all["latency_target_ms"], 27.61);
    assert!(all["summary"].as_str().unwrap().contains("latency_target_ms=27.61"));

    let plain = folder.json("analyze log.csv --latency-target-ms 27.61");
    for part in ["dram", "steady_dram", "osc", "monthly"] {
        assert_eq!(answer[part], plain[part], "{part}");
    }
    let cases = all["cases"].as_array().unwrap();
    let verdicts: Value = cases.iter().map(|it| json!([it["name"], it["meets_goal"]])).collect();
    assert_eq!(
        verdicts,
        json!([["traced", false], ["no_cache", false], ["osc", false], ["dram", true]])
    );
    assert_eq!(cases[3]["dram_nodes"], answer["dram"]["steady_nodes"]);
    let no_cache_ms = 20.0 + 2.0 * number(&cases[1]["mean_read_ms"]) * 289.0 / 199.5;
    assert!((number(&cases[1]["latency_ms"]) - no_cache_ms).abs() < 1e-6);
    let means_ms =
        [&cases[3]["mean_read_ms"], &plain["steady_dram"]["mean_latency_ms"]].map(number);
    assert!((means_ms[0] - means_ms[1]).abs() < 1e-6);
    let summary = answer["summary"].as_str().unwrap();
    assert!(summary.contains("The goal p95=100ms takes the cache and 1 DRAM node"), "{summary}");
}

#[test]
fn misses_decide_the_tail_and_not_the_median() {
    let folder = with_log(1);
    let key = |at: u64| if at.is_multiple_of(5) { at + 50 } else { at % 50 };
    let row = |at: u64| format!("{},GET,{},1048576,,", START + at * 30, key(at));
    folder.write("log.csv", csv((0..8640).map(row)));
    let answer = |goal| folder.json(&format!("analyze log.csv --traces traces.json --slo {goal}"));

    // A fifth of the reads miss, and the mean alone would meet this.
    let tail = answer("p95=600ms");
    let (dram, summary) = (&tail["end_to_end"]["cases"][3], tail["summary"].as_str().unwrap());
    assert!(number(&dram["mean_read_ms"]) < number(&tail["end_to_end"]["highest_mean_read_ms"]));
    assert!((number(&dram["miss_share"]) - 0.2).abs() < 0.02 && dram["meets_goal"] == false);
    assert!(summary.contains("The goal p95=600ms is out of reach"), "{summary}");
    assert!(
        tail["steady_dram"]["is_advised"] == false
            && tail["end_to_end"]["latency_target_ms"].is_null()
    );

    // The mean alone would miss this.
    let median = answer("p50=60ms");
    let dram = &median["end_to_end"]["cases"][3];
    assert!(number(&dram["mean_read_ms"]) > number(&median["end_to_end"]["highest_mean_read_ms"]));
    assert_eq!(dram["meets_goal"], true);
    assert!(median["summary"].as_str().unwrap().contains("To meet the latency target"));
}

#[test]
fn a_cap_on_the_nodes_is_named_where_it_rules_the_goal_out() {
    let line = "analyze log.csv --traces traces.json --slo p95=100ms --dram-node-size 16MiB";
    let folder = with_log(1 << 20);
    assert_eq!(folder.json(line)["steady_dram"]["nodes"], 4);
    let capped = folder.json(&format!("{line} --max-dram-nodes 2"));
    let summary = capped["summary"].as_str().unwrap();
    assert!(summary.contains("more DRAM than --max-dram-nodes 2 allows"), "{summary}");
    assert!(!capped["end_to_end"]["summary"].as_str().unwrap().contains("misses stay slow"));
}

#[test]
fn misses_are_counted_whatever_their_size_and_a_bucket_has_its_own_latency() {
    let folder = with_log(1);
    // One read in fifty is of a new object, a hundred times as large as the others.
    let row = |at: u64| match at % 50 {
        0 => format!("{},far,new-{at},{}\n", START + at * 30, 100 << 20),
        key => format!("{},far,{key},{}\n", START + at * 30, 1 << 20),
    };
    folder.write(
        "log.csv",
        format!("time,bucket,key,size\n{}", String::from_iter((0..8650).map(row))),
    );
    let cases = |flags: &str| {
        let line = format!("analyze log.csv --traces traces.json --block-size none {flags}");
        folder.json(&line)["end_to_end"]["cases"].take()
    };
    let (near, far) = (cases(""), cases("--latency-profile us-east-1:eu-central-1"));
    assert!((number(&near[3]["miss_share"]) - (173.0 + 49.0) / 8650.0).abs() < 1e-9, "{near}");
    assert_ne!(near[1], far[1]);
    assert_eq!(cases("--origin bucket=far,latency-profile=us-east-1:eu-central-1"), far);
    assert_eq!(cases("--latency-target-ms 100000"), near);
}

#[test]
fn a_sample_gives_the_figures_of_the_whole_log() {
    let folder = with_log(1);
    // Four reads in five are of one object, which most samples lack.
    let key = |at: u64| if at.is_multiple_of(5) { at + 1 } else { 0 };
    for (name, bytes) in [("small.csv", 1 << 20), ("large.csv", 20 << 20)] {
        let row = |at: u64| format!("{},GET,{},{bytes},,", START + at * 30, key(at));
        folder.write(name, csv((0..8640).map(row)));
        let cases = |flags: &str| {
            folder.json(&format!("analyze {name} --traces traces.json {flags}"))["end_to_end"]["cases"].take()
        };
        let exact = cases("");
        for seed in 1..4 {
            let sampled = cases(&format!("--sample-rate 0.3 --seed {seed}"));
            let off = |case: &str, field: &str| {
                let of = |all: &Value| {
                    number(
                        &all.as_array().unwrap().iter().find(|it| it["name"] == case).unwrap()
                            [field],
                    )
                };
                (of(&sampled) / of(&exact) - 1.0).abs()
            };
            assert!(off("no_cache", "mean_read_ms") < 0.001, "{name} {sampled}");
            let most = off("dram", "miss_share").max(off("dram", "mean_read_ms"));
            assert!(most < 0.15, "{name} {sampled}");
        }
    }
}

#[test]
fn checks_are_named_where_they_rule_the_goal_out() {
    let line = "analyze log.csv --traces traces.json --slo p50=100ms --revalidate always";
    let summary = with_log(1 << 20).json(line)["summary"].to_string();
    assert!(summary.contains("100% of hits waiting for a check"), "{summary}");
}

#[test]
fn figures_from_a_part_of_the_stored_log_say_so() {
    let folder = with_log(1 << 20);
    folder.json("analyze log.csv --state state");
    folder.write(
        "more.csv",
        csv((9000..9500).map(|at| format!("{},GET,1,1048576,,", START + at * 30))),
    );
    let line = "analyze more.csv --traces traces.json --state state";
    assert!(folder.failure(&format!("{line} --slo p95=1s")).contains("--slo needs the whole log"));
    let answer = folder.json(line);
    assert!(answer["warnings"].to_string().contains("rest on the 500 reads in these logs"));
    let whole =
        folder.json("analyze log.csv more.csv --traces traces.json --state state --slo p95=1s");
    assert!(whole["end_to_end"]["latency_target_ms"].is_number());
}

#[test]
fn a_state_folder_keeps_the_end_to_end_figures() {
    let folder = with_log(1 << 20);
    let answer = folder.json("analyze log.csv --traces traces.json --slo p95=100ms --state state");
    let stored = folder.json("status state");
    assert!(answer["end_to_end"].is_object());
    assert_eq!(
        [&stored["end_to_end"], &stored["summary"]],
        [&answer["end_to_end"], &answer["summary"]]
    );
}

#[test]
fn a_read_of_many_blocks_asks_more_of_each() {
    let answer = with_log(16 << 20).json("analyze log.csv --traces traces.json --slo mean=300ms");
    let [blocks, times, read_ms, block_ms] =
        ["blocks_per_read", "read_over_block", "highest_mean_read_ms", "latency_target_ms"]
            .map(|field| number(&answer["end_to_end"][field]));
    assert!(blocks == 4.0 && times > 1.5 && times <= 4.0, "{times}");
    assert!((read_ms / times - block_ms).abs() < 0.01);
}

#[test]
fn a_goal_that_storage_cannot_meet_buys_no_dram() {
    let folder = with_log(1 << 20);
    let answer = folder.json("analyze log.csv --traces traces.json --slo p95=19ms");
    let summary = answer["end_to_end"]["summary"].as_str().unwrap();
    assert!(summary.starts_with("Storage alone cannot meet p95=19ms"), "{summary}");
    assert!(answer["summary"].as_str().unwrap().ends_with("it would still be 20 ms."));
    assert_eq!(answer["steady_dram"]["is_advised"], false);
}
