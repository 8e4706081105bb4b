//! The terminal: text for standard output, and warnings and progress on standard error.
//!
//! Colour appears only on a terminal, and never with `NO_COLOR`.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

use cachefit_logs::printable;
use cachefit_report::Table;
use console::{Term, style};
use indicatif::{ProgressBar, ProgressStyle};

const WIDTH: usize = 96;
/// Work that ends sooner than this shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(400);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub(crate) fn note(text: &str) {
    // There is nowhere left to report a closed standard error.
    let _ = writeln!(io::stderr(), "{text}");
}

pub(crate) fn warn(text: &str) {
    note(&format!("{} {}", style("warning:").for_stderr().yellow().bold(), printable(text)));
}

pub(crate) fn error(text: &str) {
    // Functions in other processes die of the same Ctrl-C, and that is no news.
    while INTERRUPTED.load(Relaxed) {
        std::thread::park();
    }
    note(&format!("{} {}", style("error:").for_stderr().red().bold(), printable(text)));
}

pub(crate) fn interrupted() {
    INTERRUPTED.store(true, Relaxed);
    if Term::stderr().is_term() {
        let _ = Term::stderr().clear_line();
    }
    note("interrupted");
}

pub(crate) fn print(text: &[u8]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text).and_then(|()| out.flush())
}

/// Runs `work` while showing what `status` says: an activity, and how much of how much is done.
pub(crate) fn with_progress<T>(
    status: impl Fn() -> (String, u64, u64) + Send,
    work: impl FnOnce() -> T,
) -> T {
    if !Term::stderr().is_term() {
        return work();
    }
    let (done, waiting) = mpsc::channel::<()>();
    let watch = move || {
        let (bar, mut wait) = (ProgressBar::no_length(), PATIENCE);
        while waiting.recv_timeout(wait) == Err(mpsc::RecvTimeoutError::Timeout)
            && !INTERRUPTED.load(Relaxed)
        {
            let (activity, done, total) = status();
            let template =
                if total > 0 { "{spinner} {msg} {bar:30} {percent}%" } else { "{spinner} {msg}" };
            bar.set_style(
                ProgressStyle::with_template(template)
                    .unwrap_or_else(|_| ProgressStyle::default_spinner()),
            );
            bar.update(|state| {
                state.set_len(total);
                state.set_pos(done);
            });
            bar.set_message(activity);
            wait = PATIENCE / 4;
        }
        bar.finish_and_clear();
    };
    std::thread::scope(|scope| {
        scope.spawn(watch);
        let result = work();
        drop(done);
        result
    })
}

/// Text for people, built from the top down.
pub(crate) struct Text(String);

pub(crate) fn wrapped(text: &str, first: &str, rest: &str) -> Vec<String> {
    let width =
        Term::stdout().size_checked().map_or(WIDTH, |(_, columns)| WIDTH.min(columns.into()));
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < width => {
                *line += &format!(" {word}")
            }
            Some(_) => lines.push(format!("{rest}{word}")),
            None => lines.push(format!("{first}{word}")),
        }
    }
    lines
}

impl Text {
    /// The answer comes first.
    pub fn answer(text: &str) -> Self {
        Self(String::new()).lines(wrapped(text, "", "").into_iter().map(|line| style(line).bold()))
    }

    fn lines(mut self, lines: impl IntoIterator<Item = impl std::fmt::Display>) -> Self {
        self.0.extend(lines.into_iter().map(|line| format!("{line}\n")));
        self
    }

    pub fn heading(self, text: &str) -> Self {
        self.lines([format!("\n{}", style(text).cyan().bold())])
    }

    pub fn gap(self) -> Self {
        self.lines([""])
    }

    pub fn paragraph(self, text: &str) -> Self {
        self.lines(wrapped(text, "  ", "  "))
    }

    pub fn list(self, items: &[String]) -> Self {
        self.lines(items.iter().flat_map(|item| wrapped(item, "  - ", "    ")))
    }

    /// Columns of figures are set to the right, the others to the left.
    pub fn table(self, table: &Table) -> Self {
        let rows: Vec<_> =
            table.has_header().then_some(&table.header).into_iter().chain(&table.rows).collect();
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<_> = (0..table.header.len()).map(width).collect();
        let line = |row: &&Vec<String>| {
            let cells = row.iter().zip(&widths).zip(&table.header).enumerate().map(
                |(column, ((cell, &width), heading))| {
                    if column == 0 || heading.is_empty() {
                        format!("  {cell:<width$}")
                    } else {
                        format!("  {cell:>width$}")
                    }
                },
            );
            cells.collect::<String>().trim_end().to_owned()
        };
        self.lines(rows.iter().map(line))
    }

    pub fn print(&self) -> io::Result<()> {
        print(self.0.as_bytes())
    }
}

/// A bar for `value` on a scale that ends at `most`.
pub(crate) fn bar(value: f64, most: f64) -> String {
    const CELLS: f64 = 30.0;
    let eighths = (value / most * CELLS * 8.0).clamp(0.0, CELLS * 8.0).round() as usize;
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}
