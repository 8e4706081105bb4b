//! Seeded synthetic logs.

mod workloads;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Context;
use cachefit_logs::{format_time, printable};
use cachefit_model::units::{DAY_SECONDS, MIB, MICROS};
use cachefit_platform::settings::{Size, Value};
use clap::{Args, ValueEnum};
use workloads::{Event, Generator, Op, Workload};

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Csv,
    S3,
    OracleGeneral,
}

#[derive(Args)]
pub(crate) struct Plan {
    /// The shape of the traffic
    #[arg(long, value_name = "NAME", default_value = "diurnal")]
    workload: Workload,
    /// How many requests
    #[arg(long, value_name = "N", default_value = "100000", value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    requests: u64,
    /// About how many objects; by default a tenth of the requests
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    objects: Option<u64>,
    /// The median object size; by default 1MiB, or 16KiB for small-objects and zipf
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| Size::parse(text).map(|size| size.0.clamp(1, 1 << 40)))]
    object_size: Option<u64>,
    /// How many days the log covers
    #[arg(long, value_name = "DAYS", default_value = "7", value_parser = days)]
    days: f64,
    /// When it begins
    #[arg(long, value_name = "TIME", default_value = "2026-01-05", value_parser = |text: &str| cachefit_logs::parse_time(text).ok_or("expected a time such as 2026-01-05"))]
    start: u64,
    /// Picks the random numbers
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// The format; oracle-general has no writes or deletes, and leaves them out
    #[arg(long, value_name = "NAME", default_value = "csv")]
    format: LogFormat,
    /// The file, gzipped if it ends in .gz; by default, standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn days(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|days| *days > 0.0 && *days <= 3650.0)
        .ok_or("expected a number of days above 0 and at most 3650")
}

impl Plan {
    /// Five days of an analytics job that reads a lake in another cloud.
    pub fn demo(output: PathBuf) -> Self {
        Self {
            workload: Workload::Diurnal,
            requests: 200_000,
            objects: Some(16_000),
            object_size: Some(12 * MIB),
            days: 5.0,
            start: 1_767_571_200 * MICROS,
            seed: 0,
            format: LogFormat::Csv,
            output: Some(output),
        }
    }

    pub fn write(&self) -> anyhow::Result<()> {
        let Some(path) = &self.output else { return Ok(self.write_to(io::stdout().lock())?) };
        let written = std::fs::File::create(path).and_then(|file| {
            if path.extension().is_none_or(|extension| extension != "gz") {
                return self.write_to(file);
            }
            let mut encoder = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
            self.write_to(&mut encoder).and_then(|()| encoder.try_finish())
        });
        written.with_context(|| format!("cannot write {}", printable(&path.to_string_lossy())))
    }

    fn write_to(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let objects = self.objects.unwrap_or(self.requests.div_ceil(10));
        let mut generator = Generator::new(
            self.workload,
            objects,
            self.object_size,
            self.days * DAY_SECONDS as f64,
            self.seed,
        );
        if matches!(self.format, LogFormat::Csv) {
            writeln!(out, "time,op,key,size,offset,length")?;
        }
        for number in 0..self.requests {
            let Event { seconds, op, object, size } = generator.event(number, self.requests);
            let time = self.start / MICROS + seconds;
            match (self.format, op) {
                (LogFormat::Csv, Op::Delete) => writeln!(out, "{time},DELETE,data/{object},,,")?,
                (LogFormat::Csv, _) => {
                    writeln!(out, "{time},{},data/{object},{size},,", op.name())?
                }
                (LogFormat::S3, _) => write_s3(&mut out, number, time, op, object, size)?,
                (LogFormat::OracleGeneral, Op::Get) => {
                    let [time, size] = [time, size]
                        .map(|value| u32::try_from(value).unwrap_or(u32::MAX).to_le_bytes());
                    [&time[..], &object.to_le_bytes(), &size, &(-1_i64).to_le_bytes()]
                        .iter()
                        .try_for_each(|field| out.write_all(field))?;
                }
                (LogFormat::OracleGeneral, _) => {}
            }
        }
        out.flush()
    }
}

fn write_s3(
    out: &mut impl Write,
    number: u64,
    time: u64,
    op: Op,
    object: u64,
    size: u64,
) -> io::Result<()> {
    const MONTHS: &str = "JanFebMarAprMayJunJulAugSepOctNovDec";
    let iso = format_time(time);
    let month = iso
        .get(5..7)
        .and_then(|month| month.parse::<usize>().ok())
        .ok_or_else(|| io::Error::other("the time is out of range"))?;
    let (verb, owner, host) = (op.name(), "0123456789abcdef".repeat(4), "ExampleHostId".repeat(5));
    let (status, sent) = match op {
        Op::Get => (200, size.to_string()),
        Op::Put => (200, "-".to_owned()),
        Op::Delete => (204, "-".to_owned()),
    };
    writeln!(
        out,
        "{owner} example-lake [{}/{}/{}:{} +0000] 192.0.2.{} arn:aws:iam::111122223333:role/etl {number:016X} REST.{verb}.OBJECT data/{object} \
         \"{verb} /data/{object} HTTP/1.1\" {status} - {sent} {size} 21 9 \"-\" \"example-etl/1.0\" - {host}= SigV4 TLS_AES_128_GCM_SHA256 \
         AuthHeader example-lake.s3.amazonaws.com TLSv1.3 - -",
        &iso[8..10],
        &MONTHS[3 * month - 3..3 * month],
        &iso[..4],
        &iso[11..19],
        1 + number % 8,
    )
}
