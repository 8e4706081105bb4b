//! Which items an OSC holds, and which of them go next. The simulated cache and the proxy both
//! decide with this.

use std::iter::Peekable;

use super::Control;
use crate::policy::queues::Queues;
use crate::prefetch::prefetch;
use crate::slice::CLASSES;

#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub last_use_ms: u64,
    /// Orders items across classes when their times tie.
    pub turn: u64,
    /// The simulated cache's. It is here since the two are read together.
    pub pack: u32,
}

/// The least recently used item of a class.
#[derive(Clone, Copy)]
struct Oldest {
    id: u32,
    class: usize,
    turn: u64,
}

/// An item that has been taken out.
#[derive(Clone, Copy)]
pub struct Gone {
    pub id: u32,
    pub size: u64,
    pub(super) pack: u32,
    /// How long ago its TTL ran out, if that is why.
    pub(super) overdue_ms: u64,
}

/// Items by dense id. Time is the caller's, and never goes back.
#[derive(Clone, Default)]
pub struct Residents {
    /// The items of each class, least recently used first.
    pub(super) by_class: Queues<CLASSES>,
    /// By id.
    pub(super) slots: Vec<Slot>,
    /// Counts the uses so far.
    turn: u64,
}

impl Residents {
    /// Makes room for ids below `id_limit`.
    pub fn grow(&mut self, id_limit: usize) {
        self.by_class.grow(id_limit);
        self.slots.resize(id_limit, Slot::default());
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        (0..CLASSES).map(|class| self.by_class.bytes(class)).sum()
    }

    #[inline]
    pub fn holds(&self, id: u32) -> bool {
        self.by_class.queue_of(id).is_some()
    }

    pub fn last_use_ms(&self, id: u32) -> u64 {
        self.slots[id as usize].last_use_ms
    }

    #[inline]
    pub(super) fn prefetch(&self, id: u32) {
        prefetch(&self.slots, id as usize);
        self.by_class.prefetch(id);
    }

    /// Makes an item the most recently used, whether or not it was here.
    #[inline(always)]
    pub fn touch(&mut self, id: u32, size: u64, class: usize, now_ms: u64) {
        self.turn += 1;
        self.by_class.remove(id);
        self.by_class.push(class, id, size, 0);
        let slot = &mut self.slots[id as usize];
        (slot.last_use_ms, slot.turn) = (now_ms, self.turn);
    }

    #[inline]
    pub fn remove(&mut self, id: u32) -> Option<Gone> {
        prefetch(&self.slots, self.by_class.upcoming(self.by_class.queue_of(id)?));
        let size = self.by_class.remove(id);
        Some(Gone { id, size, pack: self.slots[id as usize].pack, overdue_ms: 0 })
    }

    /// Removes the item if its TTL under `control` has run out.
    #[inline(always)]
    pub(super) fn expire_one(&mut self, id: u32, control: &Control, now_ms: u64) -> Option<Gone> {
        let overdue_ms = self.overdue_ms(id, control, now_ms)?;
        self.remove(id).map(|gone| Gone { overdue_ms, ..gone })
    }

    /// How long ago the item's TTL under `control` ran out, if it has.
    #[inline(always)]
    fn overdue_ms(&self, id: u32, control: &Control, now_ms: u64) -> Option<u64> {
        let Control::TtlSeconds(ttls) = control else { return None };
        let ttl_ms = ttls[self.by_class.queue_of(id)?].saturating_mul(1000);
        Some((now_ms - self.last_use_ms(id)).saturating_sub(ttl_ms)).filter(|&late| late > 0)
    }

    /// What [`Residents::expire`] would remove.
    pub fn expired_bytes(&self, control: &Control, now_ms: u64) -> u64 {
        let is_overdue = |&id: &u32| self.overdue_ms(id, control, now_ms).is_some();
        let ids = (0..CLASSES).flat_map(|class| self.by_class.ids(class).take_while(is_overdue));
        ids.map(|id| self.by_class.size(id)).sum()
    }

    /// Removes every item whose TTL under `control` has run out.
    pub fn expire(&mut self, control: &Control, now_ms: u64, mut gone: impl FnMut(Gone)) {
        for class in 0..CLASSES {
            while let Some(id) = self.by_class.oldest(class)
                && let Some(item) = self.expire_one(id, control, now_ms)
            {
                gone(item);
            }
        }
    }

    /// Removes the least recently used items until at most `bytes` are left.
    #[inline]
    pub fn evict_to(&mut self, bytes: u64, mut gone: impl FnMut(Gone)) {
        let mut held_bytes = self.bytes();
        if held_bytes <= bytes {
            return;
        }
        let mut oldest_of_each: [_; CLASSES] = std::array::from_fn(|class| self.oldest(class));
        while held_bytes > bytes {
            let oldest =
                oldest_of_each.iter_mut().min_by_key(|it| it.map_or(u64::MAX, |it| it.turn));
            let Some(place @ &mut Some(Oldest { id, class, .. })) = oldest else { break };
            let Some(item) = self.remove(id) else { break };
            held_bytes -= item.size;
            gone(item);
            *place = self.oldest(class);
        }
    }

    #[inline]
    fn oldest(&self, class: usize) -> Option<Oldest> {
        let id = self.by_class.oldest(class)?;
        Some(Oldest { id, class, turn: self.slots[id as usize].turn })
    }

    /// Each item's id and size, the most recently used first.
    pub fn newest_first(&self) -> impl Iterator<Item = (u32, u64)> {
        let mut classes: Vec<_> =
            (0..CLASSES).map(|class| self.by_class.ids(class).rev().peekable()).collect();
        std::iter::from_fn(move || {
            let newest_of = |(class, ids): (usize, &mut Peekable<_>)| {
                ids.peek().map(|&id: &u32| (self.slots[id as usize].turn, class, id))
            };
            let (_, class, id) = classes.iter_mut().enumerate().filter_map(newest_of).max()?;
            classes[class].next();
            Some((id, self.by_class.size(id)))
        })
    }
}
