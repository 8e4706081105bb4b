//! How much is kept: what the advice orders, under the operator's ceiling.

use cachefit_model::osc::{Control, Gone};
use serde::{Deserialize, Serialize};

use super::Index;

/// From the flags. Without advice, it is all there is.
#[derive(Clone, Copy)]
pub struct Ceiling {
    pub dram_bytes: u64,
    pub osc_bytes: u64,
    pub ttl: Control,
}

/// This proxy's part of the advice. It is stored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Orders {
    pub control: Control,
    pub dram_bytes: Option<u64>,
    /// The recommendation's, in seconds since the Unix epoch.
    pub as_of: Option<u64>,
}

impl Index {
    pub fn orders(&self) -> Option<Orders> {
        self.orders
    }

    pub fn control(&self) -> Control {
        self.orders.map_or(Control::KeepAll, |orders| orders.control)
    }

    /// DRAM shrinks at once, and the OSC with the next `evict`. Returns the orders so far.
    pub fn follow(&mut self, orders: Orders) -> Option<Orders> {
        self.dram_bytes = orders.dram_bytes.unwrap_or(u64::MAX).min(self.ceiling.dram_bytes);
        self.trim_dram();
        self.orders.replace(orders)
    }

    pub(super) fn osc_bytes_under(&self, control: Control) -> u64 {
        control.capacity_bytes().min(self.ceiling.osc_bytes)
    }

    /// Whether a block of `len` can be in the OSC at all.
    pub fn fits_in_osc(&self, len: u64) -> bool {
        len <= self.osc_bytes_under(self.control())
    }

    /// Whether `control` would keep less than half of what the one in force does.
    pub fn would_drop_most(&self, control: Control) -> bool {
        let kept_bytes = |control| {
            let fresh_bytes = self.osc.bytes() - self.osc.expired_bytes(&control, self.now_ms);
            fresh_bytes.min(self.osc_bytes_under(control))
        };
        2 * kept_bytes(control) < kept_bytes(self.control())
    }

    /// Takes out of both tiers what is idle or does not fit in the OSC.
    pub fn evict(&mut self) {
        let (control, mut ids) = (self.control(), Vec::new());
        for ttl in [control, self.ceiling.ttl] {
            self.osc.expire(&ttl, self.now_ms, |Gone { id, .. }| ids.push(id));
        }
        self.osc.evict_to(self.osc_bytes_under(control), |Gone { id, .. }| ids.push(id));
        self.remove_evicted(ids);
    }

    /// Whether the OSC is so far over its ceiling that it cannot wait for the window's end. An
    /// advised size does wait, as in the model.
    pub fn is_overfull(&self) -> bool {
        let (ceiling, live) = (self.ceiling.osc_bytes, self.osc.bytes());
        let most = ceiling.saturating_add(ceiling / 10);
        live > most || (live + self.ledger.garbage_bytes) / 2 > most
    }

    fn remove_evicted(&mut self, ids: Vec<u32>) {
        for id in ids {
            let item = &self.items[id as usize];
            self.ghosts.leave(&item.version, item.index, item.reads);
            self.remove(id);
        }
    }
}
