//! Runs the adapters' asynchronous clients for callers that block.

use std::sync::LazyLock;

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
        runtime.expect("the system can start two threads")
    });
    RUNTIME.block_on(future)
}
