//! Turns the error of a failed invocation back into ours.

use cachefit_model::names::Named;
use serde::Deserialize;

use crate::error::{Error, ErrorKind};

/// What Lambda sends for a failed invocation.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FunctionError {
    error_type: String,
    error_message: String,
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
