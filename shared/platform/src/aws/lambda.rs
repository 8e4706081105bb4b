//! Invokes functions through Lambda's Invoke API.

use std::time::Duration;

use aws_config::timeout::TimeoutConfig;
use aws_sdk_lambda::Client;
use aws_sdk_lambda::config::Builder;
use cachefit_model::names::Named;
use serde::Deserialize;

use super::{block_on, failure};
use crate::error::{Error, ErrorKind, Result};
use crate::invoke::{FunctionName, Invoker, MAX_PAYLOAD_BYTES};

/// A little longer than a function can run.
const READ_TIMEOUT: Duration = Duration::from_secs(910);

/// Synchronous invocations of deployed or emulated functions.
pub struct LambdaInvoker {
    client: Client,
    /// The deployed name of each function, in the order of [`FunctionName`].
    names: Vec<String>,
}

/// What Lambda sends for a failed invocation.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FunctionError {
    error_type: String,
    error_message: String,
}

impl LambdaInvoker {
    /// With the usual credentials and region.
    pub fn new(name_of: impl Fn(FunctionName) -> String) -> Self {
        let timeouts = TimeoutConfig::builder()
            .connect_timeout(Duration::from_secs(5))
            .read_timeout(READ_TIMEOUT);
        let client = Client::from_conf(
            Builder::from(super::config()).timeout_config(timeouts.build()).build(),
        );
        Self { client, names: FunctionName::ALL.iter().copied().map(name_of).collect() }
    }
}

/// The error that Lambda reported in `body`.
pub fn function_error(function: &str, body: &[u8]) -> Error {
    let FunctionError { error_type, error_message } =
        serde_json::from_slice(body).unwrap_or_default();
    if let Some(kind) = ErrorKind::ALL.iter().find(|kind| kind.name() == error_type) {
        return kind.error(error_message);
    }
    let kind = match &*error_type {
        _ if error_type == "Sandbox.Timedout" || error_message.contains("Task timed out") => {
            ErrorKind::TimedOut
        }
        "Runtime.ExitError" => ErrorKind::Unavailable,
        _ => ErrorKind::InvokeFailed,
    };
    kind.error(format!("{function} failed with {error_type}: {error_message}"))
}

impl Invoker for LambdaInvoker {
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>> {
        let name = &self.names[function as usize];
        let answer = block_on(
            self.client.invoke().function_name(name).payload(payload.to_vec().into()).send(),
        );
        let answer = answer
            .map_err(|error| failure(format!("invoke {name}"), error, ErrorKind::InvokeFailed))?;
        let body = answer.payload.map(|blob| blob.into_inner()).unwrap_or_default();
        // A failed handler is still HTTP 200.
        if answer.function_error.is_some() { Err(function_error(name, &body)) } else { Ok(body) }
    }

    fn max_response_bytes(&self) -> usize {
        MAX_PAYLOAD_BYTES
    }
}
