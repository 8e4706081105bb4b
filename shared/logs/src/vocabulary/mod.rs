//! What each vendor calls its fields, and what a record of them means for a cache. A vocabulary
//! knows nothing of the container that the record came in.

pub(crate) mod azure;
mod ceph;
pub(crate) mod cloudfront;
mod cloudtrail;
mod entry;
pub(crate) mod gcs;
mod minio;
pub(crate) mod operation;
mod proxy;
mod range;
pub(crate) mod s3;
pub(crate) mod status;
pub(crate) mod style;
pub(crate) mod table;
pub(crate) mod url;

pub(crate) use entry::{Entry, Vocabulary};

/// In the order in which they are tried. [`table::TABLE`] takes what is left.
pub(crate) const VENDORS: [&Vocabulary; 9] = [
    &proxy::PROXY,
    &s3::S3,
    &cloudtrail::CLOUDTRAIL,
    &gcs::GCS,
    &azure::AZURE,
    &minio::MINIO,
    &ceph::CEPH,
    &cloudfront::CLOUDFRONT,
    &table::CADDY,
];
