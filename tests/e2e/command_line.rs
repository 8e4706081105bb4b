//! The command as a user meets it.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::{Folder, csv, root, succeeded};

fn small() -> Folder {
    let folder = Folder::new();
    folder.run("generate --requests 2000 --days 2 --output log.csv");
    folder
}

#[test]
fn bad_input_is_an_error_that_names_the_cause() {
    let folder = small();
    folder.write("bad.toml", "egress_prise = 1");
    folder.write("empty.csv", "");
    folder.write("huge.csv", csv(["1,GET,a,200000000000000,,"]));
    folder.write("long.csv", csv(["1,GET,a,1,,", "5000000,GET,a,1,,"]));
    for (line, cause) in [
        ("analyze missing.csv", "cannot read missing.csv: No such file"),
        ("analyze empty.csv", "empty.csv: no log records"),
        (
            "analyze log.csv --config bad.toml",
            "bad.toml: there is no setting egress_prise; did you mean egress_price?",
        ),
        ("analyze log.csv --egres-price 1", "--egress-price"),
        ("analyze log.csv --sample-rate -1", "bad value '-1' for --sample-rate"),
        ("analyze log.csv --latency-profile mars", "latency profile mars"),
        ("analyze log.csv --report log.csv", "it is one of the inputs"),
        ("analyze log.csv --state log.csv", "--state needs a folder"),
        ("analyze log.csv --artifacts nowhere", "cargo lambda build"),
        ("analyze missing.csv --runtime lambda", "cannot read missing.csv"),
        ("analyze long.csv --window 1s", "raise --window"),
        ("curves huge.csv", "raise --block-size"),
        ("curves log.csv --sizes lots", "expected a size"),
        ("search log.csv --write-back", "write through"),
        ("status .", "latest.json"),
    ] {
        let errors = folder.failure(line);
        assert!(errors.contains(cause), "{line}: {errors}");
    }
}

#[test]
fn bad_lines_are_counted_and_the_first_are_shown_on_standard_error() {
    let folder = small();
    folder.write("log.csv", folder.read("log.csv") + &"oops\n".repeat(100));
    let output = folder.command("curves log.csv --json").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(succeeded(output).contains("\"malformed_lines\": 100"));
    assert!(
        errors.contains("log.csv:2002: the time is not")
            && errors.contains("enough to make the figures wrong")
            && !errors.contains(":2007:")
    );
    assert!(folder.failure("curves log.csv --strict").contains("line 2002"));
}

#[test]
fn a_folder_may_hold_other_files_and_a_name_cannot_drive_the_terminal() {
    let folder = small();
    folder.write("logs/a.csv", folder.read("log.csv"));
    folder.write("logs/READ\x1b[2J\nME", "Hello\n");
    let output = folder.command("curves logs logs/a.csv").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        succeeded(output).contains("2,000 used") && errors.contains("Set aside 1 unreadable file")
    );
    assert_eq!((errors.lines().count(), errors.contains('\x1b')), (1, false));
}

#[test]
fn a_stray_time_neither_hangs_a_run_nor_moves_its_clock() {
    let folder = small();
    folder.write(
        "strays.csv",
        folder.read("log.csv") + "0,GET,a,1,,\n2999-01-01T00:00:00Z,GET,a,1,,\n",
    );
    for (command, part) in [("analyze", "curves"), ("backtest", "strategies")] {
        let found = folder.json(&format!("{command} strays.csv"));
        assert_eq!(found["input"]["ignored_lines"]["stray_time"], 2);
        assert_eq!(found[part], folder.json(&format!("{command} log.csv"))[part]);
    }
}

#[test]
fn extreme_settings_and_logs_without_reads_still_give_an_answer() {
    let folder = small();
    folder.write("no-reads.csv", csv(["1,HEAD,a,1,,"]));
    folder.write("one.csv", csv(["1,GET,a,0,,"]));
    let settings = [
        "--egress-price 0",
        "--storage-price 0",
        "--egress-price 0 --storage-price 0 --get-price 0 --put-price 0",
        "--sample-rate 1e-9",
        "--decay 1e-300 --window 7d",
        "--block-size none --max-dram-nodes 0",
    ];
    for rest in settings
        .map(|it| format!("log.csv {it}"))
        .into_iter()
        .chain(["no-reads.csv".to_owned(), "one.csv".to_owned()])
    {
        for command in ["analyze", "curves", "backtest", "search --budget 10"] {
            let text = folder.run(&format!("{command} {rest} --report page.html"))
                + &folder.read("page.html");
            assert!(
                !text.contains("NaN") && !text.contains("$inf") && !text.contains(" inf"),
                "{command} {rest}"
            );
        }
    }
}

#[test]
fn standard_input_works_on_both_runtimes() {
    let folder = small();
    for runtime in ["in-process", "lambda"] {
        let mut run = folder
            .command(&format!("curves - --csv --sizes 1GiB --runtime {runtime}"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        run.stdin.take().unwrap().write_all(folder.read("log.csv").as_bytes()).unwrap();
        assert_eq!(
            succeeded(run.wait_with_output().unwrap()),
            folder.run("curves log.csv --csv --sizes 1GiB")
        );
    }
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let mut run = Folder::new()
        .command("generate --requests 10000000")
        .current_dir(root())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    run.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = run.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn an_interrupt_ends_the_run_and_leaves_no_temporary_files() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("tmp")).unwrap();
    let mut run = folder
        .command("analyze - --runtime lambda")
        .env("TMPDIR", folder.path("tmp"))
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    // More than a pipe holds, so the run is reading by the time this returns.
    let mut input = run.stdin.take().unwrap();
    input.write_all(&[b'\n'; 1 << 20]).unwrap();
    succeeded(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -INT {}", run.id())])
            .output()
            .unwrap(),
    );
    assert_eq!(run.wait().unwrap().code(), Some(130));
    assert_eq!(std::fs::read_dir(folder.path("tmp")).unwrap().count(), 0);
}

#[test]
fn the_printed_defaults_are_the_defaults_and_flags_override_a_file() {
    let folder = small();
    let uncommented: Vec<_> = folder
        .run("config")
        .lines()
        .filter_map(|line| {
            line.strip_prefix("# ").filter(|it| it.contains(" = ")).map(str::to_owned)
        })
        .collect();
    assert_eq!(uncommented.len(), cachefit_platform::settings::SETTINGS.len());
    folder.write("all.toml", uncommented.join("\n"));
    assert_eq!(folder.json("analyze log.csv --config all.toml"), folder.json("analyze log.csv"));
    assert_eq!(
        folder.json("curves log.csv --config all.toml --block-size 1MiB")["block_size_bytes"],
        1 << 20
    );
}

#[test]
fn the_published_schema_and_settings_are_current() {
    let folder = Folder::new();
    for (command, file) in
        [("schema", "docs/recommendation.schema.json"), ("config", "docs/settings.toml")]
    {
        assert!(
            folder.run(command) == std::fs::read_to_string(root().join(file)).unwrap(),
            "run: cachefit {command} > {file}"
        );
    }
    assert!(folder.run("completions bash").contains("--caches-per-invocation"));
}

#[test]
fn the_demo_runs_one_invocation_per_mini_cache_and_ends_with_its_report() {
    let folder = Folder::new();
    let output = folder.command("demo --report demo.html").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    let text = succeeded(output);
    assert!(
        text.starts_with("Worth it: ") && text.split("\n\n").next().unwrap().contains("DRAM"),
        "{text}"
    );
    let invocations: u32 =
        errors.split(" invocations").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap();
    assert!(invocations > 100 && errors.trim_end().ends_with("/demo.html"), "{errors}");
}
