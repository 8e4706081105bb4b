//! The pack that is being filled is in memory, so a hit in it makes no request.

use super::packs::pack_has_room;

/// A pack that is not full is written after this long, as far as the ration allows.
pub const FLUSH_AFTER_MS: u64 = 2000;
/// A new cache soon shows that it can write, whatever its traffic.
pub const FREE_FLUSHES: u64 = 16;
/// A write costs as much as twelve reads, and an early one only guards against a crash.
pub const REQUESTS_PER_EARLY_WRITE: u64 = 1000;

/// Only request fees go by it. Garbage is worked out with full packs.
#[derive(Clone, Default)]
pub(super) struct Unwritten {
    ids: Vec<u32>,
    bytes: u64,
    since_ms: u64,
    requests: u64,
    flushes: u64,
}

impl Unwritten {
    #[inline]
    pub fn begin_request(&mut self, now_ms: u64) {
        self.requests += 1;
        let is_old = !self.ids.is_empty() && now_ms >= self.since_ms + FLUSH_AFTER_MS;
        if is_old && self.flushes < FREE_FLUSHES + self.requests / REQUESTS_PER_EARLY_WRITE {
            self.flushes += 1;
            self.write();
        }
    }

    #[inline]
    pub fn holds(&self, id: u32) -> bool {
        self.ids.contains(&id)
    }

    #[inline]
    pub fn add(&mut self, id: u32, size: u64, now_ms: u64) {
        self.write_unless_it_takes(size);
        if self.ids.is_empty() {
            self.since_ms = now_ms;
        }
        self.ids.push(id);
        self.bytes += size;
        self.write_unless_it_takes(1);
    }

    fn write_unless_it_takes(&mut self, size: u64) {
        if !pack_has_room(self.ids.len() as u32, self.bytes, size) {
            self.write();
        }
    }

    fn write(&mut self) {
        self.ids.clear();
        self.bytes = 0;
    }
}
