//! The simulated cache as it is stored.

use serde::{Deserialize, Serialize};

use super::{Osc, Residents, State};
use crate::packed::Packed;

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    state: State,
    id_limit: usize,
    /// Id, size, class, idle time and pack, least recently used first.
    items: Packed<5>,
}

impl Osc {
    fn ids_by_use(&self) -> Vec<u32> {
        let slots = &self.items.slots;
        let cached = (0..slots.len() as u32).filter(|&id| self.items.holds(id));
        let mut turns: Vec<_> = cached.map(|id| (slots[id as usize].turn, id)).collect();
        turns.sort_unstable();
        turns.into_iter().map(|(_, id)| id).collect()
    }
}

impl Serialize for Osc {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Residents { slots, by_class, .. } = &self.items;
        let row = |&id: &u32| {
            let (slot, class) = (slots[id as usize], by_class.queue_of(id).unwrap_or(0));
            [
                id.into(),
                by_class.size(id),
                class as u64,
                self.state.now_ms - slot.last_use_ms,
                slot.pack.into(),
            ]
        };
        let items = Packed::new(self.ids_by_use().iter().map(row));
        Saved { state: self.state.clone(), id_limit: slots.len(), items }.serialize(out)
    }
}

impl From<Saved> for Osc {
    fn from(Saved { state, id_limit, items }: Saved) -> Self {
        let mut osc = Self { state, items: Residents::default() };
        osc.grow(id_limit);
        for [id, size, class, idle_ms, pack] in items.rows() {
            osc.items.touch(id as u32, size, class as usize, osc.state.now_ms - idle_ms);
            osc.items.slots[id as usize].pack = pack as u32;
            if let Some(packs) = &mut osc.state.packs {
                packs.list_member(pack as u32, id as u32);
            }
        }
        osc
    }
}
