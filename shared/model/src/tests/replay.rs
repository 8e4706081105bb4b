//! The fast paths against a slow, obvious cache, and against each other.

use super::*;
use crate::curves::{Grid, Sums};
use crate::minicache::{GroupState, MiniCache, cost};
use crate::names::Named;
use crate::policy::PolicyName;
use crate::totals::Count;

/// The misses of an LRU cache that follows the rules to the letter.
fn slow_lru(requests: &[Request], block: u64, capacity: u64) -> Count {
    let (mut cache, mut missed): (Vec<(u64, u64, u64)>, _) = (Vec::new(), Count(0, 0));
    for request in requests {
        if request.op != Op::Get {
            cache.retain(|item| item.0 != request.object);
        }
        let touched = |index: &u64| {
            request.length > 0
                && index * block < request.offset + request.length
                && request.offset < (index + 1) * block
        };
        for index in
            (0..request.size.div_ceil(block)).filter(touched).filter(|_| request.op != Op::Delete)
        {
            let item = (request.object, index, block.min(request.size - index * block));
            if request.op == Op::Get && !cache.contains(&item) {
                missed = Count(missed.0 + 1, missed.1 + item.2);
            }
            cache.retain(|other| (other.0, other.1) != (item.0, item.1));
            if item.2 <= capacity {
                cache.push(item);
                while cache.iter().map(|item| item.2).sum::<u64>() > capacity {
                    cache.remove(0);
                }
            }
        }
    }
    missed
}

/// The counts of each size over all `batches`. Before batch `n`, the caches are regrouped by
/// `groups[n]`, and they are saved and restored around it.
fn run(
    policy: PolicyName,
    origins: &Origins,
    sizes: &[u64],
    batches: &[Batch],
    groups: &[usize],
) -> Vec<Vec<Count>> {
    let (mut states, mut all): (Vec<GroupState>, _) = (Vec::new(), vec![Vec::new(); sizes.len()]);
    for (batch, &group) in batches.iter().zip(groups.iter().cycle()) {
        let cache = |&size: &u64| {
            states
                .iter()
                .find_map(|state| state.resume(size, size))
                .unwrap_or(MiniCache::empty(size))
        };
        let replay = |sizes: &[u64]| {
            cost::replay(
                policy,
                origins,
                &sizes.iter().map(cache).collect::<Vec<_>>(),
                &batch.slice,
            )
        };
        let (saved, counts): (Vec<_>, Vec<_>) = sizes.chunks(group).map(replay).unzip();
        all.iter_mut().zip(counts.concat()).for_each(|(all, counts)| all.extend(counts));
        states = saved;
    }
    all
}

const SIZES: [u64; 10] = [3, 9, 16, 31, 40, 41, 77, 150, 300, 5000];

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn one_pass_and_separate_caches_both_equal_the_slow_model(
        requests in requests(25),
        block in prop::sample::select(vec![8, 64]),
        spans in 1..50_usize,
    ) {
        let batches = batches(shape(Some(block), 1), &requests, spans);
        let expected = SIZES.map(|size| slow_lru(&requests, block, size));
        for groups in [&[10][..], &[1], &[4, 10, 1]] {
            let total = |counts: Vec<Count>| counts.iter().fold(Count(0, 0), |sum, it| Count(sum.0 + it.0, sum.1 + it.1));
            let found: Vec<_> = run(PolicyName::Lru, &origins(false), &SIZES, &batches, groups).into_iter().map(total).collect();
            prop_assert_eq!(&found, &expected);
        }
    }

    #[test]
    fn a_falling_rate_keeps_to_its_budget_and_one_pass_still_equals_separate_caches(requests in requests(120), spans in 1..20_usize) {
        let shape = Shape { sampling: Sampling::Auto { item_budget: 40 }, ..shape(Some(16), 2) };
        let (whole, cut) = (batches(shape, &requests, usize::MAX), batches(shape, &requests, spans));
        let accesses = |batches: &[Batch]| batches.iter().flat_map(|batch| batch.slice.accesses.clone()).collect::<Vec<_>>();
        prop_assert_eq!(accesses(&whole), accesses(&cut));
        prop_assert!(whole[0].slice.id_limit <= 51);
        let sizes = SIZES.map(|size| size * 4);
        let separate = run(PolicyName::Lru, &origins(false), &sizes, &whole, &[1]);
        prop_assert_eq!(&run(PolicyName::Lru, &origins(false), &sizes, &whole, &[10]), &separate);
        prop_assert_eq!(&run(PolicyName::Lru, &origins(false), &sizes, &cut, &[10, 3]), &separate);
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn under_every_policy_a_size_added_later_counts_as_if_it_had_always_been_there(requests in requests(60), write_back: bool) {
        let (batches, origins) = (batches(shape(Some(16), 1), &requests, 1), origins(write_back));
        let sizes: Vec<u64> = (0..60).map(|step| step + 1.2_f64.powi(step as i32) as u64).collect();
        for &policy in PolicyName::ALL {
            let grid = Grid { policies: vec![policy], sizes: sizes.clone(), grows: true, write_back };
            let (mut grown, mut state, mut known) = (Sums::none(&grid, 1), GroupState::default(), 0);
            for batch in &batches {
                let in_use = grid.sizes_for(policy, batch.facts[0].footprint_bytes);
                let caches: Vec<_> = in_use.iter().map(|&size| state.resume(size.min(known), size).unwrap_or(MiniCache::empty(size))).collect();
                let (saved, counts) = cost::replay(policy, &origins, &caches, &batch.slice);
                grown.add_span(&grid, &batch.slice.spans[0], &batch.facts[0], &vec![counts], &mut 0);
                (state, known) = (saved, in_use[in_use.len() - 1]);
            }
            let always = vec![run(policy, &origins, &sizes, &batches, &[1])];
            let fixed = Grid { grows: false, ..grid };
            let (mut expected, mut lane) = (Sums::none(&fixed, 1), 0);
            batches.iter().for_each(|batch| expected.add_span(&fixed, &batch.slice.spans[0], &batch.facts[0], &always, &mut lane));
            let points = &grown.curves[0].points;
            prop_assert_eq!(&points[..], &expected.curves[0].points[..points.len()], "{}", policy);
        }
    }
}

#[test]
fn objects_of_many_gigabytes_keep_their_exact_size() {
    let reads =
        [(1 << 40) + 1, (1 << 40) + 1, (1 << 40) + 2].map(|size| request(Op::Get, 0, 1, size));
    let counts = run(
        PolicyName::Lru,
        &origins(false),
        &[1 << 41],
        &batches(shape(None, 1), &reads, 1),
        &[1],
    );
    assert_eq!(counts, [[Count(2, (2 << 40) + 3)]]);
}
