//! `curves`.

use anyhow::{Result, ensure};
use cachefit_model::curves::Estimate;
use cachefit_model::units::{bytes, count, percent};
use cachefit_platform::output::{FurtherInput, WholeCurves, WithInput};
use cachefit_platform::payloads::coordinator::{Action, Request};
use cachefit_report::{Table, curves_answer, further_curves_page};

use super::{capture_streams, check_target, hedged, present, with_basis};
use crate::cli::{Common, RuntimeName};
use crate::runtime::Bundle;
use crate::terminal::{self, Text, bar};

const MAX_SIZES: usize = 1000;
/// The text shows about this many sizes of a grid.
const ROWS: usize = 24;

pub(super) fn run(
    mut logs: Vec<String>,
    sizes: Vec<u64>,
    csv: bool,
    common: &Common,
) -> Result<()> {
    ensure!(sizes.len() <= MAX_SIZES, "--sizes takes at most {MAX_SIZES} sizes");
    check_target(common.output.report.as_deref(), &logs)?;
    let (bundle, thin) =
        (Bundle::start(common, RuntimeName::InProcess, None, &logs)?, sizes.is_empty());
    common.warn_of_idle_flags("curves", &bundle.coordinator.settings, false);
    let _copies = if bundle.emulator.is_some() { capture_streams(&mut logs)? } else { None };
    let answer: WithInput<WholeCurves> =
        bundle.ask(&Request { action: Action::Curves, logs, sizes, ..Request::default() })?;
    let curves = &answer.result;
    let print = || {
        if csv {
            terminal::print(as_csv(curves).as_bytes())
        } else {
            text(curves, &answer.input, thin).print()
        }
    };
    present(
        &common.output,
        &answer,
        &curves.basics.warnings,
        || further_curves_page(curves, &answer.input),
        print,
    )
}

/// Every cell is a number or a fixed word, so none needs quoting.
fn as_csv(curves: &WholeCurves) -> String {
    let mut csv = "policy,size_bytes,misses,miss_bytes,miss_ratio,miss_ratio_error,miss_bytes_error,reliable\n".to_owned();
    for (policy, point) in curves
        .policies
        .iter()
        .flat_map(|curve| curve.points.iter().map(|point| (curve.policy, point)))
    {
        let Estimate {
            size_bytes,
            misses,
            miss_bytes,
            miss_ratio,
            miss_ratio_error,
            miss_bytes_error,
            reliable,
        } = point;
        csv += &format!(
            "{policy},{size_bytes},{misses},{miss_bytes},{miss_ratio},{miss_ratio_error},{miss_bytes_error},{reliable}\n"
        );
    }
    csv
}

fn text(curves: &WholeCurves, input: &FurtherInput, thin: bool) -> Text {
    let row = |point: &Estimate| {
        let error = if point.miss_ratio_error > 0.0 {
            format!(" ± {}", percent(point.miss_ratio_error))
        } else {
            String::new()
        };
        let mark = if point.reliable {
            bar(point.miss_ratio, 1.0)
        } else {
            "too small for the sampling rate".to_owned()
        };
        vec![
            bytes(point.size_bytes as f64),
            count(point.misses),
            bytes(point.miss_bytes as f64),
            percent(point.miss_ratio) + &error,
            mark,
        ]
    };
    let mut text = Text::answer(&hedged(curves_answer(curves), &curves.basics));
    for curve in curves.policies.iter().filter(|_| curves.basics.input.replayed.block_reads > 0) {
        let step = if thin { curve.points.len().div_ceil(ROWS).max(1) } else { 1 };
        let table = Table::new(
            ["Size", "Misses", "Fetched", "Miss ratio", ""],
            curve.points.iter().rev().step_by(step).rev().map(row),
        );
        text = text.heading(&curve.policy.to_string()).table(&table);
        if step > 1 {
            text =
                text.paragraph(&format!("--csv and --json give all {} sizes.", curve.points.len()));
        }
    }
    with_basis(text, &curves.basics, input)
}
