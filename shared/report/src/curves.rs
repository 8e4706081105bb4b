//! The report of `cachefit curves`.

use cachefit_model::curves::Estimate;
use cachefit_model::units::{bytes, percent};
use cachefit_platform::output::{FurtherInput, WholeCurves};

use crate::recommendation::{CACHE_SIZE, MISS_RATIO};
use crate::{Axis, Chart, Page, Point, Series, Stroke, Unit};

/// The curves in a sentence.
pub fn curves_answer(curves: &WholeCurves) -> String {
    let (basics, points) = (&curves.basics, &curves.first.points);
    match points.iter().min_by_key(|point| point.miss_bytes) {
        Some(best) if basics.input.replayed.block_reads > 0 => format!(
            "Clients asked for {}. Under {}, a cache of {} fetches {} and misses {} of block reads; no size tried fetches less.",
            bytes(basics.input.replayed.bytes_requested as f64),
            curves.first.policy,
            bytes(best.size_bytes as f64),
            bytes(best.miss_bytes as f64),
            percent(best.miss_ratio)
        ),
        _ => "There are no reads to draw curves for.".to_owned(),
    }
}

/// The page for `curves`.
pub fn curves_page(curves: &WholeCurves) -> Page {
    further_curves_page(curves, &FurtherInput::default())
}

/// The same, with the columns that were chosen.
#[doc(hidden)]
pub fn further_curves_page(curves: &WholeCurves, further: &FurtherInput) -> Page {
    let (basics, answer) = (&curves.basics, curves_answer(curves));
    let confidence = match basics.sample.rate {
        1.0 => "Every block was simulated, so the counts are exact.".to_owned(),
        rate => {
            format!("{} of the blocks were simulated; the bands are 95% intervals.", percent(rate))
        }
    };
    let chart = |title: &str, y: Axis, value: fn(&Estimate) -> (f64, f64)| {
        let point = |it: &Estimate| {
            let note = if it.reliable { "" } else { "(too small for the sampling rate)" };
            Point {
                x: it.size_bytes as f64,
                y: value(it).0,
                error: value(it).1,
                note: note.to_owned(),
            }
        };
        let plotted = curves.policies.iter().filter(|_| basics.input.replayed.block_reads > 0);
        let series = plotted.map(|curve| {
            Series::new(curve.policy.to_string(), Stroke::Line, curve.points.iter().map(point))
        });
        Chart { title: title.to_owned(), x: CACHE_SIZE, y, series: series.collect() }
    };
    Page::new("curves", &answer, &confidence, basics)
        .section("Over the whole log")
        .chart(&chart("Block reads that miss", MISS_RATIO, |it| {
            (it.miss_ratio, it.miss_ratio_error)
        }))
        .chart(&chart(
            "Bytes fetched from the origin",
            Axis::linear("Fetched", Unit::Bytes),
            |it| (it.miss_bytes as f64, it.miss_bytes_error as f64),
        ))
        .further_basis(basics, further)
}
