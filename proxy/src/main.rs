//! `cachefit-proxy`: an S3 endpoint that keeps blocks in memory and in a folder or a bucket.

mod access;
mod access_log;
mod advice;
mod block;
mod body;
mod budget;
mod cache;
mod chores;
mod clock;
mod forward;
mod index;
mod locations;
mod log;
mod metrics;
mod options;
mod osc;
mod proxy;
mod read;
mod redis_dram;
mod remote;
mod s3;
mod server;
mod start;
mod upload;
mod write;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match start::run(options::Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
