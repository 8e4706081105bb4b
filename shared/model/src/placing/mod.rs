//! Places reads whose offset or size the log does not give, between the readers and the slicer.
//! `docs/ranged-reads.md` gives the method.
//!
//! Records are placed a *stretch* at a time: those of one window, or a fixed number of them. So a
//! read is placed knowing the others around it, and yet where the stream is cut, saved or resumed
//! changes nothing.

mod bounds;
mod bout;
mod clue;
mod context;
mod doubt;
mod ending;
mod guess;
mod joins;
mod layout;
mod numbered;
mod object;
mod pace;
mod record;
mod table;
mod unmarked;

use serde::{Deserialize, Serialize};

use crate::request::{MAX_OBJECT_BYTES, Op, Request};
use crate::rules::{Evidence, Rule};
use crate::slicer::Shape;
use crate::units::MICROS;
pub use clue::{Clue, Hint};
use context::Context;
pub use doubt::Doubt;
use doubt::Doubts;
pub(crate) use doubt::OriginDoubt;
use joins::Joins;
use pace::SharedLengths;
use record::Record;
use table::{Load, Table};

/// The most records that are placed together.
const STRETCH_RECORDS: usize = 1 << 17;
/// Sizes are remembered for this many records, in case a read without one turns up. After that,
/// a log that has needed no placing passes straight through until it does.
const TRIAL_RECORDS: u64 = 1 << 16;

/// Turns requests in time order into the same requests, each with an offset.
///
/// A read whose offset is a guess stays an [`Op::GetAnywhere`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Placer {
    /// A whole object counts as one block of the largest size.
    block_bytes: u64,
    window_us: u64,
    limit: Load,
    records: u64,
    /// Whether the log has had a read without an offset, and one without a size.
    lacks_offsets: bool,
    lacks_sizes: bool,
    table: Table,
    doubts: Doubts,
    joins: Joins,
    shared_lengths: SharedLengths,
    /// Whether the user says that unmarked reads are of whole objects.
    whole_reads: bool,
    #[serde(skip)]
    requests: Vec<Request>,
    #[serde(skip)]
    clues: Vec<Clue>,
}

#[inline]
fn lacks_size(request: &Request, clue: Clue) -> bool {
    (request.op.is_read() & !request.size_known) | (clue.hint() == Hint::Unmarked)
}

/// Orders one object's reads of one instant by their content, since their order in the stream
/// follows that of the files. A write keeps its place among them.
fn order_ties(indices: &mut [(u64, usize)], requests: &[Request], clues: &[Clue]) {
    let ties = indices.chunk_by_mut(|a, b| {
        let (a, b) = (&requests[a.1], &requests[b.1]);
        a.time_us == b.time_us && a.op.is_read() && b.op.is_read()
    });
    for tie in ties {
        tie.sort_unstable_by_key(|&(_, index)| {
            let Request { size, offset, length, op, identity, .. } = requests[index];
            (size, length, offset, op as u8, clues[index].0, identity, index)
        });
    }
}

impl Placer {
    /// A placer that has seen nothing. A window's weight is `decay ^ (age in days)`.
    pub fn new(shape: &Shape, decay: f64, whole_reads: bool) -> Self {
        Self {
            block_bytes: shape.block_size.0.unwrap_or(u64::MAX).min(MAX_OBJECT_BYTES),
            window_us: shape.window_seconds * MICROS,
            limit: Load::LIMIT,
            records: 0,
            lacks_offsets: false,
            lacks_sizes: false,
            table: Table::default(),
            doubts: Doubts::new(shape.origins, shape.window_seconds, decay),
            joins: Joins::default(),
            shared_lengths: SharedLengths::default(),
            whole_reads,
            requests: Vec::new(),
            clues: Vec::new(),
        }
    }

    /// Puts in doubt all the reads behind `evidence`, whose last window is `window`: they were
    /// replayed without a placer.
    pub fn distrust(&mut self, evidence: &Evidence, footprint_bytes: u64, window: u64) {
        self.doubts.distrust(evidence, footprint_bytes, window);
    }

    /// Takes `requests` with a clue each, and gives `emit` those that are placed by now.
    pub fn push<E>(
        &mut self,
        mut requests: &[Request],
        clues: &[Clue],
        emit: &mut impl FnMut(&[Request]) -> Result<(), E>,
    ) -> Result<(), E> {
        let trusted: Vec<_>;
        let mut clues = clues;
        if self.whole_reads {
            let trust =
                |&clue: &Clue| if clue.hint() == Hint::Unmarked { Clue::default() } else { clue };
            trusted = clues.iter().map(trust).collect();
            clues = &trusted;
        }
        while !requests.is_empty() {
            let taken = match self.pass_through(requests, clues, emit)? {
                0 => self.hold(requests, clues, emit)?,
                passed => passed,
            };
            (requests, clues) = (&requests[taken..], &clues[taken..]);
        }
        Ok(())
    }

    /// Gives `emit` the rest. Call it only at a window's end.
    pub fn flush<E>(
        &mut self,
        emit: &mut impl FnMut(&[Request]) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.requests.is_empty() {
            return Ok(());
        }
        self.place_stretch();
        let mut clues = self.clues.drain(..);
        self.requests.retain(|_| clues.next().is_some_and(Clue::is_request));
        let emitted = emit(&self.requests);
        self.requests.clear();
        emitted
    }

    /// Gives back the records that it holds and has not placed yet, each with its clue.
    pub fn take_held(&mut self) -> (Vec<Request>, Vec<Clue>) {
        (std::mem::take(&mut self.requests), std::mem::take(&mut self.clues))
    }

    /// What the log leaves open in the memory of `rule`, when `window` has just closed.
    pub fn doubt(&self, rule: Rule, window: u64) -> Doubt {
        self.doubts.at(window, rule, self.block_bytes)
    }

    /// How often an object's layout was dropped for want of room.
    pub fn forgotten_layouts(&self) -> u64 {
        self.table.forgotten_layouts
    }

    fn is_needed(&self) -> bool {
        self.lacks_offsets || self.lacks_sizes || self.records < TRIAL_RECORDS
    }

    /// While no placing is needed, emits the first requests that need none, and returns how many.
    fn pass_through<E>(
        &mut self,
        requests: &[Request],
        clues: &[Clue],
        emit: &mut impl FnMut(&[Request]) -> Result<(), E>,
    ) -> Result<usize, E> {
        if self.is_needed() || !self.requests.is_empty() {
            return Ok(0);
        }
        if clues.first().is_some_and(|clue| !clue.is_request()) {
            return Ok(1);
        }
        let is_plain = |&(request, &clue): &(&Request, &Clue)| {
            (request.op != Op::GetAnywhere) & !lacks_size(request, clue) & clue.is_request()
        };
        let plain = requests.iter().zip(clues).take_while(is_plain).count();
        emit(&requests[..plain]).map(|()| plain)
    }

    /// Adds the first requests that belong to the stretch, and returns how many.
    fn hold<E>(
        &mut self,
        requests: &[Request],
        clues: &[Clue],
        emit: &mut impl FnMut(&[Request]) -> Result<(), E>,
    ) -> Result<usize, E> {
        let first_us = self.requests.first().unwrap_or(&requests[0]).time_us;
        let end_us = (first_us / self.window_us + 1) * self.window_us;
        let taken = requests
            .partition_point(|request| request.time_us < end_us)
            .min(STRETCH_RECORDS - self.requests.len());
        self.requests.extend_from_slice(&requests[..taken]);
        self.clues.extend_from_slice(&clues[..taken]);
        if taken < requests.len() {
            self.flush(emit)?;
        }
        Ok(taken)
    }

    fn place_stretch(&mut self) {
        for (request, &clue) in self.requests.iter().zip(&self.clues) {
            self.lacks_offsets |= request.op == Op::GetAnywhere;
            self.lacks_sizes |= lacks_size(request, clue);
        }
        let wants_sizes = self.lacks_sizes || self.records < TRIAL_RECORDS;
        self.records += self.requests.len() as u64;
        if !self.is_needed() {
            self.table = Table::default();
            return;
        }

        // In an object of one block, an offset changes nothing.
        let matters = |request: &Request| {
            wants_sizes || request.size > self.block_bytes || !request.op.is_read()
        };
        let indices = self.requests.iter().enumerate().filter(|(_, request)| matters(request));
        let mut by_object: Vec<_> = indices.map(|(index, it)| (it.object, index)).collect();
        by_object.sort_unstable();

        self.doubts.move_to(self.requests[0].time_us / self.window_us);
        let mut context = Context {
            block_bytes: self.block_bytes,
            doubts: &mut self.doubts,
            joins: &mut self.joins,
            shared_lengths: &mut self.shared_lengths,
        };
        let mut records = Vec::new();
        for same in by_object.chunk_by_mut(|a, b| a.0 == b.0) {
            order_ties(same, &self.requests, &self.clues);
            records.extend(same.iter().map(|&(_, index)| Record {
                request: self.requests[index],
                clue: self.clues[index],
            }));
            self.table.update(same[0].0, |object| object.place(&mut records, &mut context));
            for (&(_, index), record) in same.iter().zip(records.drain(..)) {
                self.requests[index] = record.request;
            }
        }
        self.table.trim(self.limit);
    }
}

#[cfg(test)]
mod tests;
