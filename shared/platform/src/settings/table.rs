//! Every setting, once: its name, type, default and help. Flags, the file and the environment
//! are all made from this table.

use cachefit_logs::{ColumnMap, DateOrder, DecimalMark, Encoding, Format, IpNet, TimeUnit};
use cachefit_model::blocks::BlockSize;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::Rule;

use super::Given;
use super::values::{
    Arity, Grouping, Moment, OriginSettings, PriceList, Routing, Seconds, Share, Size, Strategy,
    Texts, Value,
};
use crate::error::Result;

/// What a setting is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    /// Prices.
    Prices,
    /// The simulation.
    Simulation,
    /// Sizing.
    Advice,
    /// Reading logs.
    Reading,
    /// Filters.
    Filters,
    /// Running.
    Running,
    /// Scheduled runs.
    Schedule,
    /// The backtest.
    Backtest,
    /// The search.
    Search,
}

/// One setting, described.
pub struct About {
    /// As in the file; the flag has dashes.
    pub name: &'static str,
    /// What it is about.
    pub section: Section,
    /// What its value looks like.
    pub value_name: &'static str,
    /// Its default, as a user would type it; empty if there is none.
    pub default: &'static str,
    /// What it does.
    pub help: &'static str,
    /// How many values it takes.
    pub arity: Arity,
    /// The names that it accepts, if it is a choice.
    pub choices: fn() -> Vec<&'static str>,
}

macro_rules! settings {
    ($($section:ident { $($(#[doc = $help:literal])+ $name:ident: $type:ty = $default:literal as $value_name:literal;)+ })+) => {
        /// The settings of one run.
        #[derive(Clone, Debug)]
        pub struct Settings {
            $($($(#[doc = $help])+ pub $name: $type,)+)+
            pub(super) given: Given,
        }

        /// Every setting.
        pub const SETTINGS: &[About] = &[$($(About {
            name: stringify!($name),
            section: Section::$section,
            value_name: $value_name,
            default: $default,
            help: concat!($($help),+).trim_ascii(),
            arity: <$type as Value>::ARITY,
            choices: <$type as Value>::choices,
        },)+)+];

        impl Settings {
            pub(super) fn parse(given: Given) -> Result<Self> {
                Ok(Self { $($($name: given.value(stringify!($name), $default)?,)+)+ given })
            }
        }
    };
}

settings! {
    Prices {
        /// List prices to start from: egress at $0.09 or $0.02 per GB
        prices: PriceList = "cross-cloud" as "NAME";
        /// Dollars per GB of egress, instead of the list's
        egress_price: Option<f64> = "" as "USD";
        /// Dollars per GB-month of object storage
        storage_price: f64 = "0.023" as "USD";
        /// Dollars per 1,000 PUTs
        put_price: f64 = "0.005" as "USD";
        /// Dollars per 1,000 GETs
        get_price: f64 = "0.0004" as "USD";
        /// Dollars per hour for the server that runs the cache; the default is one m7g.large
        server_price: f64 = "0.0816" as "USD";
        /// Dollars per DRAM node and hour
        dram_node_price: f64 = "0.252" as "USD";
        /// Buckets with prices or a latency of their own, such as
        /// bucket=eu-lake,egress-price=0.02,latency-profile=us-east-1:eu-central-1
        origin: OriginSettings = "" as "PAIRS";
    }
    Simulation {
        /// The size of a cache item, or none for whole objects
        block_size: BlockSize = "4MiB" as "SIZE|none";
        /// The length of a window, from 1s to 7d
        window: Seconds = "15m" as "TIME";
        /// The share of items to simulate; auto is exact up to the item budget, then falls
        sample_rate: Option<f64> = "auto" as "auto|R";
        /// The most items that automatic sampling tracks; a window may bring 8 times as many accesses
        item_budget: u64 = "600000" as "N";
        /// Picks the sample, and the random numbers of backtest and search
        seed: u64 = "0" as "N";
        /// Eviction policies for the object-storage cache
        policy: Vec<PolicyName> = "lru" as "LIST";
        /// Keep writes in the cache until they are evicted, instead of writing through
        write_back: bool = "false" as "";
        /// The reads that the cache checks with the origin, each for a request fee and a round trip;
        /// cachefit-proxy checks all unless told otherwise
        revalidate: Share = "never" as "always|never|SHARE";
    }
    Advice {
        /// How to size the object-storage cache
        rule: Rule = "auto" as "NAME";
        /// A window's weight in the curves after one day
        decay: f64 = "0.2" as "FACTOR";
        /// Forget an item that has been idle this long; auto is 1.5 times the time in which storage
        /// costs what egress does, from 180d to 730d
        forget_after: Option<Seconds> = "auto" as "auto|TIME";
        /// Write each item on its own: no packing and no garbage
        no_packing: bool = "false" as "";
        /// The mean latency that DRAM should reach; without one, DRAM is sized to that of local
        /// object storage and is no part of the advice
        latency_target_ms: Option<f64> = "" as "MS";
        /// us-east-1:us-west-1, us-east-1:eu-central-1, or a CSV file of your own measurements
        latency_profile: String = "us-east-1:us-west-1" as "ROUTE|FILE";
        /// The eviction policy of the DRAM cluster
        dram_policy: PolicyName = "lru" as "NAME";
        /// What one DRAM node holds
        dram_node_size: Size = "26GiB" as "SIZE";
        /// The largest DRAM cluster to consider; 0 rules DRAM out
        max_dram_nodes: u64 = "64" as "N";
    }
    Reading {
        /// The log format; by default it is recognised by content
        format: Option<Format> = "auto" as "NAME";
        /// Columns by name or number, such as time=When,key=request.path,size=3,status=none
        columns: ColumnMap = "" as "ROLE=COLUMN";
        /// How to read a date such as 03/04/2026
        date_order: Option<DateOrder> = "" as "ORDER";
        /// How to read a number such as 1.000
        decimal_mark: Option<DecimalMark> = "" as "MARK";
        /// The unit of numeric times; by default it follows from their size
        time_unit: Option<TimeUnit> = "" as "UNIT";
        /// The encoding of text without a byte-order mark, such as windows-1252
        encoding: Option<Encoding> = "" as "LABEL";
        /// Take every read that the log does not mark as ranged for a whole object
        whole_reads: bool = "false" as "";
        /// Fail on the first malformed line or unreadable file
        strict: bool = "false" as "";
    }
    Filters {
        /// Only these buckets
        include_bucket: Vec<String> = "" as "LIST";
        /// Not these buckets
        exclude_bucket: Vec<String> = "" as "LIST";
        /// Only keys that start like this
        include_prefix: Texts = "" as "TEXT";
        /// Not keys that start like this
        exclude_prefix: Texts = "" as "TEXT";
        /// Only reads by requesters that contain this
        include_requester: Texts = "" as "TEXT";
        /// Not reads by requesters that contain this
        exclude_requester: Texts = "" as "TEXT";
        /// Only reads by user agents that contain this
        include_user_agent: Texts = "" as "TEXT";
        /// Not reads by user agents that contain this
        exclude_user_agent: Texts = "" as "TEXT";
        /// Only reads from these networks
        include_cidr: Vec<IpNet> = "" as "LIST";
        /// Not reads from these networks
        exclude_cidr: Vec<IpNet> = "" as "LIST";
        /// Only requests from this time on
        from: Option<Moment> = "" as "TIME";
        /// Only requests before this time
        until: Option<Moment> = "" as "TIME";
    }
    Running {
        /// Mini-caches to one invocation; auto is all in one process and 1 on Lambda
        caches_per_invocation: Option<Grouping> = "auto" as "N|all";
        /// The most invocations under way at once
        concurrency: u64 = "8" as "N";
        /// A label for stored state; a new one starts afresh and keeps the old
        lineage: String = "" as "LABEL";
    }
    Schedule {
        /// How long after its end a window waits for its log records
        lateness: Seconds = "3h" as "TIME";
        /// How far back the first run starts
        look_back: Seconds = "7d" as "TIME";
        /// How far back each run lists, to find log objects that arrive among older ones
        relist: Seconds = "2d" as "TIME";
        /// Dollars a month for the stack's own Lambda, S3 and EFS; near it, the stack groups its
        /// mini-caches and then samples less; 0 is no limit
        spending_limit: f64 = "25" as "USD";
        /// Log bytes that one invocation parses; more are spread over several
        parse_share: Size = "256MiB" as "SIZE";
    }
    Backtest {
        /// The strategies to compare; by default all
        strategies: Vec<Strategy> = "" as "LIST";
        /// For replicate: the share of the data that nobody reads
        dark_data_share: f64 = "0.7" as "SHARE";
        /// For replicate: how long data is kept
        retention: Seconds = "90d" as "TIME";
        /// How long a new DRAM node takes to start
        dram_startup: Seconds = "5m" as "TIME";
    }
    Search {
        /// The most that a configuration may cost
        max_monthly_usd: Option<f64> = "" as "USD";
        /// The highest mean latency that a configuration may have
        max_latency_ms: Option<f64> = "" as "MS";
        /// The most simulations to run; a space no larger is searched in full
        budget: u64 = "100" as "N";
        /// Block sizes to try
        block_sizes: Vec<BlockSize> = "16KiB,64KiB,256KiB,1MiB,4MiB" as "LIST";
        /// Sizes of the object-storage cache to try; by default they follow from the data
        osc_sizes: Vec<Size> = "" as "LIST";
        /// Its policies to try
        osc_policies: Vec<PolicyName> = "lru,s3fifo" as "LIST";
        /// Numbers of DRAM nodes to try; by default they follow from the data
        dram_nodes: Vec<u64> = "" as "LIST";
        /// Their policies to try
        dram_policies: Vec<PolicyName> = "lru,sieve" as "LIST";
        /// Sizes of an SSD tier to try; 0 is none
        ssd_sizes: Vec<Size> = "0" as "LIST";
        /// Its policies to try
        ssd_policies: Vec<PolicyName> = "lru" as "LIST";
        /// Dollars per GB-month of SSD
        ssd_price: f64 = "0.08" as "USD";
        /// Ways of routing reads to DRAM nodes to try
        routing: Vec<Routing> = "hash,random" as "LIST";
        /// Hits that a block needs after its first read before DRAM or SSD keeps it; 0 keeps it at once
        promotion_hits: Vec<u64> = "0,1,2" as "LIST";
    }
}
