//! How many capacities lie below a depth, without a binary search.

/// A depth's bucket is its highest bit and this many after it.
const FINE_BITS: u32 = 6;

pub(super) struct Ranks {
    /// Ascending, and then one that no depth exceeds.
    capacities: Vec<u64>,
    /// By bucket: the capacities in earlier buckets.
    before: Vec<u32>,
}

#[inline(always)]
fn bucket(bytes: u64) -> usize {
    let dropped_bits = (bytes | 1 << FINE_BITS).ilog2() - FINE_BITS;
    ((dropped_bits as usize) << FINE_BITS) + (bytes >> dropped_bits) as usize
}

impl Ranks {
    pub fn new(mut capacities: Vec<u64>) -> Self {
        let before = |index| capacities.partition_point(|&it| bucket(it) < index) as u32;
        let before = (0..=bucket(u64::MAX)).map(before).collect();
        capacities.push(u64::MAX);
        Self { capacities, before }
    }

    pub fn capacity(&self, index: usize) -> u64 {
        self.capacities[index]
    }

    /// The number of capacities that are less than `depth`.
    #[inline(always)]
    pub fn below(&self, depth: u64) -> usize {
        let mut rank = self.before[bucket(depth)] as usize;
        // Few buckets have more than one capacity, so the first step takes no branch.
        rank += usize::from(self.capacities[rank] < depth);
        while self.capacities[rank] < depth {
            rank += 1;
        }
        rank
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn bytes() -> impl Strategy<Value = u64> {
        (any::<u64>(), 0..64).prop_map(|(bits, shift)| bits >> shift)
    }

    proptest! {
        #[test]
        fn it_counts_as_a_search_does(mut sizes in prop::collection::vec(bytes(), 0..300), other in bytes()) {
            sizes.sort_unstable();
            let ranks = Ranks::new(sizes.clone());
            let near = sizes.iter().flat_map(|&size| [size.saturating_sub(1), size, size.saturating_add(1)]);
            for depth in near.chain([other, 0, u64::MAX]) {
                prop_assert_eq!(ranks.below(depth), sizes.partition_point(|&size| size < depth));
            }
        }
    }
}
