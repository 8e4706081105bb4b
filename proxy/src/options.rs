//! The flags.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use cachefit_model::blocks::BlockSize;
use cachefit_model::osc::Control;
use cachefit_model::units::{GIB, MIB};
use cachefit_platform::settings::{Seconds, Size, Value};

use crate::index::Ceiling;
use crate::osc::MAX_BLOCK_BYTES;

/// An S3 endpoint that keeps blocks in memory and in a folder or a bucket.
///
/// Clients sign with the keys in CACHEFIT_PROXY_KEYS=ID:SECRET,... or in --keys-file. The proxy
/// reaches the origin with the usual AWS credentials.
#[derive(Debug, clap::Parser)]
#[command(name = "cachefit-proxy", version, args_override_self = true)]
pub struct Options {
    /// Where clients connect; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8484", value_parser = address, help_heading = "Clients")]
    pub listen: SocketAddr,
    /// A TOML file of keys, each of which can be limited to buckets, prefixes or reading
    #[arg(long, value_name = "FILE", help_heading = "Clients")]
    pub keys_file: Option<PathBuf>,
    /// A PEM certificate chain; with it, clients connect by HTTPS
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "Clients")]
    pub tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Clients")]
    pub tls_key: Option<PathBuf>,
    /// The proxy's host name, for clients that ask for BUCKET.NAME; localhost is always one
    #[arg(long, value_name = "NAME", help_heading = "Clients")]
    pub domain: Vec<String>,

    /// Any S3-compatible store [default: the profile's endpoint, or AWS]
    #[arg(long, value_name = "URL", help_heading = "Origin")]
    pub origin_endpoint: Option<String>,
    /// The region to sign for [default: the profile's, or us-east-1]
    #[arg(long, value_name = "REGION", help_heading = "Origin")]
    pub origin_region: Option<String>,
    /// An AWS profile, instead of the usual credentials
    #[arg(long, value_name = "NAME", help_heading = "Origin")]
    pub origin_profile: Option<String>,
    /// Skip the check with the origin for this long after one; others' writes show that much later
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = time, help_heading = "Origin")]
    pub revalidate_after: Duration,
    /// Check an object only once if its KEY or BUCKET/KEY starts with this
    #[arg(long, value_name = "TEXT", help_heading = "Origin")]
    pub immutable_prefix: Vec<String>,

    /// The object-storage cache (OSC): a folder or s3://bucket/prefix
    #[arg(long, value_name = "LOCATION", default_value = "cachefit-cache", help_heading = "Cache")]
    pub cache: String,
    /// The endpoint of its bucket, and of the access log's and the advice's [default: its profile's, or the origin's if it has no profile]
    #[arg(long, value_name = "URL", help_heading = "Cache")]
    pub cache_endpoint: Option<String>,
    /// Its region [default: likewise]
    #[arg(long, value_name = "REGION", help_heading = "Cache")]
    pub cache_region: Option<String>,
    /// Its AWS profile [default: the origin's credentials]
    #[arg(long, value_name = "NAME", help_heading = "Cache")]
    pub cache_profile: Option<String>,
    /// For one of several proxies, such as 2/3: it keeps to a part of --cache, and of advised sizes
    #[arg(long, value_name = "NUMBER/COUNT", value_parser = share, help_heading = "Cache")]
    pub share: Option<Share>,
    /// Objects are fetched and kept in blocks of this size
    #[arg(long, value_name = "SIZE", default_value = "4MiB", value_parser = block_size, help_heading = "Cache")]
    pub block_size: u64,
    /// Keep this much in the OSC, the most recently used [default: everything]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Cache")]
    pub osc_size: Option<u64>,
    /// Evict blocks that have been idle this long, when the next window begins
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Cache")]
    pub osc_ttl: Option<Duration>,
    /// Keep this much in DRAM as well; 0 turns that off [default: 256MiB, or 26GiB with --dram]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Cache")]
    pub dram_size: Option<u64>,
    /// Keep DRAM in Valkey or Redis, such as redis://10.0.0.5:6379; for a cluster, list any of its nodes
    #[arg(long, value_name = "URL", value_delimiter = ',', help_heading = "Cache")]
    pub dram: Vec<String>,
    /// How often the OSC evicts and collects garbage
    #[arg(long, value_name = "TIME", default_value = "15m", value_parser = some_time, help_heading = "Cache")]
    pub window: Duration,
    /// Write a pack that is not full after this long; a crash forgets what it holds [default: 2s, but
    /// to a bucket only once in 1,000 requests]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Cache")]
    pub flush_after: Option<Duration>,

    /// Log reads and writes for cachefit to analyse: to a folder or s3://bucket/prefix
    #[arg(long, value_name = "LOCATION", help_heading = "Advice")]
    pub access_log: Option<String>,
    /// Close a file of that log this often; a crash loses the open one
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = some_time, help_heading = "Advice")]
    pub access_log_every: Duration,
    /// Follow a recommendation: a JSON file, a --state folder or a stack's work bucket. --osc-size,
    /// --osc-ttl and --dram-size are then ceilings
    #[arg(long, value_name = "LOCATION", help_heading = "Advice")]
    pub advice: Option<String>,
    /// Drop more than half of the cache only once the advice of this many windows in a row says so
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(u32).range(1..), help_heading = "Advice")]
    pub advice_quorum: u32,
    /// For replays: start at these milliseconds since 1970, and take each later time from standard input
    #[arg(long, value_name = "MS", hide = true, value_parser = clap::value_parser!(u64).range(1..1 << 43))]
    pub stepped_clock: Option<u64>,

    /// Memory for connections and bytes on their way, beside DRAM and the index
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = size, help_heading = "Limits")]
    pub memory_budget: u64,
    /// Give up on a client or a store that sends or takes nothing for this long
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = some_time, help_heading = "Limits")]
    pub idle_timeout: Duration,

    /// Serve /metrics and /health here, to anyone who can connect
    #[arg(long, value_name = "ADDRESS", value_parser = address, help_heading = "Metrics")]
    pub metrics_listen: Option<SocketAddr>,
    /// List prices for the dollars saved: cross-cloud or cross-region [default: cross-cloud]
    #[arg(long, value_name = "NAME", help_heading = "Metrics")]
    pub prices: Option<String>,
    /// Dollars per GB (2^30 bytes) of egress, instead of the list's
    #[arg(long, value_name = "USD", help_heading = "Metrics")]
    pub egress_price: Option<String>,
    /// Dollars per GB-month of the OSC, instead of the list's
    #[arg(long, value_name = "USD", help_heading = "Metrics")]
    pub storage_price: Option<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Share {
    /// From 1.
    pub number: u64,
    pub count: u64,
}

impl Options {
    pub fn ceiling(&self) -> Ceiling {
        let usual_dram_bytes = if self.dram.is_empty() { 256 * MIB } else { 26 * GIB };
        Ceiling {
            dram_bytes: self.dram_size.unwrap_or(usual_dram_bytes),
            osc_bytes: self.osc_size.unwrap_or(u64::MAX),
            ttl: self.osc_ttl.map_or(Control::KeepAll, |ttl| Control::ttl(ttl.as_secs())),
        }
    }
}

fn share(text: &str) -> Result<Share, String> {
    let parse = |(number, count): (&str, &str)| {
        Some(Share { number: number.parse().ok()?, count: count.parse().ok()? })
    };
    let share =
        text.split_once('/').and_then(parse).filter(|it| (1..=it.count).contains(&it.number));
    share.ok_or_else(|| {
        "expected this proxy's number from 1, and how many there are, such as 2/3".to_owned()
    })
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let text =
        text.strip_prefix("localhost:").map_or(text.into(), |port| format!("127.0.0.1:{port}"));
    text.parse().map_err(|_| "expected an IP address and a port, such as 127.0.0.1:8484".to_owned())
}

fn size(text: &str) -> Result<u64, String> {
    Size::parse(text).map(|size| size.0)
}

fn block_size(text: &str) -> Result<u64, String> {
    let bytes = BlockSize::parse(text).ok().and_then(|size| size.0);
    bytes.filter(|bytes| (1024..=MAX_BLOCK_BYTES).contains(bytes)).ok_or_else(|| {
        "expected a size from 1KiB to 256MiB; the proxy cannot hold whole objects of any size"
            .to_owned()
    })
}

fn time(text: &str) -> Result<Duration, String> {
    Seconds::parse(text).map(|seconds| Duration::from_secs(seconds.0))
}

fn some_time(text: &str) -> Result<Duration, String> {
    Some(time(text)?).filter(|time| !time.is_zero()).ok_or_else(|| "expected 1s or more".to_owned())
}
