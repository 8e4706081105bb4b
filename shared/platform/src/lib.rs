//! What the functions and the command share: settings, payloads, stored formats, and the store
//! and invoker traits with their adapters.
//!
//! The traits block. The work behind them is bound by the processor, and the AWS adapters keep
//! their asynchrony to themselves.

pub mod aws;
mod error;
pub mod function;
pub mod invoke;
pub mod output;
pub mod payloads;
mod retry;
pub mod settings;
pub mod store;
pub mod stored;

pub use error::{Error, ErrorKind, Result};
pub use retry::Backoff;
