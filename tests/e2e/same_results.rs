//! However a log is batched, grouped, ordered or resumed, the curves and the advice are the same.

use crate::support::{Folder, START, advice_of, csv};

/// Writes, deletes, several DRAM sizes and a falling sampling rate all take part.
const SETTINGS: &str = "--window 2h --item-budget 500 --dram-node-size 256MiB --max-dram-nodes 4";

fn log() -> (Folder, Vec<String>) {
    let folder = Folder::new();
    folder.run(
        "generate --workload write-heavy --requests 6000 --objects 1500 --days 2 --output log.csv",
    );
    let mut rows: Vec<_> = folder.read("log.csv").lines().skip(1).map(str::to_owned).collect();
    for row in rows.iter_mut().step_by(17) {
        *row = row.replace("GET", "DELETE");
    }
    folder.write("log.csv", csv(&rows));
    (folder, rows)
}

#[test]
fn one_invocation_per_mini_cache_on_the_emulator_equals_grouped_in_process() {
    let (folder, _) = log();
    let grouped = folder.json(&format!("analyze log.csv {SETTINGS}"));
    assert!(
        grouped["sample"]["rate"].as_f64() < Some(0.6)
            && grouped["curves"]["alc"].as_array().unwrap().len() > 3
    );
    for how in [
        "--runtime lambda",
        "--runtime lambda --caches-per-invocation all",
        "--caches-per-invocation 7",
    ] {
        assert_eq!(folder.json(&format!("analyze log.csv {SETTINGS} {how}")), grouped, "{how}");
    }
    assert_eq!(
        folder.json("curves log.csv --runtime lambda --sizes 1MiB,64MiB,1GiB"),
        folder.json("curves log.csv --sizes 1MiB,64MiB,1GiB")
    );
}

#[test]
fn one_window_at_a_time_equals_all_at_once_under_every_rule_and_with_other_policies() {
    let (folder, rows) = log();
    let window_of = |row: &String| (row[..10].parse::<u64>().unwrap() - START) / 7200;
    for (number, more) in [
        "--rule macaron --policy s3fifo,gds-lcf --write-back",
        "--rule adaptive-ttl --no-packing",
        "--rule auto --dram-policy arc",
    ]
    .iter()
    .enumerate()
    {
        let mut last = serde_json::Value::Null;
        for (index, window) in rows.chunk_by(|a, b| window_of(a) == window_of(b)).enumerate() {
            folder.write("window.csv", csv(window));
            let grouping = ["all", "9"][index % 2];
            last = folder.json(&format!("analyze window.csv --state state{number} --caches-per-invocation {grouping} {SETTINGS} {more}"));
        }
        assert_eq!(
            advice_of(&last),
            advice_of(&folder.json(&format!("analyze log.csv {SETTINGS} {more}"))),
            "{more}"
        );
    }
}

#[test]
fn a_run_resumed_in_the_middle_of_a_window_on_a_file_that_grew_equals_one_run() {
    let (folder, rows) = log();
    let whole = advice_of(&folder.json(&format!("analyze log.csv {SETTINGS}")));
    let mut last = serde_json::Value::Null;
    for (lines, runtime) in [
        (10, "in-process"),
        (2345, "lambda"),
        (2346, "in-process"),
        (rows.len(), "in-process"),
        (rows.len(), "in-process"),
    ] {
        folder.write("growing.csv", csv(&rows[..lines]));
        last = folder
            .json(&format!("analyze growing.csv --state state --runtime {runtime} {SETTINGS}"));
        assert_eq!(last["input"]["used_lines"], lines);
    }
    assert_eq!(advice_of(&last), whole);
    assert!(last["warnings"].to_string().contains("had been read before"));
}

#[test]
fn files_in_any_order_with_records_in_any_order_equal_the_sorted_log() {
    let (folder, mut rows) = log();
    rows.dedup_by(|a, b| a[..10] == b[..10]);
    folder.write("log.csv", csv(&rows));
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    rows.chunks(500)
        .enumerate()
        .for_each(|(index, rows)| folder.write(&format!("logs/{}/{index}", index % 3), csv(rows)));
    assert_eq!(advice_of(&folder.json("analyze logs")), advice_of(&folder.json("analyze log.csv")));
}

/// Standard input is always read to its end first, so it shows what the usual way gives.
#[test]
fn curves_are_the_same_whether_or_not_the_log_can_be_replayed_while_it_is_read() {
    let folder = Folder::new();
    folder.run("generate --workload downloads --requests 9000 --format s3 --output s3");
    folder.run("generate --workload write-heavy --requests 70000 --output csv");
    let (s3, csv) = (folder.read("s3"), folder.read("csv"));
    let twice =
        s3.lines().enumerate().flat_map(|(at, line)| [line].repeat(1 + usize::from(at % 50 == 0)));
    let repeated: String = twice.map(|line| format!("{line}\n")).collect();
    let (header, rows) = csv.split_once('\n').unwrap();
    for (name, log) in [
        ("repeated", repeated),
        ("malformed", format!("{csv}what\n")),
        ("late", format!("{csv}1767571200,GET,data/1,5,,\n")),
        ("stray-first", format!("{header}\n5,GET,a,5,,\n{rows}")),
        ("stray-last", format!("{csv}1769000000,GET,a,5,,\n")),
    ] {
        folder.write(name, log);
        let mut piped = folder.command("curves - --json");
        piped.stdin(std::fs::File::open(folder.path(name)).unwrap());
        let usual =
            crate::support::succeeded(piped.output().unwrap()).replace("standard input", name);
        assert!(folder.run(&format!("curves {name} --json")) == usual, "{name}");
    }
}
