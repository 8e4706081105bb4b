//! Seeded synthetic logs.

mod ranged;
mod workloads;
mod write;

use std::io::{self, BufWriter, Write};

use cachefit_model::units::{DAY_SECONDS, MICROS};
use cachefit_platform::{ErrorKind, Result};
use ranged::{Kind, Sessions};
pub use workloads::Workload;
use workloads::{Event, Generator};
use write::Detail;

/// The most requests, objects, and bytes in an object or a part.
pub const MOST: u64 = 1 << 40;
/// The longest log.
pub const MOST_DAYS: f64 = 3650.0;

/// How the log is written.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum LogFormat {
    /// A table of time, operation, key, size, offset and length
    Csv,
    /// S3's server access log, which has no offsets
    S3,
    /// libCacheSim's binary trace, which has no writes or deletes and leaves them out
    OracleGeneral,
}

/// What to generate. The same recipe always gives the same log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recipe {
    /// The shape of the traffic.
    pub workload: Workload,
    /// How many requests.
    pub requests: u64,
    /// About how many objects; by default a tenth of the requests, or one in 200 if they are ranged.
    pub objects: Option<u64>,
    /// The median size of an object; by default that of the workload.
    pub object_bytes: Option<u64>,
    /// The size of a download's parts or of equal chunks, or the longest read of a column scan.
    pub part_bytes: Option<u64>,
    /// How long the log is.
    pub days: f64,
    /// When it begins, in microseconds since the Unix epoch.
    pub start_us: u64,
    /// Picks the random numbers.
    pub seed: u64,
    /// The format.
    pub format: LogFormat,
    /// Whether reads have their offsets.
    pub has_offsets: bool,
    /// Whether reads have their objects' sizes.
    pub has_sizes: bool,
}

impl Recipe {
    /// A week of `workload` from Monday 5 January 2026, as CSV.
    pub fn new(workload: Workload, requests: u64) -> Self {
        Self {
            workload,
            requests,
            objects: None,
            object_bytes: None,
            part_bytes: None,
            days: 7.0,
            start_us: 1_767_571_200 * MICROS,
            seed: 0,
            format: LogFormat::Csv,
            has_offsets: true,
            has_sizes: true,
        }
    }

    fn ranged_kind(&self) -> Option<Kind> {
        match self.workload {
            Workload::Downloads => Some(Kind::Downloads),
            Workload::ColumnScans => Some(Kind::ColumnScans),
            Workload::EqualChunks => Some(Kind::EqualChunks),
            _ => None,
        }
    }

    /// Fails if the recipe cannot be followed.
    pub fn check(&self) -> Result<()> {
        let is_ranged = self.ranged_kind().is_some();
        let counts = [Some(self.requests), self.objects, self.object_bytes, self.part_bytes];
        let why = if counts.into_iter().flatten().any(|count| !(1..=MOST).contains(&count)) {
            "requests, objects and sizes must be from 1 to 2^40"
        } else if !(self.days > 0.0 && self.days <= MOST_DAYS) {
            "the days must be above 0 and at most 3650"
        } else if self.format == LogFormat::OracleGeneral && (is_ranged || !self.has_sizes) {
            "oracle-general holds only whole objects with their sizes; use --format csv or s3"
        } else if !is_ranged && self.part_bytes.is_some() {
            "--part-size needs a workload that reads by range: downloads, column-scans or equal-chunks"
        } else {
            return Ok(());
        };
        Err(ErrorKind::BadSetting.error(why))
    }

    /// Gives each request by its number, in order.
    fn events(&self) -> Box<dyn FnMut(u64) -> Event> {
        let Self { requests, object_bytes, seed, .. } = *self;
        let seconds = self.days * DAY_SECONDS as f64;
        let objects = |reads_each: u64| self.objects.unwrap_or(requests.div_ceil(reads_each));
        if let Some(kind) = self.ranged_kind() {
            let sizes = (object_bytes, self.part_bytes);
            let mut sessions = Sessions::new(kind, objects(200), sizes, seconds, seed);
            return Box::new(move |_| sessions.event(requests));
        }
        let mut generator = Generator::new(self.workload, objects(10), object_bytes, seconds, seed);
        Box::new(move |number| generator.event(number, requests))
    }

    /// Writes the log to `out`, which need not be buffered.
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        self.check()?;
        let (mut out, mut events) = (BufWriter::with_capacity(1 << 16, out), self.events());
        let detail = Detail { offsets: self.has_offsets, sizes: self.has_sizes };
        if matches!(self.format, LogFormat::Csv) {
            writeln!(out, "{}", write::CSV_HEADER)?;
        }
        for number in 0..self.requests {
            let event = events(number);
            let time = self.start_us / MICROS + event.seconds;
            match self.format {
                LogFormat::Csv => write::csv(&mut out, time, event, detail)?,
                LogFormat::S3 => write::s3(&mut out, number, time, event, detail)?,
                LogFormat::OracleGeneral => write::oracle_general(&mut out, time, event)?,
            }
        }
        out.flush()
    }
}
