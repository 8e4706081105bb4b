//! The client for the origin and for the cache's bucket.

mod account;
mod download;
mod endpoint;

pub use account::{Account, Choice};
pub use download::Download;
pub use endpoint::Endpoint;
