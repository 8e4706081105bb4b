//! What else a folder of logs holds, and what the commands say of the columns that they chose.

use std::io::Write as _;

use cachefit_platform::store::Store;
use serde_json::json;

use crate::support::{Folder, START, advice_of, csv};
use crate::world::{HOUR, World, delivery_key, local_advice};

const DIGEST: &str = r#"{"awsAccountId":"1","digestStartTime":"2026-01-05T10:00:00Z"}"#;

fn reads(key: &str, count: u64) -> String {
    csv((0..count).map(|second| format!("{},GET,{key}{second},1000,,", START + second)))
}

#[test]
fn files_that_lie_beside_logs_are_passed_over_quietly_even_when_named_or_strict() {
    let folder = Folder::new();
    folder.write("logs/a.csv", reads("a", 3));
    folder.write("logs/_SUCCESS", "");
    folder.write("logs/d.json", DIGEST);
    for logs in ["logs --strict", "logs/a.csv logs/_SUCCESS logs/d.json", "logs --state state"] {
        let found = folder.json(&format!("analyze {logs}"));
        let input = &found["input"];
        assert_eq!([&input["gets"], &input["companion_files"], &input["skipped_files"]], [3, 2, 0]);
        assert!(!found["warnings"].to_string().contains("logs/"));
    }
    assert!(folder.failure("curves logs/d.json").contains("it is a CloudTrail digest, not a log"));
}

#[test]
fn digests_alone_do_not_fail_a_scheduled_run() {
    let world = World::default();
    for unique in 100..120 {
        let key = format!("CloudTrail-Digest/{}", delivery_key(START + 60, unique));
        world.logs.put(&key, DIGEST.into()).unwrap();
    }
    assert_eq!(world.functions("strict = true").run_at(START + 600).unwrap()["log_objects"], 20);
    (0..6).for_each(|hour| world.deliver_hour(hour));
    world.functions("strict = true").run_at(START + 7 * HOUR).unwrap();
    let input = &world.latest()["input"];
    assert_eq!([&input["companion_files"], &input["skipped_files"]], [20, 0]);
    assert_eq!(input["columns"]["key"], "key");
    assert_eq!(advice_of(&world.latest()), local_advice(6));
}

#[test]
fn damage_in_a_folder_costs_only_its_file_or_line_and_is_named() {
    let (folder, mut gzip) =
        (Folder::new(), flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    gzip.write_all(reads("cut", 5000).as_bytes()).unwrap();
    let whole = gzip.finish().unwrap();
    folder.write("logs/cut.csv.gz", &whole[..whole.len() / 2]);
    folder.write("logs/long.csv", reads("long", 2) + &"x".repeat(2 << 20) + "\n");
    folder.write("logs/huge.csv", reads("huge", 1) + &format!("{START},GET,a,200000000000000,,\n"));
    for command in ["curves logs", "analyze logs --state state"] {
        let found = folder.json(command);
        let (input, warnings) = (&found["input"], found["warnings"].to_string());
        assert_eq!([&input["gets"], &input["malformed_lines"], &input["skipped_files"]], [3, 2, 1]);
        for named in ["cut.csv.gz: damaged or cut short", "long.csv:4:", "huge.csv:3:"] {
            assert!(warnings.contains(named), "{warnings}");
        }
    }
    assert!(folder.failure("curves logs/cut.csv.gz logs/long.csv").contains("cut short"));
    folder.write("logs/dates.csv", "time,key,size\n03/04/2026 10:00,a,1\n");
    assert!(folder.failure("curves logs").contains("--date-order"));
}

#[test]
fn an_object_of_300_gib_does_not_stop_the_search() {
    let folder = Folder::new();
    folder.write("log.csv", reads("a", 3) + &format!("{START},GET,big,{},,\n", 300_u64 << 30));
    let found = folder.json("search log.csv --block-sizes 16KiB,4MiB --budget 4");
    assert_eq!(found["input"]["gets"], 4);
    assert!(found["warnings"].to_string().contains("Blocks of 16 KiB were not tried"));
}

#[test]
fn every_command_shows_its_columns_and_its_doubts_and_stored_state_keeps_them() {
    let folder = Folder::new();
    let log = |time: u64| format!("When,path,bytes,<rc>\n{time},a,5,200\n{},b,5,404\n", time + 1);
    folder.write("a.csv", log(START));
    for command in ["analyze", "analyze --state state", "curves", "backtest", "search --budget 2"] {
        let line = format!("{command} a.csv --columns time=When --report page.html");
        let found = folder.json(&line);
        let expected = json!({ "key": "path", "size": "bytes", "status": "<rc>", "time": "When" });
        assert_eq!(found["input"]["columns"], expected, "{command}");
        assert!(found["warnings"][0].as_str().unwrap().contains("--columns 'status=<rc>'"));
        assert!(folder.run(&line).contains("key=path, size=bytes, status=<rc>, time=When"));
        assert!(folder.read("page.html").contains("status=&lt;rc&gt;, time=When"));
    }
    folder.write("b.csv", log(START + 9).replace("path", "key"));
    let found = folder.json("analyze b.csv --state state --columns time=When");
    assert_eq!(found["input"]["columns"]["key"], "key or path");
}
