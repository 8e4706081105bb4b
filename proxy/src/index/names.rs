//! How blocks are named: in full, since a hash could stand for another object.

use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use crate::block::Block;
use crate::s3::target::{Query, Target};

/// What a client reads. A version that is asked for by its id counts as an object of its own.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    pub bucket: Box<str>,
    pub key: Box<str>,
    pub version_id: Option<Box<str>>,
}

impl Name {
    pub fn new(bucket: &str, key: &str, version_id: Option<&str>) -> Self {
        Self { bucket: bucket.into(), key: key.into(), version_id: version_id.map(Box::from) }
    }

    pub fn target(&self) -> Target {
        let query = Query::of(&[("versionId", self.version_id.as_deref())]);
        Target { bucket: self.bucket.to_string(), key: self.key.to_string(), query }
    }

    pub fn text_bytes(&self) -> usize {
        self.bucket.len() + self.key.len() + self.version_id.as_ref().map_or(0, |id| id.len())
    }
}

/// One content of an object. Its blocks can become useless, but never wrong.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Version {
    pub name: Arc<Name>,
    pub etag: Box<str>,
    pub size: u64,
    /// What was cached under another `--block-size` keeps that.
    pub block_bytes: u64,
}

impl Version {
    /// Whether an ETag can name bytes: a weak one says only that they mean the same.
    pub fn can_be_named_by(etag: &str) -> bool {
        !etag.trim_matches('"').is_empty() && etag.len() <= 256 && !etag.starts_with("W/")
    }

    pub fn length_of(&self, index: u64) -> u64 {
        self.block_bytes.min(self.size - index * self.block_bytes)
    }

    /// It covers the name too, so that a block which is read from the wrong place fails.
    pub fn checksum(&self, index: u64, block: &Block) -> u64 {
        let (mut hash, Name { bucket, key, .. }) = (Xxh3::new(), &*self.name);
        for text in [bucket, key, &self.etag] {
            hash.update(&(text.len() as u64).to_le_bytes());
            hash.update(text.as_bytes());
        }
        for number in [self.size, index * self.block_bytes] {
            hash.update(&number.to_le_bytes());
        }
        block.pieces().iter().for_each(|piece| hash.update(piece));
        hash.digest()
    }
}
