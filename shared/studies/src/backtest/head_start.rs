//! Until it first evicts, any cache is the one that keeps everything. So that one is played once,
//! and each candidate for a fixed size or TTL starts from a copy of it.

use cachefit_model::osc::{Control, Osc};
use cachefit_model::policy::PolicyName;
use cachefit_platform::Result;

use super::follower::Follower;
use super::player::Clock;
use super::stage::Stage;

/// Each copy holds every item.
const MOST_COPIES: usize = 6;

/// What a cache must have had, up to some point in the log, not to have evicted anything.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    bytes: u64,
    seconds: u64,
}

impl Reach {
    pub fn of_whole_log(stage: &Stage<'_>) -> Self {
        Self { bytes: stage.tape.sample.footprint_bytes, seconds: stage.seconds() as u64 + 1 }
    }

    pub fn is_kept_by(self, control: Control) -> bool {
        match control {
            Control::NoCache => false,
            Control::KeepAll => true,
            Control::SizeBytes(bytes) => bytes >= self.bytes.max(1),
            Control::TtlSeconds(ttls) => ttls.iter().all(|&ttl| ttl >= self.seconds),
        }
    }
}

/// The cache that keeps everything, after some batches.
struct Saved {
    batches: usize,
    reach: Reach,
    osc: Osc,
    clock: Clock,
}

#[derive(Default)]
pub(super) struct HeadStarts(Vec<Saved>);

impl HeadStarts {
    /// There are none under another policy or write-back, whose state is not all in the copy.
    pub fn new(stage: &Stage<'_>) -> Result<Self> {
        if stage.settings.policy[0] != PolicyName::Lru || stage.origins.write_back {
            return Ok(Self::default());
        }
        let mut follower = Follower::new(stage, Control::KeepAll, &[], None);
        let (mut clock, mut copies) = (Clock::start(stage, &mut follower), Vec::new());
        let stride = stage.tape.len().div_ceil(MOST_COPIES);
        for (batch, left) in stage.tape.batches(0).zip((0..stage.tape.len()).rev()) {
            let batch = batch?;
            clock.play(&mut follower, &batch, |_| true);
            if left % stride == 0 {
                let seconds = (clock.windows() as u64 + 1) * stage.settings.window.0;
                let seconds = seconds.min(Reach::of_whole_log(stage).seconds);
                let reach = Reach { bytes: batch.footprint_bytes(), seconds };
                let (osc, clock) = (follower.osc.clone(), clock.clone());
                copies.push(Saved { batches: stage.tape.len() - left, reach, osc, clock });
            }
        }
        Ok(Self(copies))
    }

    /// A cache under `control` as far into the tape as can be, and the batches that it has had.
    pub fn of<'a>(&self, stage: &'a Stage<'_>, control: Control) -> (Follower<'a>, Clock, usize) {
        if let Some(copy) = self.0.iter().rfind(|copy| copy.reach.is_kept_by(control)) {
            let follower = Follower::taking_over(stage, copy.osc.clone(), control);
            return (follower, copy.clock.clone(), copy.batches);
        }
        let mut follower = Follower::new(stage, control, &[], None);
        let clock = Clock::start(stage, &mut follower);
        (follower, clock, 0)
    }
}
