//! Studies of a whole log: what each strategy would have cost on it, and which configurations are
//! the best trade-offs. [`generate`] makes a log to try them on.
//!
//! ```
//! use cachefit_studies::generate::{Recipe, Workload};
//! use cachefit_studies::{Settings, Strategy, Study};
//!
//! # let folder = tempfile::tempdir()?;
//! let log = folder.path().join("log.csv");
//! Recipe::new(Workload::Zipf, 2_000).write(std::fs::File::create(&log)?)?;
//!
//! let settings = Settings::from_toml("prices = 'cross-region'")?;
//! let backtest = Study::read(settings, &[log])?.backtest()?;
//! let usd = |strategy| backtest.strategies[&strategy].bill.total_usd;
//! assert!(usd(Strategy::Auto) < usd(Strategy::NoCache));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The results serialize to the JSON of `cachefit backtest` and `cachefit search`, but for the
//! fields of `input` that are kept apart. `examples/compare_prices.rs` is a program to start from.
//! The default features `aws` and `parquet` read `s3://` locations and Parquet files.

#![warn(missing_docs)]

mod backtest;
#[doc(hidden)]
pub mod end_to_end;
pub mod generate;
mod search;
mod study;
mod tape;
#[cfg(test)]
mod testing;

pub use backtest::{Backtest, CostSoFar, Latency, Monthly, Outcome};
pub use cachefit_model::advisor::Step;
pub use cachefit_model::osc::Control;
pub use cachefit_model::policy::PolicyName;
pub use cachefit_model::prices::{Bill, Prices};
pub use cachefit_platform::output::Basics;
pub use cachefit_platform::settings::{Settings, Strategy};
pub use cachefit_platform::{Error, ErrorKind, Result};
pub use search::{Config, Evaluation, Search};
pub use study::{Study, in_process};
