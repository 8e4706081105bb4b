//! The emulator fails as Lambda fails, and outside tools can run the same binaries.

use std::time::Duration;

use cachefit::emulator::{Emulator, FunctionSpec};
use cachefit_platform::ErrorKind;
use cachefit_platform::invoke::MAX_PAYLOAD_BYTES;

use crate::support::{OFFLINE, binary, root, succeeded};

fn shell(name: &str, script: &str) -> FunctionSpec {
    FunctionSpec {
        arguments: vec!["-c".to_owned(), script.to_owned()],
        timeout: Duration::from_secs(1),
        ..FunctionSpec::new(name, "sh".into())
    }
}

fn emulator(concurrency: usize) -> Emulator {
    let real = ["optimizer", "minicache"].map(|name| FunctionSpec::new(name, binary(name)));
    let broken = [
        shell("hangs", "exec sleep 60"),
        shell("exits", "exit 3"),
        FunctionSpec::new("absent", "/no/such/bootstrap".into()),
    ];
    Emulator::start(real.into_iter().chain(broken).collect(), concurrency).unwrap()
}

#[test]
fn a_process_stays_warm_even_after_its_handler_fails() {
    let (emulator, event) =
        (emulator(2), std::fs::read(root().join("events/optimizer.json")).unwrap());
    assert_eq!(emulator.invoke_named("optimizer", b"{}").unwrap_err().kind, ErrorKind::BadPayload);
    assert!(
        emulator.invoke_named("optimizer", &event).unwrap().starts_with(b"{\"status\":\"ready\"")
    );
    assert_eq!((emulator.activity().invocations, emulator.activity().cold_starts), (2, 1));
}

#[test]
fn each_failure_has_its_name() {
    let emulator = emulator(2);
    for (function, payload_bytes, kind, words) in [
        ("hangs", 2, ErrorKind::TimedOut, "Task timed out after 1.00 seconds"),
        ("exits", 2, ErrorKind::Unavailable, "Runtime.ExitError"),
        ("absent", 2, ErrorKind::InvokeFailed, "Runtime.InvalidEntrypoint"),
        ("unknown", 2, ErrorKind::InvokeFailed, "ResourceNotFoundException"),
        ("optimizer", MAX_PAYLOAD_BYTES + 1, ErrorKind::InvokeFailed, "RequestTooLargeException"),
        ("minicache", 2, ErrorKind::BadSetting, "CACHEFIT_WORK is not set"),
    ] {
        let error =
            emulator.invoke_named(function, "1".repeat(payload_bytes).as_bytes()).unwrap_err();
        assert!(error.kind == kind && error.to_string().contains(words), "{function}: {error:?}");
    }
}

#[test]
fn an_invocation_beyond_the_concurrency_is_throttled() {
    let emulator = emulator(1);
    let mut kinds = std::thread::scope(|scope| {
        [(); 2]
            .map(|()| scope.spawn(|| emulator.invoke_named("hangs", b"{}").unwrap_err().kind))
            .map(|call| call.join().unwrap())
    });
    kinds.sort();
    assert_eq!(
        (kinds, emulator.activity().throttles),
        ([ErrorKind::Throttled, ErrorKind::TimedOut], 1)
    );
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn cargo_lambda_watch_serves_all_three_functions_and_the_fan_out() {
    let binaries = format!("BINARIES={}", binary("coordinator").parent().unwrap().display());
    let make = std::process::Command::new("make")
        .args(["--old-file=debug-binaries", "invoke", &binaries])
        .envs(OFFLINE)
        .current_dir(root())
        .output();
    let printed = succeeded(make.unwrap());
    for answer in [
        "\"outcome\":\"committed\"",
        "An object-storage cache of",
        "\"counts\":[[[",
        "\"total_us\"",
        "\"rule\":\"macaron\"",
    ] {
        assert!(printed.contains(answer), "{answer} is not in {printed}");
    }
}
