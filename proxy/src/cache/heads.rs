//! What the origin last said of objects, for reads that may skip the check with it.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderMap;
use lru::LruCache;

use crate::index::{Name, Version};

/// A write that got no answer may still happen for this long.
const DOUBT: Duration = Duration::from_secs(900);
const DOUBT_SLOTS: usize = 1 << 15;
/// Generous guesses at what the tables and the allocator add.
const ENTRY_BYTES: usize = 512;
const HEADER_BYTES: usize = 192;

pub struct Head {
    pub version: Arc<Version>,
    /// Without those of one reply, such as its length.
    pub headers: HeaderMap,
    /// Whether the origin was asked for the checksums of the whole.
    pub has_checksums: bool,
    /// The answer was true at some time after this.
    pub asked_at: Instant,
}

pub struct Heads {
    /// With their bytes.
    entries: LruCache<Arc<Name>, (Arc<Head>, u64)>,
    bytes: u64,
    most_bytes: u64,
    /// When a write last got no answer, by a hash of the name. So a doubt is never evicted, and
    /// at worst falls on another object too.
    doubts: Vec<Option<Instant>>,
    hasher: RandomState,
}

impl Heads {
    pub fn new(most_bytes: u64) -> Self {
        let (entries, doubts) = (LruCache::unbounded(), vec![None; DOUBT_SLOTS]);
        Self { entries, bytes: 0, most_bytes, doubts, hasher: RandomState::new() }
    }

    pub fn get(&mut self, name: &Name) -> Option<Arc<Head>> {
        self.entries.get(name).map(|(head, _)| head.clone())
    }

    /// Unless the object was in doubt when the origin was asked.
    pub fn remember(&mut self, head: &Arc<Head>) {
        let name = &head.version.name;
        self.forget(name);
        if self.doubt_of(name).is_some_and(|since| head.asked_at < since + DOUBT) {
            return;
        }
        let sizes = head
            .headers
            .iter()
            .map(|(name, value)| HEADER_BYTES + name.as_str().len() + value.len());
        let bytes = (ENTRY_BYTES + 2 * name.text_bytes() + sizes.sum::<usize>()) as u64;
        self.entries.put(name.clone(), (head.clone(), bytes));
        self.bytes += bytes;
        while self.bytes > self.most_bytes
            && let Some((_, (_, bytes))) = self.entries.pop_lru()
        {
            self.bytes -= bytes;
        }
    }

    pub fn forget(&mut self, name: &Name) {
        self.bytes -= self.entries.pop(name).map_or(0, |(_, bytes)| bytes);
    }

    pub fn doubt(&mut self, name: &Name) {
        self.forget(name);
        *self.doubt_of(name) = Some(Instant::now());
    }

    fn doubt_of(&mut self, name: &Name) -> &mut Option<Instant> {
        &mut self.doubts[self.hasher.hash_one(name) as usize % DOUBT_SLOTS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(key: &str, asked_at: Instant) -> Arc<Head> {
        let name = Name::new("b", key, None).into();
        let version = Version { name, etag: "e".into(), size: 1, block_bytes: 1 }.into();
        Head { version, headers: HeaderMap::new(), has_checksums: false, asked_at }.into()
    }

    #[test]
    fn the_least_recently_used_goes_when_they_outgrow_their_bytes() {
        let (mut heads, all) =
            (Heads::new(1100), ["a", "b", "c"].map(|key| head(key, Instant::now())));
        for head in [&all[0], &all[1], &all[0], &all[2]] {
            heads.remember(head);
        }
        assert_eq!(all.map(|head| heads.get(&head.version.name).is_some()), [true, false, true]);
    }

    #[test]
    fn an_object_in_doubt_is_not_remembered_until_that_has_passed() {
        let (mut heads, early) = (Heads::new(1100), head("a", Instant::now()));
        heads.doubt(&early.version.name);
        (0..9).for_each(|other| heads.remember(&head(&other.to_string(), Instant::now())));
        heads.remember(&early);
        assert!(heads.get(&early.version.name).is_none());
        heads.remember(&head("a", Instant::now() + DOUBT));
        assert!(heads.get(&early.version.name).is_some());
    }
}
