//! Invokes functions through Lambda's Invoke API.

use std::time::Duration;

use aws_config::timeout::TimeoutConfig;
use aws_sdk_lambda::Client;
use aws_sdk_lambda::config::Builder;
use cachefit_model::names::Named;

use super::{block_on, failure};
use crate::error::{ErrorKind, Result};
use crate::invoke::{FunctionName, Invoker, MAX_PAYLOAD_BYTES};
use crate::lambda_error::function_error;

/// A little longer than a function can run.
const READ_TIMEOUT: Duration = Duration::from_secs(910);

/// Synchronous invocations of deployed or emulated functions.
pub struct LambdaInvoker {
    client: Client,
    /// The deployed name of each function, in the order of [`FunctionName`].
    names: Vec<String>,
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
