//! Turns requests, in time order, into slices: blocks, sampling and windows.

use serde::{Deserialize, Serialize};

use crate::blocks::{BlockSize, Blocks};
use crate::catalog::{Catalog, Removed};
use crate::packed::Packed;
use crate::prefetch::DISTANCE;
use crate::request::{Op, Request};
use crate::sampling::{Rate, Sampling, group_of, item_hash};
use crate::slice::{Access, CLASS_MIN_READS, Kind, Slice, Span};
use crate::totals::{Replayed, Traffic};
use crate::units::MICROS;

/// A busy window is cut into spans of about this many accesses, so that slices stay small.
const SPAN_ACCESSES: usize = 1 << 18;
/// The most blocks that one request may touch.
const MAX_BLOCKS: u64 = 1 << 24;
/// The most live data that the sums of bytes can stand: 1 EiB.
const MAX_LIVE_BYTES: u64 = 1 << 60;
/// A falling rate aims at this share of the budget, so that it does not fall at every window.
const REFILL: f64 = 0.8;

/// A workload beyond the stated limits.
#[derive(Debug, thiserror::Error)]
pub enum SliceError {
    /// One request covers too many blocks.
    #[error("one request covers {0} blocks, and the limit is {MAX_BLOCKS}; raise --block-size")]
    TooManyBlocks(u64),
    /// The objects add up to too much.
    #[error("the objects add up to more than 1 EiB; check the unit of the size column")]
    TooMuchData,
}

/// The settings that decide what a slice holds.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The size of an item.
    pub block_size: BlockSize,
    /// The length of a window.
    pub window_seconds: u64,
    /// How the rate is chosen.
    pub sampling: Sampling,
    /// Picks one sample of the many possible.
    pub seed: u64,
    /// The number of origins.
    pub origins: usize,
}

/// What only the slicer knows about a span.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpanFacts {
    /// The span's true traffic.
    pub traffic: Traffic,
    /// The smallest cache that would not have evicted anything so far.
    pub footprint_bytes: u64,
}

/// A slice, and the facts about each of its spans.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// What mini-caches replay.
    pub slice: Slice,
    /// One for each span.
    pub facts: Vec<SpanFacts>,
}

/// What a slicer carries from one run to the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedSlicer {
    catalog: Packed<4>,
    rate: Rate,
    footprint_bytes: u64,
    replayed: Replayed,
}

/// How the sample stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Sample {
    /// The share of items simulated now; 1 is exact.
    pub rate: f64,
    /// Items in the sample.
    pub items: u64,
    /// The mean item size, weighted by bytes.
    pub typical_item_bytes: f64,
    /// The smallest cache that would never have evicted anything.
    pub footprint_bytes: u64,
}

struct OpenSpan {
    window: u64,
    start_us: u64,
    end_us: u64,
    first_access: usize,
    forgotten: usize,
    largest_item_bytes: u64,
    peak_live_bytes: u64,
    traffic: Traffic,
}

/// Cuts a request stream into batches. Where it is cut never changes an access or a span.
pub struct Slicer {
    shape: Shape,
    salt: u64,
    item_budget: usize,
    catalog: Catalog,
    rate: Rate,
    footprint_bytes: u64,
    replayed: Replayed,
    batch: Batch,
    open: OpenSpan,
    removed: Vec<Removed>,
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
            item_budget,
            catalog: saved
                .map_or_else(|| Catalog::with_room_for(0), |it| Catalog::restore(&it.catalog)),
            rate: saved.map_or(rate, |saved| saved.rate),
            footprint_bytes: saved.map_or(0, |saved| saved.footprint_bytes),
            replayed: saved.map(|saved| saved.replayed).unwrap_or_default(),
            batch: Batch::default(),
            open: OpenSpan::none(),
            removed: Vec::new(),
        }
    }

    /// Adds requests until a span ends with the batch `full`, and returns how many it took.
    pub fn push(
        &mut self,
        requests: &[Request],
        full: &dyn Fn(&Slice) -> bool,
    ) -> Result<usize, SliceError> {
        for (index, request) in requests.iter().enumerate() {
            if let Some(ahead) = requests.get(index + DISTANCE) {
                let hash = item_hash(ahead.object ^ self.salt, 0);
                if self.rate.takes(hash) {
                    self.catalog.prefetch(hash);
                }
            }
            let span_len = self.batch.slice.accesses.len() - self.open.first_access;
            if request.time_us >= self.open.end_us || span_len >= SPAN_ACCESSES {
                self.end_span();
                self.batch.slice.id_limit = self.catalog.id_limit();
                if !self.batch.facts.is_empty() && full(&self.batch.slice) {
                    return Ok(index);
                }
                self.begin_span(request.time_us);
            }
            self.add(request)?;
        }
        Ok(requests.len())
    }

    /// Hands over everything pushed so far. Call it when `push` stops short, or at a window's end.
    pub fn take(&mut self) -> Batch {
        self.end_span();
        self.open.first_access = 0;
        self.batch.slice.window_seconds = self.shape.window_seconds;
        self.batch.slice.id_limit = self.catalog.id_limit();
        std::mem::take(&mut self.batch)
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
            first_access: self.batch.slice.accesses.len(),
            traffic: Traffic::none(self.shape.origins),
            ..OpenSpan::none()
        };
        if self.overflowing() || (new_window && self.catalog.len() > self.item_budget) {
            let share = REFILL * self.item_budget as f64 / self.catalog.len() as f64;
            self.rate = Rate::new(self.rate.fraction() * share);
            self.catalog.thin(self.rate, &mut self.removed);
            self.open.forgotten = self.removed.len();
            self.emit_removed(0, 0);
        }
        self.open.peak_live_bytes = self.catalog.live_bytes;
    }

    /// One window can bring any number of new items, so the rate also falls inside a window
    /// once the catalog is a quarter over budget.
    #[inline]
    fn overflowing(&self) -> bool {
        self.catalog.len() > self.item_budget + self.item_budget / 4
    }

    fn end_span(&mut self) {
        let end = self.batch.slice.accesses.len();
        let open =
            std::mem::replace(&mut self.open, OpenSpan { first_access: end, ..OpenSpan::none() });
        if open.end_us == 0 {
            return;
        }
        self.footprint_bytes = self.footprint_bytes.max(self.rate.scale_up(open.peak_live_bytes));
        self.batch.slice.spans.push(Span {
            window: open.window,
            rate: self.rate,
            len: end - open.first_access,
            forgotten: open.forgotten,
            largest_item_bytes: open.largest_item_bytes,
            requested_share: crate::curves::ratio(
                open.traffic.gets.iter().map(|gets| gets.bytes).sum(),
                open.traffic.block_reads.bytes,
            ),
        });
        let facts = SpanFacts { traffic: open.traffic, footprint_bytes: self.footprint_bytes };
        self.batch.facts.push(facts);
    }

    #[inline]
    fn add(&mut self, request: &Request) -> Result<(), SliceError> {
        let blocks = self.shape.block_size.split(request);
        if blocks.count() > MAX_BLOCKS {
            return Err(SliceError::TooManyBlocks(blocks.count()));
        }
        self.count(request, &blocks);
        let object = request.object ^ self.salt;
        let offset_ms = (request.time_us.saturating_sub(self.open.start_us) / 1000) as u32;
        let reading = matches!(request.op, Op::Get | Op::GetAnywhere);
        if !reading {
            self.catalog.remove_object(object, &mut self.removed);
            self.emit_removed(request.origin, offset_ms);
        }
        for block in blocks.indices.clone() {
            let hash = item_hash(object, block);
            if !self.rate.takes(hash) {
                continue;
            }
            let size = blocks.length_of(block);
            let (kind, id, reads) = if reading {
                let found = self.catalog.read(hash, object, block, size);
                if let Some(size) = found.stale_size {
                    self.removed.push(Removed { id: found.id, size });
                    self.emit_removed(request.origin, offset_ms);
                }
                (Kind::Read, found.id, found.reads)
            } else {
                (Kind::Write, self.catalog.add(hash, object, block, size, 0), 0)
            };
            let access = Access::new(kind, id, size, offset_ms);
            self.batch.slice.accesses.push(access.tagged(
                request.origin,
                group_of(hash),
                class_of(reads),
            ));
            self.open.largest_item_bytes = self.open.largest_item_bytes.max(size);
            self.open.peak_live_bytes = self.open.peak_live_bytes.max(self.catalog.live_bytes);
            if self.overflowing() {
                self.end_span();
                self.begin_span(request.time_us);
            }
        }
        if self.catalog.live_bytes > MAX_LIVE_BYTES {
            return Err(SliceError::TooMuchData);
        }
        Ok(())
    }

    #[inline]
    fn count(&mut self, request: &Request, blocks: &Blocks) {
        let (replayed, traffic) = (&mut self.replayed, &mut self.open.traffic);
        replayed.last_time_us = Some(request.time_us);
        let flow = match request.op {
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
                traffic.gets[usize::from(request.origin)].add_one(request.length, 1.0);
                &mut traffic.block_reads
            }
            Op::Put => {
                replayed.puts += 1;
                &mut traffic.block_writes
            }
            Op::Delete => return replayed.deletes += 1,
            Op::Invalidate => return replayed.invalidations += 1,
        };
        flow.count += blocks.count() as f64;
        flow.bytes += blocks.bytes() as f64;
    }

    fn emit_removed(&mut self, origin: u8, offset_ms: u32) {
        let drop = |item: Removed| {
            Access::new(Kind::Drop, item.id, item.size, offset_ms).tagged(origin, 0, 0)
        };
        self.batch.slice.accesses.extend(self.removed.drain(..).map(drop));
    }
}

impl OpenSpan {
    fn none() -> Self {
        Self {
            window: 0,
            start_us: 0,
            end_us: 0,
            first_access: 0,
            forgotten: 0,
            largest_item_bytes: 0,
            peak_live_bytes: 0,
            traffic: Traffic::default(),
        }
    }
}

#[inline]
fn class_of(reads: u8) -> u8 {
    CLASS_MIN_READS[1..].iter().map(|&least| u8::from(reads >= least)).sum()
}
