//! Trying again, with exponential backoff and jitter.

use std::time::Duration;

use crate::error::{ErrorKind, Result};

/// A throttle costs nothing and passes when another invocation ends, so it is worth waiting out.
const THROTTLED_ATTEMPTS: u32 = 16;
const UNAVAILABLE_ATTEMPTS: u32 = 6;
/// Each timeout has already used up a function's whole time.
const TIMED_OUT_ATTEMPTS: u32 = 3;

/// Marks an error whose attempts are used up, so that no caller multiplies them. It is in the
/// message, since only that and the kind pass from one function to another.
const GAVE_UP: &str = "gave up after";

/// The first wait, which doubles up to 64 times its length.
#[derive(Clone, Copy, Debug)]
pub struct Backoff(pub Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(Duration::from_millis(100))
    }
}

impl Backoff {
    /// Calls `attempt` until it succeeds, fails for good, or has failed too often, here or
    /// further in.
    pub fn retry<T>(self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let mut failures = 0;
        loop {
            let error = match attempt() {
                Err(error) if error.is_transient() && !error.full_message().contains(GAVE_UP) => {
                    error
                }
                settled => return settled,
            };
            failures += 1;
            let allowed = match error.kind {
                ErrorKind::Throttled => THROTTLED_ATTEMPTS,
                ErrorKind::TimedOut => TIMED_OUT_ATTEMPTS,
                _ => UNAVAILABLE_ATTEMPTS,
            };
            if failures >= allowed {
                return Err(error.kind.because(format!("{GAVE_UP} {failures} attempts"), error));
            }
            let longest = self.0 * (1 << (failures - 1).min(6));
            std::thread::sleep(longest.mul_f64(0.5 + fastrand::f64() / 2.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempts(kind: ErrorKind, failures: u32) -> (u32, bool) {
        let mut calls = 0;
        let result = Backoff(Duration::ZERO).retry(|| {
            calls += 1;
            if calls <= failures { Err(kind.error("no")) } else { Ok(()) }
        });
        (calls, result.is_ok())
    }

    #[test]
    fn only_what_may_pass_is_tried_again_and_not_for_ever() {
        assert_eq!(attempts(ErrorKind::Throttled, 10), (11, true));
        assert_eq!(attempts(ErrorKind::TimedOut, 10), (3, false));
        assert_eq!(attempts(ErrorKind::StateDamaged, 10), (1, false));
    }

    #[test]
    fn retries_do_not_nest_even_across_functions() {
        let (backoff, mut calls) = (Backoff(Duration::ZERO), 0);
        let outcome: Result<()> = backoff.retry(|| {
            let inner = backoff.retry(|| {
                calls += 1;
                Err(ErrorKind::Unavailable.error("no route"))
            });
            inner.map_err(|error| error.kind.error(error.full_message()))
        });
        assert_eq!((calls, outcome.unwrap_err().kind), (6, ErrorKind::Unavailable));
    }
}
