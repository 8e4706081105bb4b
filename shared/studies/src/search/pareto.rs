//! Frontiers of three objectives, all to be minimised, and the space that they leave uncovered.

pub(super) type Objectives = [f64; 3];

/// The indices of the points that no other beats, by ascending first objective. Of equal points
/// the first is kept.
pub(super) fn frontier(points: &[Objectives]) -> Vec<usize> {
    let mut order: Vec<_> = (0..points.len()).collect();
    order.sort_by(|&a, &b| points[a].partial_cmp(&points[b]).unwrap_or(std::cmp::Ordering::Equal));
    let mut kept: Vec<usize> = Vec::new();
    for index in order {
        if !kept.iter().any(|&other| (0..3).all(|axis| points[other][axis] <= points[index][axis]))
        {
            kept.push(index);
        }
    }
    kept
}

/// The space below a reference point that a frontier does not dominate, cut into boxes.
pub(super) struct Uncovered {
    /// For each axis, the values at which a box can end. Index 0 stands for minus infinity.
    edges: [Vec<f64>; 3],
    /// The lower and upper edge of each box on each axis.
    boxes: Vec<[(usize, usize); 3]>,
}

impl Uncovered {
    /// Sweeps up the third axis; each slab is a staircase in the other two.
    pub fn new(frontier: &[Objectives], reference: Objectives) -> Self {
        let mut points: Vec<_> = frontier
            .iter()
            .copied()
            .filter(|point| (0..3).all(|axis| point[axis] < reference[axis]))
            .collect();
        points.sort_by(|a, b| a[2].total_cmp(&b[2]));
        let edges = [0, 1, 2].map(|axis| {
            [f64::NEG_INFINITY]
                .into_iter()
                .chain(points.iter().map(|point| point[axis]))
                .chain([reference[axis]])
                .collect()
        });
        let (mut boxes, top) = (Vec::new(), points.len() + 1);
        for slab in 0..top {
            let mut below: Vec<_> = (1..=slab).collect();
            below.sort_by(|&a, &b| points[a - 1][0].total_cmp(&points[b - 1][0]));
            let (mut left, mut ceiling) = (0, top);
            for point in below {
                if ceiling == top || points[point - 1][1] < points[ceiling - 1][1] {
                    boxes.push([(left, point), (0, ceiling), (slab, slab + 1)]);
                    (left, ceiling) = (point, point);
                }
            }
            boxes.push([(left, top), (0, ceiling), (slab, slab + 1)]);
        }
        Self { edges, boxes }
    }

    /// The hypervolume that a new point adds, on average. `shortfall(axis, value)` is the mean of
    /// how far the point falls below `value` on that axis, counting zero if it does not.
    pub fn expected_gain(&self, shortfall: impl Fn(usize, f64) -> f64) -> f64 {
        let at = [0, 1, 2].map(|axis| {
            [0.0]
                .into_iter()
                .chain(self.edges[axis][1..].iter().map(|&edge| shortfall(axis, edge)))
                .collect::<Vec<_>>()
        });
        self.boxes
            .iter()
            .map(|sides| {
                (0..3)
                    .map(|axis| at[axis][sides[axis].1] - at[axis][sides[axis].0])
                    .product::<f64>()
            })
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beaten_and_repeated_points_are_not_on_the_frontier() {
        assert_eq!(frontier(&[[2., 2., 2.], [1., 3., 1.], [2., 2., 3.], [1., 3., 1.]]), [1, 0]);
    }

    #[test]
    fn the_gain_of_a_known_point_is_the_count_of_the_cells_that_only_it_dominates() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut point = || [(); 3].map(|()| f64::from(random.u8(..7)));
            let (known, new) = ([(); 6].map(|()| point()), point());
            let covers = |point: &Objectives, cell: u32| {
                (0..3).all(|axis| point[axis] <= f64::from(cell / 6_u32.pow(axis as u32) % 6))
            };
            let cells = (0..216)
                .filter(|&cell| {
                    covers(&new, cell) && !known.iter().any(|point| covers(point, cell))
                })
                .count();
            assert_eq!(
                Uncovered::new(&known, [6.0; 3])
                    .expected_gain(|axis, edge| (edge - new[axis]).max(0.0)),
                cells as f64
            );
        }
    }
}
