//! Files that are known to lie beside logs, and hold no requests.

use crate::role::simplified;
use crate::text::{has, lines};

/// What a file is, going by how its text starts.
pub(crate) fn by_content(head: &[u8]) -> Option<&'static str> {
    let mut lines = lines(head).map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    let first = lines.next()?;
    let start = &first[..first.len().min(1024)];
    let is_json_with = |name: &str| start.starts_with(b"{") && has(start, name);
    if is_json_with("\"digestStartTime\"") {
        Some("a CloudTrail digest")
    } else if is_json_with("\"queryCompleteTime\"") {
        Some("the signature of a CloudTrail Lake result")
    } else if is_json_with(CONTROL_MESSAGE) && lines.all(|line| has(line, CONTROL_MESSAGE)) {
        Some("a control message of CloudWatch Logs")
    } else if simplified(start) == b"bucketstoragebytehours" {
        Some("a Cloud Storage storage log")
    } else {
        None
    }
}

/// CloudWatch Logs sends this among the events, to see whether a destination answers.
pub(crate) const CONTROL_MESSAGE: &str = "CWL CONTROL MESSAGE";

/// What a file is that cannot be read as a log, going by its name.
pub(crate) fn by_name(path: &str) -> Option<&'static str> {
    const MARKERS: [&str; 6] =
        ["_SUCCESS", "_committed_", "_started_", "_metadata", "_common_metadata", "_symlink"];
    const TESTS: [&str; 3] =
        ["aws-logs-write-test", "aws-programmatic-access-test-object", "ELBAccessLogTestFile"];
    let name = path.rsplit(['/', '\\']).next()?;
    let ends = |ends: &[&str]| ends.iter().any(|end| name.ends_with(end));
    if ends(&[".metadata", "-manifest.csv"]) {
        Some("what Athena writes beside a result")
    } else if MARKERS.iter().any(|it| name.starts_with(it)) || ends(&["_$folder$", ".crc"]) {
        Some("a marker of a job or a folder")
    } else if TESTS.contains(&name) {
        Some("AWS's test of its right to write")
    } else {
        path.contains("CloudTrail-Digest").then_some("a CloudTrail digest")
    }
}
