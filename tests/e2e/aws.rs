//! The real function binaries, set up as `template.yaml` says, on the emulated runtime and against
//! moto's S3 and EFS. Nothing here touches an AWS account.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;

use cachefit::emulator::{Emulator, FunctionSpec};
use cachefit_logs::format_time;
use cachefit_platform::{ErrorKind, Result};
use serde_json::{Value, json};

use crate::support::{Folder, OFFLINE, START, advice_of, binary, csv, succeeded, tool};
use crate::template::{Template, function_arn};
use crate::world::{HOUR, delivery_key, event_time_key, hour_of_log, local_advice};

/// `tests/tools/aws.py`, which ends when its input does.
struct Moto(Child, BufReader<ChildStdout>);

impl Moto {
    fn ask(&mut self, command: &Value) -> Value {
        writeln!(self.0.stdin.as_ref().unwrap(), "{command}").unwrap();
        let mut line = String::new();
        self.1.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }
}

impl Drop for Moto {
    fn drop(&mut self) {
        // Waiting closes its input first.
        self.0.wait().unwrap();
    }
}

struct Stack {
    emulator: Emulator,
    moto: Moto,
    template: Template,
    ids: Value,
    folder: Folder,
}

impl Stack {
    fn deploy(state_store: &str, concurrency: usize) -> Self {
        let mut server = tool("python")
            .arg("tests/tools/aws.py")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(server.stdout.take().unwrap());
        let (mut moto, folder) = (Moto(server, output), Folder::new());
        let ids = moto.ask(&json!({ "do": "create" }));
        let template = Template::new(&[
            ("StateStore", state_store),
            ("LogBucket", "logs"),
            ("LogPrefix", "access/"),
            ("WindowMinutes", "60"),
            ("Lateness", "1h"),
            (
                "Settings",
                "dram_node_size='1MiB',max_dram_nodes=2,item_budget=100,parse_share='30MiB'",
            ),
            ("WorkBucket", "work"),
            ("FileSystem", ids["file_system"].as_str().unwrap()),
            ("AccessPoint", ids["access_point"].as_str().unwrap()),
        ]);
        let spec = |function: &str| {
            let property = |name| template.property(function, name);
            let mount = property("FileSystemConfigs")[0]["LocalMountPath"].clone();
            let variables = property("Environment")["Variables"]
                .as_object()
                .cloned()
                .unwrap_or_default()
                .into_iter();
            let variables = variables.map(|(name, value)| {
                (name, if value == mount { json!(folder.path("efs")) } else { value })
            });
            // Each function signs with its own name, which tells the server whose call it is.
            let own = [
                ("AWS_ENDPOINT_URL", ids["endpoint"].as_str().unwrap()),
                ("AWS_ACCESS_KEY_ID", function),
            ];
            let fixed = OFFLINE
                .iter()
                .chain(&own)
                .map(|(name, value)| (name.to_string(), value.to_string()));
            FunctionSpec {
                environment: fixed
                    .chain(
                        variables.map(|(name, value)| (name, value.as_str().unwrap().to_owned())),
                    )
                    .collect(),
                timeout: Duration::from_secs(
                    property("Timeout").as_str().unwrap().parse().unwrap(),
                ),
                memory_mb: property("MemorySize").as_str().unwrap().parse().unwrap(),
                ..FunctionSpec::new(
                    property("FunctionName").as_str().unwrap(),
                    binary(&function.to_lowercase()),
                )
            }
        };
        let emulator = Emulator::start(
            ["Coordinator", "Minicache", "Optimizer"].map(spec).to_vec(),
            concurrency,
        )
        .unwrap();
        Self { emulator, moto, template, ids, folder }
    }

    fn deliver(&mut self, key: &str, log: &str) {
        self.moto.ask(&json!({ "do": "put", "key": format!("access/{key}"), "text": log }));
    }

    fn run_at(&self, time: u64) -> Result<Value> {
        let answer = self.emulator.invoke_named(
            "stack-coordinator",
            self.template.event(&format_time(time)).as_bytes(),
        )?;
        Ok(serde_json::from_slice(&answer).unwrap())
    }

    /// `cachefit` against the server.
    fn json(&self, line: &str) -> Value {
        let output = self
            .folder
            .command(&format!("{line} --json"))
            .env("AWS_ENDPOINT_URL", self.ids["endpoint"].as_str().unwrap())
            .output();
        serde_json::from_str(&succeeded(output.unwrap())).unwrap()
    }

    /// Checks every call so far against its function's policy, and returns the kinds of call.
    fn check_permissions(&mut self) -> BTreeSet<String> {
        for name in self.emulator.activity().invoked_over_http {
            assert!(
                self.template.allows(
                    "Coordinator",
                    "lambda:InvokeFunction",
                    &function_arn(&name),
                    ""
                ),
                "{name}"
            );
        }
        let check = |call: &Value| {
            let [function, action, resource, prefix] =
                [0, 1, 2, 3].map(|at| call[at].as_str().unwrap());
            assert!(self.template.allows(function, action, resource, prefix), "{call}");
            format!("{function} {action}")
        };
        self.moto.ask(&json!({ "do": "calls" })).as_array().unwrap().iter().map(check).collect()
    }
}

/// Six hours of log over four scheduled runs, with S3 failing now and then.
fn several_runs(
    state_store: &str,
    concurrency: usize,
    key: impl Fn(u64, u64) -> String,
) -> (Stack, BTreeSet<String>) {
    let mut stack = Stack::deploy(state_store, concurrency);
    stack.moto.ask(&json!({ "do": "fail_now_and_then" }));
    for hours in [0..3, 3..4, 4..6] {
        for (hour, half) in hours.clone().flat_map(|hour| [(hour, 0), (hour, 1)]) {
            stack.deliver(
                &key(START + (hour + 1) * HOUR - 1, hour * 2 + half),
                &hour_of_log(hour)[half as usize],
            );
        }
        assert_eq!(stack.run_at(START + hours.end * HOUR).unwrap()["outcome"], "committed");
    }
    stack.run_at(START + 7 * HOUR).unwrap();
    assert_eq!(stack.moto.ask(&json!({ "do": "failures" })), json!([409, 412, 500, 503]));

    let latest = stack.json("status s3://work");
    assert_eq!(advice_of(&latest), local_advice(6));
    assert_eq!(latest["analysis_cost"]["efs_usd"].as_f64() > Some(0.0), state_store == "efs");
    assert_eq!(stack.moto.ask(&json!({ "do": "schema_errors" })), json!([]));
    let in_place = stack.json("analyze s3://logs/access/ --window 1h --dram-node-size 1MiB --max-dram-nodes 2 --item-budget 100");
    assert_eq!(advice_of(&in_place), advice_of(&latest));
    let metrics: Value =
        serde_json::from_str(&stack.emulator.await_log_line("_aws").unwrap()).unwrap();
    assert_eq!(
        [&metrics["Stack"], &metrics["_aws"]["CloudWatchMetrics"][0]["Namespace"]],
        ["stack", "cachefit"]
    );
    let calls = stack.check_permissions();
    (stack, calls)
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn with_state_on_efs_it_equals_the_local_run_and_names_a_file_system_that_is_not_ready() {
    let (mut stack, calls) = several_runs("efs", 10, delivery_key);
    assert!(
        calls.contains("Coordinator elasticfilesystem:DescribeAccessPoints")
            && !calls.contains("Minicache s3:PutObject")
    );
    assert!(stack.folder.path("efs/state").is_dir() && stack.emulator.activity().throttles == 0);
    for part in ["access_point", "file_system"] {
        stack.moto.ask(&json!({ "do": "still_creating", "id": stack.ids[part] }));
        let error = stack.run_at(START + 8 * HOUR).unwrap_err();
        assert!(
            error.kind == ErrorKind::FileSystemNotReady
                && error
                    .to_string()
                    .contains(&format!("{} is creating", stack.ids[part].as_str().unwrap())),
            "{error}"
        );
    }
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn with_state_in_s3_event_time_keys_and_throttling_it_equals_the_local_run() {
    let (stack, calls) = several_runs("s3", 4, event_time_key);
    assert!(
        calls.contains("Minicache s3:DeleteObject")
            && calls.iter().all(|call| !call.contains("elasticfilesystem"))
    );
    assert!(stack.emulator.activity().throttles > 0);
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn more_objects_than_a_page_are_each_taken_once_and_a_refused_one_is_tried_again() {
    let mut stack = Stack::deploy("s3", 10);
    (0..1100).for_each(|number| {
        stack.deliver(
            &delivery_key(START + HOUR, number),
            &csv([format!("{},GET,{number},1000,,", START + number)]),
        )
    });
    stack.moto.ask(&json!({ "do": "deny", "part": delivery_key(START + HOUR, 7) }));
    assert_eq!(stack.run_at(START + 2 * HOUR).unwrap()["log_objects"], 1099);
    assert!(stack.json("status s3://work")["warnings"].to_string().contains("AccessDenied"));
    stack.moto.ask(&json!({ "do": "deny", "part": "nothing" }));
    assert_eq!(stack.run_at(START + 3 * HOUR).unwrap()["log_objects"], 1);
    let input = &stack.json("status s3://work/latest.json")["input"];
    assert_eq!([&input["gets"], &input["late_lines"]], [1100, 1]);
    assert!(stack.emulator.activity().invoked_over_http.contains("stack-coordinator"));
    stack.check_permissions();
}
