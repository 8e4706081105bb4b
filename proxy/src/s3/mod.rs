//! The S3 protocol as clients speak it. Nothing here does I/O, or knows of the cache.

pub mod call;
pub mod chunks;
pub mod conditions;
pub mod delete_list;
pub mod headers;
pub mod payload;
pub mod range;
pub mod refusal;
pub mod signature;
pub mod target;
pub mod xml;
