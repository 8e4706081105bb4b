//! Tests that span modules. They are unit tests so that rings and stacks are tiny and compact often.

mod advice;
mod policies;
mod replay;

use proptest::prelude::*;

use crate::blocks::BlockSize;
use crate::latency::{Measurement, Profile};
use crate::policy::Origins;
use crate::prices::OriginPrices;
use crate::request::{Op, Request};
use crate::sampling::{Rate, Sampling};
use crate::slicer::{Batch, Shape, Slicer};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(cases)
    }
}

/// Reads take 1 ms from DRAM, 10 ms from the OSC and `origin_ms` from the origin, at any size.
fn profile(origin_ms: f64) -> Profile {
    let flat = |mean_ms| vec![Measurement { bytes: 1, mean_ms, stddev_ms: 0.0 }];
    Profile { dram: flat(1.0), osc: flat(10.0), origin: flat(origin_ms) }
}

fn origins(write_back: bool) -> Origins {
    let prices = OriginPrices { egress_per_gb: 0.09, get_per_1000: 0.0004, put_per_1000: 0.005 };
    Origins { prices: vec![prices], latency: vec![profile(100.0)], write_back }
}

fn shape(block_bytes: Option<u64>, window_seconds: u64) -> Shape {
    Shape {
        block_size: BlockSize(block_bytes),
        window_seconds,
        sampling: Sampling::Fixed(Rate::EXACT),
        seed: 0,
        origins: 1,
    }
}

fn request(op: Op, time_ms: u64, object: u64, size: u64) -> Request {
    Request {
        op,
        time_us: time_ms * 1000,
        object,
        size,
        length: size,
        size_known: true,
        ..Request::default()
    }
}

/// Reads, ranged reads, writes, deletes and changes of size, ten to a second.
fn requests(objects: u64) -> impl Strategy<Value = Vec<Request>> {
    prop::collection::vec((0..objects, 0..20_u8, 0..40_u64), 1..400).prop_map(|draws| {
        let make = |(index, (object, kind, number)): (usize, (u64, u8, u64))| {
            let whole = request(Op::Get, index as u64 * 100, object, 1 + object * 7 % 30);
            match kind {
                0 => Request { op: Op::Delete, ..whole },
                1 | 2 => Request { op: Op::Put, ..whole },
                3 => request(Op::Get, index as u64 * 100, object, number),
                4..=6 => Request { offset: number % whole.size, length: 1, ..whole },
                _ => whole,
            }
        };
        draws.into_iter().enumerate().map(make).collect()
    })
}

/// The batches of `requests`, `spans` to each. The slicer is saved and restored between them.
fn batches(shape: Shape, mut requests: &[Request], spans: usize) -> Vec<Batch> {
    let (mut slicer, mut batches) = (Slicer::new(shape, None), Vec::new());
    while !requests.is_empty() {
        requests = &requests[slicer.push(requests, &|slice| slice.spans.len() >= spans).unwrap()..];
        batches.push(slicer.take());
        slicer = Slicer::new(shape, Some(&slicer.save()));
    }
    batches
}
