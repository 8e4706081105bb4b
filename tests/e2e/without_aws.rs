//! The command as `make demo` builds it, without its default features.

use std::process::{Command, Output};

use serde_json::Value;

use crate::support::{Folder, OFFLINE, advice_of, binary, root, succeeded};

fn lean(line: &str) -> Output {
    let program = binary("cachefit").ancestors().nth(2).unwrap().join("demo/cachefit");
    assert!(program.is_file(), "{} is not built; run make demo-binary", program.display());
    Command::new(program).args(line.split(' ')).envs(OFFLINE).output().unwrap()
}

#[test]
fn it_has_no_aws_crate_and_the_default_build_has() {
    let has_aws = |flags: &[&str]| {
        let tree = "tree --locked --offline --prefix none --package cachefit".split(' ');
        let output =
            Command::new(env!("CARGO")).args(tree).args(flags).current_dir(root()).output();
        succeeded(output.unwrap()).lines().any(|line| line.starts_with("aws-"))
    };
    assert!(has_aws(&[]) && !has_aws(&["--no-default-features"]));
}

#[test]
fn it_runs_the_demo_on_the_emulated_runtime_with_the_same_result() {
    let output = lean("demo --json");
    assert!(String::from_utf8_lossy(&output.stderr).contains("on an emulated Lambda"));
    let answer: Value = serde_json::from_str(&succeeded(output)).unwrap();
    assert_eq!(advice_of(&answer), advice_of(&Folder::new().json("demo --runtime in-process")));
}

#[test]
fn it_says_how_to_get_s3() {
    for line in ["analyze s3://b/logs", "curves s3://b/logs --runtime lambda", "status s3://b"] {
        let output = lean(line);
        let error = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{error}");
        assert!(
            error.contains("without AWS support") && error.contains("cargo install"),
            "{error}"
        );
    }
}
