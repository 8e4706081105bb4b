//! The `cachefit` command. Its flags and its JSON are the interface; the few items that are
//! public here exist for the end-to-end tests.

mod cli;
mod commands;
pub mod emulator;
mod flags;
mod interrupt;
mod runtime;
mod terminal;

use std::process::ExitCode;

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let Err(error) = commands::run(cli::parse()) else { return ExitCode::SUCCESS };
    // `cachefit ... | head` is not a failure.
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    terminal::error(&format!("{error:#}"));
    ExitCode::FAILURE
}
