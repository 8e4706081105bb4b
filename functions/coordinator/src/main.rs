//! The `coordinator` Lambda function.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cachefit_platform::function::serve(cachefit_coordinator::Coordinator::from_environment)
}
