//! What the functions and the command share: settings, payloads, stored formats, and the store
//! and invoker traits with their adapters.
//!
//! The traits block. The work behind them is bound by the processor, and the AWS adapters keep
//! their asynchrony to themselves. They are behind the default feature `aws`.

#[cfg_attr(not(feature = "aws"), path = "without_aws.rs")]
pub mod aws;
mod error;
pub mod function;
pub mod invoke;
mod lambda_error;
pub mod output;
pub mod payloads;
mod retry;
mod runtime;
pub mod settings;
pub mod store;
pub mod stored;

pub use error::{Error, ErrorKind, Result};
pub use retry::Backoff;
