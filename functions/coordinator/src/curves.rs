//! Curves over a whole log, without decay.

use cachefit_model::calendar::Calendar;
use cachefit_model::curves::{Curve, Grid, Sums};
use cachefit_model::grid;
use cachefit_model::placing::Placer;
use cachefit_model::slicer::{Slicer, Upkeep};
use cachefit_platform::Result;
use cachefit_platform::output::{Input, PolicyCurve, WholeCurves, WithInput};

use crate::fleet::{CacheIndex, Fleet};
use crate::lineage::scratch_folder;
use crate::replay::{Cuts, Stages};
use crate::{Coordinator, Log, MonthlyBill, notes};

/// The curves at `asked` sizes, or on the whole grid if none is.
pub(crate) fn whole(
    coordinator: &Coordinator,
    log: &Log,
    asked: &[u64],
) -> Result<WithInput<WholeCurves>> {
    let settings = &coordinator.settings;
    let mut sizes = if asked.is_empty() { grid::all_sizes() } else { asked.to_vec() };
    // The error of a sampled point depends on the curve's slope, so lone sizes get a neighbour.
    let may_sample = settings.sample_rate.is_none_or(|rate| rate < 1.0);
    if may_sample && asked.len() < grid::MAX_SIZES / 2 {
        sizes.extend(asked.iter().map(|size| size - size / 8));
    }
    sizes.sort_unstable();
    sizes.dedup();
    let grid = Grid {
        policies: settings.policy.clone(),
        sizes,
        grows: asked.is_empty(),
        write_back: settings.write_back,
    };

    let mut fleet = Fleet::new(
        settings,
        &coordinator.work,
        coordinator.caller(),
        scratch_folder(),
        CacheIndex::default(),
    )?;
    let limits = coordinator.capacity().limits(&settings.shape(), grid.policies.len());
    let mut slicer = Slicer::new(settings.shape(), None).within(limits, Upkeep::default());
    let mut placer = Placer::new(&settings.shape(), settings.decay, settings.whole_reads);
    let mut sums = Sums::none(&grid, settings.shape().origins);
    let (mut account, too_wide) = (log.account.clone(), fleet.width_limit(&grid));
    let mut calendar = Calendar::new(settings.window.0, settings.shape().origins);
    log.stream().slice(
        Stages { placer: &mut placer, slicer: &mut slicer, placed: &mut Vec::new() },
        &mut account,
        Cuts::short(&too_wide, coordinator.begin_replay(log)),
        |batch, last| {
            let (counts, mut first_lane) = (fleet.run_costs(&grid, &batch, !last)?, 0);
            for (span, facts) in batch.slice.spans.iter().zip(&batch.facts) {
                sums.add_span(&grid, span, facts, &counts, &mut first_lane);
            }
            calendar.add(&batch);
            fleet.end_slice()
        },
    )?;

    let sample = slicer.sample();
    let policy_curve = |curve: &Curve| {
        let mut points = sums.estimates(curve, &sample, 1.0);
        points.retain(|point| {
            if asked.is_empty() { point.reliable } else { asked.contains(&point.size_bytes) }
        });
        PolicyCurve { policy: curve.policy, points }
    };
    let policies: Vec<_> = sums.curves.iter().map(policy_curve).collect();
    let mut basics =
        notes::basics(settings, Input { replayed: slicer.replayed(), account }, sample);
    if policies[0].points.iter().any(|point| !point.reliable) {
        basics.warnings.push("Some sizes are too small for the sampling rate and are marked unreliable; raise --item-budget or use --sample-rate 1.".to_owned());
    }
    let bill = MonthlyBill::new(calendar.month_so_far(), &settings.price_list());
    basics.warnings.splice(..0, log.reading.warnings());
    basics.warnings.extend(bill.warnings());
    let result = WholeCurves { basics, first: policies[0].clone(), policies };
    Ok(WithInput { result, input: bill.input().with(&log.reading) })
}
