//! From files of Jaeger, OTLP or Zipkin JSON to spans.

mod document;
mod draft;
mod frames;
mod jaeger;
mod otlp;
mod text;
mod value;
mod walk;
mod zipkin;

use cachefit_logs::{Cause, LogError, Source, printable};
use cachefit_model::units::{DAY_SECONDS, GIB, MICROS, count};
use draft::Draft;
use frames::Unframed;
use hashbrown::HashMap;
use rayon::prelude::*;
use text::Text;
use walk::Walk;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::account::Account;
use crate::span::{Label, NO_PARENT, Span};

/// The fuzzer's inputs are short.
const PIECE_BYTES: usize = if cfg!(fuzzing) { 64 } else { 1 << 20 };
/// Once decompressed.
const MAX_FILE_BYTES: u64 = 4 * GIB;
const MAX_SPANS: usize = 50_000_000;
const MAX_DURATION_US: u64 = 30 * DAY_SECONDS * MICROS;
/// The year 2255. A later time is in another unit.
const MAX_START_US: u64 = 1 << 53;
const MAX_NAME_BYTES: usize = 256;
const UNNAMED: &str = "unknown";

/// In no order.
#[derive(Default)]
pub struct Spans {
    pub(crate) spans: Vec<Span>,
    pub(crate) labels: Vec<Label>,
    /// By a hash of the label.
    label_ids: HashMap<u64, u32>,
    pub(crate) account: Account,
}

/// How much had been read before a value that may turn out to be torn.
#[derive(Clone, Copy)]
struct Mark {
    kept: usize,
    malformed: u64,
    examples: usize,
}

impl Spans {
    /// Each source comes with whether it must be read. Another that cannot be is set aside.
    pub fn read(sources: &[(&dyn Source, bool)]) -> Result<Self, LogError> {
        let (mut all, mut first_refusal) = (Self::default(), None);
        for some in sources.chunks(4 * rayon::current_num_threads()) {
            let read: Vec<_> =
                some.par_iter().map(|(source, _)| Self::read_one(*source, PIECE_BYTES)).collect();
            for (outcome, (source, is_needed)) in read.into_iter().zip(some) {
                let refused = |cause| LogError { name: source.name().to_owned(), cause };
                match outcome {
                    Ok(own) => all.merge(own).map_err(refused)?,
                    Err(cause) if *is_needed || matches!(cause, Cause::Io(_)) => {
                        return Err(refused(cause));
                    }
                    Err(cause) => {
                        let error = refused(cause);
                        all.account.skipped_files += 1;
                        all.account.skipped_examples.push(error.to_string());
                        first_refusal.get_or_insert(error);
                    }
                }
            }
        }
        first_refusal.filter(|_| all.account.files == 0).map_or(Ok(all), Err)
    }

    fn read_one(source: &dyn Source, piece_bytes: usize) -> Result<Self, Cause> {
        let source = Unframed::new(source);
        let mut text = Text::new(cachefit_logs::open_text(&source, MAX_FILE_BYTES)?, piece_bytes);
        let unlike = |why: &str| {
            Cause::Unrecognised(format!("{why}; expected the JSON of Jaeger, OTLP or Zipkin v2"))
        };
        let first = text
            .peek()?
            .ok_or_else(|| source.flaw().map_or(unlike("it is empty"), Cause::Unreadable))?;
        let is_of_console = text.rest().contains("\"trace_id\": \"0x");
        let (mut own, name) = (Self::default(), printable(source.name()));
        own.account.files = 1;
        let walked =
            Walk { text: &mut text, all: &mut own, long_bytes: piece_bytes / 2 }.documents();
        let torn = walked.map_err(|cause| match cause {
            Cause::Unreadable(_) if !b"{[".contains(&first) => unlike("it is not JSON"),
            cause => cause,
        })?;
        let flaws = source.flaw().into_iter().chain(text.flaws()).chain(torn);
        own.account.flaws = flaws.map(|flaw| format!("{name}: {flaw}")).collect();
        match own.account.malformed_examples.first() {
            Some(example) if own.spans.is_empty() => {
                return Err(Cause::Unreadable(format!("none of its spans can be read: {example}")));
            }
            None if own.spans.is_empty() && is_of_console => {
                return Err(unlike("it is a console exporter's output"));
            }
            None if own.spans.is_empty() => {
                let why = "there are no spans in it, as Jaeger, OTLP or Zipkin v2 write them";
                return Err(Cause::Unrecognised(why.to_owned()));
            }
            _ => {}
        }
        own.account.malformed_examples.iter_mut().for_each(|it| *it = format!("{name}, {it}"));
        Ok(own)
    }

    fn mark(&self) -> Mark {
        let (malformed, examples) =
            (self.account.malformed_spans, self.account.malformed_examples.len());
        Mark { kept: self.spans.len(), malformed, examples }
    }

    fn go_back_to(&mut self, mark: Mark) {
        self.spans.truncate(mark.kept);
        self.account.spans = mark.kept as u64 + mark.malformed;
        self.account.malformed_spans = mark.malformed;
        self.account.malformed_examples.truncate(mark.examples);
    }

    fn add(&mut self, format: &'static str, draft: &Draft<'_>) {
        self.account.spans += 1;
        if !self.account.formats.contains(format) {
            self.account.formats.insert(format);
        }
        let &Draft { trace, id, parent, kind, follows, .. } = draft;
        let fault = match (draft.start_us, draft.duration_us) {
            _ if trace == NO_PARENT || id == NO_PARENT => "it lacks its own id or its trace's",
            (None | Some(MAX_START_US..), _) => "its start is missing, or in another unit",
            (_, None) => "its duration is missing or negative",
            (_, Some(MAX_DURATION_US..)) => "it lasts 30 days or more",
            (Some(start_us), Some(duration_us)) => {
                let (peers, is_read) = draft.target();
                let label = self.label_of([draft.service, draft.operation], peers, is_read);
                return self.spans.push(Span {
                    trace,
                    id,
                    parent,
                    start_us,
                    duration_us,
                    label,
                    kind,
                    follows,
                });
            }
        };
        self.account.malformed_spans += 1;
        if self.account.has_room_for_an_example() {
            self.account.malformed_examples.push(format!("span {}: {fault}", self.account.spans));
        }
    }

    fn label_of(&mut self, names: [&str; 2], peers: [&str; 3], is_read: bool) -> u32 {
        fn tidied(name: &str) -> &str {
            name[..name.floor_char_boundary(MAX_NAME_BYTES)].trim()
        }
        let names = names.map(tidied).map(|name| if name.is_empty() { UNNAMED } else { name });
        let (peers, seed) = (peers.map(tidied), is_read.into());
        let all = names.iter().chain(&peers);
        let hash = all.fold(seed, |seed, name| xxh3_64_with_seed(name.as_bytes(), seed));
        *self.label_ids.entry(hash).or_insert_with(|| {
            let ([service, operation], peers) =
                (names.map(str::to_owned), peers.map(str::to_owned));
            self.labels.push(Label { service, operation, peers, is_read });
            self.labels.len() as u32 - 1
        })
    }

    fn merge(&mut self, mut other: Self) -> Result<(), Cause> {
        if self.spans.len() + other.spans.len() > MAX_SPANS {
            let why = format!(
                "with it there are more than the limit of {} spans; give a sample",
                count(MAX_SPANS as u64)
            );
            return Err(Cause::Unreadable(why));
        }
        let own = |it: &Label| {
            self.label_of(
                [&it.service, &it.operation],
                it.peers.each_ref().map(|it| &**it),
                it.is_read,
            )
        };
        let ids: Vec<_> = other.labels.iter().map(own).collect();
        other.spans.iter_mut().for_each(|span| span.label = ids[span.label as usize]);
        if self.spans.is_empty() {
            self.spans = other.spans;
        } else {
            self.spans.append(&mut other.spans);
        }
        self.account.add_read(other.account);
        Ok(())
    }
}
