//! Decay, costs, TTL curves, packing and waiting, on cases worked out on paper.

use super::*;
use crate::advisor::Advisor;
use crate::curves::Grid;
use crate::minicache::{MiniCache, cost, latency};
use crate::osc::{Control, Osc, Usage};
use crate::policy::PolicyName::Lru;
use crate::prices::Prices;
use crate::rules::{self, Evidence, Rule, Terms, size, ttl};
use crate::slice::OscHits;
use crate::units::{DAY_SECONDS, GIB, MIB};

const DAY_MS: u64 = DAY_SECONDS * 1000;

fn terms(rule: Rule) -> Terms {
    let prices = Prices {
        origins: origins(false).prices,
        storage_per_gb_month: 0.023,
        get_per_1000: 0.0004,
        put_per_1000: 0.005,
        packing: true,
        dram_node_bytes: 26 * GIB,
        dram_node_per_hour: 0.252,
    };
    Terms { rule, prices, policies: vec![Lru], latency_target_ms: None }
}

/// The advisor after `windows` windows of whole objects, with caches of `sizes`.
fn advisor(requests: &[Request], window_seconds: u64, windows: u64, sizes: &[u64]) -> Advisor {
    let (grid, terms) = (
        Grid { policies: vec![Lru], sizes: sizes.to_vec(), grows: false, write_back: false },
        terms(Rule::Macaron),
    );
    let batch = batches(shape(None, window_seconds), requests, usize::MAX).remove(0);
    let caches: Vec<_> = sizes.iter().copied().map(MiniCache::empty).collect();
    let mut advisor = Advisor::new(&grid, &terms, window_seconds, 0.2);
    advisor.observe_costs(
        &grid,
        &terms,
        &batch,
        &vec![cost::replay(Lru, &origins(false), &caches, &batch.slice).1],
    );
    advisor.close_before(&terms, windows);
    advisor
}

fn evidence(requests: &[Request], window_seconds: u64, windows: u64, sizes: &[u64]) -> Evidence {
    advisor(requests, window_seconds, windows, sizes).evidence().0.clone()
}

fn reads(size: u64, times_and_objects: &[(u64, u64)]) -> Vec<Request> {
    times_and_objects
        .iter()
        .map(|&(time_ms, object)| request(Op::Get, time_ms, object, size))
        .collect()
}

fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} is not {expected}");
}

#[test]
fn windows_are_weighted_by_age_and_idle_ones_count_as_zero() {
    // Day 0 has 2 misses in 2 reads, day 1 is idle, and day 2 has 1 miss in 4 reads.
    // Their weights are 0.04, 0.2 and 1.
    let requests = reads(
        100,
        &[(0, 1), (0, 2), (2 * DAY_MS, 1), (2 * DAY_MS, 2), (2 * DAY_MS, 3), (2 * DAY_MS, 3)],
    );
    let sums = evidence(&requests, DAY_SECONDS, 3, &[1000]).recent.by_size;
    let point = &sums.curves[0].points[0];
    assert_near(sums.miss_ratio(point), (0.04 * 2.0 + 1.0) / (0.04 * 2.0 + 4.0));
    assert_near(point.missed().bytes / sums.windows, (0.04 * 200.0 + 100.0) / 1.24);
}

#[test]
fn the_cost_curve_is_capacity_with_garbage_plus_egress_plus_requests() {
    // In one hour, two objects of 1 GiB are read in turn, five times each.
    let requests = reads(GIB, &[1, 2, 1, 2, 1, 2, 1, 2, 1, 2].map(|object| (0, object)));
    let evidence =
        Evidence { garbage_share: 0.5, ..evidence(&requests, 3600, 1, &[GIB, 2 * GIB, 4 * GIB]) };
    let terms = terms(Rule::Macaron);
    let plans: Vec<_> =
        size::plans(&evidence, &evidence.recent, &evidence.recent.by_size.curves[0], &terms.prices)
            .collect();
    for (plan, (gib, misses)) in plans.iter().zip([(1.0, 10.0), (2.0, 2.0), (4.0, 2.0)]) {
        assert_near(plan.bill.storage_usd, gib * 1.5 * 0.023 / 730.0);
        assert_near(plan.bill.egress_usd, misses * 0.09);
        // Each read is a GET somewhere, and each item is too large to share a write.
        assert_near(plan.bill.requests_usd, 10.0 * 0.0004e-3 + misses * 0.005e-3);
    }
    let decision = rules::decide(&evidence, &terms);
    assert_eq!((decision.plan.size_bytes, decision.next), (2 * GIB, Control::KeepAll));
    assert_near(evidence.monthly(&evidence.recent, decision.plan.bill).egress_usd, 730.0 * 0.18);
}

#[test]
fn a_packed_write_holds_forty_items_or_sixteen_mebibytes() {
    let writes = |count: f64, each: u64| {
        terms(Rule::Macaron)
            .prices
            .packed_writes(crate::totals::Flow { count, bytes: count * each as f64 })
    };
    assert_eq!([writes(80.0, 1024), writes(80.0, 4 * MIB), writes(80.0, GIB)], [2.0, 20.0, 80.0]);
}

#[test]
fn no_cache_pays_only_for_the_bytes_requested_and_wins_when_blocks_are_mostly_waste() {
    // Three reads of 1 MiB from one item of 4 MiB: two hit, and still a cache fetches more.
    let requests = [Request { length: MIB, ..request(Op::Get, 0, 1, 4 * MIB) }; 3];
    let evidence = evidence(&requests, DAY_SECONDS, 1, &[4 * MIB]);
    for rule in [Rule::Macaron, Rule::MacaronTtl, Rule::AdaptiveTtl, Rule::Auto] {
        let plan = rules::decide(&evidence, &terms(rule)).plan;
        assert_eq!(plan.control, Control::NoCache, "{rule}");
        assert_near(plan.bill.egress_usd, 3.0 * 0.09 / 1024.0);
    }
}

#[test]
fn ttl_curves_count_misses_and_occupancy_by_idle_age() {
    // One object of 100 bytes is read at the start of days 0 and 2. Weights are 0.04, 0.2 and 1.
    let evidence = evidence(&reads(100, &[(0, 1), (2 * DAY_MS, 1)]), DAY_SECONDS, 3, &[100]);
    let mut curve = Vec::new();
    ttl::each_ttl(&evidence, &evidence.recent, |it| {
        curve.push((it.ttl_seconds[0] / DAY_SECONDS, it.misses[0].bytes, it.byte_seconds))
    });
    for (found, (days, miss_bytes, byte_days)) in
        curve.iter().zip([(1, 104.0, 104.0), (2, 104.0, 124.0), (3, 4.0, 124.0)])
    {
        assert_eq!(found.0, days);
        assert_near(found.1, miss_bytes);
        assert_near(found.2, byte_days * DAY_SECONDS as f64);
    }
    assert_eq!(curve.len(), 3);
}

#[test]
fn a_forecast_is_compared_with_the_next_window() {
    // Day 0 misses 1 of 2 at both sizes. On day 1 the small cache misses 3 of 4, the large 1 of 4.
    let requests = reads(1, &[(0, 1), (0, 1), (DAY_MS, 1), (DAY_MS, 2), (DAY_MS, 1), (DAY_MS, 2)]);
    let errors = advisor(&requests, DAY_SECONDS, 2, &[1, 2]).forecast_errors();
    assert_eq!((errors.len(), errors[0].periods, errors[0].overall), (1, 1, 0.25));
}

/// Plays `requests` under one control for each window of a second, and returns the usage of each.
fn follow(requests: &[Request], packing: bool, controls: &[Control]) -> (Vec<Usage>, OscHits) {
    let slice = batches(shape(None, 1), requests, usize::MAX).remove(0).slice;
    let (mut osc, mut hits) = (Osc::new(1, packing), OscHits::none(&slice));
    osc.grow(slice.id_limit);
    let usage = controls.iter().zip(0..).map(|(&control, window)| {
        osc.begin_window(window * 1000, control);
        slice
            .parts()
            .filter(|part| part.span.window == window)
            .for_each(|part| osc.replay(&part, &mut hits));
        osc.end_window((window + 1) * 1000)
    });
    (usage.collect(), hits)
}

#[test]
fn evicted_items_stay_as_garbage_until_more_than_half_of_their_pack_is_dead() {
    // The first four of five items fill one pack. The cache then shrinks by one item a window.
    let requests = reads(4 * MIB, &[0, 1, 2, 3, 4].map(|object| (0, object)));
    let (usage, _) =
        follow(&requests, true, &[5, 4, 3, 2].map(|items| Control::SizeBytes(items * 4 * MIB)));
    let items = |byte_seconds: f64| (byte_seconds / (4 * MIB) as f64).round();
    let stored: Vec<_> = usage
        .iter()
        .map(|it| (items(it.live_byte_seconds), items(it.garbage_byte_seconds)))
        .collect();
    assert_eq!(stored, [(5.0, 0.0), (4.0, 1.0), (3.0, 2.0), (2.0, 0.0)]);
    let requests_usd = |window: usize| {
        usage[window].bill(&terms(Rule::Auto).prices, &crate::totals::Traffic::none(1)).requests_usd
    };
    assert_near(requests_usd(0), 5.0 * 0.0004e-3 + 0.005e-3);
    assert_near(requests_usd(3), 0.0004e-3);
}

#[test]
fn with_packing_eviction_waits_for_the_window_to_end_and_without_it_does_not() {
    let (requests, controls) = (reads(10, &[(100, 1), (1500, 1)]), [Control::ttl(1); 2]);
    let [lazy, exact] =
        [true, false].map(|packing| follow(&requests, packing, &controls).0.remove(1));
    assert_eq!([lazy.misses[0].count, exact.misses[0].count], [0.0, 1.0]);
    // Kept from 1.0 to 1.1 s, and again from 1.5 to 2.0 s.
    assert_near(exact.live_byte_seconds, 6.0);
}

#[test]
fn what_was_evicted_is_gone_until_it_is_fetched_again() {
    let (usage, _) = follow(
        &reads(10, &[(0, 1), (2000, 1)]),
        true,
        &[Control::KeepAll, Control::NoCache, Control::KeepAll],
    );
    assert_eq!(usage[2].misses[0].count, 1.0);
}

#[test]
fn a_read_of_a_block_that_is_being_fetched_waits_for_the_fetch() {
    // The fetch takes 100 ms. The read at 30 ms waits 70; the one at 95 ms waits 5, unless its
    // tier is slower than that; the one at 500 ms does not wait.
    let requests = reads(10, &[(0, 1), (30, 1), (95, 1), (500, 1)]);
    let total_ms = |control: Control| {
        let (slice, hits) = (
            batches(shape(None, 1), &requests, usize::MAX).remove(0).slice,
            follow(&requests, true, &[control]).1,
        );
        let (_, sums) =
            latency::replay(Lru, &origins(false), &[0, 10].map(MiniCache::empty), &slice, &hits);
        assert_eq!(sums[0][0].local_us, 40_000);
        [sums[0][0].total_us / 1000, sums[1][0].total_us / 1000]
    };
    assert_eq!(total_ms(Control::KeepAll), [100 + 70 + 10 + 10, 100 + 70 + 5 + 1]);
    assert_eq!(total_ms(Control::NoCache), [400, 100 + 70 + 5 + 1]);
}

#[test]
fn a_fetch_in_flight_is_remembered_across_slices() {
    let batches = batches(shape(None, 1), &reads(10, &[(950, 1), (1010, 1)]), 1);
    let replay = |cache: MiniCache<'_>, batch: &Batch| {
        let mut hits = OscHits::none(&batch.slice);
        hits.cache_exists.push(false);
        latency::replay(Lru, &origins(false), &[cache], &batch.slice, &hits)
    };
    let (state, _) = replay(MiniCache::empty(10), &batches[0]);
    assert_eq!(replay(state.resume(10, 10).unwrap(), &batches[1]).1[0][0].total_us, 40_000);
}
