//! Wires the three functions together: in this process, or each in its own behind the emulator.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, ensure};
use cachefit_coordinator::{Coordinator, Log};
use cachefit_logs::printable;
use cachefit_model::names::Named;
use cachefit_model::units::counted;
use cachefit_platform::function::{Function, from_json, to_json};
use cachefit_platform::invoke::{FunctionName, Invoker};
use cachefit_platform::settings::{CONFIG_VARIABLE, Settings};
use cachefit_platform::store::{self, DirectoryStore, MemoryStore, Store};
use cachefit_studies::Study;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::TempDir;

use crate::cli::{Common, RuntimeName};
use crate::emulator::{Emulator, FunctionSpec};
use crate::{interrupt, terminal};

/// The functions, ready to be called.
pub(crate) struct Bundle {
    /// On the emulator, this one serves only the studies, which invoke no function.
    pub coordinator: Coordinator,
    pub emulator: Option<Arc<Emulator>>,
    _scratch: Option<TempDir>,
}

impl Bundle {
    /// `logs` are only looked at to see whether AWS credentials are needed.
    pub fn start(
        common: &Common,
        default: RuntimeName,
        state: Option<&Path>,
        logs: &[String],
    ) -> Result<Self> {
        let settings = common.settings()?;
        // A bad latency profile should not wait until the logs are read.
        settings.origins()?;
        let emulated =
            common.runtime.unwrap_or(default) == RuntimeName::Lambda || common.artifacts.is_some();
        let scratch =
            (emulated && state.is_none()).then(interrupt::temporary_folder).transpose()?;
        let folder = state.or(scratch.as_ref().map(TempDir::path));
        let files: Arc<dyn Store> = match folder {
            Some(folder) => Arc::new(DirectoryStore::new(folder)),
            None => Arc::new(MemoryStore::default()),
        };
        let emulator = folder
            .filter(|_| emulated)
            .map(|folder| emulate(&settings, folder, common.artifacts.as_deref(), logs))
            .transpose()?;
        let coordinator = cachefit_studies::in_process(settings, &files);
        Ok(Self { coordinator, emulator, _scratch: scratch })
    }

    /// Runs `work` with a progress bar.
    pub fn watching<T>(&self, work: impl FnOnce() -> T) -> T {
        let progress = &self.coordinator.progress;
        let status = || {
            let [read, replayed] = [&progress.read, &progress.replayed]
                .map(|pair| pair.each_ref().map(|count| count.load(Relaxed)));
            match &self.emulator {
                _ if replayed[1] > 0 => ("Simulating".to_owned(), replayed[0], replayed[1]),
                Some(emulator) if read[1] == 0 => (
                    format!(
                        "Running: {} so far",
                        counted(emulator.activity().invocations, "invocation")
                    ),
                    0,
                    0,
                ),
                _ => ("Reading".to_owned(), read[0], read[1]),
            }
        };
        terminal::with_progress(status, work)
    }

    /// Invokes the coordinator.
    pub fn ask<R: DeserializeOwned>(&self, request: &impl Serialize) -> Result<R> {
        let payload = to_json(request)?;
        let answer = self.watching(|| match &self.emulator {
            Some(emulator) => emulator.invoke(FunctionName::Coordinator, &payload),
            None => self.coordinator.call(&payload, None),
        });
        Ok(from_json(&answer?)?)
    }

    /// Reads `logs` in this process.
    pub fn study(self, logs: &[String]) -> Result<Study> {
        let log = self.watching(|| Log::read(&self.coordinator, logs))?;
        Ok(Study::of(self.coordinator, log))
    }
}

fn emulate(
    settings: &Settings,
    folder: &Path,
    artifacts: Option<&Path>,
    logs: &[String],
) -> Result<Arc<Emulator>> {
    let folder = folder.to_str().context("the state folder's name must be UTF-8")?;
    let config = settings.given().to_toml();
    let mut environment =
        vec![("CACHEFIT_WORK", folder), ("CACHEFIT_STATE", folder), (CONFIG_VARIABLE, &config)];
    if !logs.iter().any(|log| store::split_s3(log).is_some()) && !config.contains("s3://") {
        environment.extend([
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_ACCESS_KEY_ID", "emulated"),
            ("AWS_SECRET_ACCESS_KEY", "emulated"),
            ("AWS_REGION", "us-east-1"),
        ]);
    }
    let spec = |&name: &FunctionName| {
        let (program, arguments): (PathBuf, _) = match artifacts {
            Some(artifacts) => (artifacts.join(name.name()).join("bootstrap"), Vec::new()),
            None => (std::env::current_exe()?, vec!["function".to_owned(), name.to_string()]),
        };
        ensure!(
            program.is_file(),
            "there is no {}; run `cargo lambda build --release` first",
            printable(&program.to_string_lossy())
        );
        let environment =
            environment.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        Ok(FunctionSpec { arguments, environment, ..FunctionSpec::new(name.name(), program) })
    };
    let specs = FunctionName::ALL.iter().map(spec).collect::<Result<_>>()?;
    // The coordinator waits for its fan-out, and so takes one place itself.
    Ok(Arc::new(
        Emulator::start(specs, settings.concurrency as usize + 1)
            .context("cannot start the Lambda emulator")?,
    ))
}
