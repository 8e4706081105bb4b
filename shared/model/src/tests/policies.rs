//! Each policy on cases worked out on paper, and what must hold for all.

use super::*;
use crate::cache::{Cache, Outcome};
use crate::names::Named;
use crate::policy::PolicyName::{self, *};
use crate::slice::{Access, Kind};
use crate::units::GIB;

/// Origin 0 costs $1 a GB and takes one round trip. Origin 1 costs $1 and takes three. Origin 2
/// costs $3 and takes one. GETs are free, and a PUT costs as much as fetching 4 bytes from origin 0.
fn three_origins(write_back: bool) -> Origins {
    let prices = [1.0, 1.0, 3.0].map(|egress_per_gb| OriginPrices {
        egress_per_gb,
        get_per_1000: 0.0,
        put_per_1000: 4000.0 / GIB as f64,
    });
    Origins {
        prices: prices.to_vec(),
        latency: [100.0, 300.0, 100.0].map(profile).to_vec(),
        write_back,
    }
}

/// Plays words such as `a` (read), `a2@1` (size 2, origin 1), `+a` (write) and `-a` (drop), and
/// returns the items cached at the end.
fn kept(policy: PolicyName, capacity: u64, script: &str) -> String {
    let (origins, mut known) =
        (three_origins(script.contains('+')), std::collections::BTreeMap::new());
    let mut cache = policy.build(&origins, 26, None);
    cache.set_capacity(capacity);
    for word in script.split(' ') {
        let kind = match word.as_bytes()[0] {
            b'+' => Kind::Write,
            b'-' => Kind::Drop,
            _ => Kind::Read,
        };
        let (item, origin) = word
            .trim_start_matches(['+', '-'])
            .split_once('@')
            .unwrap_or((word.trim_start_matches(['+', '-']), "0"));
        let id = u32::from(item.as_bytes()[0] - b'a');
        let (size, origin) =
            *known.entry(id).or_insert((item[1..].parse().unwrap_or(1), origin.parse().unwrap()));
        cache.access(Access::new(kind, id, size, 0).tagged(origin, 0, 0), true);
    }
    let saved = cache.save();
    let is_cached = |&(&id, &(size, origin)): &(&u32, &(u64, u8))| {
        let mut copy = policy.build(&origins, 26, Some(saved.whole()));
        copy.set_capacity(capacity);
        copy.access(Access::new(Kind::Read, id, size, 0).tagged(origin, 0, 0), false)
            == Outcome::Hit
    };
    known.iter().filter(is_cached).map(|(&id, _)| char::from(b'a' + id as u8)).collect()
}

#[test]
fn a_hit_saves_an_item_under_every_simple_policy_but_fifo() {
    assert_eq!(
        [Lru, Fifo, Clock, Sieve].map(|policy| kept(policy, 3, "a b c a d")),
        ["acd", "bcd", "acd", "acd"]
    );
}

#[test]
fn a_survivor_goes_round_again_under_clock_and_stays_behind_the_hand_under_sieve() {
    assert_eq!([Clock, Sieve].map(|policy| kept(policy, 3, "a b c a d e f")), ["def", "aef"]);
}

#[test]
fn dropping_the_item_under_the_hand_moves_the_hand_on() {
    assert_eq!(kept(Sieve, 4, "a b c d a e -c f g"), "aefg");
}

#[test]
fn a_scan_does_not_displace_what_arc_and_s3fifo_have_seen_again() {
    let script = "a b a b a b c d e f g h i j k l m n o p q r s t";
    assert!(kept(Arc, 10, script).starts_with("ab"));
    assert!(!kept(Lru, 10, script).starts_with('a'));
    assert!(kept(S3Fifo, 10, script).starts_with("ab"));
}

#[test]
fn an_item_larger_than_the_cache_is_not_admitted_and_evicts_nothing() {
    PolicyName::ALL
        .iter()
        .for_each(|&policy| assert_eq!(kept(policy, 9, "a b10"), "a", "{policy}"));
}

#[test]
fn gds_by_latency_keeps_the_slow_item_until_inflation_catches_up() {
    // a has H = 3. b has H = 1 and goes, so L = 1; c has 2 and goes; d has 3, and a is older.
    assert_eq!(
        ["a@1 b c", "a@1 b c d", "a@1 b c d e"].map(|script| kept(GdsLatency, 2, script)),
        ["ac", "ad", "de"]
    );
    // Both take one round trip, so per byte a is worth 1 and b only 1/4.
    assert_eq!(kept(GdsLatency, 5, "a b4 c"), "ac");
}

#[test]
fn gds_by_price_keeps_the_dear_item_and_not_the_slow_one() {
    assert_eq!(["a@2 b c", "a@1 b c"].map(|script| kept(GdsPrice, 2, script)), ["ac", "bc"]);
}

#[test]
fn a_dirty_item_is_dearer_to_lose() {
    // By latency, a dirty item costs 2 round trips to 1. By price, 1 + 4 to 1.
    assert_eq!([GdsLatency, GdsPrice].map(|policy| kept(policy, 2, "+a b c")), ["ac", "ac"]);
    assert_eq!([GdsLatency, GdsPrice].map(|policy| kept(policy, 2, "+a b c d e")), ["de", "ae"]);
}

#[test]
fn gds_lc_demotes_by_latency_and_evicts_by_price() {
    // The regions hold 2 and 4. a is slow (H = 3), and stays up while b and c are demoted.
    // Below, b is dear (H = 3), so c, then a (demoted by e), are the first to go.
    assert_eq!(kept(GdsLc, 6, "a@1 b@2 c d e f g"), "abdefg");
    assert_eq!(kept(GdsLc, 6, "a@1 b@2 c d e f g h"), "bdefgh");
}

#[test]
fn gds_lc_promotes_on_a_hit_in_the_price_region() {
    // The regions hold 1 and 2. After a's hit, b and c are below and b is the older.
    assert_eq!(["a b c d", "a b c a d"].map(|script| kept(GdsLc, 3, script)), ["bcd", "acd"]);
}

#[test]
fn gds_lcf_counts_up_to_four_uses_in_the_price_region() {
    // a is demoted with H = 4 however often it was read. Its rivals get H = 1, 2, 3 and 4 as L
    // rises, and at the tie a is the older.
    assert_eq!(kept(GdsLc, 3, "a a a a a a b c d"), "bcd");
    assert_eq!(kept(GdsLcf, 3, "a a a a a a b c d e f"), "aef");
    assert_eq!(kept(GdsLcf, 3, "a a a a a a b c d e f g"), "efg");
}

#[test]
fn under_write_back_only_a_write_that_is_still_cached_when_dropped_is_absorbed() {
    let mut cache = Lru.build(&origins(true), 3, None);
    cache.set_capacity(2);
    let steps = [
        (Kind::Write, 0),
        (Kind::Write, 1),
        (Kind::Read, 2),
        (Kind::Drop, 0),
        (Kind::Drop, 1),
        (Kind::Drop, 2),
    ];
    let outcomes = steps.map(|(kind, id)| cache.access(Access::new(kind, id, 1, 0), true));
    assert_eq!(outcomes[3..], [Outcome::Other, Outcome::Absorbed, Outcome::Other]);
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn saving_and_reloading_at_any_point_changes_nothing_and_capacity_is_never_exceeded(
        requests in requests(40),
        capacity in 1..300_u64,
        reload_every in 1..30_usize,
        write_back: bool,
    ) {
        let (slice, origins) = (batches(shape(Some(16), 1), &requests, usize::MAX).remove(0).slice, origins(write_back));
        for &policy in PolicyName::ALL {
            let [mut steady, mut reloaded]: [Box<dyn Cache>; 2] = [(); 2].map(|()| policy.build(&origins, slice.id_limit, None));
            for (index, &access) in slice.accesses.iter().enumerate() {
                if index % reload_every == 0 {
                    reloaded = policy.build(&origins, slice.id_limit, Some(reloaded.save().whole()));
                }
                // It shrinks part of the way through, as when the sampling rate falls.
                let capacity = if index < 200 { capacity } else { capacity / 2 };
                let outcomes = [&mut steady, &mut reloaded].map(|cache| {
                    cache.set_capacity(capacity);
                    cache.access(access, true)
                });
                prop_assert_eq!(outcomes[0], outcomes[1], "{}", policy);
                prop_assert!(steady.used_bytes() <= capacity, "{}", policy);
            }
            prop_assert_eq!(steady.save(), reloaded.save(), "{}", policy);
        }
    }
}
