//! Byte counts by position, with fast sums from any position to the end.

use crate::prefetch::prefetch;

/// Eight counts fill one cache line.
const FAN: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([u64; FAN]);

/// `AFTER[i]` selects the entries of a line that follow entry `i`.
const AFTER: [[u64; FAN]; FAN] = {
    let mut masks = [[0; FAN]; FAN];
    let mut cell = 0;
    while cell < FAN * FAN {
        masks[cell / FAN][cell % FAN] = if cell % FAN > cell / FAN { u64::MAX } else { 0 };
        cell += 1;
    }
    masks
};

/// An eight-way tree: each entry of a level is the sum of one line of the level below. A query
/// reads one line a level, without branches, and all but the lowest levels stay in cache.
pub(super) struct Sums {
    levels: Vec<Vec<Line>>,
}

impl Sums {
    /// Room for `positions`, of which the first hold `bytes`.
    pub fn new(positions: usize, bytes: impl Iterator<Item = u64>) -> Self {
        fn level(len: usize, values: impl Iterator<Item = u64>) -> Vec<Line> {
            let mut lines = vec![Line::default(); len.div_ceil(FAN)];
            values.enumerate().for_each(|(at, value)| lines[at / FAN].0[at % FAN] = value);
            lines
        }
        let mut levels = vec![level(positions, bytes)];
        while let Some(below) = levels.last().filter(|below| below.len() > 1) {
            levels.push(level(below.len(), below.iter().map(|line| line.0.iter().sum())));
        }
        Self { levels }
    }

    #[inline]
    pub fn get(&self, position: usize) -> u64 {
        self.levels[0][position / FAN].0[position % FAN]
    }

    /// Adds `bytes`, which may be a wrapped negative number.
    #[inline]
    pub fn add(&mut self, mut position: usize, bytes: u64) {
        for level in &mut self.levels {
            let entry = &mut level[position / FAN].0[position % FAN];
            *entry = entry.wrapping_add(bytes);
            position /= FAN;
        }
    }

    /// The bytes at all later positions.
    #[inline]
    pub fn after(&self, mut position: usize) -> u64 {
        let mut sums = [0_u64; FAN];
        for level in &self.levels {
            let (line, mask) = (&level[position / FAN].0, &AFTER[position % FAN]);
            for lane in 0..FAN {
                sums[lane] = sums[lane].wrapping_add(line[lane] & mask[lane]);
            }
            position /= FAN;
        }
        sums.into_iter().fold(0, u64::wrapping_add)
    }

    #[inline]
    pub fn prefetch(&self, position: usize) {
        prefetch(&self.levels[0], position / FAN);
        if let Some(parents) = self.levels.get(1) {
            prefetch(parents, position / FAN / FAN);
        }
    }
}
