//! Turns requests, in time order, into slices: blocks, sampling and windows.

mod budget;
mod idle;
mod pace;
mod sampled_blocks;
mod types;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::blocks::{Blocks, MAX_BLOCKS};
use crate::catalog::{Catalog, Removed};
use crate::packed::Packed;
use crate::prefetch::DISTANCE;
use crate::request::{Op, Request};
use crate::sampling::{Rate, Sampling, group_of, item_hash};
use crate::slice::{Access, Kind, MAX_ORIGINS, Slice, Span, class_of};
use crate::totals::{Count, Replayed, Traffic, ratio};
use crate::units::{DAY_SECONDS, MICROS};
#[doc(hidden)]
pub use budget::ACCESSES_PER_ITEM;
use budget::Budget;
use idle::Idle;
use pace::Pace;
use sampled_blocks::SampledBlocks;
#[doc(hidden)]
pub use types::Limits;
pub use types::{Batch, Sample, Shape, SliceError, SpanFacts};

/// A busy window is cut into spans of about this many accesses, so that slices stay small.
const SPAN_ACCESSES: usize = 1 << 18;
/// The shortcut takes at most this many requests at a time.
const SHORTCUT_READS: usize = 32;
/// The most live data that the sums of bytes can stand: 1 EiB.
const MAX_LIVE_BYTES: u64 = 1 << 60;

/// What a slicer carries from one run to the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedSlicer {
    catalog: Packed<4>,
    rate: Rate,
    footprint_bytes: u64,
    replayed: Replayed,
}

/// What a slicer carries from one run to the next, beyond what a [`SavedSlicer`] has room for.
#[doc(hidden)]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Upkeep {
    pace: Pace,
    idle: Idle,
}

/// There is none while `end_us` is 0.
#[derive(Default)]
struct OpenSpan {
    window: u64,
    start_us: u64,
    end_us: u64,
    first_access: usize,
    /// It ends once it has this many accesses.
    room: usize,
    forgotten: usize,
    largest_item_bytes: u64,
    peak_live_bytes: u64,
    gets: [Count; MAX_ORIGINS],
    block_reads: Count,
    block_writes: Count,
}

/// Cuts a request stream into batches. Where it is cut never changes an access or a span.
pub struct Slicer {
    shape: Shape,
    salt: u64,
    budget: Budget,
    catalog: Catalog,
    rate: Rate,
    footprint_bytes: u64,
    replayed: Replayed,
    slice: Slice,
    facts: Vec<SpanFacts>,
    open: OpenSpan,
    removed: Vec<Removed>,
    limits: Limits,
    upkeep: Upkeep,
    sampled_blocks: SampledBlocks,
    /// Kept for its allocation.
    found: Vec<u64>,
}

impl Slicer {
    /// Starts afresh, or where `saved` stopped.
    pub fn new(shape: Shape, saved: Option<&SavedSlicer>) -> Self {
        let (rate, item_budget) = match shape.sampling {
            Sampling::Auto { item_budget } => (Rate::EXACT, item_budget),
            Sampling::Fixed(rate) => (rate, usize::MAX / 2),
        };
        Self {
            shape,
            salt: item_hash(shape.seed, 0),
            budget: Budget::new(item_budget, shape.window_seconds),
            catalog: saved
                .map_or_else(|| Catalog::with_room_for(0), |it| Catalog::restore(&it.catalog)),
            rate: saved.map_or(rate, |saved| saved.rate),
            footprint_bytes: saved.map_or(0, |saved| saved.footprint_bytes),
            replayed: saved.map(|saved| saved.replayed).unwrap_or_default(),
            slice: Slice::default(),
            facts: Vec::new(),
            open: OpenSpan::default(),
            removed: Vec::new(),
            limits: Limits { idle_days: None, most_items: usize::MAX },
            upkeep: Upkeep::default(),
            sampled_blocks: SampledBlocks::default(),
            found: Vec::new(),
        }
    }

    /// The same within `limits`, going on from `upkeep`.
    #[doc(hidden)]
    pub fn within(self, limits: Limits, upkeep: Upkeep) -> Self {
        Self { limits, upkeep, ..self }
    }

    /// As of the last `take`.
    #[doc(hidden)]
    pub fn upkeep(&self) -> &Upkeep {
        &self.upkeep
    }

    /// Whether any item has left the sample for being idle.
    #[doc(hidden)]
    pub fn has_forgotten(&self) -> bool {
        self.upkeep.idle.has_forgotten
    }

    /// Whether it stopped within a request, for having too many items. It is then of no further use.
    #[doc(hidden)]
    pub fn is_overfull(&self) -> bool {
        self.catalog.len() > self.limits.most_items
    }

    /// Adds requests until a span ends with the batch `full`, and returns how many it took.
    pub fn push(
        &mut self,
        requests: &[Request],
        full: &dyn Fn(&Slice) -> bool,
    ) -> Result<usize, SliceError> {
        requests.iter().take(DISTANCE).for_each(|request| self.prefetch(request));
        let mut index = 0;
        while let Some(request) = requests.get(index) {
            let span_len = self.slice.accesses.len() - self.open.first_access;
            if request.time_us >= self.open.end_us || span_len >= self.open.room {
                self.end_span();
                self.slice.id_limit = self.catalog.id_limit();
                if !self.facts.is_empty() && full(&self.slice) {
                    return Ok(index);
                }
                self.begin_span(request.time_us);
            }
            index += match self.add_plain_reads(&requests[index..]) {
                0 => self.add(request).map(|()| 1)?,
                taken => taken,
            };
            if self.is_overfull() {
                return Ok(index);
            }
            if self.catalog.live_bytes > MAX_LIVE_BYTES {
                return Err(SliceError::TooMuchData);
            }
        }
        Ok(requests.len())
    }

    /// Hands over everything pushed so far. Call it when `push` stops short, or at a window's end.
    pub fn take(&mut self) -> Batch {
        self.end_span();
        self.open.first_access = 0;
        self.slice.window_seconds = self.shape.window_seconds;
        self.slice.id_limit = self.catalog.id_limit();
        let batch = Batch {
            slice: Arc::new(std::mem::take(&mut self.slice)),
            facts: std::mem::take(&mut self.facts),
        };
        // The next is about as long, and growing it step by step would touch twice the memory.
        self.slice.accesses.reserve(batch.slice.accesses.len() * 2);
        batch
    }

    /// The counts so far.
    pub fn replayed(&self) -> Replayed {
        self.replayed
    }

    /// The sample as of the last `take`.
    pub fn sample(&self) -> Sample {
        Sample {
            rate: self.rate.fraction(),
            items: self.catalog.len() as u64,
            typical_item_bytes: self.catalog.typical_item_bytes(),
            footprint_bytes: self.footprint_bytes,
        }
    }

    /// The state as of the last `take`.
    pub fn save(&self) -> SavedSlicer {
        SavedSlicer {
            catalog: self.catalog.save(),
            rate: self.rate,
            footprint_bytes: self.footprint_bytes,
            replayed: self.replayed,
        }
    }

    fn begin_span(&mut self, time_us: u64) {
        let window_us = self.shape.window_seconds * MICROS;
        let window = time_us / window_us;
        let new_window = self.replayed.last_time_us.is_none_or(|last| last / window_us < window);
        self.replayed.first_time_us.get_or_insert(time_us);
        self.open = OpenSpan {
            window,
            start_us: window * window_us,
            end_us: (window + 1) * window_us,
            first_access: self.slice.accesses.len(),
            ..OpenSpan::default()
        };
        if new_window {
            self.upkeep.pace = Pace::default();
            self.forget_idle(self.open.start_us / MICROS / DAY_SECONDS);
        }
        let (budget, items, pace) = (self.budget, self.catalog.len(), &mut self.upkeep.pace);
        let elapsed = (time_us - self.open.start_us) as f64 / window_us as f64;
        let rate = budget.rate_for_items(self.rate, items, new_window);
        let rate = rate.min(budget.rate_for_accesses(self.rate, items, pace, elapsed));
        if rate < self.rate {
            self.rate = rate;
            self.catalog.retain(|_, hash| rate.takes(hash), &mut self.removed);
        }
        self.open.forgotten = self.removed.len();
        self.emit_removed(0, 0);
        let room =
            self.upkeep.pace.room(budget.accesses).saturating_add(self.open.forgotten as u64);
        self.open.room = room.clamp(1, SPAN_ACCESSES as u64) as usize;
        self.open.peak_live_bytes = self.catalog.live_bytes;
    }

    fn forget_idle(&mut self, today: u64) {
        if let Some(is_idle) =
            self.limits.idle_days.and_then(|days| self.upkeep.idle.sweep(today, days))
        {
            self.catalog.retain(|id, _| !is_idle(id), &mut self.removed);
        }
        self.upkeep.idle.has_forgotten |= !self.removed.is_empty();
    }

    fn end_span(&mut self) {
        let end = self.slice.accesses.len();
        let open = std::mem::replace(
            &mut self.open,
            OpenSpan { first_access: end, ..OpenSpan::default() },
        );
        if open.end_us == 0 {
            return;
        }
        let used = &self.slice.accesses[open.first_access + open.forgotten..];
        self.upkeep.pace.add(open.block_reads.0 + open.block_writes.0, used.len());
        if self.limits.idle_days.is_some() {
            let day = open.start_us / MICROS / DAY_SECONDS;
            self.upkeep.idle.note(day, used, self.catalog.id_limit());
        }
        self.footprint_bytes = self.footprint_bytes.max(self.rate.scale_up(open.peak_live_bytes));
        let gets = open.gets[..self.shape.origins].iter().map(|&gets| gets.into()).collect();
        let traffic = Traffic {
            gets,
            block_reads: open.block_reads.into(),
            block_writes: open.block_writes.into(),
        };
        self.slice.spans.push(Span {
            window: open.window,
            rate: self.rate,
            len: end - open.first_access,
            forgotten: open.forgotten,
            largest_item_bytes: open.largest_item_bytes,
            requested_share: ratio(
                traffic.gets.iter().map(|gets| gets.bytes).sum(),
                traffic.block_reads.bytes,
            ),
        });
        let facts = SpanFacts { traffic, footprint_bytes: self.footprint_bytes };
        self.facts.push(facts);
    }

    /// Starts loading the catalog's slot for the request's first block.
    #[inline(always)]
    fn prefetch(&self, request: &Request) {
        let hash = item_hash(request.object ^ self.salt, 0);
        self.catalog.prefetch(if self.rate.takes(hash) { hash } else { 0 });
    }

    /// The shortcut: takes up to `SHORTCUT_READS` reads of objects that are one block, as long as
    /// nothing unusual can happen, and returns how many. It does exactly what `add` would.
    fn add_plain_reads(&mut self, requests: &[Request]) -> usize {
        let span_room =
            (self.open.first_access + self.open.room).saturating_sub(self.slice.accesses.len());
        let catalog_room = self.budget.item_limit().saturating_sub(self.catalog.len());
        let (block_bytes, salt, rate) =
            (self.shape.block_size.0.unwrap_or(u64::MAX), self.salt, self.rate);
        let (start_us, end_us, origin) = (self.open.start_us, self.open.end_us, requests[0].origin);
        let (mut taken, mut bytes, mut largest) = (0, 0, 0);
        for request in requests.iter().take(SHORTCUT_READS.min(span_room).min(catalog_room)) {
            // One for each request: in bursts, the loads do not overlap with the work.
            if let Some(ahead) = requests.get(taken + DISTANCE) {
                self.prefetch(ahead);
            }
            let size = request.size;
            let plain = (request.op == Op::Get)
                & (request.offset == 0)
                & (request.length == size)
                & (size.wrapping_sub(1) < block_bytes);
            if !(plain & (request.origin == origin) & (request.time_us < end_us)) {
                break;
            }
            let hash = item_hash(request.object ^ salt, 0);
            if rate.takes(hash) {
                let Some((id, reads)) =
                    self.catalog.read_unless_stale(hash, request.object ^ salt, 0, size)
                else {
                    break;
                };
                let access = Access::new(
                    Kind::Read,
                    id,
                    size,
                    (request.time_us.saturating_sub(start_us) / 1000) as u32,
                );
                self.slice.accesses.push(access.tagged(origin, group_of(hash), class_of(reads)));
                largest = largest.max(size);
            }
            (taken, bytes) = (taken + 1, bytes + size);
        }
        if let Some(last) = requests[..taken].last() {
            let (replayed, open) = (&mut self.replayed, &mut self.open);
            (replayed.gets, replayed.block_reads) =
                (replayed.gets + taken as u64, replayed.block_reads + taken as u64);
            (replayed.bytes_requested, replayed.last_time_us) =
                (replayed.bytes_requested.saturating_add(bytes), Some(last.time_us));
            open.gets[usize::from(origin)].add(Count(taken as u64, bytes));
            open.block_reads.add(Count(taken as u64, bytes));
            open.largest_item_bytes = open.largest_item_bytes.max(largest);
            open.peak_live_bytes = open.peak_live_bytes.max(self.catalog.live_bytes);
        }
        taken
    }

    fn add(&mut self, request: &Request) -> Result<(), SliceError> {
        let blocks = self.shape.block_size.split(request);
        if blocks.count() > MAX_BLOCKS {
            return Err(SliceError::TooManyBlocks(blocks.count()));
        }
        self.count(request, &blocks);
        let object = request.object ^ self.salt;
        if !request.op.is_read() {
            self.catalog.remove_object(object, &mut self.removed);
            self.emit_removed(request.origin, self.offset_ms(request));
        }
        let (mut rest, mut found) = (blocks.indices.clone(), std::mem::take(&mut self.found));
        while !rest.is_empty() && !self.is_overfull() {
            self.sampled_blocks.next(object, &mut rest, self.rate, &mut found);
            found.iter().for_each(|&block| self.add_block(request, &blocks, block));
        }
        self.found = found;
        Ok(())
    }

    #[inline]
    fn offset_ms(&self, request: &Request) -> u32 {
        (request.time_us.saturating_sub(self.open.start_us) / 1000) as u32
    }

    #[inline]
    fn add_block(&mut self, request: &Request, blocks: &Blocks, block: u64) {
        let size = blocks.length_of(block);
        let (object, offset_ms) = (request.object ^ self.salt, self.offset_ms(request));
        let hash = item_hash(object, block);
        // The rate may have fallen since the block was found.
        if !self.rate.takes(hash) {
            return;
        }
        let (kind, id, reads) = if request.op.is_read() {
            let (id, reads) =
                self.catalog.read_unless_stale(hash, object, block, size).unwrap_or_else(|| {
                    // The block has another length now, so the old copy goes.
                    let stale = self.catalog.resize(hash, size);
                    self.removed.push(stale);
                    self.emit_removed(request.origin, offset_ms);
                    (stale.id, 1)
                });
            (Kind::Read, id, reads)
        } else {
            (Kind::Write, self.catalog.add(hash, object, block, size, 0), 0)
        };
        let access =
            Access::new(kind, id, size, offset_ms).continuing(block > blocks.indices.start);
        self.slice.accesses.push(access.tagged(request.origin, group_of(hash), class_of(reads)));
        self.open.largest_item_bytes = self.open.largest_item_bytes.max(size);
        self.open.peak_live_bytes = self.open.peak_live_bytes.max(self.catalog.live_bytes);
        if self.catalog.len() > self.budget.item_limit() {
            self.end_span();
            self.begin_span(request.time_us);
        }
    }

    #[inline]
    fn count(&mut self, request: &Request, blocks: &Blocks) {
        let (replayed, open) = (&mut self.replayed, &mut self.open);
        replayed.last_time_us = Some(request.time_us);
        let total = match request.op {
            Op::Get | Op::GetAnywhere => {
                replayed.gets += 1;
                replayed.bytes_requested = replayed.bytes_requested.saturating_add(request.length);
                replayed.block_reads += blocks.count();
                replayed.gets_without_size += u64::from(!request.size_known);
                if request.op == Op::GetAnywhere {
                    replayed.gets_without_offset += 1;
                    replayed.bytes_without_offset =
                        replayed.bytes_without_offset.saturating_add(request.length);
                }
                open.gets[usize::from(request.origin)].add(Count(1, request.length));
                &mut open.block_reads
            }
            Op::Put => {
                replayed.puts += 1;
                &mut open.block_writes
            }
            Op::Delete => return replayed.deletes += 1,
            Op::Invalidate => return replayed.invalidations += 1,
        };
        total.add(Count(blocks.count(), blocks.bytes()));
    }

    fn emit_removed(&mut self, origin: u8, offset_ms: u32) {
        let drop = |item: Removed| {
            Access::new(Kind::Drop, item.id, item.size, offset_ms).tagged(origin, 0, 0)
        };
        self.slice.accesses.extend(self.removed.drain(..).map(drop));
    }
}
