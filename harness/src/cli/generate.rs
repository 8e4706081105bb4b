//! The flags of `generate`.

use std::path::PathBuf;

use cachefit_platform::settings::{Size, Value};
use cachefit_studies::generate::{LogFormat, MOST, MOST_DAYS, Workload};
use clap::Args;

#[derive(Args)]
pub(crate) struct Generate {
    /// The shape of the traffic
    #[arg(long, value_name = "NAME", default_value = "diurnal")]
    pub workload: Workload,
    /// How many requests
    #[arg(long, value_name = "N", default_value = "100000", value_parser = clap::value_parser!(u64).range(1..=MOST))]
    pub requests: u64,
    /// About how many objects; by default a tenth of the requests, or one in 200 if they are ranged
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=MOST))]
    pub objects: Option<u64>,
    /// The median object size; by default 1MiB, but 16KiB for small-objects and zipf, 128MiB for
    /// downloads, 384MiB for column-scans and 1GiB for equal-chunks
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub object_size: Option<u64>,
    /// The size of a download's parts or of equal chunks, or the longest read of a column scan
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub part_size: Option<u64>,
    /// How many days the log covers
    #[arg(long, value_name = "DAYS", default_value = "7", value_parser = days)]
    pub days: f64,
    /// When it begins
    #[arg(long, value_name = "TIME", default_value = "2026-01-05", value_parser = |text: &str| cachefit_logs::parse_time(text).ok_or("expected a time such as 2026-01-05"))]
    pub start: u64,
    /// Picks the random numbers
    #[arg(long, value_name = "N", default_value = "0")]
    pub seed: u64,
    /// The format
    #[arg(long, value_name = "NAME", default_value = "csv")]
    pub format: LogFormat,
    /// Leave out the offsets of reads, as the format s3 always does
    #[arg(long)]
    pub no_offsets: bool,
    /// Leave out the sizes of the objects that are read
    #[arg(long)]
    pub no_sizes: bool,
    /// The file, gzipped if it ends in .gz; by default, standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

fn size(text: &str) -> Result<u64, String> {
    Size::parse(text).map(|size| size.0.clamp(1, MOST))
}

fn days(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|days| *days > 0.0 && *days <= MOST_DAYS)
        .ok_or("expected a number of days above 0 and at most 3650")
}
