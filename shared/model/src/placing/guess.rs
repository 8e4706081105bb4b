//! Everything that is guessed about one object: its bouts, its end and its layout.

use serde::{Deserialize, Serialize};

use super::bout::{Bout, Chunks, Lengths, Role};
use super::ending::{End, Ending};
use super::joins::Joins;
use super::layout::{Layout, Range};
use super::pace::Pace;
use super::record::{Record, is_round};
use crate::request::MAX_OBJECT_BYTES;

/// The lengths that an object has been read in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Variety {
    #[default]
    None,
    One(u64),
    Several,
}

/// What is known of the object.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub size: Option<u64>,
    /// Whether it has also been read at known offsets, where a guessed end could cut a read short.
    pub has_placed_reads: bool,
    /// Whether other objects are read in the same length as this one is.
    pub shares_length: bool,
    pub block_bytes: u64,
}

impl Known {
    fn caches_whole_objects(self) -> bool {
        self.block_bytes == MAX_OBJECT_BYTES
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Guess {
    pub layout: Layout,
    /// The size that its reads were last given.
    pub size: Option<u64>,
    /// How often that has changed. Each time, a cache fetches the last block again.
    pub resizes: u64,
    variety: Variety,
    pace: Pace,
    /// The length of the parts of its last pass.
    part_bytes: u64,
    bout: Bout,
    has_earlier_bouts: bool,
    ending: Ending,
    /// What every offset is moved by, round the object's end.
    shift: u64,
}

impl Guess {
    /// For an object whose earlier layout is forgotten, and whose blocks may still be cached.
    /// Laying it from the start again would make any new range a hit.
    pub fn shifted_by(shift: u64) -> Self {
        Self { shift, ..Self::default() }
    }

    /// For an object that has been taken for a whole one of `length` until now.
    pub fn after_whole_reads(length: u64) -> Self {
        let mut guess =
            Self { size: Some(length), variety: Variety::One(length), ..Self::default() };
        guess.layout.skip(length);
        guess
    }

    /// Gives each of `reads` an offset, and a size if there is a guess at one.
    pub fn place(&mut self, mut reads: &mut [Record], known: Known, joins: &mut Joins) {
        for read in &*reads {
            self.variety = match self.variety {
                Variety::None => Variety::One(read.length()),
                Variety::One(only) if only != read.length() => Variety::Several,
                same => same,
            };
        }
        while let Some(first) = reads.first() {
            if self.bout.is_over_at(first.time_s()) {
                (self.bout, self.has_earlier_bouts) = (Bout::default(), true);
                self.ending.next_bout();
            }
            let (bout, later) = reads.split_at_mut(self.bout.take(reads));
            self.place_bout(bout, known, joins);
            reads = later;
        }
    }

    fn place_bout(&mut self, reads: &mut [Record], known: Known, joins: &mut Joins) {
        let lengths = Lengths::of(reads, known.size);
        let end = match known.size {
            Some(size) => Some(End { size, tail_bytes: 0 }),
            None if known.has_placed_reads => None,
            None => self.guess_end(reads, &lengths, known),
        };
        let size = end.map(|end| end.size);
        if size != self.size {
            self.resizes += u64::from(self.layout.extent(self.size) > 0);
            self.layout.reopen(self.size);
            self.size = size;
        }
        let is_tail = |length: u64| {
            end.is_some_and(|end| length == end.tail_bytes || lengths.is_tail(length, end.size))
        };
        // Without a size, parts never come round again, and an odd length may be the whole object.
        let is_unmarked_whole = known.size.is_none()
            && !is_round(lengths.main)
            && reads.iter().all(Record::is_unmarked);
        let chunks = match self.variety {
            Variety::None | Variety::One(_) => Chunks::Known,
            Variety::Several if is_unmarked_whole => Chunks::Unlikely,
            Variety::Several if lengths.main == self.part_bytes => Chunks::Known,
            Variety::Several => Chunks::IfRepeated,
        };
        let roles = lengths.roles(reads, chunks, is_tail);
        if roles.contains(&Role::Part) {
            self.part_bytes = lengths.main;
        }
        for (read, role) in reads.iter_mut().zip(roles) {
            let length = read.length();
            read.request.offset = match (role, size) {
                (Role::Tail, Some(size)) => self.layout.tail(length, size),
                (Role::Range(fingerprint) | Role::Piece(fingerprint), _) => {
                    let block = if known.caches_whole_objects() { 1 } else { known.block_bytes };
                    let (adjoins, is_later) =
                        (role == Role::Piece(fingerprint), self.has_earlier_bouts);
                    let range = Range { fingerprint, length, adjoins, is_later };
                    let offset = self.layout.range(range, size, block, joins);
                    self.shifted(offset, length, known)
                }
                _ => {
                    let offset = self.layout.part(length, size);
                    self.shifted(offset, length, known)
                }
            };
        }
        // An object that is cached whole needs a size, or each read would make it longer.
        let so_far = Some(self.layout.extent(None)).filter(|_| known.caches_whole_objects());
        // That size grows with each new range, and a cache then fetches all of the object again.
        self.resizes += u64::from(size.is_none() && so_far.is_some());
        reads.iter_mut().for_each(|read| read.set_size(size.or(so_far)));
    }

    fn guess_end(&mut self, reads: &[Record], lengths: &Lengths, known: Known) -> Option<End> {
        let end = self.ending.observe(lengths, self.layout.extent(self.size));
        if self.variety != Variety::Several && !self.pace.in_chunks(reads, known.shares_length) {
            return Some(End { size: lengths.main, tail_bytes: 0 });
        }
        end.filter(|end| end.size <= MAX_OBJECT_BYTES)
    }

    fn shifted(&self, offset: u64, length: u64, known: Known) -> u64 {
        let Some(size) = known.size.filter(|_| self.shift > 0) else { return offset };
        let shift = self.shift % size / known.block_bytes * known.block_bytes;
        ((offset + shift) % size).min(size.saturating_sub(length))
    }
}
