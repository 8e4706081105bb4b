//! Recognises what an earlier run has read, by content: the same file again, a renamed or
//! compressed copy, or a file that has grown since.

use std::collections::BTreeSet;
use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::Source;
use crate::error::{Cause, LogError};
use crate::options::ReadOptions;

const HEAD_BYTES: usize = 256;

/// Stands for the whole decoded content of a source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Narrows the search; 0 for content shorter than `HEAD_BYTES`.
    head: u64,
    bytes: u64,
    hash: u64,
}

impl Fingerprint {
    /// The length of the content.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

/// The sources read so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Seen(BTreeSet<Fingerprint>);

struct Hasher(Xxh3);

impl io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seen {
    /// Remembers a source.
    pub fn insert(&mut self, fingerprint: Fingerprint) {
        self.0.insert(fingerprint);
    }

    /// The fingerprint of `source`, and how many of its first bytes have been read before.
    pub fn check(
        &self,
        source: &dyn Source,
        options: &ReadOptions,
    ) -> Result<(Fingerprint, u64), LogError> {
        let (fingerprint, starts) = self.starts_of(source, options, u64::MAX)?;
        Ok((fingerprint, starts.last().map_or(0, Fingerprint::bytes)))
    }

    /// The fingerprints in it.
    #[doc(hidden)]
    pub fn iter(&self) -> impl Iterator<Item = Fingerprint> {
        self.0.iter().copied()
    }

    /// Whether it has `fingerprint`.
    #[doc(hidden)]
    pub fn contains(&self, fingerprint: &Fingerprint) -> bool {
        self.0.contains(fingerprint)
    }

    /// The fingerprint of the first `most_bytes` of `source`, and the known sources that those
    /// start with, shortest first.
    #[doc(hidden)]
    pub fn starts_of(
        &self,
        source: &dyn Source,
        options: &ReadOptions,
        most_bytes: u64,
    ) -> Result<(Fingerprint, Vec<Fingerprint>), LogError> {
        self.scan(source, options, most_bytes)
            .map_err(|cause| LogError { name: source.name().to_owned(), cause })
    }

    fn scan(
        &self,
        source: &dyn Source,
        options: &ReadOptions,
        most_bytes: u64,
    ) -> Result<(Fingerprint, Vec<Fingerprint>), Cause> {
        let content = super::open(source, options)?.1.take(most_bytes);
        let (start, mut stream) = super::peek(Box::new(content))?;
        let head = start.get(..HEAD_BYTES).map_or(0, |head| xxh3_64(head) | 1);
        let with_head = |head| {
            self.0
                .range(Fingerprint { head, bytes: 0, hash: 0 }..)
                .take_while(move |it| it.head == head)
        };
        let (mut hasher, mut bytes, mut starts) = (Hasher(Xxh3::new()), 0, Vec::new());
        for earlier in with_head(0).chain(with_head(head).filter(|_| head != 0)) {
            bytes += io::copy(&mut stream.by_ref().take(earlier.bytes - bytes), &mut hasher)?;
            if (bytes, hasher.0.digest()) == (earlier.bytes, earlier.hash) {
                starts.push(*earlier);
            }
        }
        bytes += io::copy(&mut stream, &mut hasher)?;
        Ok((Fingerprint { head, bytes, hash: hasher.0.digest() }, starts))
    }
}
