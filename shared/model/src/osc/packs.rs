//! Packing and garbage (the paper's section 6.1): items are written many to an object, and an
//! object is paid for until it is rewritten or deleted.

use serde::{Deserialize, Serialize};

use crate::prices::{PACK_BYTES, PACK_ITEMS};

/// Whether a pack of `items` and `bytes` takes one more item, of `size`.
#[inline]
pub fn pack_has_room(items: u32, bytes: u64, size: u64) -> bool {
    items == 0 || (items < PACK_ITEMS && bytes + size <= PACK_BYTES)
}

/// Whether a pack is worth writing again.
#[inline]
pub fn is_mostly_garbage(live_bytes: u64, dead_bytes: u64) -> bool {
    dead_bytes > live_bytes
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Pack {
    live_bytes: u64,
    dead_bytes: u64,
    /// Ids that were put here; some have left since. Rebuilt from the items on loading.
    #[serde(skip)]
    members: Vec<u32>,
}

impl Pack {
    fn mostly_dead(&self) -> bool {
        is_mostly_garbage(self.live_bytes, self.dead_bytes)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Packs {
    packs: Vec<Pack>,
    free: Vec<u32>,
    /// The pack being filled. It is in memory, so what dies in it leaves no garbage.
    open: u32,
    open_items: u32,
    open_bytes: u64,
    /// The paper's GCList.
    due: Vec<u32>,
    pub garbage_bytes: u64,
    /// Packs written since this was last reset.
    pub writes: u64,
}

impl Packs {
    pub fn new() -> Self {
        let (free, due) = Default::default();
        Self {
            packs: vec![Pack::default()],
            free,
            open: 0,
            open_items: 0,
            open_bytes: 0,
            due,
            garbage_bytes: 0,
            writes: 0,
        }
    }

    /// Puts an item in the open pack, and returns that pack.
    #[inline]
    pub fn add(&mut self, id: u32, size: u64) -> u32 {
        if !pack_has_room(self.open_items, self.open_bytes, size) {
            self.write_open();
        }
        self.open_items += 1;
        self.open_bytes += size;
        self.packs[self.open as usize].live_bytes += size;
        self.list_member(self.open, id);
        self.open
    }

    #[inline]
    pub fn list_member(&mut self, pack: u32, id: u32) {
        self.packs[pack as usize].members.push(id);
    }

    fn write_open(&mut self) {
        self.writes += 1;
        if self.packs[self.open as usize].live_bytes == 0 {
            self.recycle(self.open);
        }
        self.open = self.free.pop().unwrap_or_else(|| {
            self.packs.push(Pack::default());
            self.packs.len() as u32 - 1
        });
        (self.open_items, self.open_bytes) = (0, 0);
    }

    /// An item leaves `pack`, as garbage unless it merely left the sample.
    #[inline]
    pub fn remove(&mut self, index: u32, size: u64, garbage: bool) {
        let pack = &mut self.packs[index as usize];
        let was_due = pack.mostly_dead() || pack.live_bytes == 0;
        pack.live_bytes -= size;
        if index == self.open {
            return;
        }
        if garbage {
            pack.dead_bytes += size;
            self.garbage_bytes += size;
        }
        if !was_due && (pack.mostly_dead() || pack.live_bytes == 0) {
            self.due.push(index);
        }
    }

    /// Keeps the garbage in step with a sampling rate that fell by `factor`.
    pub fn scale_garbage(&mut self, factor: f64) {
        for pack in &mut self.packs {
            pack.dead_bytes = (pack.dead_bytes as f64 * factor) as u64;
        }
        self.garbage_bytes = self.packs.iter().map(|pack| pack.dead_bytes).sum();
        self.due.retain(|&index| {
            self.packs[index as usize].mostly_dead() || self.packs[index as usize].live_bytes == 0
        });
    }

    /// Deletes one pack that is more than half garbage, and returns it. Its members, live or not,
    /// replace the contents of `members`, for the caller to write again.
    pub fn collect_one(&mut self, members: &mut Vec<u32>) -> Option<u32> {
        let index = self.due.pop()?;
        members.clone_from(&self.packs[index as usize].members);
        self.recycle(index);
        Some(index)
    }

    fn recycle(&mut self, index: u32) {
        let pack = &mut self.packs[index as usize];
        self.garbage_bytes -= pack.dead_bytes;
        (pack.live_bytes, pack.dead_bytes) = (0, 0);
        pack.members.clear();
        self.free.push(index);
    }
}
