//! Reads what files have that the state has not.

use cachefit_logs::{
    Cause, Fingerprint, LogError, ReadOptions, Seen, Source, Spool, TimeSpan, Whole, read_growing,
};
use cachefit_model::units::MICROS;
use cachefit_platform::Result;

use super::files::{Gathered, Outcome, read_each};
use super::seen::{HeldLine, SeenFile};
use crate::Coordinator;

/// What is new in the logs of one run.
#[derive(Default)]
pub(super) struct Fresh {
    pub all: Gathered,
    /// Each with its file's name. `reached_us` is that of the file's other new records, or 0.
    pub last_lines: Vec<(String, HeldLine)>,
    /// Each file's name, and the time of its first new request.
    pub starts: Vec<(String, u64)>,
    /// The files that a run which was undone had read.
    pub left_out: Vec<String>,
}

enum File {
    Known,
    Undone(String),
    Grown(Box<Grown>),
}

struct Grown {
    name: String,
    whole: Whole,
    /// Of the content up to its last line end, unless that is a header, which other files share.
    read: Option<Fingerprint>,
    /// Of the content that it had in earlier runs.
    was: Vec<Fingerprint>,
    last_line: Option<HeldLine>,
    span: Option<TimeSpan>,
}

/// Reads `locations`, but for the files that start with content in `undone`, and adds them to `state`.
pub(super) fn read(
    coordinator: &Coordinator,
    locations: &[String],
    state: &mut SeenFile,
    undone: &Seen,
    spool: &Spool,
) -> Result<Fresh> {
    let mut met = state.met();
    undone.iter().for_each(|content| met.insert(content));
    let outcomes = read_each(coordinator, locations, 2, |file, options| {
        let (now, was) = met.starts_of(file, options, u64::MAX)?;
        if was.iter().any(|content| undone.contains(content)) {
            return Ok(File::Undone(file.name().to_owned()));
        } else if now.bytes() > 0 && was.contains(&now) {
            return Ok(File::Known);
        }
        let known = was.iter().rfind(|content| state.seen.contains(content));
        let known_bytes = known.map_or(0, Fingerprint::bytes);
        let whole = read_growing(file, options, spool, known_bytes..now.bytes())?;
        Ok(File::Grown(Box::new(Grown::new(file, options, whole, now, was)?)))
    })?;

    let mut fresh = Fresh::default();
    for outcome in outcomes {
        match fresh.all.unless_refused(outcome) {
            None | Some(File::Known) => {}
            Some(File::Undone(name)) => fresh.left_out.push(name),
            Some(File::Grown(file)) => {
                let Grown { name, whole, read, was, last_line, span } = *file;
                read.into_iter().for_each(|content| state.seen.insert(content));
                state.held.retain(|line| !was.contains(&line.file));
                if fresh.all.add(whole) {
                    fresh.starts.extend(span.map(|span| (name.clone(), span.times_us.start)));
                    fresh.last_lines.extend(last_line.map(|line| (name, line)));
                }
            }
        }
    }
    Ok(fresh)
}

impl Grown {
    /// `now` stands for all the content of `file`.
    fn new(
        file: &dyn Source,
        options: &ReadOptions,
        mut whole: Whole,
        now: Fingerprint,
        was: Vec<Fingerprint>,
    ) -> Outcome<Self> {
        let name = file.name().to_owned();
        let span = TimeSpan::of(&whole.parsed.runs, None).ok().flatten();
        let Some(line) = whole.last_line.take() else {
            return Ok(Self { name, whole, read: Some(now), was, last_line: None, span });
        };
        let mut runs = Vec::new();
        for run in line.parsed.runs {
            let parts = run.by_window(u64::MAX / MICROS);
            let parts =
                parts.map_err(|error| LogError { name: name.clone(), cause: Cause::Io(error) });
            runs.extend(parts?.into_iter().map(|(_, run)| run));
        }
        let reached_us = span.as_ref().map_or(0, |span| span.times_us.end - 1);
        let up_to =
            |end: u64| Seen::default().starts_of(file, options, end).map(|(content, _)| content);
        let with_line = if line.bytes.end == now.bytes() { now } else { up_to(line.bytes.end)? };
        let last_line =
            HeldLine { file: with_line, reached_us, runs, account: line.parsed.account };
        let has_records = whole.parsed.account.record_lines() > 0;
        let read = has_records.then(|| up_to(line.bytes.start)).transpose()?;
        Ok(Self { name, whole, read, was, last_line: Some(last_line), span })
    }
}
