//! A pure function from curves and prices to advice.

mod curves;
mod dram;
mod month;
mod reasons;

use std::time::Instant;

use cachefit_model::forecast::ForecastError;
use cachefit_model::grid::age_edges;
use cachefit_model::osc::Control;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::monotone::classes_in;
use cachefit_model::rules::{self, Decision, Memory, Plan, Rule, range, size};
use cachefit_model::slice::{CLASS_MIN_READS, CLASSES};
use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::function::{Function, from_json, to_json};
use cachefit_platform::output::{
    Advice, ClassTtl, Forecast, Monthly, OscAdvice, PolicyChoice, Status,
};
use cachefit_platform::payloads::optimizer::{Question, Reply, Request};
use cachefit_platform::{ErrorKind, Result};

/// A recent forecast error above these, in miss ratio, is erratic. Short periods hold few reads,
/// so chance alone makes their error larger.
const ERRATIC_OVER_A_DAY: f64 = 0.1;
const ERRATIC_OVER_LESS: f64 = 0.2;

/// The handler.
pub struct Optimizer;

impl Function for Optimizer {
    fn call(&self, payload: &[u8], _: Option<Instant>) -> Result<Vec<u8>> {
        to_json(&reply(from_json(payload)?)?)
    }
}

/// The advice for `request`.
pub fn advise(request: &Request) -> Result<Advice> {
    let (doubt, period, revalidate) = Default::default();
    reply(Question { request: request.clone(), doubt, period, revalidate }).map(|it| it.advice)
}

fn reply(mut question: Question) -> Result<Reply> {
    check(&question).map_err(|why| ErrorKind::BadPayload.error(why))?;
    let (prices, fees) = (question.request.terms.prices.clone(), month::unavoidable(&question));
    question.request.terms.prices = question.revalidate.avoidable(prices.clone());
    let question @ Question { request, doubt, period, .. } = &question;
    let Request { terms, evidence, .. } = request;
    let (mut decision, memory) = (rules::decide(evidence, terms), evidence.memory_of(terms.rule));
    let direct = Plan::no_cache(memory, &terms.prices);
    let no_cache = match period {
        Some(period) => terms.prices.fetch(&period.gets),
        None => month::of_plan(question, memory, &direct),
    };
    let mut with_osc = month::of_plan(question, memory, &decision.plan);
    // A cache that pays on the rule's own evidence may not over the whole period.
    let is_a_loss = period.is_some() && with_osc.total_usd >= no_cache.total_usd;
    if decision.plan.control == Control::NoCache || is_a_loss {
        (decision.plan, with_osc) = (direct, no_cache);
    }
    let policies = policy_choices(question, memory);
    let cheapest = policies
        .iter()
        .find(|choice| choice.cheapest)
        .map_or(PolicyName::Lru, |choice| choice.policy);
    let policy =
        if decision.plan.control == Control::NoCache { cheapest } else { decision.plan.policy };

    let tier = dram::Tier { question, plan: &decision.plan, policy };
    let dram = tier.next_window();
    let dram_usd = tier.monthly_usd(dram.nodes);
    let saving_usd = no_cache.total_usd - with_osc.total_usd;
    let mut advice = Advice {
        status: if evidence.observing() { Status::Observing } else { Status::Ready },
        summary: String::new(),
        rule: terms.rule,
        observed_seconds: evidence.seconds(),
        osc: osc_advice(request, &decision, policy),
        dram,
        monthly: Monthly {
            no_cache,
            with_osc,
            saving_usd,
            dram_usd,
            saving_after_dram_usd: saving_usd - dram_usd,
        },
        policies,
        curves: curves::of(question, policy),
        forecast: Forecast {
            erratic: is_erratic(&request.forecast_errors),
            errors: request.forecast_errors.clone(),
        },
        prices,
    };
    month::add_to_every_bill(&mut advice, fees);
    let footprint_bytes = request.sample.map_or(0, |sample| sample.footprint_bytes);
    let scale = month::traffic_scale(question, memory);
    let saving_range_usd =
        range::saving_usd(evidence, terms, doubt, footprint_bytes, scale, saving_usd);
    let is_wide = range::is_wide(saving_range_usd, advice.monthly.no_cache.total_usd);
    reasons::explain(&mut advice, request, is_wide);
    Ok(Reply { advice, saving_range_usd, steady_dram: tier.steady() })
}

fn check(question: &Question) -> Result<(), &'static str> {
    let Request { terms, evidence, .. } = &question.request;
    if !(0.0..=1.0).contains(&question.revalidate.0) {
        return Err("revalidate must be from 0 to 1");
    }
    if !(1..=7 * DAY_SECONDS).contains(&evidence.window_seconds) {
        return Err("evidence.window_seconds must be from 1 to 604800");
    }
    if terms.prices.origins.is_empty() || terms.policies.is_empty() {
        return Err("terms needs at least one origin and one policy");
    }
    for memory in [&evidence.recent, evidence.memory_of(terms.rule)] {
        if terms.policies.iter().any(|&policy| memory.curve_of(policy).is_none()) {
            return Err(
                "evidence needs a curve for each policy, in recent and, for the rule auto, in long",
            );
        }
        if !memory
            .by_size
            .curves
            .iter()
            .all(|curve| curve.points.is_sorted_by(|a, b| a.size_bytes < b.size_bytes))
        {
            return Err("the points of a curve must ascend in size");
        }
        let ages = &memory.by_age;
        if ages.rereads.len() != ages.cells.len() * CLASSES * ages.first_reads.len()
            || ages.cells.len() > age_edges(evidence.window_seconds).len()
        {
            return Err("by_age needs one entry of rereads for each cell and origin");
        }
    }
    Ok(())
}

/// Every fixed size of `policy`, on the memory that the rule uses.
fn sized_plans(request: &Request, policy: PolicyName) -> impl Iterator<Item = Plan> {
    let memory = request.evidence.memory_of(request.terms.rule);
    memory
        .curve_of(policy)
        .into_iter()
        .flat_map(|curve| size::plans(&request.evidence, memory, curve, &request.terms.prices))
}

fn cheapest_size(request: &Request, policy: PolicyName) -> Option<Plan> {
    sized_plans(request, policy).reduce(|best, plan| best.or_cheaper([plan]))
}

fn policy_choices(question: &Question, memory: &Memory) -> Vec<PolicyChoice> {
    let request = &question.request;
    let monthly_usd = |plan: &Plan| month::of_plan(question, memory, plan).total_usd;
    let plans: Vec<_> = memory
        .by_size
        .curves
        .iter()
        .filter_map(|curve| cheapest_size(request, curve.policy))
        .collect();
    let lru_usd = plans.iter().find(|plan| plan.policy == PolicyName::Lru).map(monthly_usd);
    let asked = plans.iter().copied().filter(|plan| request.terms.policies.contains(&plan.policy));
    let best = asked.reduce(|best, plan| best.or_cheaper([plan])).map(|plan| plan.policy);
    let choice = |plan: &Plan| PolicyChoice {
        policy: plan.policy,
        size_bytes: plan.size_bytes,
        monthly_usd: monthly_usd(plan),
        gain_over_lru_usd: lru_usd.map_or(0.0, |lru_usd| lru_usd - monthly_usd(plan)),
        cheapest: Some(plan.policy) == best,
    };
    plans.iter().map(choice).collect()
}

/// The TTLs of the classes that the log has, with equal neighbours merged.
fn ttls_by_reads(ttls: [u64; CLASSES], Request { terms, evidence, .. }: &Request) -> Vec<ClassTtl> {
    let mut classes = classes_in(evidence.memory_of(terms.rule));
    if classes.is_empty() {
        classes.push(0);
    }
    let class_ttl =
        |class| ClassTtl { min_reads: CLASS_MIN_READS[class], ttl_seconds: ttls[class] };
    let mut listed: Vec<_> = classes.into_iter().map(class_ttl).collect();
    listed.dedup_by_key(|class| class.ttl_seconds);
    listed
}

fn osc_advice(
    request: &Request,
    Decision { plan, next }: &Decision,
    policy: PolicyName,
) -> OscAdvice {
    let Request { terms, evidence, .. } = request;
    let ttl_by_reads = match plan.control {
        Control::TtlSeconds(ttls) => ttls_by_reads(ttls, request),
        _ => Vec::new(),
    };
    let virtual_nodes = evidence.virtual_cache.nodes(&terms.prices);
    OscAdvice {
        size_bytes: plan.size_bytes,
        policy,
        ttl_seconds: ttl_by_reads.iter().map(|class| class.ttl_seconds).max(),
        ttl_by_reads,
        next_window: *next,
        paper_size_bytes: size::macaron(evidence, terms).size_bytes,
        near_best_bytes: size::near_best(sized_plans(request, policy))
            .filter(|_| plan.size_bytes > 0),
        garbage_share: evidence.garbage_share,
        virtual_cache_nodes: (terms.rule == Rule::AdaptiveTtl).then_some(virtual_nodes),
        reason: String::new(),
    }
}

/// Judged on the longest period that has been compared more than once, since the first
/// comparison of all is against a cache that started empty.
fn is_erratic(errors: &[ForecastError]) -> bool {
    errors.iter().rfind(|error| error.periods > 1).is_some_and(|error| {
        error.recent
            > if error.period_seconds >= DAY_SECONDS {
                ERRATIC_OVER_A_DAY
            } else {
                ERRATIC_OVER_LESS
            }
    })
}
