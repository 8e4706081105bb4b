//! Runs a hot loop with wider vector instructions where the processor has them.

/// Calls `work`, which must be inlined all the way down to gain anything.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn with_wide_vectors<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has the one feature that the function is compiled for.
        return unsafe { with_avx2(work) };
    }
    work()
}
