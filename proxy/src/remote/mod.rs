//! The client for the origin and for the cache's bucket.

mod account;
mod bucket;
mod download;
mod endpoint;
mod shelf;

pub use account::{Account, Choice};
pub use bucket::Bucket;
pub use download::Download;
pub use endpoint::Endpoint;
pub use shelf::Shelf;
