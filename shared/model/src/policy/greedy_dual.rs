//! GreedyDual-Size (Cao and Irani, 1997) with the cost functions of GDS-LC (Hou and Chen, 2017).
//!
//! An item's value is `H = L + cost x frequency / size`. The item of least value goes first, and
//! `L` rises to that value, so that idle items fall behind.

use std::collections::BTreeSet;

use super::{Item, Origins, Policy, Snapshot, Start};
use crate::latency::{Profile, Tier};
use crate::packed::Packed;
use crate::prices::OriginPrices;
use crate::totals::Flow;

/// What it costs to lose an item. A dirty one must be uploaded as well as fetched again.
pub(crate) enum Worth {
    /// Latency in whole round trips of the nearest origin, rounded up.
    Latency {
        profiles: Vec<Profile>,
        round_trip_ms: f64,
    },
    Price(Vec<OriginPrices>),
}

impl Worth {
    pub fn latency(origins: &Origins) -> Self {
        let smallest_read =
            origins.latency.iter().map(|profile| profile.at(Tier::Origin, 0).mean_ms);
        let round_trip_ms = smallest_read.fold(f64::MAX, f64::min).max(0.001);
        Self::Latency { profiles: origins.latency.clone(), round_trip_ms }
    }

    pub fn price(origins: &Origins) -> Self {
        Self::Price(origins.prices.clone())
    }

    fn of(&self, item: Item) -> f64 {
        match self {
            Self::Latency { profiles, round_trip_ms } => {
                // Profiles have no upload times, so an upload takes as long as a download.
                let transfers = if item.dirty { 2.0 } else { 1.0 };
                let download_ms = profiles[item.origin].at(Tier::Origin, item.size).mean_ms;
                (transfers * download_ms / round_trip_ms).ceil().max(1.0)
            }
            Self::Price(origins) => {
                let (origin, flow) =
                    (origins[item.origin], Flow { count: 1.0, bytes: item.size as f64 });
                origin.fetch(flow).total_usd
                    + if item.dirty { origin.upload(flow).requests_usd } else { 0.0 }
            }
        }
    }
}

/// An id is not cached when `size` is 0.
#[derive(Clone, Copy, Default)]
struct Entry {
    /// The bits of `H`, which order like the non-negative number itself.
    value: u64,
    /// Breaks ties in favour of the item used last.
    turn: u64,
    size: u64,
    origin: u8,
    dirty: bool,
    uses: u8,
}

pub(crate) struct GreedyDual {
    worth: Worth,
    max_frequency: u8,
    inflation: f64,
    turn: u64,
    used_bytes: u64,
    entries: Vec<Entry>,
    by_value: BTreeSet<(u64, u64, u32)>,
}

/// No region counts more uses than this.
pub(super) const MAX_USES: u8 = 4;

impl GreedyDual {
    pub fn new(worth: Worth, max_frequency: u8) -> Self {
        let (entries, by_value) = Default::default();
        Self { worth, max_frequency, inflation: 0.0, turn: 0, used_bytes: 0, entries, by_value }
    }

    pub fn put(&mut self, item: Item, uses: u8) {
        let frequency = f64::from(uses.min(self.max_frequency));
        let value = self.inflation + self.worth.of(item) * frequency / item.size as f64;
        let Item { id, size, origin, dirty } = item;
        self.link(
            id,
            Entry {
                value: value.to_bits(),
                turn: 0,
                size,
                origin: origin as u8,
                dirty,
                uses: uses.min(MAX_USES),
            },
        );
    }

    fn link(&mut self, id: u32, entry: Entry) {
        self.turn += 1;
        self.entries[id as usize] = Entry { turn: self.turn, ..entry };
        self.by_value.insert((entry.value, self.turn, id));
        self.used_bytes += entry.size;
    }

    /// Removes the item, if it is cached, and returns it with its uses.
    pub fn take(&mut self, id: u32) -> Option<(Item, u8)> {
        let entry = std::mem::take(&mut self.entries[id as usize]);
        (entry.size > 0).then(|| {
            self.by_value.remove(&(entry.value, entry.turn, id));
            self.used_bytes -= entry.size;
            (
                Item { id, size: entry.size, origin: entry.origin.into(), dirty: entry.dirty },
                entry.uses,
            )
        })
    }

    /// Removes the item of least value, and raises `L` to it.
    pub fn take_least(&mut self) -> Option<(Item, u8)> {
        let &(value, _, id) = self.by_value.first()?;
        self.inflation = f64::from_bits(value);
        self.take(id)
    }

    /// Rows by ascending value, and `L`.
    pub fn rows(&self) -> (Vec<[u64; 4]>, u64) {
        let row = |&(value, _, id): &(u64, u64, u32)| {
            let entry = self.entries[id as usize];
            let tags =
                u64::from(entry.origin) << 4 | u64::from(entry.uses) << 1 | u64::from(entry.dirty);
            [id.into(), entry.size, value, tags]
        };
        (self.by_value.iter().map(row).collect(), self.inflation.to_bits())
    }

    pub fn load(&mut self, rows: impl Iterator<Item = [u64; 4]>, inflation: u64) {
        self.inflation = f64::from_bits(inflation);
        for [id, size, value, tags] in rows {
            let (origin, uses, dirty) = ((tags >> 4) as u8, (tags >> 1 & 7) as u8, tags & 1 == 1);
            self.link(id as u32, Entry { value, turn: 0, size, origin, dirty, uses });
        }
    }

    fn evict(&mut self, _: u64) -> u32 {
        self.take_least().expect("a cache over its capacity holds an item").0.id
    }
}

impl Policy for GreedyDual {
    super::evict_one_by_one!();

    fn grow(&mut self, id_limit: usize) {
        self.entries.resize(id_limit, Entry::default());
    }

    fn used_bytes(&self) -> u64 {
        self.used_bytes
    }

    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        self.take(item.id).map(|(_, uses)| self.put(item, uses + 1)).is_some()
    }

    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        self.evict_to(capacity - item.size, capacity, evicted);
        self.put(item, 1);
    }

    fn remove(&mut self, id: u32) {
        self.take(id);
    }

    fn save(&self) -> Snapshot {
        let (rows, inflation) = self.rows();
        Snapshot {
            items: Packed::new(rows.iter().copied()),
            extras: vec![inflation],
            ..Snapshot::default()
        }
    }

    fn restore(&mut self, start: Start<'_>) {
        self.load(start.rows(), start.snapshot.extras[0]);
    }
}
