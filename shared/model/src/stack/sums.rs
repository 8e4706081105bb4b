//! Bytes removed by position, with fast sums from any position to the end.

use crate::prefetch::prefetch;

/// Eight sums fill one cache line.
const FAN: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([u64; FAN]);

/// `BEFORE[i]` selects the first `i` entries of a line.
static BEFORE: [Line; FAN + 1] = {
    let mut masks = [Line([0; FAN]); FAN + 1];
    let mut cell = 0;
    while cell < FAN * (FAN + 1) {
        masks[cell / FAN].0[cell % FAN] = if cell % FAN < cell / FAN { u64::MAX } else { 0 };
        cell += 1;
    }
    masks
};

/// An eight-way tree in one array, leaves first. A leaf holds the sum from itself to the end of
/// its line; an entry above holds the sum of the subtrees after it in its line. So a query reads
/// one number a level, and an update adds to one line a level with vector instructions.
#[derive(Default)]
pub(super) struct Sums {
    lines: Vec<Line>,
    /// Where each level above the leaves starts.
    levels: Vec<usize>,
}

impl Sums {
    /// Makes it all zeros, with room for `positions`.
    pub fn reset(&mut self, positions: usize) {
        let mut width = positions.div_ceil(FAN);
        let mut lines = width;
        self.levels.clear();
        while width > 1 {
            self.levels.push(lines);
            width = width.div_ceil(FAN);
            lines += width;
        }
        self.lines.clear();
        self.lines.resize(lines, Line::default());
    }

    #[inline(always)]
    pub fn add(&mut self, mut position: usize, bytes: u64) {
        let add = |line: &mut Line, entries: usize| {
            line.0 = std::array::from_fn(|lane| {
                line.0[lane].wrapping_add(bytes & BEFORE[entries].0[lane])
            });
        };
        add(&mut self.lines[position / FAN], position % FAN + 1);
        for start in &self.levels {
            position /= FAN;
            add(&mut self.lines[start + position / FAN], position % FAN);
        }
    }

    /// The sum from `position` to the end.
    #[inline(always)]
    pub fn from(&self, mut position: usize) -> u64 {
        let mut sum = self.lines[position / FAN].0[position % FAN];
        for start in &self.levels {
            position /= FAN;
            sum = sum.wrapping_add(self.lines[start + position / FAN].0[position % FAN]);
        }
        sum
    }

    #[inline]
    pub fn prefetch(&self, position: usize) {
        prefetch(&self.lines, position / FAN);
    }
}
