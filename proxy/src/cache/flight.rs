//! The loading of one block, which all of its readers share.

use std::ops::Range;
use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use futures_util::future::Shared;
use http::HeaderMap;
use tokio::sync::oneshot;

use super::Object;
use super::run::{self, Miss, Run, Source};
use crate::block::Block;
use crate::budget::Share;
use crate::index::{Arrival, Extent, Location, Version};
use crate::metrics::Tier;

/// Requests to the origin for one block, if their bodies break off.
const ATTEMPTS: usize = 3;

pub struct Flight {
    outcome: Shared<oneshot::Receiver<Result<Loaded, Miss>>>,
    readers: u8,
}

#[derive(Clone)]
pub struct Loaded {
    pub block: Arc<Block>,
    /// Its memory, for as long as any reader holds this.
    pub share: Arc<Share>,
    pub tier: Tier,
    /// The request that it came by.
    pub run: Option<Arc<Run>>,
}

type Found = (Arc<Block>, Tier, Option<Arc<Run>>);

/// What a flight is for: the first of `blocks`. Its reader wants the others next.
struct Load {
    object: Arc<Object>,
    version: Arc<Version>,
    blocks: Range<u64>,
    passed_on: HeaderMap,
}

impl Object {
    /// The first of `blocks`. It is loaded in a task of its own, which no reader's leaving ends.
    pub(super) async fn load(
        self: &Arc<Self>,
        version: &Arc<Version>,
        blocks: Range<u64>,
        passed_on: &HeaderMap,
    ) -> Result<Loaded, Miss> {
        self.wait_for_first_reader().await;
        let (outcome, is_first) = {
            let mut state = self.state.lock();
            let flight =
                state.flights.entry((version.clone(), blocks.start)).or_insert_with(|| {
                    let (sender, receiver) = oneshot::channel();
                    let load = Load {
                        object: self.clone(),
                        version: version.clone(),
                        blocks,
                        passed_on: passed_on.clone(),
                    };
                    tokio::spawn(async move { sender.send(load.run().await) }.map(drop));
                    Flight { outcome: receiver.shared(), readers: 0 }
                });
            flight.readers = flight.readers.saturating_add(1);
            (flight.outcome.clone(), flight.readers == 1)
        };
        let loaded = outcome.await.unwrap_or(Err(Miss::Unusual))?;
        Ok(if is_first { loaded } else { Loaded { tier: Tier::Shared, ..loaded } })
    }

    pub(super) fn add_run(&self, run: &Arc<Run>) {
        let runs = &mut self.state.lock().runs;
        runs.retain(|run| run.strong_count() > 0);
        runs.push(Arc::downgrade(run));
    }
}

impl Load {
    /// The block is admitted as the flight ends, so that a reader always finds one or the other.
    async fn run(self) -> Result<Loaded, Miss> {
        let (cache, version, index) = (&self.object.cache, &self.version, self.blocks.start);
        let share = cache.budget.reads.take(version.length_of(index)).await;
        let found = self.find().await;
        let is_new = |tier: Tier| match tier {
            Tier::Dram => cache.redis.is_some() && !cache.osc.index().found_away(version, index),
            _ => tier == Tier::Origin,
        };
        let arrival = match &found {
            Ok((block, tier, _)) if is_new(*tier) => {
                Some(cache.osc.receive(version, index, block.clone()).await)
            }
            _ => None,
        };
        let mut state = self.object.state.lock();
        let reads =
            state.flights.remove(&(version.clone(), index)).map_or(1, |flight| flight.readers);
        if let Some(arrival) = arrival.filter(|_| state.current.as_ref() == Some(version)) {
            cache.osc.admit(version, Arrival { reads, ..arrival });
        }
        found.map(|(block, tier, run)| Loaded { block, share: share.into(), tier, run })
    }

    async fn find(&self) -> Result<Found, Miss> {
        let (osc, mut failed_pack) = (&self.object.cache.osc, None);
        // A block that is on its way from the origin has been paid for.
        let is_coming = || self.runs(true).any(|run| run.next_block() == Some(self.blocks.start));
        if let Some(redis) = self.object.cache.redis().filter(|_| !is_coming())
            && let Some(block) = redis.get(&self.version, self.blocks.start).await
        {
            return Ok((block.into(), Tier::Dram, None));
        }
        // A second look, since garbage collection may have moved it.
        for _ in 0..2 {
            let location = osc.index().locate(&self.version, self.blocks.clone());
            match location {
                Location::Memory(block, tier) => return Ok((block, tier, None)),
                Location::Packed(extent) if failed_pack != Some(extent.pack) => {
                    failed_pack = Some(extent.pack);
                    if let Some((block, run)) = self.read_pack(extent).await {
                        osc.index().promote(&self.version, self.blocks.start, &block);
                        return Ok((block, Tier::Osc, Some(run)));
                    }
                }
                _ => break,
            }
        }
        let (block, run) = self.fetch().await?;
        Ok((block, Tier::Origin, Some(run)))
    }

    async fn read_pack(&self, extent: Extent) -> Option<(Arc<Block>, Arc<Run>)> {
        // A request that has waited for a slow reader may have been closed.
        if let Some((run, source)) = self.waiting_run(false)
            && let Ok(found) = self.advance(run, source).await
        {
            return Some(found);
        }
        let run = self.new_run(self.blocks.start + extent.members.len() as u64, false);
        let source = Source::Pack(self.object.cache.osc.begin_reading(extent).await?);
        self.advance(run, source).await.ok()
    }

    async fn fetch(&self) -> Result<(Arc<Block>, Arc<Run>), Miss> {
        let mut outcome = match self.waiting_run(true) {
            Some((run, source)) => self.advance(run, source).await,
            None => Err(Miss::Unusual),
        };
        for _ in 0..ATTEMPTS {
            if outcome.is_ok() {
                break;
            }
            let blocks = self.blocks.start..self.end_of_missing();
            let stream =
                run::fetch(&self.object.cache, &self.version, blocks.clone(), &self.passed_on)
                    .await?;
            outcome = self.advance(self.new_run(blocks.end, true), Source::Origin(stream)).await;
        }
        outcome
    }

    /// Reads the block, and leaves the run for whoever wants the next.
    async fn advance(
        &self,
        run: Arc<Run>,
        mut source: Source,
    ) -> Result<(Arc<Block>, Arc<Run>), Miss> {
        let (version, index) = (&self.version, self.blocks.start);
        let block = match &mut source {
            Source::Origin(stream) => stream.block(version.length_of(index)).await?,
            Source::Pack(pack) => {
                self.object.cache.osc.read(pack, version, index).await.ok_or(Miss::Unusual)?
            }
        };
        run.park(index + 1, source);
        Ok((block.into(), run))
    }

    fn new_run(&self, end: u64, is_from_origin: bool) -> Arc<Run> {
        let run = Run::new(&self.version, end, is_from_origin);
        self.object.add_run(&run);
        run
    }

    fn runs(&self, is_from_origin: bool) -> impl Iterator<Item = Arc<Run>> {
        let runs: Vec<_> = self.object.state.lock().runs.iter().filter_map(Weak::upgrade).collect();
        runs.into_iter()
            .filter(move |run| run.version == self.version && run.is_from_origin == is_from_origin)
    }

    fn waiting_run(&self, is_from_origin: bool) -> Option<(Arc<Run>, Source)> {
        self.runs(is_from_origin)
            .find_map(|run| run.take(self.blocks.start).map(|source| (run, source)))
    }

    /// The first later block that is cached or on its way, or that the reader does not want.
    fn end_of_missing(&self) -> u64 {
        let later = self.blocks.start + 1..self.blocks.end;
        let mut taken: Vec<_> = self.runs(true).filter_map(|run| run.next_block()).collect();
        let state = self.object.state.lock();
        taken.extend(
            state.flights.keys().filter(|(version, _)| *version == self.version).map(|key| key.1),
        );
        taken.extend(self.object.cache.osc.index().first_cached(&self.version, later.clone()));
        taken.into_iter().filter(|index| later.contains(index)).min().unwrap_or(later.end)
    }
}
