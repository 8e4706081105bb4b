//! The example event, worked out on paper.

use cachefit_optimizer::advise;
use cachefit_platform::function::from_json;
use cachefit_platform::payloads::optimizer::Request;

fn example() -> Request {
    from_json(
        &std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../../events/optimizer.json"))
            .unwrap(),
    )
    .unwrap()
}

#[test]
fn the_middle_size_is_cheapest_and_two_nodes_meet_the_target() {
    // 10 GiB an hour costs $657 a month. 100, 1,000 and 10,000 GiB leave 6, 2 and 1 of those 10,
    // and cost $2.53, $25.30 and $253 with their garbage.
    let advice = advise(&example()).unwrap();
    let near = |found: f64, expected: f64| {
        assert!((found - expected).abs() < 1e-9, "{found} is not {expected}")
    };
    assert_eq!(
        (advice.osc.size_bytes, advice.dram.nodes, advice.dram.size_bytes),
        (1000 << 30, 2, 52 << 30)
    );
    near(advice.monthly.no_cache.egress_usd, 657.0);
    near(advice.monthly.with_osc.egress_usd, 131.4);
    near(advice.monthly.with_osc.storage_usd, 25.3);
    // The cache adds 128 packed writes an hour.
    near(advice.monthly.saving_usd, 657.0 - 131.4 - 25.3 - 128.0 * 730.0 * 5e-6);
    near(advice.monthly.dram_usd, 2.0 * 730.0 * 0.252);
}

#[test]
fn when_egress_is_free_no_cache_is_the_answer() {
    let mut request = example();
    request.terms.prices.origins[0].egress_per_gb = 0.0;
    let advice = advise(&request).unwrap();
    assert_eq!((advice.osc.size_bytes, advice.monthly.saving_usd), (0, 0.0));
}

#[test]
fn evidence_that_makes_no_sense_is_refused() {
    let mut request = example();
    request.evidence.recent.by_size.curves[0].points.reverse();
    assert_eq!(
        advise(&request).unwrap_err().to_string(),
        "the points of a curve must ascend in size"
    );
}
