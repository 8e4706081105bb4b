//! Workloads that read by range: sessions, each of one client on one object.
//!
//! The seed also picks the shape of a workload, such as how many columns its table has.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use cachefit_model::units::{GIB, MIB};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::workloads::{Event, Op, Range, popular};

const CLIENTS: u64 = 8;
/// What download tools use, in MiB.
const PART_SIZES: [u64; 5] = [5, 8, 16, 32, 64];
/// Parts that a download has under way at once, and so logs in any order.
const PARTS_AT_ONCE: usize = 10;
/// A session stops after this many reads, so that generating takes little memory.
const MAX_SESSION_READS: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Downloads,
    ColumnScans,
    EqualChunks,
}

/// The columns that all files of a lake share.
struct Table {
    /// Each column's share of a row group.
    shares: Vec<f64>,
    /// Columns from the most read to the least.
    by_popularity: Vec<usize>,
    skew: f64,
    row_groups: usize,
    /// Whether a reader asks for neighbouring chunks in one request.
    joins_neighbours: bool,
}

impl Table {
    fn new(random: &mut Xoshiro256PlusPlus) -> Self {
        let (columns, spread) = (random.random_range(12..=60), random.random_range(0.5..1.3));
        let weights: Vec<_> = (0..columns)
            .map(|_| libm::exp(spread * random.sample::<f64, _>(StandardNormal)))
            .collect();
        let mut by_popularity: Vec<_> = (0..columns).collect();
        // In some tables the columns that are read most come first.
        if random.random_bool(0.7) {
            by_popularity.shuffle(random);
        }
        let total: f64 = weights.iter().sum();
        Self {
            shares: weights.iter().map(|weight| weight / total).collect(),
            by_popularity,
            skew: random.random_range(1.1..2.5),
            row_groups: random.random_range(2..=8),
            joins_neighbours: random.random_bool(0.3),
        }
    }
}

pub(super) struct Sessions {
    kind: Kind,
    objects: f64,
    median_bytes: f64,
    part_bytes: Option<u64>,
    seconds: f64,
    seed: u64,
    random: Xoshiro256PlusPlus,
    table: Table,
    /// Requests of the sessions begun so far, with their numbers to break ties.
    waiting: BinaryHeap<Reverse<(u64, u64, Event)>>,
    planned: u64,
}

impl Sessions {
    pub fn new(
        kind: Kind,
        objects: u64,
        (median_bytes, part_bytes): (Option<u64>, Option<u64>),
        seconds: f64,
        seed: u64,
    ) -> Self {
        let usual = match kind {
            Kind::Downloads => 128 * MIB,
            Kind::ColumnScans => 384 * MIB,
            Kind::EqualChunks => GIB,
        };
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            kind,
            objects: objects as f64,
            median_bytes: median_bytes.unwrap_or(usual) as f64,
            part_bytes,
            seconds,
            seed,
            table: Table::new(&mut random),
            random,
            waiting: BinaryHeap::new(),
            planned: 0,
        }
    }

    /// The next of `requests`. Sessions begin at the pace that spreads those over the whole log.
    pub fn event(&mut self, requests: u64) -> Event {
        loop {
            let next_start = self.planned as f64 / requests as f64 * self.seconds;
            match self.waiting.peek() {
                Some(&Reverse((time, _, event))) if time as f64 <= next_start => {
                    self.waiting.pop();
                    return event;
                }
                _ => self.begin(next_start),
            }
        }
    }

    fn begin(&mut self, start: f64) {
        let object = popular(&mut self.random, self.objects, 0.7);
        // What the object is like follows from its number.
        let mut own = SplitMix64::seed_from_u64(object ^ self.seed.rotate_right(20));
        let spread = own.sample::<f64, _>(StandardNormal).clamp(-3.0, 3.0);
        let size = (self.median_bytes * libm::exp(0.6 * spread)).ceil() as u64;
        let client = self.random.random_range(0..CLIENTS);
        let at_once = self.kind == Kind::Downloads && self.random.random_bool(0.2);
        for client in client..=client + u64::from(at_once) {
            let (size, ranges) = match self.kind {
                Kind::Downloads => (size, self.download(size)),
                Kind::ColumnScans => self.scan(size, &mut own),
                Kind::EqualChunks => (size, self.chunks(size)),
            };
            let bytes_per_second = self.random.random_range(20.0..200.0) * MIB as f64;
            let mut time = start + 2.0 * self.random.random::<f64>();
            for (offset, length) in ranges {
                let (seconds, range) = (time as u64, Some(Range { offset, length, client }));
                let event = Event { seconds, op: Op::Get, object, size, range };
                self.waiting.push(Reverse((seconds, self.planned, event)));
                self.planned += 1;
                time += 0.02 + length as f64 / bytes_per_second;
            }
        }
    }

    /// The whole object in equal parts, or some of it before the client gives up.
    fn download(&mut self, size: u64) -> Vec<(u64, u64)> {
        let usual = PART_SIZES[self.random.random_range(0..PART_SIZES.len())] * MIB;
        let mut parts = pieces(0, size, self.part_bytes.unwrap_or(usual));
        parts.chunks_mut(PARTS_AT_ONCE).for_each(|parts| parts.shuffle(&mut self.random));
        if self.random.random_bool(0.15) {
            parts.truncate(self.random.random_range(1..=parts.len()));
        }
        parts
    }

    /// The footer, then a few columns in most row groups. Also gives the file's exact size.
    fn scan(&mut self, about_bytes: u64, own: &mut SplitMix64) -> (u64, Vec<(u64, u64)>) {
        let Table { shares, by_popularity, skew, row_groups, joins_neighbours } = &self.table;
        let wanted: BTreeSet<_> = (0..self.random.random_range(2..=6))
            .map(|_| popular(&mut self.random, shares.len() as f64, *skew) as usize)
            .map(|rank| by_popularity[rank.min(shares.len() - 1)])
            .collect();
        let (mut chunks, mut offset) = (Vec::<(u64, u64)>::new(), 4);
        for _ in 0..*row_groups {
            let is_read = self.random.random_bool(0.85);
            for (column, share) in shares.iter().enumerate() {
                let mean = share * about_bytes as f64 / *row_groups as f64;
                let length = (mean * own.random_range(0.7..1.3)).ceil() as u64;
                match chunks.last_mut() {
                    _ if !is_read || !wanted.contains(&column) => {}
                    Some(last) if *joins_neighbours && last.0 + last.1 == offset => {
                        last.1 += length
                    }
                    _ => chunks.push((offset, length)),
                }
                offset += length;
            }
        }
        let footer_bytes = own.random_range(100..200) * (shares.len() * row_groups) as u64;
        let footer = [(offset + footer_bytes, 8), (offset, footer_bytes)];
        let most = self.part_bytes.unwrap_or(u64::MAX);
        let chunks = chunks.into_iter().flat_map(|(offset, length)| pieces(offset, length, most));
        (
            offset + footer_bytes + 8,
            footer.into_iter().chain(chunks).take(MAX_SESSION_READS).collect(),
        )
    }

    /// A run of chunks from a place that is more or less popular.
    fn chunks(&mut self, size: u64) -> Vec<(u64, u64)> {
        let chunk_bytes = self.part_bytes.unwrap_or(MIB).min(size);
        let count = size / chunk_bytes;
        let rank = popular(&mut self.random, count as f64, 0.8);
        let first = SplitMix64::seed_from_u64(rank).random_range(0..count);
        let run = self.random.random_range(1..=16).min(count - first);
        pieces(first * chunk_bytes, run * chunk_bytes, chunk_bytes)
    }
}

/// `length` bytes from `offset`, in pieces of at most `most`.
fn pieces(offset: u64, length: u64, most: u64) -> Vec<(u64, u64)> {
    let piece = |index: u64| (offset + index * most, most.min(length - index * most));
    (0..length.div_ceil(most)).take(MAX_SESSION_READS).map(piece).collect()
}
