//! The model behind cachefit: blocks, sampling, policies, curves, costs and sizing rules.
//!
//! Requests, once each has an offset, go through a [`slicer::Slicer`] to become slices.
//! Mini-caches ([`minicache`]) replay the slices, and an [`advisor::Advisor`] folds their counts
//! into the evidence on which the [`rules`] decide. Nothing here does I/O.

pub mod advisor;
pub mod ages;
pub mod blocks;
pub mod cache;
#[doc(hidden)]
pub mod calendar;
mod catalog;
#[doc(hidden)]
pub mod checks;
pub mod curves;
pub mod forecast;
pub mod grid;
pub mod latency;
pub mod minicache;
pub mod names;
pub mod osc;
pub mod packed;
#[doc(hidden)]
pub mod placing;
pub mod policy;
mod prefetch;
pub mod prices;
pub mod request;
pub mod rules;
#[doc(hidden)]
pub mod runs;
pub mod sampling;
pub mod slice;
pub mod slicer;
mod stack;
pub mod totals;
pub mod units;
mod uses;
mod wide;

pub use prefetch::prefetch_ahead;

#[cfg(test)]
mod tests;
