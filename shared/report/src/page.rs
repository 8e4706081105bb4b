//! A page, built from the top down.

use cachefit_model::names::Named;
use cachefit_model::units::{MICROS, bytes, count, percent};
use cachefit_platform::output::{Basics, FurtherInput, Verdict};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::axis::Unit;
use crate::bars::Bars;
use crate::chart::Chart;
use crate::table::Table;

/// What was read, and where every line went.
pub fn input_table(basics: &Basics) -> Table {
    further_input_table(basics, &FurtherInput::default())
}

/// The same, with the columns that were chosen.
#[doc(hidden)]
pub fn further_input_table(Basics { input, sample, .. }: &Basics, further: &FurtherInput) -> Table {
    let (account, replayed) = (&input.account, &input.replayed);
    let formats: Vec<_> = account.formats.iter().map(ToString::to_string).collect();
    let time = |time_us: u64| Unit::Time.show((time_us / MICROS) as f64);
    let period = replayed
        .first_time_us
        .zip(replayed.last_time_us)
        .map(|(first, last)| format!("{} to {} UTC", time(first), time(last)));
    let ignored = account
        .ignored_lines
        .iter()
        .map(|(reason, &lines)| (lines, format!("ignored ({})", reason.replace('_', " "))));
    let others = [
        (account.filtered_lines, "filtered"),
        (account.repeated_lines, "repeated"),
        (account.malformed_lines, "malformed"),
    ];
    let fates = ignored
        .chain(others.map(|(lines, fate)| (lines, fate.to_owned())))
        .filter(|fate| fate.0 > 0);
    let fates: String = fates.map(|(lines, fate)| format!(", {} {fate}", count(lines))).collect();
    let companions = match further.companion_files {
        0 => String::new(),
        files => format!(", beside {} known to hold no requests", count(files)),
    };
    let columns: Vec<_> =
        further.columns.iter().map(|(role, name)| format!("{role}={name}")).collect();
    let rows = [
        (
            "Files",
            format!(
                "{} ({}){companions}",
                count(account.files),
                if formats.is_empty() { "none".to_owned() } else { formats.join(", ") }
            ),
        ),
        ("Columns", columns.join(", ")),
        ("Period", period.unwrap_or("no requests".to_owned())),
        ("Lines", format!("{}: {} used{fates}", count(account.lines), count(account.used_lines))),
        (
            "Reads",
            format!(
                "{}, asking for {} in {} blocks",
                count(replayed.gets),
                bytes(replayed.bytes_requested as f64),
                count(replayed.block_reads)
            ),
        ),
        (
            "Changes",
            format!(
                "{} writes, {} deletes, {} other overwrites",
                count(replayed.puts),
                count(replayed.deletes),
                count(replayed.invalidations)
            ),
        ),
        (
            "Data",
            format!(
                "{} at its largest; {} of it simulated",
                bytes(sample.footprint_bytes as f64),
                percent(sample.rate)
            ),
        ),
    ];
    let rows = rows.into_iter().filter(|(_, value)| !value.is_empty());
    Table::new(["", ""], rows.map(|(name, value)| vec![name.to_owned(), value]))
}

/// A report.
pub struct Page {
    title: String,
    body: Vec<Markup>,
}

impl Page {
    /// A page that opens with its `answer`, then how sure that is, then any warnings.
    pub fn new(title: &str, answer: &str, confidence: &str, basics: &Basics) -> Self {
        Self::headed(title, answer).text(confidence).warnings(&basics.warnings)
    }

    pub(crate) fn headed(title: &str, answer: &str) -> Self {
        Self::titled(title).with(html! { h1 { (answer) } })
    }

    /// A page that opens with `sentence`, marked with the colour of its `verdict`.
    pub(crate) fn of_verdict(title: &str, verdict: Verdict, sentence: &str) -> Self {
        Self::titled(title).with(html! { h1 class={ "verdict " (verdict.name()) } { (sentence) } })
    }

    fn titled(title: &str) -> Self {
        Self { title: title.to_owned(), body: vec![html! { p.soft { "cachefit · " (title) } }] }
    }

    pub(crate) fn warnings(self, warnings: &[String]) -> Self {
        self.with(html! {
            @if !warnings.is_empty() { ul.warnings { @for warning in warnings { li { (warning) } } } }
        })
    }

    pub(crate) fn with(mut self, markup: Markup) -> Self {
        self.body.push(markup);
        self
    }

    /// Adds key figures, each a name and a value.
    pub fn figures(self, figures: &[(&str, String)]) -> Self {
        self.with(
            html! { dl { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } } },
        )
    }

    /// Begins a section.
    pub fn section(self, heading: &str) -> Self {
        self.with(html! { h2 { (heading) } })
    }

    /// Adds a paragraph.
    pub fn text(self, text: &str) -> Self {
        self.with(html! { p { (text) } })
    }

    /// Adds a table.
    pub fn table(self, table: &Table) -> Self {
        self.with(table.markup())
    }

    /// Adds a chart with its table.
    pub fn chart(self, chart: &Chart) -> Self {
        self.with(chart.markup())
    }

    /// Adds bars with their table.
    pub fn bars(self, bars: &Bars) -> Self {
        self.with(bars.markup())
    }

    /// Adds what was read, skipped and assumed.
    pub fn basis(self, basics: &Basics) -> Self {
        self.further_basis(basics, &FurtherInput::default())
    }

    /// The same, with the columns that were chosen.
    #[doc(hidden)]
    pub fn further_basis(self, basics: &Basics, further: &FurtherInput) -> Self {
        self.read_and_assumed(&further_input_table(basics, further), &basics.assumptions)
    }

    pub(crate) fn read_and_assumed(self, read: &Table, assumptions: &[String]) -> Self {
        let assumptions = html! { ul { @for assumption in assumptions { li { (assumption) } } } };
        self.section("What was read").table(read).section("What this assumes").with(assumptions)
    }

    /// The file.
    pub fn html(&self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                    link rel="icon" href="data:,";
                    title { "cachefit: " (self.title) }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body { main { @for part in &self.body { (part) } } }
            }
        };
        page.into_string()
    }
}
