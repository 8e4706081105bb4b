//! Reads logs, samples them into slices, fans those out to mini-caches, folds the counts into
//! curves, asks the optimizer, and commits.

mod analysis;
mod bill;
mod capacity;
mod curves;
mod fleet;
mod lineage;
mod local;
mod month;
mod notes;
mod pending;
mod replay;
mod schedule;
mod thrift;
mod verdict;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use cachefit_model::names::Named;
use cachefit_platform::aws::{Efs, LambdaInvoker};
use cachefit_platform::function::{Function, from_json, required_variable, to_json, variable};
use cachefit_platform::invoke::{Caller, FunctionName, Invoker};
use cachefit_platform::payloads::coordinator::{Action, Order};
use cachefit_platform::settings::{Given, Settings};
use cachefit_platform::store::{self, Managed};
use cachefit_platform::{ErrorKind, Result};

pub use bill::{Deployment, estimate as estimate_analysis_cost};
use capacity::Capacity;
pub use local::Log;
#[doc(hidden)]
pub use local::{LogFile, find_files};
pub use month::MonthlyBill;
pub use notes::{basics, price_assumption};

/// The handler.
pub struct Coordinator {
    /// The settings.
    pub settings: Settings,
    /// Where manifests, slices, the coordinator's state and the results are.
    pub work: Managed,
    /// Reaches the other functions.
    pub invoker: Arc<dyn Invoker>,
    /// What scheduled runs need.
    pub schedule: Option<Schedule>,
    /// How far a local run has come.
    pub progress: Arc<Progress>,
}

/// What scheduled runs need.
pub struct Schedule {
    /// Where log objects arrive.
    pub logs: Managed,
    /// The file system that the mini-caches mount, if any.
    pub efs: Option<Efs>,
    /// What the functions run on.
    pub deployment: Deployment,
    /// The stack's name, which is the dimension of every metric.
    pub stack: String,
    /// Writes one line to the function's log.
    pub log: Box<dyn Fn(&str) + Send + Sync>,
}

/// Work done and work in all.
#[derive(Debug, Default)]
pub struct Progress {
    /// Bytes of log read.
    pub read: [AtomicU64; 2],
    /// Requests replayed.
    pub replayed: [AtomicU64; 2],
}

impl Coordinator {
    /// As the environment describes it; `docs/architecture.md` lists the variables.
    pub fn from_environment() -> Result<Self> {
        let deployed_name = |function: FunctionName| {
            let own = variable("AWS_LAMBDA_FUNCTION_NAME")
                .filter(|_| function == FunctionName::Coordinator);
            own.or_else(|| {
                variable(&format!("CACHEFIT_{}_FUNCTION", function.name().to_uppercase()))
            })
            .unwrap_or(function.to_string())
        };
        let schedule = variable("CACHEFIT_LOGS").map(|logs| Schedule {
            logs: store::open(&logs),
            efs: variable("CACHEFIT_EFS_FILE_SYSTEM")
                .zip(variable("CACHEFIT_EFS_ACCESS_POINT"))
                .map(|ids| Efs::new(ids.0, ids.1)),
            deployment: Deployment::from_environment(),
            stack: variable("CACHEFIT_STACK").unwrap_or("cachefit".to_owned()),
            log: Box::new(|line| println!("{line}")),
        });
        Ok(Self {
            settings: Given::from_environment()?.settings()?,
            work: store::open_folder(&required_variable("CACHEFIT_WORK")?),
            invoker: Arc::new(LambdaInvoker::new(deployed_name)),
            schedule,
            progress: Arc::default(),
        })
    }

    fn caller(&self) -> Caller {
        Caller {
            invoker: self.invoker.clone(),
            backoff: self.work.backoff(),
            concurrency: self.capacity().invocations(&self.settings),
        }
    }

    fn capacity(&self) -> Capacity {
        self.schedule
            .as_ref()
            .map_or_else(Capacity::of_machine, |it| Capacity::of_function(it.deployment))
    }
}

impl Function for Coordinator {
    fn call(&self, payload: &[u8], deadline: Option<Instant>) -> Result<Vec<u8>> {
        let order: Order = from_json(payload)?;
        let request = &order.request;
        match (request.action, &self.schedule) {
            (Action::Run, Some(schedule)) => {
                to_json(&schedule::run(self, schedule, request.time.as_deref(), deadline)?)
            }
            (Action::RollBack, Some(schedule)) => to_json(&schedule::roll_back(self, schedule)?),
            (Action::Parse, Some(schedule)) => {
                to_json(&schedule::parse_share(self, schedule, request)?)
            }
            (Action::Run | Action::Parse, None) => {
                Err(ErrorKind::BadSetting.error("a scheduled run needs CACHEFIT_LOGS"))
            }
            (Action::RollBack, None) => to_json(&local::roll_back(self)?),
            (Action::Analyze, None) if request.keep_state => {
                to_json(&local::analyze_with_state(self, &order)?)
            }
            (Action::Analyze, None) => {
                to_json(&self.answer_with_block_sizes(&Log::read(self, &request.logs)?)?)
            }
            (Action::Curves, None) => to_json(&curves::whole(self, &request.logs, &request.sizes)?),
            // These read any path they are given, which a deployed function must not do for its callers.
            (Action::Analyze | Action::Curves, Some(_)) => Err(ErrorKind::BadPayload
                .error("a scheduled coordinator reads only its own logs; run cachefit for others")),
        }
    }
}
