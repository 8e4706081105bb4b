//! How one function calls others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use cachefit_model::named_enum;
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Backoff;
use crate::error::{ErrorKind, Result};
use crate::function::{Function, from_json, to_json};

/// Lambda's limit on a synchronous request or response.
pub const MAX_PAYLOAD_BYTES: usize = 6 * 1024 * 1024;

named_enum! {
    /// One of the three functions.
    FunctionName {
        /// Reads logs, fans out and commits.
        Coordinator = "coordinator",
        /// Replays a slice.
        Minicache = "minicache",
        /// Turns curves and prices into advice.
        Optimizer = "optimizer",
    }
}

/// Calls functions and waits for their answers. A call that reports failure may still have run.
pub trait Invoker: Send + Sync {
    /// One attempt.
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>>;

    /// The largest answer that can come back.
    fn max_response_bytes(&self) -> usize {
        usize::MAX
    }

    /// Whether the functions run on the calling thread, so that the cores bound the concurrency.
    fn in_process(&self) -> bool {
        false
    }
}

/// Runs the handlers in this process.
pub struct InProcess(pub Vec<(FunctionName, Arc<dyn Function>)>);

impl Invoker for InProcess {
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>> {
        let found = self.0.iter().find(|(name, _)| *name == function);
        found
            .ok_or_else(|| {
                ErrorKind::InvokeFailed.error(format!("there is no {function} in this process"))
            })?
            .1
            .call(payload, None)
    }

    fn in_process(&self) -> bool {
        true
    }
}

/// Typed calls, with retries and bounded concurrency.
#[derive(Clone)]
pub struct Caller {
    /// Makes each attempt.
    pub invoker: Arc<dyn Invoker>,
    /// Spaces the attempts.
    pub backoff: Backoff,
    /// The most invocations under way at once.
    pub concurrency: usize,
}

impl Caller {
    /// Invokes `function` with `request`.
    pub fn call<R: DeserializeOwned>(
        &self,
        function: FunctionName,
        request: &impl Serialize,
    ) -> Result<R> {
        let payload = to_json(request)?;
        from_json(&self.backoff.retry(|| self.invoker.invoke(function, &payload))?)
    }

    /// Invokes `function` once for each request. After a failure no further one is started.
    pub fn call_all<Q: Serialize + Sync, R: DeserializeOwned + Send>(
        &self,
        function: FunctionName,
        requests: &[Q],
    ) -> Result<Vec<R>> {
        if self.invoker.in_process() {
            return requests.par_iter().map(|request| self.call(function, request)).collect();
        }
        let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let work = || {
            let mut answers = Vec::new();
            while !failed.load(Relaxed)
                && let index = next.fetch_add(1, Relaxed)
                && let Some(request) = requests.get(index)
            {
                answers.push((
                    index,
                    self.call(function, request).inspect_err(|_| failed.store(true, Relaxed)),
                ));
            }
            answers
        };
        let mut answers: Vec<_> = std::thread::scope(|scope| {
            let workers: Vec<_> =
                (0..self.concurrency.min(requests.len())).map(|_| scope.spawn(work)).collect();
            workers
                .into_iter()
                .flat_map(|worker| {
                    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                })
                .collect()
        });
        answers.sort_unstable_by_key(|answer| answer.0);
        answers.into_iter().map(|answer| answer.1).collect()
    }
}
