//! What users can tell the readers.

use cachefit_model::named_enum;

use crate::filter::Filters;
use crate::role::ColumnMap;

named_enum! {
    /// A log format.
    Format {
        /// S3 server access logs.
        S3 = "s3",
        /// CloudTrail S3 data events.
        CloudTrail = "cloudtrail",
        /// CloudFront standard logs.
        CloudFront = "cloudfront",
        /// Google Cloud Storage usage logs.
        Gcs = "gcs",
        /// Azure Storage Analytics logs.
        AzureAnalytics = "azure-analytics",
        /// Azure Monitor resource logs.
        AzureJson = "azure-json",
        /// Common and Combined Log Format, and the lines of Squid and Envoy.
        Clf = "clf",
        /// IBM's object-store traces.
        Ibm = "ibm",
        /// libCacheSim's binary traces.
        OracleGeneral = "oracle-general",
        /// A table with any common separator.
        Csv = "csv",
        /// A table with tabs.
        Tsv = "tsv",
        /// One JSON object for each request.
        JsonLines = "jsonl",
        /// A Parquet table.
        Parquet = "parquet",
    }
}

impl Format {
    /// Whether it says how records are laid out, and not whose they are.
    pub(crate) fn is_container(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::JsonLines | Self::Parquet)
    }
}

named_enum! {
    /// How to read a date such as 03/04/2026.
    DateOrder {
        /// 3 April.
        DayFirst = "dmy",
        /// 4 March.
        MonthFirst = "mdy",
    }
}

named_enum! {
    /// What separates a number from its fraction.
    DecimalMark {
        /// 1,234.5
        Point = "point",
        /// 1.234,5
        Comma = "comma",
    }
}

named_enum! {
    /// The unit of a time that is a plain number.
    TimeUnit {
        /// Seconds since 1970.
        Seconds = "s",
        /// Milliseconds since 1970.
        Milliseconds = "ms",
        /// Microseconds since 1970.
        Microseconds = "us",
        /// Nanoseconds since 1970.
        Nanoseconds = "ns",
        /// Days since 30 December 1899, as spreadsheets count.
        SpreadsheetDays = "excel",
    }
}

/// A text encoding, by its WHATWG label.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl std::str::FromStr for Encoding {
    type Err = &'static str;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        let found = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        found.map(Self).ok_or("not an encoding such as windows-1252, shift_jis or utf-16le")
    }
}

/// How to read. The default recognises everything by content and keeps every record.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// The format, if it is not to be recognised.
    pub format: Option<Format>,
    /// Columns whose names are not recognised.
    pub columns: ColumnMap,
    /// For dates that could be read either way.
    pub date_order: Option<DateOrder>,
    /// For numbers that could be read either way.
    pub decimal_mark: Option<DecimalMark>,
    /// For numeric times; by default it follows from their size.
    pub time_unit: Option<TimeUnit>,
    /// For text without a byte-order mark; by default its bytes are taken as they are.
    pub encoding: Option<Encoding>,
    /// Which records count.
    pub filters: Filters,
    /// Buckets, and the origin that each belongs to. Others belong to origin 0.
    pub origins: Vec<(String, u8)>,
    /// Whether one malformed line is an error.
    pub strict: bool,
    /// A lower limit than the usual on a source's size once decompressed.
    pub max_bytes: Option<u64>,
    /// If given, a request that is too many such blocks to replay is malformed.
    pub block_size: Option<cachefit_model::blocks::BlockSize>,
}
