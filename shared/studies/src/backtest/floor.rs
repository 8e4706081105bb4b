//! What every cache pays, whatever it keeps: the egress of each item's first fetch, and a request for each read.

use std::sync::Arc;

use cachefit_model::prices::{Bill, Prices};
use cachefit_model::sampling::Rate;
use cachefit_model::slice::{Kind, Part, Slice};
use cachefit_model::totals::{Flow, Traffic};
use cachefit_platform::Result;

use super::player::{Player, play};
use super::stage::Stage;

struct Floor<'a> {
    prices: &'a Prices,
    /// By id: whether a cache could hold it.
    is_known: Vec<bool>,
    /// In the open window, by origin.
    first_reads: Vec<Flow>,
    /// Whether any hit in it may be in a pack that is still in memory, and so be free.
    has_free_hits: bool,
    by_window: Vec<Bill>,
}

/// For each window, the least that a cache can cost from its start to the log's end. Write-back
/// earns credits, so with it there is no such floor.
pub(super) fn still_to_pay(stage: &Stage<'_>) -> Result<Option<Vec<Bill>>> {
    if stage.origins.write_back {
        return Ok(None);
    }
    let (prices, first_reads) = (&stage.prices, vec![Flow::default(); stage.prices.origins.len()]);
    let mut floor = Floor {
        prices,
        is_known: Vec::new(),
        first_reads,
        has_free_hits: false,
        by_window: Vec::new(),
    };
    play(stage, &mut floor)?;
    let mut later = Bill::default();
    for bill in floor.by_window.iter_mut().rev() {
        later = later + *bill;
        *bill = later;
    }
    Ok(Some(floor.by_window))
}

impl Player for Floor<'_> {
    fn load(&mut self, slice: &Arc<Slice>) {
        self.is_known.resize(slice.id_limit, false);
    }

    fn span(&mut self, part: &Part<'_>) {
        self.has_free_hits |= self.prices.packing && part.span.rate == Rate::EXACT;
        part.forgotten.iter().for_each(|access| self.is_known[access.id as usize] = false);
        for access in part.accesses {
            let is_known = &mut self.is_known[access.id as usize];
            if !*is_known && access.kind() == Kind::Read {
                self.first_reads[access.origin()].add_one(access.size(), part.span.rate.weight());
            }
            *is_known = access.kind() != Kind::Drop;
        }
    }

    fn end_window(&mut self, _: u64, traffic: &Traffic) -> Bill {
        let origins = self.prices.origins.iter().map(|origin| origin.get_per_1000);
        let least_per_1000 = origins.fold(self.prices.get_per_1000, f64::min);
        let requests = if std::mem::take(&mut self.has_free_hits) { 0.0 } else { traffic.reads() };
        let requests_usd = requests * least_per_1000 / 1000.0;
        self.by_window.push(Bill::new(
            self.prices.fetch(&self.first_reads).egress_usd,
            0.0,
            requests_usd,
        ));
        self.first_reads.fill(Flow::default());
        Bill::default()
    }
}
