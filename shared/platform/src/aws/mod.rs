//! The adapters for S3, Lambda and EFS. Nothing here runs until one of them is first used.

mod efs;
mod lambda;
mod s3;

use std::sync::OnceLock;
use std::time::Duration;

use aws_config::meta::region::RegionProviderChain;
use aws_config::retry::RetryConfig;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_sdk_s3::config::http::HttpResponse;
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};
pub use efs::Efs;
pub use lambda::LambdaInvoker;
pub use s3::S3Store;

use crate::error::{Error, ErrorKind};
pub use crate::lambda_error::function_error;
use crate::runtime::block_on;

/// Pinned, so that a new SDK does not change defaults unnoticed.
fn behavior() -> BehaviorVersion {
    BehaviorVersion::v2026_12_14()
}

/// The usual credentials and region. Retries are left to [`crate::Backoff`], so they happen once.
fn config() -> &'static SdkConfig {
    static CONFIG: OnceLock<SdkConfig> = OnceLock::new();
    CONFIG.get_or_init(|| {
        let timeouts = TimeoutConfig::builder()
            .connect_timeout(Duration::from_secs(5))
            .read_timeout(Duration::from_secs(120));
        let loader = aws_config::defaults(behavior())
            .region(RegionProviderChain::default_provider().or_else("us-east-1"))
            .retry_config(RetryConfig::disabled())
            .timeout_config(timeouts.build());
        block_on(loader.load())
    })
}

fn status_of<E>(error: &SdkError<E, HttpResponse>) -> Option<u16> {
    error.raw_response().map(|response| response.status().as_u16())
}

/// Sorts a failed call into throttled, passing or, as `otherwise`, lasting.
fn failure<E>(doing: String, error: SdkError<E, HttpResponse>, otherwise: ErrorKind) -> Error
where
    E: std::error::Error + ProvideErrorMetadata + Send + Sync + 'static,
{
    let kind = match (&error, status_of(&error)) {
        (_, Some(429)) => ErrorKind::Throttled,
        // 408 and 410 are Lambda's EFS mount and I/O errors; 409 is a race on a conditional write.
        (_, Some(408..=410 | 500..))
        | (SdkError::TimeoutError(_) | SdkError::ResponseError(_), _) => ErrorKind::Unavailable,
        (_, Some(400)) if error.code() == Some("RequestTimeout") => ErrorKind::Unavailable,
        (SdkError::DispatchFailure(cause), _)
            if cause.is_io() || cause.is_timeout() || cause.as_other().is_some() =>
        {
            ErrorKind::Unavailable
        }
        _ => otherwise,
    };
    let code = error.code().unwrap_or("no error code");
    match status_of(&error) {
        Some(301) => {
            kind.error(format!("cannot {doing}: the bucket is in another region; set AWS_REGION"))
        }
        Some(status) => kind.error(
            format!(
                "cannot {doing}: HTTP {status}, {code}. {}",
                error.message().unwrap_or_default()
            )
            .trim_end(),
        ),
        None => kind.because(format!("cannot {doing}"), error),
    }
}
