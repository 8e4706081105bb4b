//! The cache sizes, node counts and ages at which curves are measured.

use crate::units::MIB;

/// The most sizes on a curve.
pub const MAX_SIZES: usize = 200;
/// Sizes from one to its double: neighbours are 12% apart.
pub(crate) const SIZES_PER_DOUBLING: usize = 6;
/// Even a tiny log gets the sizes from 1 MiB to 4 MiB.
const MIN_SIZES: usize = 2 * SIZES_PER_DOUBLING + 1;
/// Ages are told apart up to about three years.
const MAX_AGE_SECONDS: u64 = 100_000_000;

/// Every size that a growing grid can reach: 1 MiB to 9 PiB.
pub fn all_sizes() -> Vec<u64> {
    let size = |step: usize| MIB as f64 * libm::exp2(step as f64 / SIZES_PER_DOUBLING as f64);
    (0..MAX_SIZES).map(|step| (size(step) / 4096.0).round() as u64 * 4096).collect()
}

/// How many of the ascending `sizes` it takes to reach one that holds `bytes`.
pub fn sizes_to_hold(sizes: &[u64], bytes: u64) -> usize {
    (sizes.partition_point(|&size| size < bytes) + 1).max(MIN_SIZES).min(sizes.len())
}

/// The DRAM cluster sizes worth simulating: from zero to one step past holding everything, so
/// that the latency curve is seen to flatten.
pub fn node_counts(footprint_bytes: u64, node_bytes: u64, max_nodes: u32) -> Vec<u32> {
    let mut counts = vec![0_u32];
    loop {
        let last = counts[counts.len() - 1];
        let flat = counts.len() >= 3
            && u64::from(counts[counts.len() - 2]).saturating_mul(node_bytes) >= footprint_bytes;
        if flat || last >= max_nodes {
            return counts;
        }
        counts.push((last + (last / 4).max(1)).min(max_nodes));
    }
}

/// Idle ages, in windows, at which one age bucket ends and the next begins: 1, 2, 3 and then
/// a fifth more each time.
pub fn age_edges(window_seconds: u64) -> Vec<u64> {
    let next =
        |&edge: &u64| (edge * window_seconds < MAX_AGE_SECONDS).then(|| edge + (edge / 5).max(1));
    std::iter::successors(Some(1), next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::GIB;

    #[test]
    fn the_grid_ends_at_the_first_size_that_holds_everything() {
        let sizes = all_sizes();
        assert_eq!(sizes[sizes_to_hold(&sizes, GIB) - 1], GIB);
        assert_eq!(sizes[sizes_to_hold(&sizes, GIB + 1) - 2], GIB);
        assert_eq!(sizes_to_hold(&sizes, u64::MAX), MAX_SIZES);
    }

    #[test]
    fn node_counts_start_at_zero_and_stop_at_the_limit() {
        assert_eq!(node_counts(1, GIB, 64), [0, 1, 2]);
        assert_eq!(node_counts(3 * GIB, GIB, 64), [0, 1, 2, 3, 4]);
        assert_eq!(node_counts(u64::MAX, GIB, 11), [0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11]);
        assert_eq!(node_counts(GIB, GIB, 0), [0]);
    }
}
