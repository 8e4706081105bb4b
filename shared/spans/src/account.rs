//! Where every span went.

use std::collections::BTreeSet;

use cachefit_model::units::{count, counted};
use serde::Serialize;

use crate::forest::MAX_DEPTH;

const EXAMPLES: usize = 3;
/// With fewer requests, the 95th percentile is one of the five slowest.
const FEW_REQUESTS: u64 = 100;

/// `spans` is the sum of those from `used_spans` to `filtered_spans`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Account {
    pub files: u64,
    pub formats: BTreeSet<&'static str>,
    pub skipped_files: u64,
    pub traces: u64,
    /// The trees that were used. Most traces are one.
    pub requests: u64,
    pub spans: u64,
    pub used_spans: u64,
    pub malformed_spans: u64,
    pub repeated_spans: u64,
    /// With a missing parent, or below such a span.
    pub orphaned_spans: u64,
    /// In a cycle, or below one.
    pub cyclic_spans: u64,
    pub too_deep_spans: u64,
    pub filtered_spans: u64,
    /// Moved into their parent, and ending after it.
    pub skewed_spans: u64,
    pub outliving_spans: u64,
    /// Traces in which every span has a parent.
    pub rootless_traces: u64,
    #[serde(skip)]
    pub(crate) uses_rootless: bool,
    #[serde(skip)]
    pub(crate) malformed_examples: Vec<String>,
    #[serde(skip)]
    pub(crate) skipped_examples: Vec<String>,
    #[serde(skip)]
    pub(crate) flaws: Vec<String>,
}

impl Account {
    /// Adds what the readers count.
    pub(crate) fn add_read(&mut self, other: Self) {
        self.files += other.files;
        self.formats.extend(other.formats);
        self.spans += other.spans;
        self.malformed_spans += other.malformed_spans;
        self.malformed_examples.extend(other.malformed_examples);
        self.flaws.extend(other.flaws);
    }

    pub(crate) fn has_room_for_an_example(&self) -> bool {
        self.malformed_examples.len() < EXAMPLES
    }

    /// The fate of the spans, in words.
    pub fn of_spans(&self) -> String {
        let fates = [
            (self.malformed_spans, "malformed"),
            (self.repeated_spans, "repeated"),
            (self.orphaned_spans, "cut off by a missing parent"),
            (self.cyclic_spans, "in cycles"),
            (self.too_deep_spans, "too deep"),
            (self.filtered_spans, "of other endpoints"),
        ];
        let fates = fates.iter().filter(|fate| fate.0 > 0);
        let fates: String =
            fates.map(|(spans, fate)| format!(", {} {fate}", count(*spans))).collect();
        format!("{}: {} used{fates}", count(self.spans), count(self.used_spans))
    }

    pub fn warnings(&self) -> Vec<String> {
        let first = |texts: &[String]| texts[..texts.len().min(EXAMPLES)].join("; ");
        let spans = |number| counted(number, "span");
        let rootless = match self.uses_rootless {
            true => "The longest span whose parent is missing stands for each request",
            false => "They are left out",
        };
        let notes = [
            (
                self.skipped_files,
                format!(
                    "Set aside {}: {}.",
                    counted(self.skipped_files, "unreadable file"),
                    first(&self.skipped_examples)
                ),
            ),
            (
                self.flaws.len() as u64,
                format!(
                    "Read past {}: {}.",
                    counted(self.flaws.len() as u64, "flaw"),
                    first(&self.flaws)
                ),
            ),
            (
                self.malformed_spans,
                format!(
                    "Left out {} that cannot be read. First: {}.",
                    spans(self.malformed_spans),
                    first(&self.malformed_examples)
                ),
            ),
            (
                self.rootless_traces,
                format!(
                    "There is no root span in {}. {rootless}.",
                    counted(self.rootless_traces, "trace")
                ),
            ),
            (
                self.orphaned_spans,
                format!(
                    "Left out {} at or below a missing parent. Their time counts as their caller's own, and no delay reaches them.",
                    spans(self.orphaned_spans)
                ),
            ),
            (
                self.cyclic_spans,
                format!("Left out {} whose parents go round in a cycle.", spans(self.cyclic_spans)),
            ),
            (
                self.too_deep_spans,
                format!(
                    "Left out {} below the limit of {MAX_DEPTH} levels.",
                    spans(self.too_deep_spans)
                ),
            ),
            (
                (self.requests < FEW_REQUESTS).into(),
                format!(
                    "With only {}, the high percentiles are rough.",
                    counted(self.requests, "request")
                ),
            ),
        ];
        notes.into_iter().filter(|note| note.0 > 0).map(|note| note.1).collect()
    }
}
