//! A slice: the sampled block accesses of one or more windows, as mini-caches replay them.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::packed::Packed;
use crate::prefetch::DISTANCE;
use crate::sampling::Rate;

/// Items are told apart by how often they have been read since they were written.
pub const CLASSES: usize = 5;
/// The fewest reads of an item in each class.
pub const CLASS_MIN_READS: [u8; CLASSES] = [0, 1, 2, 4, 8];

/// Reads are counted up to this many.
#[doc(hidden)]
pub const MAX_READS: u8 = 15;

/// The class of an item that has been read this often, counting up to 15.
#[doc(hidden)]
#[inline]
pub fn class_of(reads: u8) -> u8 {
    const CLASS: [u8; 16] = {
        let (mut classes, mut reads) = ([0; 16], 1);
        while reads < 16 {
            let below = classes[reads - 1] as usize;
            let next_begins =
                below + 1 < CLASS_MIN_READS.len() && reads == CLASS_MIN_READS[below + 1] as usize;
            classes[reads] = below as u8 + next_begins as u8;
            reads += 1;
        }
        classes
    };
    CLASS[usize::from(reads & 15)]
}

/// What happens to an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It is read. If it is cached, it has the same length.
    Read,
    /// It is written. It is not cached.
    Write,
    /// It is deleted or replaced, and its id may go to another item.
    Drop,
}

/// One access, in 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// A small number that stands for the item until it is dropped.
    pub id: u32,
    /// Milliseconds since the window began.
    pub offset_ms: u32,
    /// From the top: size, a spare bit, one for `continues`, then 4 of origin, 3 of group, 3 of class and 2 of kind.
    bits: u64,
}

/// The most origins that an access can tell apart.
pub const MAX_ORIGINS: usize = 16;
const TAG_BITS: u32 = 14;
const CONTINUES_BIT: u32 = 12;

impl Access {
    /// An access to an item of the first origin, class and group.
    #[inline]
    pub fn new(kind: Kind, id: u32, size: u64, offset_ms: u32) -> Self {
        Self { id, offset_ms, bits: size << TAG_BITS | kind as u64 }
    }

    #[inline]
    pub(crate) fn tagged(mut self, origin: u8, group: u8, class: u8) -> Self {
        self.bits |= u64::from(origin) << 8 | u64::from(group) << 5 | u64::from(class) << 2;
        self
    }

    #[inline]
    pub(crate) fn continuing(mut self, is_later_block: bool) -> Self {
        self.bits |= u64::from(is_later_block) << CONTINUES_BIT;
        self
    }

    /// Whether it is a later block of its request than the first.
    #[doc(hidden)]
    #[inline]
    pub fn continues(self) -> bool {
        self.bits >> CONTINUES_BIT & 1 == 1
    }

    /// What happens.
    #[inline]
    pub fn kind(self) -> Kind {
        match self.bits & 3 {
            0 => Kind::Read,
            1 => Kind::Write,
            _ => Kind::Drop,
        }
    }

    /// The item's length in bytes.
    #[inline]
    pub fn size(self) -> u64 {
        self.bits >> TAG_BITS
    }

    /// The item's origin.
    #[inline]
    pub fn origin(self) -> usize {
        (self.bits >> 8) as usize % MAX_ORIGINS
    }

    #[inline]
    pub(crate) fn group(self) -> usize {
        (self.bits >> 5 & 7) as usize
    }

    /// The item's class once this access is counted.
    #[inline]
    pub(crate) fn class(self) -> usize {
        (self.bits >> 2 & 7) as usize
    }
}

/// Consecutive accesses within one window, at one rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    /// Windows since the Unix epoch.
    pub window: u64,
    /// The rate in force.
    pub rate: Rate,
    /// The number of accesses.
    pub len: usize,
    /// How many of them, at the start, drop items that leave the sample: the rate just fell, or
    /// they have been idle too long.
    pub forgotten: usize,
    /// The largest item read or written.
    pub largest_item_bytes: u64,
    /// The share of the bytes in the blocks read that clients asked for.
    pub requested_share: f64,
}

impl Span {
    /// About how much of a block of `size` a client would read if there were no cache.
    #[inline]
    pub fn requested_of(&self, size: u64) -> u64 {
        (size as f64 * self.requested_share) as u64
    }
}

/// Sampled accesses in replay order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Slice {
    /// The length of a window.
    pub window_seconds: u64,
    /// Every id here, and in any state from earlier slices, is below this.
    pub id_limit: usize,
    /// The spans, which cover the accesses in order.
    pub spans: Vec<Span>,
    /// All accesses.
    #[serde(serialize_with = "pack", deserialize_with = "unpack")]
    pub accesses: Vec<Access>,
}

/// A span with its accesses.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    /// The span.
    pub span: &'a Span,
    /// Items that leave the sample before the span's rate applies.
    pub forgotten: &'a [Access],
    /// The rest.
    pub accesses: &'a [Access],
    /// Where `accesses` starts in the slice.
    pub first: usize,
    /// When the window began, since the Unix epoch.
    pub start_ms: u64,
}

impl Part<'_> {
    /// When `access` happened, since the Unix epoch.
    #[doc(hidden)]
    #[inline(always)]
    pub fn time_ms(&self, access: Access) -> u64 {
        self.start_ms + u64::from(access.offset_ms)
    }

    /// The access whose memory to start loading while the one at `index` is handled.
    #[doc(hidden)]
    #[inline(always)]
    pub fn ahead(&self, index: usize) -> Option<&Access> {
        self.accesses.get(index + DISTANCE)
    }
}

impl Slice {
    /// The smallest cache that admits every item, at the rate that it came with.
    #[doc(hidden)]
    pub fn admits_all_bytes(&self) -> u64 {
        self.spans.iter().map(|span| span.rate.scale_up(span.largest_item_bytes)).max().unwrap_or(0)
    }

    /// The spans in order.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let mut end = 0;
        self.spans.iter().map(move |span| {
            let (forgotten, accesses) = self.accesses[end..][..span.len].split_at(span.forgotten);
            end += span.len;
            let start_ms = span.window * self.window_seconds * 1000;
            Part { span, forgotten, accesses, first: end - accesses.len(), start_ms }
        })
    }
}

fn pack<S: Serializer>(accesses: &[Access], out: S) -> Result<S::Ok, S::Error> {
    let row = |access: &Access| [access.id.into(), access.offset_ms.into(), access.bits];
    Packed::new(accesses.iter().map(row)).serialize(out)
}

fn unpack<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<Access>, D::Error> {
    let access = |[id, ms, bits]: [u64; 3]| Access { id: id as u32, offset_ms: ms as u32, bits };
    Ok(Packed::deserialize(source)?.rows().map(access).collect())
}

/// One bit per access of a slice: whether the object-storage cache had the item.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OscHits {
    #[serde(with = "serde_bytes")]
    bits: Vec<u8>,
    /// For each span, whether there was such a cache at all.
    pub(crate) cache_exists: Vec<bool>,
}

impl OscHits {
    /// No hits yet, for `slice`.
    pub fn none(slice: &Slice) -> Self {
        Self { bits: vec![0; slice.accesses.len().div_ceil(8)], cache_exists: Vec::new() }
    }

    #[inline]
    pub(crate) fn set(&mut self, index: usize) {
        self.bits[index / 8] |= 1 << (index % 8);
    }

    /// Whether there was a cache during the span at `index`.
    #[doc(hidden)]
    pub fn exists(&self, index: usize) -> bool {
        self.cache_exists[index]
    }

    /// Whether the access at `index` was a hit.
    #[inline]
    pub fn get(&self, index: usize) -> bool {
        self.bits[index / 8] >> (index % 8) & 1 == 1
    }
}
