//! Slack and latency forecasts from distributed traces, after LatenSeer (Zhang and others).
//!
//! `read` gives spans, `forest` makes trees of them, `model` works out what each call waits for and
//! replays that, and `study` and `storage` put the answers together. Its items pass between the
//! crates of one release; programs use `cachefit slack --json`.
#![doc(hidden)]

mod account;
mod forest;
mod goal;
mod model;
mod read;
mod span;
mod storage;
mod study;

pub use account::Account;
pub use goal::{Delay, Goal};
pub use model::{Model, Scope, listed_up_to};
pub use read::Spans;
pub use storage::{Budget, Limit, Reads, Tiers};
pub use study::{CallSlack, Endpoint, Named, Slack, TreeCall};
