//! Tests across crates and processes. Run them with `--workspace`, which also builds the binaries.

mod advice;
mod aws;
mod backtest;
mod bill;
mod bounds;
mod command_line;
mod emulator;
mod export;
mod faults;
mod folders;
mod formats;
mod going_back;
mod growing;
mod public_traces;
mod ranged;
mod report;
mod requests;
mod same_results;
mod schedule;
mod search;
mod slack;
mod state;
mod stored_formats;
mod support;
mod template;
mod verdict;
mod without_aws;
mod world;
#[path = "../../shared/logs/tests/readers/writers.rs"]
mod writers;
