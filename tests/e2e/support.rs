//! Running the command, and reading what it prints.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

/// Keeps every AWS client on this machine. Nothing listens on port 9; tests that need a server
/// replace the endpoint with their own.
pub const OFFLINE: [(&str, &str); 7] = [
    ("AWS_EC2_METADATA_DISABLED", "true"),
    ("AWS_ACCESS_KEY_ID", "testing"),
    ("AWS_SECRET_ACCESS_KEY", "testing"),
    ("AWS_REGION", "us-east-1"),
    ("AWS_DEFAULT_REGION", "us-east-1"),
    ("AWS_ENDPOINT_URL", "http://127.0.0.1:9"),
    ("SAM_CLI_TELEMETRY", "0"),
];

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().to_owned()
}

pub fn binary(name: &str) -> PathBuf {
    let path = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join(name);
    assert!(path.is_file(), "{} is not built; run cargo test --workspace", path.display());
    path
}

/// A program from the Python tools.
pub fn tool(name: &str) -> Command {
    let mut command =
        Command::new(root().join(std::env::var("CACHEFIT_TEST_TOOLS").unwrap()).join(name));
    command.envs(OFFLINE).current_dir(root());
    command
}

pub fn succeeded(output: Output) -> String {
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{out}\n{errors}");
    out
}

/// A temporary folder to run the command in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `cachefit` with the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(binary("cachefit"));
        command.args(line.split_whitespace()).envs(OFFLINE).current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> String {
        succeeded(self.command(line).output().unwrap())
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"))).unwrap()
    }

    /// What a command that must fail says. It must not panic or print a result.
    pub fn failure(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{line}: {errors}"
        );
        errors
    }
}

/// The parts of a recommendation that do not depend on how the log was delivered.
pub fn advice_of(recommendation: &Value) -> Value {
    let parts = [
        "status", "summary", "osc", "dram", "monthly", "policies", "curves", "forecast",
        "timeline", "sample", "as_of",
    ];
    let counts = [
        "gets",
        "puts",
        "deletes",
        "bytes_requested",
        "block_reads",
        "used_lines",
        "repeated_lines",
    ];
    assert!(
        recommendation["curves"]["mrc"].as_array().is_some_and(|points| !points.is_empty()),
        "{recommendation}"
    );
    parts
        .iter()
        .map(|part| &recommendation[part])
        .chain(counts.iter().map(|count| &recommendation["input"][count]))
        .cloned()
        .collect()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// A CSV of these rows.
pub fn csv(rows: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    rows.into_iter()
        .fold("time,op,key,size,offset,length\n".to_owned(), |log, row| log + &format!("{row}\n"))
}

pub const DAY: u64 = 86_400;
/// 2026-01-05.
pub const START: u64 = 1_767_571_200;
