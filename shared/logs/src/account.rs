//! Where every line went.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::options::Format;

/// How many bad lines are kept as examples.
pub(crate) const EXAMPLES: usize = 5;

/// The reason for ignoring the lines of a file that has the same content as another.
#[doc(hidden)]
pub const COPY: &str = "duplicate_file";

/// A malformed line. It never quotes the line, which could hold an object's name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BadLine {
    /// The file or log object.
    pub file: String,
    /// Counted from 1; in a binary file or a JSON array, the record's number.
    pub line: u64,
    /// What is wrong.
    pub cause: String,
}

impl std::fmt::Display for BadLine {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}:{}: {}", printable(&self.file), self.line, self.cause)
    }
}

/// `lines` is the sum of the used, ignored, filtered, repeated and malformed ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Account {
    /// Files or log objects read.
    pub files: u64,
    /// The formats that they were in.
    pub formats: BTreeSet<Format>,
    /// Lines or records read.
    pub lines: u64,
    /// Those that became requests.
    pub used_lines: u64,
    /// Those that do not concern a cache, by reason.
    pub ignored_lines: BTreeMap<String, u64>,
    /// Those that a filter left out.
    pub filtered_lines: u64,
    /// Those delivered more than once.
    pub repeated_lines: u64,
    /// Those that could not be read.
    pub malformed_lines: u64,
    /// The first few of them.
    pub malformed_examples: Vec<BadLine>,
    /// Used lines that came after their window had closed, and joined the next open one.
    pub late_lines: u64,
    /// Files or log objects that could not be read at all.
    pub skipped_files: u64,
    /// The latest few of them, each with its cause.
    pub skipped_examples: Vec<String>,
}

impl Account {
    /// Adds the counts of `other`, which comes later.
    pub fn add(&mut self, other: Self) {
        self.files += other.files;
        self.formats.extend(other.formats);
        self.lines += other.lines;
        self.used_lines += other.used_lines;
        for (reason, lines) in other.ignored_lines {
            *self.ignored_lines.entry(reason).or_default() += lines;
        }
        self.filtered_lines += other.filtered_lines;
        self.repeated_lines += other.repeated_lines;
        self.malformed_lines += other.malformed_lines;
        self.malformed_examples.extend(other.malformed_examples);
        self.malformed_examples.truncate(EXAMPLES);
        self.late_lines += other.late_lines;
        self.skipped_files += other.skipped_files;
        self.skipped_examples.extend(other.skipped_examples);
        self.skipped_examples.drain(..self.skipped_examples.len().saturating_sub(EXAMPLES));
    }

    /// The account of one file that was set aside.
    pub fn skipped(why: String) -> Self {
        Self { skipped_files: 1, skipped_examples: vec![why], ..Self::default() }
    }

    /// What this file's account is if the file turns out to be a copy of another.
    #[doc(hidden)]
    pub fn of_a_copy(self) -> Self {
        let Self { files, formats, lines, .. } = self;
        Self {
            files,
            formats,
            lines,
            ignored_lines: [(COPY.to_owned(), lines)].into(),
            ..Self::default()
        }
    }

    /// The lines that are neither blank nor a header.
    #[doc(hidden)]
    pub fn record_lines(&self) -> u64 {
        let filler =
            ["blank", "header"].iter().filter_map(|reason| self.ignored_lines.get(*reason));
        self.lines - filler.sum::<u64>()
    }

    /// Moves `lines` that had been counted as used to the ignored ones.
    pub fn ignore_used(&mut self, reason: &str, lines: u64) {
        if lines > 0 {
            self.used_lines -= lines;
            *self.ignored_lines.entry(reason.to_owned()).or_default() += lines;
        }
    }

    /// Moves `lines` that had been counted as used to the repeated ones.
    pub fn repeat_used(&mut self, lines: u64) {
        self.used_lines -= lines;
        self.repeated_lines += lines;
    }
}

/// `text` with control characters escaped, so that it cannot forge a line or drive a terminal.
pub fn printable(text: &str) -> String {
    // The last two kinds turn the direction of the text around.
    let is_unsafe = |it: char| {
        it.is_control() || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let escape =
        |it: char| if is_unsafe(it) { it.escape_default().to_string() } else { it.to_string() };
    text.chars().map(escape).collect()
}
