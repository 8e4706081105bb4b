//! The virtual TTL cache of Carra, Neglia and Michiardi, whose timer follows the cost gradient
//! by stochastic approximation (their section 5.1).

use serde::{Deserialize, Serialize};

use super::ttl::Outlook;
use super::{Evidence, Plan, VirtualCache};
use crate::grid::age_edges;
use crate::packed::Packed;
use crate::policy::queues::Queues;
use crate::prefetch::prefetch;
use crate::prices::Prices;
use crate::slice::{CLASSES, Kind, Part};
use crate::totals::Flow;
use crate::units::HOUR_SECONDS;

/// The paper leaves the step size open. Here one item of the mean size moves the timer by this
/// share for each hit more or less than would have paid for its storage.
const STEP: f64 = 0.002;
const MIN_TTL_MS: f64 = 60_000.0;
/// The paper's `T_max`, in break-even times.
const MAX_TTL: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Ghost {
    expires_ms: u64,
    /// Hits are counted for one timer after the miss. Both are 0 once the count has been used.
    trial_ends_ms: u64,
    trial_ms: u64,
    hits: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Timer {
    ttl_ms: f64,
    weight: f64,
    admitted: Flow,
}

#[derive(Deserialize)]
#[serde(from = "Saved")]
pub(crate) struct AdaptiveTtl {
    timer: Timer,
    /// The paper's calendar: in order of use, which is nearly the order of expiry.
    calendar: Queues<1>,
    ghosts: Vec<Ghost>,
}

#[derive(Serialize, Deserialize)]
struct Saved(Timer, usize, Packed<6>);

impl Serialize for AdaptiveTtl {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let row = |&id: &u32| {
            let Ghost { expires_ms, trial_ends_ms, trial_ms, hits } = self.ghosts[id as usize];
            [id.into(), self.calendar.size(id), expires_ms, trial_ends_ms, trial_ms, hits]
        };
        let ids: Vec<_> = self.calendar.ids(0).collect();
        Saved(self.timer, self.ghosts.len(), Packed::new(ids.iter().map(row))).serialize(out)
    }
}

impl From<Saved> for AdaptiveTtl {
    fn from(Saved(timer, id_limit, rows): Saved) -> Self {
        let mut cache = Self { timer, calendar: Queues::default(), ghosts: Vec::new() };
        cache.grow(id_limit);
        for [id, size, expires_ms, trial_ends_ms, trial_ms, hits] in rows.rows() {
            cache.calendar.push(0, id as u32, size, 0);
            cache.ghosts[id as usize] = Ghost { expires_ms, trial_ends_ms, trial_ms, hits };
        }
        cache
    }
}

impl AdaptiveTtl {
    pub fn new() -> Self {
        let timer =
            Timer { ttl_ms: HOUR_SECONDS as f64 * 1000.0, weight: 1.0, admitted: Flow::default() };
        Saved(timer, 0, Packed::default()).into()
    }

    pub fn grow(&mut self, id_limit: usize) {
        self.calendar.grow(id_limit);
        self.ghosts.resize(id_limit, Ghost::default());
    }

    pub fn replay(&mut self, part: &Part<'_>, prices: &Prices) {
        for access in part.forgotten {
            self.calendar.remove(access.id);
        }
        self.timer.weight = part.span.rate.weight();
        let break_even_ms = prices.break_even_seconds() * 1000.0;
        for (index, access) in part.accesses.iter().enumerate() {
            if let Some(ahead) = part.ahead(index) {
                prefetch(&self.ghosts, ahead.id as usize);
                self.calendar.prefetch(ahead.id);
            }
            let now_ms = part.time_ms(*access);
            self.expire(now_ms, break_even_ms);
            let (id, ttl_ms) = (access.id, self.timer.ttl_ms as u64);
            let cached = self.calendar.queue_of(id).is_some();
            let ghost = &mut self.ghosts[id as usize];
            if !cached {
                *ghost = Ghost {
                    expires_ms: 0,
                    trial_ends_ms: now_ms + ttl_ms,
                    trial_ms: ttl_ms,
                    hits: 0,
                };
            } else if access.kind() == Kind::Read && now_ms <= ghost.trial_ends_ms {
                ghost.hits += 1;
            } else {
                self.learn(id, break_even_ms);
            }
            self.calendar.remove(id);
            if access.kind() != Kind::Drop {
                self.timer.admitted.add_one(access.size(), f64::from(u8::from(!cached)));
                self.ghosts[id as usize].expires_ms = now_ms + ttl_ms;
                self.calendar.push(0, id, access.size(), 0);
            }
        }
    }

    fn expire(&mut self, now_ms: u64, break_even_ms: f64) {
        while let Some(id) =
            self.calendar.oldest(0).filter(|&id| self.ghosts[id as usize].expires_ms < now_ms)
        {
            self.learn(id, break_even_ms);
            self.calendar.remove(id);
        }
    }

    /// The paper's equation 7, `T += e (h m / T - c)`, where `m / c` is the break-even time and
    /// `e` is chosen to make the step relative.
    fn learn(&mut self, id: u32, break_even_ms: f64) {
        let ghost = &mut self.ghosts[id as usize];
        if ghost.trial_ms == 0 {
            return;
        }
        let relative_size =
            self.calendar.size(id) as f64 * self.timer.admitted.count / self.timer.admitted.bytes;
        let hits_to_pay = ghost.trial_ms as f64 / break_even_ms.max(1.0);
        let step = (STEP * relative_size * (ghost.hits as f64 - hits_to_pay)).clamp(-0.5, 0.5);
        // Free storage makes the break-even time infinite; a century is as good.
        let longest_ms = (MAX_TTL * break_even_ms).clamp(MIN_TTL_MS, 3e12);
        self.timer.ttl_ms = (self.timer.ttl_ms * (1.0 + step)).clamp(MIN_TTL_MS, longest_ms);
        (ghost.trial_ms, ghost.trial_ends_ms) = (0, 0);
    }

    pub fn state_at(&mut self, now_ms: u64, prices: &Prices) -> VirtualCache {
        self.expire(now_ms, prices.break_even_seconds() * 1000.0);
        let bytes = self.calendar.bytes(0) as f64 * self.timer.weight;
        VirtualCache { ttl_seconds: (self.timer.ttl_ms / 1000.0) as u64, bytes }
    }
}

/// The virtual cache's timer as a plan, or no cache if that would have been cheaper.
pub(super) fn plan(evidence: &Evidence, prices: &Prices) -> Plan {
    let (memory, ttls) = (&evidence.recent, [evidence.virtual_cache.ttl_seconds; CLASSES]);
    let outlook = Outlook::of(evidence, memory, &age_edges(evidence.window_seconds), ttls);
    let no_cache = Plan::no_cache(memory, prices);
    // Only egress and requests can rule the cache out: storage is the timer's own business.
    let bill = outlook.bill(evidence, memory, prices);
    if bill.total_usd - bill.storage_usd < no_cache.bill.total_usd {
        outlook.plan(evidence, memory, prices)
    } else {
        no_cache
    }
}
