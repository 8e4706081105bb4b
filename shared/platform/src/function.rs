//! What a function is, and how one is served to Lambda.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use cachefit_model::names::Named;
use lambda_runtime::{Diagnostic, LambdaEvent, service_fn};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::error::{Error, ErrorKind, Result};

/// A handler, from JSON to JSON.
pub trait Function: Send + Sync {
    /// Handles one invocation, which is cut off at `deadline` if there is one.
    fn call(&self, payload: &[u8], deadline: Option<Instant>) -> Result<Vec<u8>>;
}

/// Reads a payload or a response.
pub fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|error| ErrorKind::BadPayload.because("cannot read the payload", error))
}

/// Writes a payload or a response.
pub fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value)
        .map_err(|error| ErrorKind::BadPayload.because("cannot write the payload", error))
}

/// An environment variable that is set and not empty.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// An environment variable that the function cannot do without.
pub fn required_variable(name: &str) -> Result<String> {
    variable(name).ok_or_else(|| {
        ErrorKind::BadSetting.error(format!("the environment variable {name} is not set"))
    })
}

/// Seconds since the Unix epoch.
pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}

/// Lambda gives a time since the epoch; `cargo lambda watch` gives the time left.
fn deadline(milliseconds: u64) -> Option<Instant> {
    let given = Duration::from_millis(milliseconds);
    let left = match SystemTime::now().duration_since(UNIX_EPOCH) {
        Ok(since) if given > Duration::from_secs(86_400) => given.saturating_sub(since),
        _ => given,
    };
    Instant::now().checked_add(left)
}

fn diagnostic(error: &Error) -> Diagnostic {
    Diagnostic { error_type: error.kind.name().to_owned(), error_message: error.full_message() }
}

/// Serves the Lambda Runtime API until the process is ended. If the function could not be set
/// up, every invocation fails with the reason, which is where an operator will look.
pub fn serve<F: Function + 'static>(set_up: impl FnOnce() -> Result<F>) -> ExitCode {
    if variable("AWS_LAMBDA_RUNTIME_API").is_none() {
        eprintln!(
            "This is a Lambda function, and AWS_LAMBDA_RUNTIME_API is not set. To analyze logs here, run cachefit."
        );
        return ExitCode::FAILURE;
    }
    #[cfg(feature = "aws")]
    lambda_runtime::tracing::init_default_subscriber();
    let function = Arc::new(set_up());
    let handler = service_fn(|event: LambdaEvent<Box<RawValue>>| {
        let function = function.clone();
        let handle = move || -> Result<Box<RawValue>, Diagnostic> {
            let function = function.as_ref().as_ref().map_err(diagnostic)?;
            let response =
                function.call(event.payload.get().as_bytes(), deadline(event.context.deadline));
            response.and_then(|json| from_json(&json)).map_err(|error| diagnostic(&error))
        };
        async move {
            let outcome = tokio::task::spawn_blocking(handle).await;
            outcome.unwrap_or_else(|panic| {
                Err(diagnostic(&ErrorKind::InvokeFailed.because("the handler panicked", panic)))
            })
        }
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(lambda_runtime::run(handler)))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("the Lambda runtime stopped: {error}");
            ExitCode::FAILURE
        }
    }
}
