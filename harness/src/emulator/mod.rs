//! A Lambda on loopback: the Invoke API for callers, and the Runtime API for function processes.
//!
//! It has cold and warm starts, deadlines, payload limits and an account's concurrency limit, and
//! reports each failure the way Lambda does. It does not limit memory or processor time.

mod answer;
mod api;
mod instance;
mod service;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use answer::Answer;
use cachefit_platform::aws::function_error;
use cachefit_platform::invoke::{FunctionName, Invoker, MAX_PAYLOAD_BYTES};
use cachefit_platform::{ErrorKind, Result};
use service::Service;

/// A function to serve.
#[derive(Clone, Debug)]
pub struct FunctionSpec {
    /// The name that it is invoked by.
    pub name: String,
    /// Its bootstrap.
    pub program: PathBuf,
    /// The bootstrap's arguments.
    pub arguments: Vec<String>,
    /// Its variables. It inherits this process's too, but for cachefit's own.
    pub environment: Vec<(String, String)>,
    /// How long an invocation may take.
    pub timeout: Duration,
    /// The memory that it is told it has.
    pub memory_mb: u64,
}

impl FunctionSpec {
    /// With Lambda's longest timeout.
    pub fn new(name: &str, program: PathBuf) -> Self {
        let (arguments, environment) = Default::default();
        Self {
            name: name.to_owned(),
            program,
            arguments,
            environment,
            timeout: Duration::from_secs(900),
            memory_mb: 1769,
        }
    }
}

/// What has happened so far.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Activity {
    /// Invocations that ran.
    pub invocations: u64,
    /// Those that had to start a process.
    pub cold_starts: u64,
    /// Invocations refused for lack of concurrency.
    pub throttles: u64,
    /// The functions that have been invoked through the Invoke API.
    pub invoked_over_http: std::collections::BTreeSet<String>,
}

/// A running emulator. Dropping it ends its function processes.
pub struct Emulator {
    service: Arc<Service>,
    runtime: tokio::runtime::Runtime,
}

impl Emulator {
    /// Serves `functions`, at most `concurrency` invocations at a time.
    pub fn start(functions: Vec<FunctionSpec>, concurrency: usize) -> io::Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
        // Other users of this machine can reach the port, but cannot guess the path.
        let secret = format!("/{:032x}", fastrand::u128(..));
        let service = Arc::new(Service::new(
            format!("http://{}{secret}", listener.local_addr()?),
            functions,
            concurrency,
        ));
        runtime.spawn(api::serve(listener, secret, service.clone()));
        Ok(Self { service, runtime })
    }

    /// The Invoke API, for `AWS_ENDPOINT_URL_LAMBDA`.
    pub fn endpoint(&self) -> &str {
        &self.service.endpoint
    }

    /// Invokes the function called `name`.
    pub fn invoke_named(&self, name: &str, payload: &[u8]) -> Result<Vec<u8>> {
        match self.runtime.block_on(self.service.invoke(name, payload.to_vec().into())) {
            Answer::Returned(body) => Ok(body.into()),
            Answer::Failed(body) => Err(function_error(name, &body)),
            Answer::Refused { status, error_type, message } => {
                let kind =
                    if status == 429 { ErrorKind::Throttled } else { ErrorKind::InvokeFailed };
                Err(kind.error(format!("cannot invoke {name}: {error_type}: {message}")))
            }
        }
    }

    /// What has happened so far.
    pub fn activity(&self) -> Activity {
        self.service.activity()
    }

    /// The latest line that a function has printed with `part` in it. Output travels apart from
    /// answers, so this waits a few seconds for one.
    pub fn await_log_line(&self, part: &str) -> Option<String> {
        (0..500).find_map(|_| {
            std::thread::sleep(Duration::from_millis(10));
            self.service.log.lines().into_iter().rfind(|line| line.contains(part))
        })
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        self.runtime.block_on(self.service.stop());
    }
}

impl Invoker for Emulator {
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>> {
        self.invoke_named(&function.to_string(), payload)
    }

    fn max_response_bytes(&self) -> usize {
        MAX_PAYLOAD_BYTES
    }
}
