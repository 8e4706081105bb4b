//! `analyze --state` on logs that are still being written, or that come out of order.

use serde_json::json;

use crate::state::{files, half_done};
use crate::support::{DAY, Folder, START, advice_of, csv};

const SMALL: &str = "--max-dram-nodes 0 --window 1h";
const HOUR: u64 = 3600;

/// A read every ten minutes of `times`.
fn rows(times: std::ops::Range<u64>) -> impl Iterator<Item = String> {
    times.step_by(600).map(|time| format!("{},GET,k{},2980966", START + time, time % 7))
}

fn table(times: std::ops::Range<u64>) -> String {
    rows(times).fold("time,op,key,size\n".to_owned(), |log, row| log + &row + "\n")
}

#[test]
fn a_half_written_last_line_waits_for_the_next_run() {
    let (folder, log) = (Folder::new(), table(0..DAY));
    let run = || folder.json(&format!("analyze log.csv --state state --strict {SMALL}"));
    folder.write("log.csv", log.strip_suffix("66\n").unwrap());
    let first = run();
    assert_eq!(first["input"]["bytes_requested"], 143 * 2_980_966);
    assert!(first["warnings"].to_string().contains("waits for the next run: log.csv"));
    // A writer that stalls does not make the half line final.
    run();
    folder.write("log.csv", &log);
    assert_eq!(advice_of(&run()), advice_of(&folder.json(&format!("analyze log.csv {SMALL}"))));
}

#[test]
fn a_log_that_is_read_while_it_grows_gives_what_the_whole_log_does() {
    let folder = Folder::new();
    folder.run("generate --requests 300 --days 1 --format s3 --output s3");
    let records =
        (0..144).map(|at| json!({ "time": START + at * 600, "key": at % 9, "size": 12345 }));
    let records: Vec<_> = records.map(|record| record.to_string()).collect();
    let quoted = table(0..DAY).replace(",k3,", ",\"k\n3\",");
    for (name, log) in [
        ("s3", folder.read("s3")),
        ("lines", records.join("\n")),
        ("array", format!("[{}]", records.join(",\n"))),
        ("quoted", quoted.clone()),
        ("windows", table(0..DAY).replace('\n', "\r\n")),
    ] {
        let in_quotes = quoted.rfind("\n3").filter(|_| name == "quoted").map(|at| at + 1);
        let mut ends =
            vec![log.len() / 3, log.len() / 3 + 1, log.len() / 2, log.len() - 3, log.len() - 1];
        ends.extend(in_quotes);
        ends.sort_unstable();
        let run = |end: usize| {
            folder.write(name, &log[..end]);
            folder.json(&format!("analyze {name} --state state-{name} {SMALL}"))
        };
        ends.into_iter().for_each(|end| drop(run(end)));
        let (grown, whole) = (run(log.len()), folder.json(&format!("analyze {name} {SMALL}")));
        assert_eq!(advice_of(&grown), advice_of(&whole), "{name}");
        assert_eq!(grown["input"]["malformed_lines"], 0, "{name}");
    }
}

#[test]
fn finished_files_without_a_last_line_end_lose_nothing() {
    let folder = Folder::new();
    (0..3).for_each(|day| {
        folder.write(&format!("logs/{day}"), table(day * DAY..(day + 1) * DAY).trim_end())
    });
    let whole = advice_of(&folder.json(&format!("analyze logs {SMALL}")));
    for (state, runs) in [("apart", &["logs/0", "logs/1", "logs/2"][..]), ("together", &["logs"])] {
        let run = |logs: &str| folder.json(&format!("analyze {logs} --state {state} {SMALL}"));
        let answers: Vec<_> = runs.iter().map(|logs| run(logs)).collect();
        assert_eq!(answers.last().unwrap()["input"]["gets"], 3 * 144 - 1, "{state}");
        let again = run("logs");
        assert_eq!((advice_of(&again), &again["input"]["late_lines"]), (whole.clone(), &json!(0)));
    }
}

#[test]
fn logs_within_the_lateness_are_put_in_their_place() {
    let folder = Folder::new();
    folder.write("logs/a", table(0..DAY));
    folder.run(&format!("analyze logs --state state {SMALL}"));
    folder.write("logs/b", table(DAY - 3 * HOUR + 7..DAY));
    let resumed = folder.json(&format!("analyze logs --state state {SMALL}"));
    assert_eq!(resumed["input"]["late_lines"], 0);
    assert_eq!(advice_of(&resumed), advice_of(&folder.json(&format!("analyze logs {SMALL}"))));

    let run = format!("analyze --state short --lateness 1h {SMALL}");
    folder.run(&format!("{run} logs/a"));
    assert!(folder.failure(&format!("{run} logs")).contains("--lateness"));
}

#[test]
fn older_logs_are_refused_with_ways_on_that_work() {
    let folder = half_done();
    folder.run("analyze 2.csv --state newer");
    std::fs::remove_dir_all(folder.path("state")).unwrap();
    std::fs::rename(folder.path("newer"), folder.path("state")).unwrap();
    let (before, newer) = (files(&folder), advice_of(&folder.json("analyze 2.csv")));

    let error = folder.failure("analyze 1.csv 2.csv --state state");
    assert!(error.contains("3,000 records from before that, in 1.csv"), "{error}");
    assert!(error.contains("--lineage") && error.contains("--skip-older"), "{error}");
    assert!(files(&folder) == before);

    let with = folder.json("analyze 1.csv 2.csv --state state --lineage 2");
    assert_eq!(advice_of(&with), advice_of(&folder.json("analyze whole.csv")));
    let without = folder.json("analyze 1.csv 2.csv --state state --skip-older");
    assert_eq!(without["input"]["ignored_lines"]["older_than_state"], 3000);
    assert_eq!(advice_of(&without), newer);
    assert_eq!(advice_of(&folder.json("analyze 1.csv 2.csv --state state")), newer);
}

#[test]
fn a_state_that_has_closed_no_window_takes_older_logs() {
    let folder = Folder::new();
    folder.write("logs/new", csv([format!("{},GET,k1,2980966,,", START + DAY)]));
    folder.run(&format!("analyze logs --state state {SMALL}"));
    folder.write("logs/old", table(0..DAY));
    assert_eq!(
        advice_of(&folder.json(&format!("analyze logs --state state {SMALL}"))),
        advice_of(&folder.json(&format!("analyze logs {SMALL}")))
    );
}

#[test]
fn a_half_line_waits_in_a_file_that_was_quiet_and_in_utf_16() {
    let quiet = format!("{}{},GET,y,2980966\n", table(0..600), START + DAY);
    let utf_16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for (log, cut_bytes) in [(quiet.as_bytes(), 3), (quiet.as_bytes(), 19), (&utf_16(&quiet), 5)] {
        let folder = Folder::new();
        folder.write("logs/busy", table(0..DAY));
        folder.write("logs/quiet", &log[..log.len() - cut_bytes]);
        folder.run(&format!("analyze logs --state state {SMALL}"));
        folder.write("logs/quiet", log);
        assert_eq!(
            advice_of(&folder.json(&format!("analyze logs --state state {SMALL}"))),
            advice_of(&folder.json(&format!("analyze logs {SMALL}")))
        );
    }
}

#[test]
fn an_old_file_of_one_line_without_an_end_does_not_wait() {
    let folder = Folder::new();
    folder.write("logs/one", table(0..600).trim_end());
    folder.write("logs/rest", table(600..DAY));
    assert_eq!(
        advice_of(&folder.json(&format!("analyze logs --state state {SMALL}"))),
        advice_of(&folder.json(&format!("analyze logs {SMALL}")))
    );
}

#[test]
fn stragglers_that_add_up_are_refused_too() {
    let folder = half_done();
    (0..2).for_each(|file| folder.write(&format!("old-{file}"), table(file..file + 20 * 600)));
    assert_eq!(folder.json("analyze old-0 --state state")["input"]["late_lines"], 20);
    assert!(folder.failure("analyze old-1 --state state").contains("--skip-older"));
}
