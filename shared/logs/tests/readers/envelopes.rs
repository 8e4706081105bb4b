//! What carries records, and what lies beside them.

use cachefit_logs::Blame;
use serde_json::json;

use super::*;

#[test]
fn a_logs_lines_may_be_a_field_of_other_records() {
    let lines = [1, 2].map(|second| {
        format!("owner lake [05/Jan/2026:10:00:0{second} +0000] 192.0.2.7 - R{second} REST.GET.OBJECT a \"GET /a\" 200 - 9 9 5 4 \"-\" \"-\" -")
    });
    let docker = lines
        .clone()
        .map(|line| format!("{}\n", json!({ "log": line + "\n", "time": "2020-01-01T00:00:01Z" })));
    let insights = lines
        .clone()
        .map(|line| format!("2020-01-01 00:00:01,\"{}\"\n", line.replace('"', "\"\"")));
    for log in [docker.concat(), "@timestamp,@message\n".to_owned() + &insights.concat()] {
        assert_eq!(read(&log).0, read(lines.join("\n")).0, "{log}");
    }
}

#[test]
fn a_record_with_a_list_of_its_own_is_no_wrapper() {
    let record = json!({ "time": 1, "events": [{ "name": "x" }], "key": "a", "size": 1 });
    assert_eq!(story(&format!("{record}\n{record}")), "Get a, Get a");
    assert_eq!(story(&format!("[{record},{record}]")), "Get a, Get a");
}

#[test]
fn files_that_lie_beside_logs_are_nobodys_fault() {
    let blame = |name: &str, content: &str| {
        let source = Memory(name, content.as_bytes());
        cachefit_logs::read_whole(&source, &naming(""), &Spool::default(), 0)
            .err()
            .map(|it| it.blame)
    };
    let control = json!({ "messageType": "CONTROL_MESSAGE", "logEvents": [{ "message": "CWL CONTROL MESSAGE: Checking" }] });
    for (name, content) in [
        (
            "d.json",
            r#"{"awsAccountId":"1","digestStartTime":"2026-01-05T10:00:00Z","logFiles":[{}]}"#,
        ),
        ("b_storage_v0", "\"bucket\",\"storage_byte_hours\"\n\"b\",\"1\"\n"),
        ("firehose", &control.to_string()),
        ("out/_SUCCESS", ""),
        ("q.csv.metadata", "\n\u{1b}2026\u{12}\u{4}hive"),
    ] {
        assert_eq!(blame(name, content), Some(Blame::Nobody), "{name}");
    }
    assert_eq!(blame("q.metadata", "time,key,size\n1,a,1\n"), None);
    assert_eq!(blame("README", "Dear reader\n"), Some(Blame::Source));
    assert_eq!(blame("a.csv", "time,key,size\n03/04/2026 10:00,a,1\n"), Some(Blame::Reader));
}
