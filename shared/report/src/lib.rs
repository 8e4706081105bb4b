//! Reports: one self-contained HTML file with inline SVG charts, no script and no request.
//!
//! All text goes through the template's escaping, so nothing from a log can become markup.

mod axis;
mod bars;
mod chart;
mod curves;
mod page;
mod range;
mod recommendation;
#[doc(hidden)]
pub mod slack;
mod svg;
mod table;
mod waterfall;
mod words;

pub use axis::{Axis, Unit};
pub use bars::Bars;
pub use chart::{Chart, Point, Series, Stroke};
pub use curves::{curves_answer, curves_page, further_curves_page};
pub use page::{Page, further_input_table, input_table};
#[doc(hidden)]
pub use range::{block_size_table, guess_note, range_note};
pub use recommendation::{
    answer_page, confidence, osc_reason, recommendation_page, timeline_chart,
};
pub use table::Table;
pub use words::bill_table;
#[doc(hidden)]
pub use words::{
    cache_heading, cache_label, configured_note, dram_note, dram_size, month_table, net_note,
};
