//! Workloads whose right answer is plain.

use crate::support::{DAY, Folder, START, csv, number};

const MIB: f64 = 1_048_576.0;
const RULES: [&str; 4] = ["auto", "macaron", "macaron-ttl", "adaptive-ttl"];

/// One read a minute of 1 MiB, of the object that `key` gives for the minute.
fn every_minute(days: u64, key: impl Fn(u64) -> String) -> Folder {
    let folder = Folder::new();
    folder.write(
        "log.csv",
        csv((0..days * 1440)
            .map(|minute| format!("{},GET,{},1048576,,", START + minute * 60, key(minute)))),
    );
    folder
}

#[test]
fn a_set_that_is_read_over_and_over_is_cached_whole() {
    let folder = every_minute(3, |minute| (minute % 50).to_string());
    for rule in RULES {
        let advice = folder.json(&format!("analyze log.csv --rule {rule}"));
        assert!(
            (50.0..57.0).contains(&(number(&advice["osc"]["size_bytes"]) / MIB)),
            "{rule}: {}",
            advice["osc"]
        );
        assert_eq!(advice["status"], "ready");
        // 730 hours of 60 MiB each, at $0.09 a GiB.
        assert!(
            (number(&advice["monthly"]["no_cache"]["egress_usd"]) - 730.0 * 60.0 / 1024.0 * 0.09)
                .abs()
                < 1e-9
        );
        assert!(
            advice["osc"]["reason"].as_str().unwrap().contains("lifecycle")
                == advice["osc"]["ttl_seconds"].is_u64()
        );
    }
}

#[test]
fn data_that_is_read_once_gets_no_cache_and_no_dram() {
    let folder = every_minute(3, |minute| minute.to_string());
    for rule in RULES {
        let advice = folder.json(&format!("analyze log.csv --rule {rule}"));
        assert_eq!([&advice["osc"]["size_bytes"], &advice["dram"]["nodes"]], [0, 0], "{rule}");
    }
}

#[test]
fn the_first_day_is_provisional_and_keeps_everything() {
    let advice = every_minute(1, |minute| (minute % 50).to_string())
        .json("analyze log.csv --until 2026-01-05T23:30:00Z");
    assert_eq!([&advice["status"], &advice["osc"]["next_window"]], ["observing", "keep_all"]);
    assert!(number(&advice["osc"]["size_bytes"]) >= 50.0 * MIB);
}

#[test]
fn short_lived_data_gets_a_short_ttl_once_that_is_sure() {
    let advice = every_minute(30, |minute| (minute / 10 + 10 - minute % 10).to_string())
        .json("analyze log.csv");
    assert!(
        number(&advice["osc"]["size_bytes"]) < 0.1 * number(&advice["sample"]["footprint_bytes"]),
        "{}",
        advice["osc"]
    );
}

#[test]
fn dram_follows_the_target_and_a_users_own_latency_profile() {
    let folder = every_minute(2, |minute| (minute % 50).to_string());
    folder.write("mine.csv", "tier,object_bytes,mean_ms\ndram,1,1\nosc,1,20\norigin,1,500\n");
    let nodes = |more: &str| {
        folder.json(&format!(
            "analyze log.csv --latency-profile mine.csv --dram-node-size 20MiB {more}"
        ))["dram"]
            .clone()
    };
    assert_eq!([&nodes("")["nodes"], &nodes("")["mean_latency_ms"]].map(number), [0.0, 20.0]);
    // A loop over 50 MiB hits only when all of it fits, in three nodes.
    let fast = nodes("--latency-target-ms 5");
    assert_eq!(
        [&fast["nodes"], &fast["size_bytes"], &fast["mean_latency_ms"]].map(number),
        [3.0, 60.0 * MIB, 1.0]
    );
}

#[test]
fn the_cheapest_policy_is_named_with_its_gain_over_lru() {
    // After a quiet start, a scan between the reads of a hot set pushes it out of an LRU cache.
    let folder = every_minute(3, |minute| {
        if minute % 2 == 0 || minute < 200 {
            (minute / 2 % 50).to_string()
        } else {
            format!("scan{minute}")
        }
    });
    let advice = folder.json("analyze log.csv --policy lru,sieve --rule macaron --storage-price 5");
    let [lru, sieve] = [0, 1].map(|index| &advice["policies"][index]);
    assert_eq!([&advice["osc"]["policy"], &sieve["policy"]], ["sieve", "sieve"]);
    assert!(
        number(&sieve["gain_over_lru_usd"]) > 0.0
            && number(&sieve["size_bytes"]) < number(&lru["size_bytes"])
    );
}

#[test]
fn each_origin_is_paid_at_its_own_price() {
    let folder = Folder::new();
    folder.write("log.csv", "time,bucket,key,size\n0,near,a,1073741824\n60,far,a,1073741824\n");
    let result = folder.json(
        "backtest log.csv --origin bucket=near,egress-price=0.01 --strategies no-cache,keep-all",
    );
    ["no-cache", "keep-all"].iter().for_each(|name| {
        assert!((number(&result["strategies"][name]["egress_usd"]) - 0.10).abs() < 1e-12)
    });
}

#[test]
fn write_back_is_credited_with_the_uploads_that_it_avoids() {
    let folder = Folder::new();
    folder.write(
        "log.csv",
        csv((0..2880).map(|minute| {
            format!("{},{},a,1048576,,", START + minute * 60, ["PUT", "GET"][minute as usize % 2])
        })),
    );
    let egress = |more: &str| {
        number(
            &folder.json(&format!("analyze log.csv --rule macaron {more}"))["monthly"]["with_osc"]
                ["egress_usd"],
        )
    };
    assert_eq!(egress(""), 0.0);
    assert!((egress("--write-back") / (-730.0 * 30.0 / 1024.0 * 0.09) - 1.0).abs() < 0.01);
}

#[test]
fn a_workload_that_flips_every_day_is_called_erratic() {
    let flipping = every_minute(8, |minute| {
        if (minute * 60 / DAY).is_multiple_of(2) { "hot".to_owned() } else { minute.to_string() }
    });
    assert!(flipping.json("analyze log.csv")["warnings"].to_string().contains("too erratic"));
    assert_eq!(
        every_minute(8, |minute| (minute % 50).to_string()).json("analyze log.csv")["forecast"]["erratic"],
        false
    );
}

#[test]
fn sampled_curves_are_near_the_exact_ones_and_say_how_near() {
    let folder = Folder::new();
    folder.run("generate --workload zipf --requests 300000 --objects 100000 --output log.csv");
    let [exact, sampled] = ["--sample-rate 1", "--item-budget 20000"]
        .map(|how| folder.json(&format!("curves log.csv --sizes 1MiB,200MiB,1GiB {how}")));
    assert_eq!(sampled["input"], exact["input"]);
    assert_eq!([&exact["points"][0]["reliable"], &sampled["points"][0]["reliable"]], [true, false]);
    for (exact, sampled) in [1, 2].map(|index| (&exact["points"][index], &sampled["points"][index]))
    {
        let (gap, error) = (
            (number(&sampled["miss_ratio"]) - number(&exact["miss_ratio"])).abs(),
            number(&sampled["miss_ratio_error"]),
        );
        assert!(gap > 0.0 && gap < error && error < 0.03, "{sampled} against {exact}");
    }
}

#[test]
fn the_size_has_room_for_a_burst_that_is_gone_a_minute_later() {
    let folder = Folder::new();
    let hour = |hour: u64| {
        [(0, "PUT"), (30, "GET"), (60, "DELETE")]
            .map(|(second, op)| format!("{},{op},{hour},104857600,,", START + hour * 3600 + second))
    };
    folder.write("log.csv", csv((0..72).flat_map(hour)));
    for rule in RULES {
        let size = &folder.json(&format!("analyze log.csv --rule {rule}"))["osc"]["size_bytes"];
        let curves = folder.json(&format!("curves log.csv --sizes {size}"));
        assert_eq!(curves["points"][0]["misses"], 0, "{rule}: {size}");
    }
}

#[test]
fn settings_without_effect_and_figures_that_are_rough_bring_warnings() {
    let folder = Folder::new();
    let reads: String = (0..600).map(|key| format!("{key},lake,{key},1000\n")).collect();
    folder.write("log.csv", format!("time,bucket,key,size\n{reads}"));
    for (flags, warning) in [
        ("--window 1m --origin bucket=typo,egress-price=0.01", "No read is from the bucket typo"),
        ("--window 1m --exclude-bucket typo", "The filters left nothing out"),
        ("--window 1m --sample-rate 0.1", "The sample has only"),
        ("--window 15m", "monthly figures are too low"),
    ] {
        let warnings = &folder.json(&format!("analyze log.csv {flags}"))["warnings"];
        assert!(warnings[0].as_str().unwrap().contains(warning), "{warnings}");
    }
    assert_eq!(folder.json("analyze log.csv --window 1m")["warnings"], serde_json::json!([]));
}

#[test]
fn a_price_list_given_as_a_flag_overrides_the_files_egress_price() {
    let folder = every_minute(1, |_| "a".to_owned());
    folder.write("mine.toml", "egress_price = 0.5");
    let advice = folder.json("analyze log.csv --config mine.toml --prices cross-region");
    assert_eq!(advice["prices"]["origins"][0]["egress_per_gb"], 0.02);
}
