//! The `optimizer` Lambda function.

fn main() -> std::process::ExitCode {
    cachefit_platform::function::serve(|| Ok(cachefit_optimizer::Optimizer))
}
