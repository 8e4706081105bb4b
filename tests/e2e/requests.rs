//! Request fees and round trips, counted as the proxy makes them.

use serde_json::Value;

use crate::support::{Folder, START, csv, number};

/// A dollar for each GET.
const FEES: &str = "--get-price 1000 --put-price 0 --block-size 1KiB";

/// One object of 41 blocks is read whole, ten times.
fn ten_reads() -> Folder {
    let folder = Folder::new();
    folder.write("log.csv", csv((0..10).map(|at| format!("{},GET,a,41984,,", START + 60 * at))));
    folder
}

fn close(value: &Value, expected: f64) -> bool {
    (number(value) - expected).abs() <= 1e-9 * expected.abs()
}

#[test]
fn adjacent_blocks_are_one_request_and_a_check_is_one_more_for_each_hit() {
    let folder = ten_reads();
    // One fetch, and nine hits that span two packs each.
    for (flags, requests) in [
        ("", 19.0),
        ("--revalidate always", 28.0),
        ("--revalidate 0.5", 23.5),
        ("--no-packing", 370.0),
    ] {
        let result = folder.json(&format!("backtest log.csv {FEES} {flags}"));
        let fees = |strategy: &str| &result["strategies"][strategy]["requests_usd"];
        assert!(close(fees("keep-all"), requests), "{flags}: {}", fees("keep-all"));
        assert!(
            close(fees("no-cache"), 10.0)
                && result["prices"]["origins"][0]["get_per_1000"] == 1000.0
        );
    }
}

#[test]
fn a_check_adds_the_origins_round_trip_to_hits_alone() {
    let folder = ten_reads();
    folder.write("profile.csv", "tier,object_bytes,mean_ms\ndram,1,1\nosc,1,20\norigin,1,100\n");
    let mean_ms = |flags: &str| {
        let line =
            format!("backtest log.csv --latency-profile profile.csv --strategies keep-all {flags}");
        number(&folder.json(&line)["strategies"]["keep-all"]["latency_ms"]["mean"]).round()
    };
    assert_eq!([mean_ms(""), mean_ms("--revalidate always")], [28.0, 118.0]);
}

#[test]
fn checks_lower_the_saving_in_every_command_and_leave_the_bill_without_a_cache() {
    let folder = Folder::new();
    folder.run(
        "generate --workload repetitive --object-size 32KiB --requests 20000 --output log.csv",
    );
    let one = "--osc-sizes 1GiB --osc-policies lru --dram-nodes 0 --block-sizes 4MiB";
    let [plain, checked] = ["never", "always"]
        .map(|it| folder.json(&format!("analyze log.csv {one} --revalidate {it}")));
    let no_cache = &plain["monthly"]["no_cache"];
    assert!(close(&checked["monthly"]["no_cache"]["total_usd"], number(&no_cache["total_usd"])));
    assert_eq!((&checked["prices"], number(&checked["revalidate"])), (&plain["prices"], 1.0));
    for part in ["monthly", "configured"] {
        let lost = number(&plain[part]["saving_usd"]) - number(&checked[part]["saving_usd"]);
        let share = lost / number(&no_cache["requests_usd"]);
        assert!((0.5..1.0).contains(&share), "{part}: {share}");
    }
    assert!(plain["assumptions"].to_string().contains("--revalidate always"));
    assert!(folder.failure("analyze log.csv --revalidate 5m").contains("a share from 0 to 1"));
}

#[test]
fn checks_can_make_a_cache_of_tiny_objects_a_loss() {
    let folder = Folder::new();
    folder.write(
        "log.csv",
        csv((0..20_000).map(|at| format!("{},GET,{},3000,,", START + 20 * at, at % 50))),
    );
    let control = |flags: &str| {
        folder.json(&format!("analyze log.csv {flags}"))["osc"]["next_window"].clone()
    };
    assert!(control("") != "no_cache" && control("--revalidate always") == "no_cache");
}

#[test]
fn a_simulated_cache_knows_whose_blocks_miss() {
    let folder = Folder::new();
    let hot = (0..100).map(|at| format!("{},GET,hot,1024,,", START + 3 * at));
    // Blocks 2 and 3 miss; then 0 and 1 miss, 2 and 3 hit, and 4 to 99 miss.
    let cold = [(300, "2048,2048"), (303, "0,102400")]
        .map(|(at, range)| format!("{},GET,cold,102400,{range}", START + at));
    folder.write("log.csv", csv(hot.chain(cold)));
    let result = folder.json(&format!("backtest log.csv {FEES} --strategies keep-all,oracle"));
    let fees = |strategy: &str| &result["strategies"][strategy]["requests_usd"];
    assert!(close(fees("keep-all"), 100.0 + 1.0 + 3.0), "{}", fees("keep-all"));
    assert!(close(fees("oracle"), 3.0), "{}", fees("oracle"));
}

#[test]
fn a_hit_in_the_pack_that_is_being_filled_is_free() {
    let folder = Folder::new();
    folder.write("log.csv", csv([0, 1, 1, 2, 9].map(|at| format!("{},GET,a,1024,,", START + at))));
    let result = folder.json(&format!("backtest log.csv {FEES} --strategies keep-all"));
    assert!(close(&result["strategies"]["keep-all"]["requests_usd"], 3.0));
}
