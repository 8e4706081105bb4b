//! Curves over a whole log, without decay.

use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, Reading};
use cachefit_model::calendar::Calendar;
use cachefit_model::curves::{Curve, Grid, Sums};
use cachefit_model::grid;
use cachefit_model::placing::Placer;
use cachefit_model::slicer::{Slicer, Upkeep};
use cachefit_platform::output::{Input, PolicyCurve, WholeCurves, WithInput};
use cachefit_platform::{ErrorKind, Result};

use crate::fleet::{CacheIndex, Fleet};
use crate::lineage::scratch_folder;
use crate::local::read_in_order;
use crate::replay::{self, Cuts, Keep, Stages};
use crate::{Coordinator, Log, MonthlyBill, notes};

/// The curves of the logs at `locations`, at `asked` sizes or on the whole grid if none is.
///
/// Most large logs are in order, so they are first replayed while they are read.
pub(crate) fn whole(
    coordinator: &Coordinator,
    locations: &[String],
    asked: &[u64],
) -> Result<WithInput<WholeCurves>> {
    let while_reading = replay(coordinator, asked, &AtomicU64::default(), |take| {
        let read = read_in_order(coordinator, locations, &mut |requests, clues| {
            take(requests, clues).is_ok()
        });
        let read = read.ok_or_else(|| ErrorKind::BadLog.error("the log needs sorting"))?;
        Ok((read.account, read.reading))
    });
    // Whatever else is wrong shows again, and with its cause.
    while_reading.or_else(|_| {
        let log = Log::read(coordinator, locations)?;
        replay(coordinator, asked, coordinator.begin_replay(&log), |take| {
            let mut account = log.account.clone();
            log.stream().for_each(&mut account, take)?;
            Ok((account, log.reading.clone()))
        })
    })
}

/// `source` gives the records to the function that it is called with, and says what it read.
fn replay(
    coordinator: &Coordinator,
    asked: &[u64],
    progress: &AtomicU64,
    source: impl FnOnce(&mut Keep<'_>) -> Result<(Account, Reading)> + Send,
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
    let (mut read, too_wide) = (Default::default(), fleet.width_limit(&grid));
    let mut calendar = Calendar::new(settings.window.0, settings.shape().origins);
    let sliced = replay::slice(
        |take| source(take).map(|found| read = found),
        Stages { placer: &mut placer, slicer: &mut slicer, placed: &mut Vec::new() },
        Cuts::short(&too_wide, progress),
        |batch, last| {
            let (counts, mut first_lane) = (fleet.run_costs(&grid, &batch, !last)?, 0);
            for (span, facts) in batch.slice.spans.iter().zip(&batch.facts) {
                sums.add_span(&grid, span, facts, &counts, &mut first_lane);
            }
            calendar.add(&batch);
            fleet.end_slice()
        },
    );
    sliced.and(fleet.discard())?;

    let (account, reading) = read;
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
    basics.warnings.splice(..0, reading.warnings());
    basics.warnings.extend(bill.warnings());
    let result = WholeCurves { basics, first: policies[0].clone(), policies };
    Ok(WithInput { result, input: bill.input().with(&reading) })
}
