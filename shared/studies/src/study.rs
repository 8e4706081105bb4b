//! The way in: a log that has been read, under some settings.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_coordinator::{Coordinator, Log};
use cachefit_minicache::Minicache;
use cachefit_optimizer::Optimizer;
use cachefit_platform::invoke::{FunctionName, InProcess};
use cachefit_platform::output::Configured;
use cachefit_platform::settings::Settings;
use cachefit_platform::store::{Managed, MemoryStore, Store};
use cachefit_platform::{Backoff, ErrorKind, Result};

use crate::backtest::{self, Backtest};
use crate::search::{self, Search};

/// A log, read once for a backtest and a search under the same settings.
pub struct Study {
    coordinator: Coordinator,
    log: Log,
    /// Simulations done, and simulations in all.
    progress: [AtomicU64; 2],
}

/// A coordinator whose other functions run in this process, and keep their files in `files`.
#[doc(hidden)]
pub fn in_process(settings: Settings, files: &Arc<dyn Store>) -> Coordinator {
    let store = || Managed::new(files.clone(), Backoff::default());
    let invoker = Arc::new(InProcess(vec![
        (FunctionName::Minicache, Arc::new(Minicache { work: store(), state: store() })),
        (FunctionName::Optimizer, Arc::new(Optimizer)),
    ]));
    Coordinator { settings, work: store(), invoker, schedule: None, progress: Arc::default() }
}

impl Study {
    /// Reads the files, folders and `s3://` prefixes at `locations`.
    pub fn read(settings: Settings, locations: &[impl AsRef<Path>]) -> Result<Self> {
        let coordinator = in_process(settings, &(Arc::new(MemoryStore::default()) as _));
        let as_text = |path: &Path| {
            let why = || ErrorKind::BadLog.error(format!("the name {path:?} is not UTF-8"));
            path.to_str().map(str::to_owned).ok_or_else(why)
        };
        let locations =
            locations.iter().map(|it| as_text(it.as_ref())).collect::<Result<Vec<_>>>()?;
        let log = Log::read(&coordinator, &locations)?;
        Ok(Self::of(coordinator, log))
    }

    /// Of a `log` that `coordinator` has read.
    #[doc(hidden)]
    pub fn of(coordinator: Coordinator, log: Log) -> Self {
        Self { coordinator, log, progress: Default::default() }
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.coordinator.settings
    }

    /// What each of the settings' `strategies` would have cost; by default, all of them.
    pub fn backtest(&self) -> Result<Backtest> {
        backtest::run(&self.coordinator, &self.log, self.restart_progress())
    }

    /// The frontier of monthly cost, mean latency and bytes fetched.
    pub fn search(&self) -> Result<Search> {
        search::run(self.settings(), &self.log, self.restart_progress())
    }

    /// The price of the one configuration that the settings name, if they do.
    #[doc(hidden)]
    pub fn configured(&self) -> Result<Option<Configured>> {
        search::configured(self.settings(), &self.log)
    }

    /// For another thread: the simulations that the running study has done, and those that it has in all.
    pub fn progress(&self) -> (u64, u64) {
        let [done, all] = &self.progress;
        (done.load(Relaxed), all.load(Relaxed))
    }

    fn restart_progress(&self) -> &[AtomicU64; 2] {
        self.progress.iter().for_each(|count| count.store(0, Relaxed));
        &self.progress
    }
}
