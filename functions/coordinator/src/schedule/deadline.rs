//! How much of its time a run has left.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// For committing and publishing; a quarter of a run's time if that is less.
const SPARE_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(super) struct Deadline {
    pub started: Instant,
    /// `None` if the run is never cut off.
    allowed: Option<Duration>,
}

impl Deadline {
    pub fn starting_now(end: Option<Instant>) -> Self {
        let started = Instant::now();
        Self { started, allowed: end.map(|end| end.saturating_duration_since(started)) }
    }

    /// Whether there is time for `work` and a commit after it.
    pub fn leaves(self, work: Duration) -> bool {
        self.allowed.is_none_or(|it| self.started.elapsed() + work + SPARE_TIME.min(it / 4) < it)
    }

    pub fn is_half_gone(self) -> bool {
        self.allowed.is_some_and(|allowed| self.started.elapsed() >= allowed / 2)
    }
}

/// Times the slices of a replay from the thread that cuts them, which waits while one is under way.
pub(super) struct SliceTimer(Mutex<(Instant, Duration)>);

impl SliceTimer {
    pub fn starting_now() -> Self {
        Self(Mutex::new((Instant::now(), Duration::ZERO)))
    }

    /// The longest time between two calls so far.
    pub fn longest_wait(&self) -> Duration {
        let mut times = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *times = (Instant::now(), times.1.max(times.0.elapsed()));
        times.1
    }
}
