//! The default rule, in the steps of "How `auto` works" in `docs/rules.md`.

use super::rereads::Estimator;
use super::ttl::Outlook;
use super::{Decision, Evidence, Plan, Terms, monotone, size, weekly};
use crate::osc::Control;
use crate::policy::PolicyName;
use crate::prices::Prices;
use crate::slice::CLASSES;
use crate::units::DAY_SECONDS;

/// How long the long memory takes to halve a window's weight.
pub(crate) const HALF_LIFE_DAYS: f64 = 7.0;
/// A byte that reaches the oldest age seen so far is worth this share of a miss.
const UNKNOWN_WORTH: f64 = 0.1;
/// A fixed size is chosen with hindsight, so it must beat the TTLs by this share.
pub(super) const SIZE_MARGIN: f64 = 0.05;
/// A cache may cost this many days of no cache's bill more than no cache, before it is given up.
const WARM_UP_DAYS: f64 = 0.5;
/// Either side must lead by this share for the cache to be turned on or off.
const SWITCH_MARGIN: f64 = 0.02;

/// The TTL of each class.
struct Ttls {
    /// As far as the evidence goes.
    proven: [u64; CLASSES],
    /// Longer, for re-reads at ages that the log has not reached yet.
    insured: [u64; CLASSES],
}

/// A cache to run in the next window, and what counts against it beside no cache.
struct Candidate {
    control: Control,
    cost_usd: f64,
}

pub(super) fn decide(evidence: &Evidence, terms: &Terms) -> Decision {
    let (memory, prices) = (&evidence.long, &terms.prices);
    let no_cache = Plan::no_cache(memory, prices);
    let sizes: Vec<_> = size::all_plans(evidence, memory, terms).collect();
    let size_or_none = no_cache.or_cheaper(sizes.iter().copied());
    // A TTL evicts in the order of last use, so it is on offer only if LRU is.
    let offers_ttls = terms.policies.contains(&PolicyName::Lru);
    let Some(estimator) = Estimator::new(evidence, prices).filter(|_| offers_ttls) else {
        return Decision::after_first_day(size_or_none, evidence);
    };

    // Steps 1 to 5.
    let ttls = choose_ttls(&estimator, evidence, prices);
    let with_ttls = Outlook::of(evidence, memory, &estimator.edges, ttls.proven);
    let ttl_usd = with_ttls.bill(evidence, memory, prices).total_usd;

    // Step 6: the first shadow is the best fixed size.
    let size_wins = size_or_none.control != Control::NoCache
        && size_or_none.bill.total_usd < ttl_usd * (1.0 - SIZE_MARGIN);
    let (best, usual) = if size_wins {
        let cost_usd = size_or_none.bill.total_usd;
        (size_or_none, Candidate { control: size_or_none.control, cost_usd })
    } else {
        let control = Control::TtlSeconds(ttls.insured);
        (with_ttls.plan(evidence, memory, prices), Candidate { control, cost_usd: ttl_usd })
    };

    // Step 7.
    let candidate = keeping_a_week(&estimator, evidence, prices, &ttls).unwrap_or(usual);

    // Step 6: the second shadow is no cache.
    let next = if is_given_up(evidence, candidate.cost_usd, no_cache.bill.total_usd) {
        Control::NoCache
    } else if evidence.observing() {
        Control::KeepAll
    } else {
        candidate.control
    };
    // The advice, unlike the next window, has no insurance and no warm-up allowance.
    let plan = if best.bill.total_usd < no_cache.bill.total_usd { best } else { size_or_none };
    let lru_sizes = sizes.into_iter().filter(|plan| plan.policy == PolicyName::Lru);
    Decision { plan: size::with_room(plan, lru_sizes), next }
}

/// The share of the data that came in by reads, and not by writes.
fn fetched_share(evidence: &Evidence) -> f64 {
    let memory = &evidence.long;
    let fetched_bytes: f64 = memory.by_age.first_reads.iter().map(|flow| flow.bytes).sum();
    fetched_bytes / (fetched_bytes + memory.by_size.traffic.block_writes.bytes).max(1.0)
}

fn choose_ttls(estimator: &Estimator<'_>, evidence: &Evidence, prices: &Prices) -> Ttls {
    let memory = &evidence.long;
    // Step 5. Keeping more than the evidence supports is insurance against paying egress twice.
    // Data that came in by writes has cost none yet, so the premium would be most of its bill.
    let estimates = estimator.ttls([0.0, UNKNOWN_WORTH * fetched_share(evidence)]);
    // Step 4.
    let cost_usd = |ttls| {
        let outlook = Outlook::of(evidence, memory, &estimator.edges, ttls);
        outlook.bill(evidence, memory, prices).total_usd
    };
    let [proven, insured] = monotone::even_out(estimates, &monotone::classes_in(memory), cost_usd);
    Ttls { proven, insured }
}

/// The cache that keeps data for a weekly job, if there may be one.
fn keeping_a_week(
    estimator: &Estimator<'_>,
    evidence: &Evidence,
    prices: &Prices,
    ttls: &Ttls,
) -> Option<Candidate> {
    let is_worth_it = fetched_share(evidence) > 0.5
        && weekly::is_worth_keeping(evidence, &estimator.edges, estimator.break_even_seconds());
    is_worth_it.then(|| {
        // The rent is for re-reads to come, so only what it fetches counts against this cache.
        let memory = &evidence.long;
        let fetches = prices.expected(&memory.by_size.traffic, &memory.by_age.first_reads, 0.0);
        let control = Control::TtlSeconds(ttls.insured.map(|ttl| ttl.max(weekly::TTL_SECONDS)));
        Candidate { control, cost_usd: fetches.total_usd }
    })
}

/// Whether a cache that has cost `usd` should be off.
fn is_given_up(evidence: &Evidence, usd: f64, no_cache_usd: f64) -> bool {
    let warm_up_share = WARM_UP_DAYS * DAY_SECONDS as f64 / evidence.seconds() as f64;
    let mut tolerated_share = warm_up_share.clamp(SWITCH_MARGIN, 1.0);
    if evidence.followed == Some(Control::NoCache) {
        tolerated_share -= 2.0 * SWITCH_MARGIN;
    }
    usd > no_cache_usd * (1.0 + tolerated_share)
}
