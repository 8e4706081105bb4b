//! Access-log readers, all giving the same request type.
//!
//! [`read`] parses a source on all cores into sorted [`Run`]s, and [`Merge`] replays any number of
//! runs in time order.
//!
//! Inside, `input` decompresses and decodes, `containers` and `lines` split records into fields,
//! `columns` gives fields their roles, and a `vocabulary` says what a record means.

mod account;
mod cells;
mod chunks;
mod columns;
mod companions;
mod containers;
mod error;
mod filter;
mod in_order;
mod input;
mod lines;
mod names;
mod nested;
mod number;
mod options;
mod order;
mod read;
mod reading;
mod record;
mod role;
mod sheet;
mod text;
mod time;
mod unhashed;
mod vocabulary;

pub use account::{Account, BadLine, COPY, printable};
pub use error::{Blame, Cause, LogError, Refusal};
pub use filter::{Filters, Selection};
pub use in_order::InOrder;
#[doc(hidden)]
pub use input::open_text;
pub use input::seen::{Fingerprint, Seen};
pub use input::{Memory, Source};
pub use ipnet::IpNet;
pub use options::{DateOrder, DecimalMark, Encoding, Format, ReadOptions, TimeUnit};
pub use order::merge::Merge;
pub use order::run::{Run, Spool, StoredRun};
pub use order::timespan::{TimeSpan, TooLong};
pub use read::{LastLine, Parsed, Whole, read, read_growing, read_whole};
pub use reading::Reading;
pub use role::ColumnMap;
pub use sheet::{Sheet, SheetRow};
pub use time::{format_time, parse_time};
