//! One module for each command: it runs the work and presents the result.

mod analyze;
mod backtest;
mod config;
mod curves;
mod export;
mod generate;
mod search;
mod slack;
mod stored_answer;

use std::fs::File;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use cachefit_logs::printable;
use cachefit_platform::function::serve;
use cachefit_platform::invoke::FunctionName;
use cachefit_platform::output::{Answer, Basics, FurtherInput};
use cachefit_report::{Page, further_input_table, guess_note};
use cachefit_studies::Study;
use serde::Serialize;
use tempfile::TempDir;

use crate::cli::{self, Command, Common, Output, RuntimeName};
use crate::interrupt;
use crate::runtime::Bundle;
use crate::terminal::{self, Text};

pub(crate) fn run(command: Command) -> Result<()> {
    if !matches!(command, Command::Function { .. }) {
        interrupt::install();
    }
    match command {
        Command::Demo { common } => analyze::demo(common),
        Command::Analyze { logs, state, common, traced } => {
            analyze::run(logs, &state, common, &traced)
        }
        Command::Slack(flags) => slack::run(flags),
        Command::Status { location, output } => analyze::status(&location, &output),
        Command::Curves { logs, sizes, csv, common } => curves::run(logs.logs, sizes, csv, &common),
        Command::Backtest { logs, common } => backtest::run(&logs.logs, &common),
        Command::Search { logs, write_config, common } => {
            search::run(&logs.logs, write_config.as_deref(), &common)
        }
        Command::Export(flags) => export::run(&flags),
        Command::Generate(flags) => generate::run(&flags),
        Command::Config => Ok(terminal::print(config::file().as_bytes())?),
        Command::Schema => print_json(&schemars::schema_for!(Answer)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut cli::definition(), "cachefit", &mut script);
            Ok(terminal::print(&script)?)
        }
        Command::Function { name } => {
            let ended = match name {
                FunctionName::Coordinator => {
                    serve(cachefit_coordinator::Coordinator::from_environment)
                }
                FunctionName::Minicache => serve(cachefit_minicache::Minicache::from_environment),
                FunctionName::Optimizer => serve(|| Ok(cachefit_optimizer::Optimizer)),
            };
            (ended == ExitCode::SUCCESS).then_some(()).with_context(|| format!("{name} stopped"))
        }
    }
}

/// Reads `logs` for `command`, and runs `work` on them while showing `activity`.
fn study<T>(
    (command, activity): (&str, &str),
    logs: &[String],
    common: &Common,
    work: impl FnOnce(&Study) -> cachefit_studies::Result<T>,
) -> Result<(Study, T)> {
    let bundle = Bundle::start(common, RuntimeName::InProcess, None, logs)?;
    common.warn_of_idle_flags(command, &bundle.coordinator.settings, false);
    if bundle.emulator.is_some() {
        terminal::warn(&format!(
            "The {command} invokes no function, so it runs in this process whatever --runtime says."
        ));
    }
    let study = bundle.study(logs)?;
    let status = || {
        let (done, all) = study.progress();
        (activity.to_owned(), done, all)
    };
    let result = terminal::with_progress(status, || work(&study))?;
    Ok((study, result))
}

fn print_json(value: &impl Serialize) -> Result<()> {
    Ok(terminal::print((serde_json::to_string_pretty(value)? + "\n").as_bytes())?)
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Fails before the work, not after it, if a result would have nowhere to go or would replace a log.
fn check_target(path: Option<&Path>, logs: &[String]) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let folder = folder_of(path);
    ensure!(folder.is_dir(), "cannot write {}: there is no folder {}", shown(path), shown(folder));
    ensure!(!path.is_dir(), "cannot write {}: it is a folder", shown(path));
    let is_log = path.canonicalize().is_ok_and(|target| {
        logs.iter().any(|log| Path::new(log).canonicalize().is_ok_and(|log| log == target))
    });
    ensure!(!is_log, "cannot write {}: it is one of the inputs", shown(path));
    Ok(())
}

/// Replaces the file at `path` only once the new one is whole.
fn write_file(path: &Path, content: &str) -> Result<()> {
    let write = || {
        // A link stays a link, and a device or a pipe cannot be replaced.
        let (target, old) = (path.canonicalize().unwrap_or(path.to_owned()), path.metadata().ok());
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return std::fs::write(path, content);
        }
        let create = |name: &Path| File::options().write(true).create_new(true).open(name);
        let mut new =
            tempfile::Builder::new().prefix(".cachefit-").make_in(folder_of(&target), create)?;
        old.map_or(Ok(()), |old| new.as_file().set_permissions(old.permissions()))?;
        new.write_all(content.as_bytes())?;
        new.as_file().sync_all()?;
        new.persist(&target).map(drop).map_err(|failed| failed.error)
    };
    write().with_context(|| format!("cannot write {}", shown(path)))
}

/// Copies streams to files, for runs that read a log twice or in another process.
fn capture_streams(logs: &mut [String]) -> Result<Option<TempDir>> {
    let is_stream = |log: &str| {
        log == "-"
            || log.starts_with("/dev/")
            || Path::new(log).metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
    };
    let folder =
        logs.iter().any(|log| is_stream(log)).then(interrupt::temporary_folder).transpose()?;
    for (number, log) in logs.iter_mut().enumerate().filter(|(_, log)| is_stream(log)) {
        let path = folder
            .iter()
            .map(|folder| folder.path().join(format!("stream-{}", number + 1)))
            .collect::<std::path::PathBuf>();
        let copied = File::create(&path).and_then(|mut copy| match log.as_str() {
            "-" => std::io::copy(&mut std::io::stdin(), &mut copy),
            stream => std::io::copy(&mut File::open(stream)?, &mut copy),
        });
        copied.with_context(|| format!("cannot copy {} to a temporary file", printable(log)))?;
        *log = path.to_string_lossy().into_owned();
    }
    Ok(folder)
}

/// `answer`, after a word of caution if it rests on guessed offsets.
fn hedged(answer: String, basics: &Basics) -> String {
    guess_note(basics).map_or_else(|| answer.clone(), |note| format!("{note} {answer}"))
}

/// Ends a text with what was read and assumed.
fn with_basis(text: Text, basics: &Basics, input: &FurtherInput) -> Text {
    text.heading("What was read")
        .table(&further_input_table(basics, input))
        .heading("What this assumes")
        .list(&basics.assumptions)
}

/// Writes the report if one is wanted, then prints JSON or else calls `print`.
fn present(
    output: &Output,
    result: &impl Serialize,
    warnings: &[String],
    page: impl FnOnce() -> Page,
    print: impl FnOnce() -> std::io::Result<()>,
) -> Result<()> {
    let reported = output
        .report
        .as_ref()
        .map(|path| write_file(path, &page().html()).map(|()| path))
        .transpose();
    let printed = if output.json { print_json(result) } else { print().map_err(Into::into) };
    if printed.is_ok() {
        if std::io::stdout().is_terminal() && !output.json {
            terminal::note("");
        }
        warnings.iter().for_each(|warning| terminal::warn(warning));
    }
    if let Some(path) = reported? {
        terminal::note(&format!("Report: {}", shown(&std::path::absolute(path)?)));
    }
    printed
}
