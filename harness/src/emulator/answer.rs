//! How an invocation ended.

use axum::body::Bytes;
use serde_json::json;

pub(super) enum Answer {
    Returned(Bytes),
    /// The function ran and failed. Over HTTP this is a 200 with `X-Amz-Function-Error`.
    Failed(Bytes),
    /// The function did not run.
    Refused {
        status: u16,
        error_type: &'static str,
        message: String,
    },
}

impl Answer {
    pub fn failed(error_type: &str, message: &str) -> Self {
        Self::Failed(json!({ "errorType": error_type, "errorMessage": message }).to_string().into())
    }
}
