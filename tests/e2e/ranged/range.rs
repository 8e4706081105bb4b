//! The saving's range holds the true saving, whatever the offsets were.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{MIB, Money};
use crate::support::{DAY, Folder, START, csv};

/// A rare seed: objects without a size are cached whole, and keep growing long after their first read.
const GROWING_WHOLE_OBJECTS: u64 = 1218;

/// Where the reads really lie. No log without offsets can tell these apart.
#[derive(Clone, Copy, Debug)]
enum Offsets {
    Random,
    AllTheSame,
    /// Each across a block boundary, and as far from the last as can be.
    Spread,
    /// The same until the last day, when new ground weighs most.
    SpreadLate,
    SpreadEarly,
}

/// A random log as a table with everything, and one that lacks some of it.
fn logs(random: &mut Rng, offsets: Offsets) -> (String, String) {
    let (days, reads) = (random.u64(1..12), random.u64(50..700));
    let mut sizes: Vec<_> =
        (0..random.usize(1..25)).map(|_| random.u64(1..40) * random.u64(1..6 * MIB)).collect();
    let chunk = [MIB, 8 * MIB, 5 * MIB, 1_234_567, 65_536][random.usize(..5)];
    let columns: Vec<_> = (0..random.usize(1..30)).map(|_| random.u64(1..4000).pow(2)).collect();
    let [equal, whole, change, told] =
        [[0.0, 0.5, 1.0], [0.0, 0.0, 0.6], [0.0, 0.0, 0.03], [0.0, 0.0, 0.9]]
            .map(|shares| shares[random.usize(..3)]);
    let (has_sizes, mut cursors) = (random.f64() < 0.7, vec![0; sizes.len()]);
    let seen_whole = random.bool();
    let (mut truth, mut lacking, mut object) = (Vec::new(), Vec::new(), 0);
    let mut times: Vec<_> = (0..reads / 5).map(|_| START + random.u64(..days * DAY)).collect();
    times.sort_unstable();
    for (time, step) in times.into_iter().flat_map(|time| (0..5).map(move |step| (time, step))) {
        if step == 0 || random.f64() < 0.1 {
            object = random.usize(..sizes.len());
        }
        if random.f64() < change {
            sizes[object] = random.u64(1..100 * MIB);
            let row = format!(
                "{time},{},{object},{},,",
                ["PUT", "DELETE"][random.usize(..2)],
                sizes[object]
            );
            truth.push(row.clone());
            lacking.push(row);
            continue;
        }
        let size = sizes[object];
        let length = match random.f64() {
            draw if draw < whole => size,
            _ if random.f64() < equal => chunk.min(size),
            _ => columns[random.usize(..columns.len())].min(size),
        };
        let is_late = time >= START + (days - 1) * DAY;
        let offset = match offsets {
            Offsets::Random => random.u64(..=size - length),
            Offsets::AllTheSame => size - length,
            Offsets::SpreadLate if !is_late => 0,
            Offsets::SpreadEarly if time > START + DAY => 0,
            _ => {
                let offset = (cursors[object] + 4 * MIB - 1) % (size - length + 1);
                cursors[object] = (offset + length).next_multiple_of(4 * MIB);
                offset
            }
        };
        truth.push(format!("{time},GET,{object},{size},{offset},{length}"));
        let cell = |given: bool, value: u64| if given { value.to_string() } else { String::new() };
        let (size, offset) = (
            cell(has_sizes || (length == size && seen_whole), size),
            cell(random.f64() < told, offset),
        );
        lacking.push(format!("{time},GET,{object},{size},{offset},{length}"));
    }
    (csv(truth), csv(lacking))
}

#[test]
fn the_range_holds_the_true_saving() {
    let cases = std::env::var("CACHEFIT_RANGE_CASES").map_or(60, |cases| cases.parse().unwrap());
    let (folder, mut sure_to_pay, mut capped) = (Folder::new(), 0, 0);
    for seed in (0..cases).chain([GROWING_WHOLE_OBJECTS]).collect::<BTreeSet<_>>() {
        let mut random = Rng::with_seed(seed);
        let offsets = [
            Offsets::Random,
            Offsets::AllTheSame,
            Offsets::Spread,
            Offsets::SpreadLate,
            Offsets::SpreadEarly,
        ][seed as usize % 5];
        let (truth, lacking) = logs(&mut random, offsets);
        folder.write("truth.csv", truth);
        folder.write("lacking.csv", lacking);
        let mut one_of = |choices: &[&'static str]| choices[random.usize(..choices.len())];
        // With a state, no smaller blocks are tried, which would only take time. The rule
        // adaptive-ttl is left out: other offsets lead it to another timer, not to the cheapest.
        let flags = format!(
            "--window 1h --max-dram-nodes 0 --rule {} --egress-price {} --block-size {} --lineage {seed}",
            one_of(&["auto", "auto", "macaron", "macaron-ttl", "auto"]),
            one_of(&["0.09", "0.09", "0.02", "0.002"]),
            one_of(&["4MiB", "4MiB", "1MiB", "none"]),
        );
        let [truth, guess] = ["truth", "lacking"].map(|log| {
            Money::of(&folder.json(&format!("analyze {log}.csv --state {log}{seed} {flags}")))
        });
        assert_eq!([truth.low, truth.high], [truth.saving; 2]);
        let slack = 1e-9 * truth.bill;
        for saving in [truth.saving.max(0.0), guess.saving.max(0.0)] {
            assert!(
                guess.low - slack <= saving && saving <= guess.high.max(0.0) + slack,
                "seed {seed}, {offsets:?}, {flags}: {truth:?} and {guess:?}"
            );
        }
        sure_to_pay += u64::from(guess.low > 0.0);
        capped += u64::from(guess.high < 0.95 * guess.bill);
    }
    // A range from nothing to the whole bill would always hold.
    assert!(sure_to_pay > cases / 5 && capped > cases / 5, "{sure_to_pay} and {capped} of {cases}");
}
