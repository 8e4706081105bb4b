//! Shapes of traffic, after the kinds in the Macaron paper's table 2. They are caricatures made
//! for testing, not fits to its traces.
//!
//! An object's size follows from its number, so generating takes no memory.

use std::f64::consts::TAU;

use cachefit_model::units::{DAY_SECONDS, HOUR_SECONDS, MIB};
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

const DAY: f64 = DAY_SECONDS as f64;
const HOUR: f64 = HOUR_SECONDS as f64;
/// Keeps the objects of different parts of a workload apart.
const SECOND_SET: u64 = 1 << 41;

/// The shape of the traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Workload {
    /// A fixed set with skewed popularity
    Zipf,
    /// New objects, read for a few hours and never again
    ShortLived,
    /// A small set that is read over and over, and a slow scan of the rest
    Repetitive,
    /// Many small objects whose popularity drifts
    SmallObjects,
    /// Busy days and quiet nights, reading mostly recent data
    Diurnal,
    /// As many writes as reads, with overwrites and deletes
    WriteHeavy,
    /// Most objects are read once
    MostlyCold,
    /// Repetitive for the first half, then short-lived
    Shifting,
    /// A job that reads the same data once a week; the requests decide how many objects that is
    Weekly,
    /// Downloads in parts of 5 to 64 MiB: out of order, some two at once, some abandoned
    Downloads,
    /// Scans of a few columns of Parquet files
    ColumnScans,
    /// Runs of equal chunks from large arrays, as in HDF5 or Zarr
    EqualChunks,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Op {
    Get,
    Put,
    Delete,
}

impl Op {
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Put => "PUT",
            Self::Delete => "DELETE",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Range {
    pub offset: u64,
    pub length: u64,
    pub client: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    /// Since the log began.
    pub seconds: u64,
    pub op: Op,
    pub object: u64,
    pub size: u64,
    /// `None` for the whole object.
    pub range: Option<Range>,
}

/// One of `count` things, where the chance of the nth falls as n to the power `-skew`.
pub(super) fn popular(random: &mut Xoshiro256PlusPlus, count: f64, skew: f64) -> u64 {
    let top = libm::pow(count + 1.0, 1.0 - skew) - 1.0;
    (libm::pow(1.0 + top * random.random::<f64>(), 1.0 / (1.0 - skew)) - 1.0) as u64
}

pub(super) struct Generator {
    workload: Workload,
    objects: f64,
    median_bytes: f64,
    seconds: f64,
    seed: u64,
    random: Xoshiro256PlusPlus,
    /// The objects that have been written or scanned, and those deleted, where that is in order.
    created: u64,
    deleted: u64,
}

impl Generator {
    pub fn new(
        workload: Workload,
        objects: u64,
        median_bytes: Option<u64>,
        seconds: f64,
        seed: u64,
    ) -> Self {
        let usual = if matches!(workload, Workload::SmallObjects | Workload::Zipf) {
            16 * 1024
        } else {
            MIB
        };
        let (median_bytes, random) =
            (median_bytes.unwrap_or(usual) as f64, Xoshiro256PlusPlus::seed_from_u64(seed));
        Self {
            workload,
            objects: objects as f64,
            median_bytes,
            seconds,
            seed,
            random,
            created: 0,
            deleted: 0,
        }
    }

    /// Request `number` of `requests`.
    pub fn event(&mut self, number: u64, requests: u64) -> Event {
        let mut time =
            (number as f64 + self.random.random::<f64>()) / requests as f64 * self.seconds;
        if self.workload == Workload::Diurnal && time < (self.seconds / DAY).floor() * DAY {
            // Stretching the clock at night makes noon nine times as busy as midnight. Only a
            // whole day ends on time that way.
            time += 0.8 * DAY / TAU * libm::sin(TAU * time / DAY);
        }
        let (op, object) = match self.workload {
            Workload::Weekly => {
                let object;
                (time, object) = self.weekly(number, requests);
                (Op::Get, object)
            }
            workload => self.request(workload, time, self.objects / requests as f64),
        };
        let spread: f64 =
            SplitMix64::seed_from_u64(object ^ self.seed.rotate_right(20)).sample(StandardNormal);
        let size = (self.median_bytes * libm::exp(1.1 * spread.min(3.5))).ceil() as u64;
        Event { seconds: time as u64, op, object, size, range: None }
    }

    /// The time and object of a request. Each week reads every object once, in a job that takes an
    /// hour, a day or all week, by the seed.
    fn weekly(&self, number: u64, requests: u64) -> (f64, u64) {
        let objects = requests.div_ceil(((self.seconds / (7.0 * DAY)) as u64).max(1));
        let (start, object) = ((number / objects) as f64 * 7.0 * DAY, number % objects);
        let job_seconds = [HOUR, DAY, 7.0 * DAY][(self.seed % 3) as usize].min(self.seconds);
        (start + object as f64 / objects as f64 * job_seconds, object)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random::<f64>() < probability
    }

    fn popular(&mut self, count: f64, skew: f64) -> u64 {
        popular(&mut self.random, count, skew)
    }

    /// Objects appear at a steady rate; this is the one that appeared `age` before `time`.
    fn born(&self, time: f64, age: f64) -> u64 {
        (SECOND_SET as f64 + (time - age) / self.seconds * self.objects).max(0.0) as u64
    }

    fn next_new(&mut self) -> u64 {
        self.created += 1;
        2 * SECOND_SET + self.created
    }

    fn request(&mut self, workload: Workload, time: f64, objects_per_request: f64) -> (Op, u64) {
        let wait: f64 = self.random.sample(Exp1);
        let object = match workload {
            // The others here get their requests elsewhere.
            Workload::Zipf
            | Workload::Weekly
            | Workload::Downloads
            | Workload::ColumnScans
            | Workload::EqualChunks => self.popular(self.objects, 0.8),
            Workload::ShortLived => self.born(time, wait * (2.0 * HOUR).min(self.seconds / 20.0)),
            Workload::Repetitive if self.chance(0.5 * objects_per_request.min(0.4)) => {
                self.next_new()
            }
            Workload::Repetitive => self.popular(self.objects / 2.0, 0.5),
            Workload::SmallObjects => {
                self.popular(self.objects, 0.9) + (time / (120.0 * DAY) * self.objects / 2.0) as u64
            }
            Workload::Diurnal => {
                let spread: f64 = self.random.sample(StandardNormal);
                self.born(time, 8.0 * HOUR * libm::exp(1.3 * spread))
            }
            Workload::WriteHeavy => return self.write_heavy(time, wait, objects_per_request),
            Workload::MostlyCold if self.chance(0.8) => self.next_new(),
            Workload::MostlyCold => self.popular(self.objects / 4.0, 0.7),
            Workload::Shifting => {
                let phase = if time < self.seconds / 2.0 {
                    Workload::Repetitive
                } else {
                    Workload::ShortLived
                };
                return self.request(phase, time, objects_per_request);
            }
        };
        (Op::Get, object)
    }

    /// Objects are written in order, read and overwritten while young, and every other one is
    /// deleted after two weeks.
    fn write_heavy(&mut self, time: f64, wait: f64, objects_per_request: f64) -> (Op, u64) {
        let per_second = self.objects / self.seconds;
        if self.created == 0 || self.chance(objects_per_request.min(0.4)) {
            return (Op::Put, self.next_new());
        }
        if (self.deleted as f64) < (time - 14.0 * DAY) * per_second
            && self.deleted + 2 < self.created
            && self.chance(0.5)
        {
            self.deleted += 2;
            return (Op::Delete, 2 * SECOND_SET + self.deleted);
        }
        let back = (wait.min(10.0) * DAY.min(self.seconds / 10.0) * per_second) as u64;
        (if self.chance(0.4) { Op::Put } else { Op::Get }, 2 * SECOND_SET + self.created - back)
    }
}
