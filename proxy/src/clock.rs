//! The time that eviction, the advice and the access log go by. Timeouts and signatures use the real one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// 0 unless `--stepped-clock` is given.
static STEPPED_MS: AtomicU64 = AtomicU64::new(0);

/// From now on, time stands still between calls.
pub fn step_to(time_ms: u64) {
    STEPPED_MS.fetch_max(time_ms, Relaxed);
}

pub fn now_us() -> u64 {
    match STEPPED_MS.load(Relaxed) {
        0 => jiff::Timestamp::now().as_microsecond().max(0) as u64,
        time_ms => time_ms.saturating_mul(1000),
    }
}

pub fn now_ms() -> u64 {
    now_us() / 1000
}

pub fn now() -> jiff::Timestamp {
    jiff::Timestamp::from_microsecond(now_us() as i64).unwrap_or_default()
}
