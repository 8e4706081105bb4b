//! The same requests, in every vocabulary and every container, read the same.

mod containers;
mod vocabularies;

use proptest::prelude::*;

use super::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Did {
    Get,
    Put,
    Delete,
    Head,
    FailedGet,
}

#[derive(Clone, Debug)]
struct Event {
    id: usize,
    time: u64,
    did: Did,
    key: String,
    size: u64,
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let keys = prop::collection::vec("[a-z0-9][a-z0-9 ,;'\"&=+é語/.|-]{0,10}[a-z]", 1..4);
    let did = prop::sample::select(vec![
        Did::Get,
        Did::Get,
        Did::Put,
        Did::Delete,
        Did::Head,
        Did::FailedGet,
    ]);
    let steps = prop::collection::vec(
        (did, any::<prop::sample::Index>(), 1..5000_u64, 1..4_000_000_000_u64),
        1..12,
    );
    (keys, steps).prop_map(|(keys, steps)| {
        let mut time = 1_767_225_600;
        let event =
            |(id, (did, key, wait, size)): (usize, (Did, prop::sample::Index, u64, u64))| {
                time += wait;
                Event { id, time, did, key: key.get(&keys).clone(), size }
            };
        steps.into_iter().enumerate().map(event).collect()
    })
}

/// Each request's time, operation and bytes, and the first request for the same object.
fn summary<T: PartialEq>(requests: Vec<(u64, Op, u64, T)>) -> Vec<(u64, Op, u64, Option<usize>)> {
    let first = |object: &T| requests.iter().position(|it| it.3 == *object);
    requests.iter().map(|it| (it.0, it.1, it.2, first(&it.3))).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(40) })]

    #[test]
    fn every_vocabulary_in_every_container_gives_the_same_requests(events in events()) {
        for (vocabulary, tells_writes, record) in vocabularies::ALL {
            let expected = events.iter().filter_map(|it| match it.did {
                Did::Get => Some((it.time, Op::Get, it.size, &it.key)),
                Did::Put if tells_writes => Some((it.time, Op::Put, it.size, &it.key)),
                Did::Put => Some((it.time, Op::Invalidate, 0, &it.key)),
                Did::Delete => Some((it.time, Op::Delete, 0, &it.key)),
                Did::Head | Did::FailedGet => None,
            });
            let expected = summary(expected.collect());
            let records: Vec<_> = events.iter().map(record).collect();
            for (container, log) in containers::all(&records) {
                let what = format!("{vocabulary} in {container}: {}", String::from_utf8_lossy(&log));
                let read = try_read(&log, &ReadOptions { strict: true, ..ReadOptions::default() });
                let (requests, _) = read.map_err(|error| TestCaseError::fail(format!("{error}; {what}")))?;
                let found = requests.iter().map(|it| (it.time_us / 1_000_000, it.op, it.length, it.object));
                prop_assert_eq!(&summary(found.collect()), &expected, "{}", what);
            }
        }
    }
}
