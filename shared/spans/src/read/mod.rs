//! From files of Jaeger, OTLP or Zipkin JSON to spans.

mod document;
mod draft;
mod jaeger;
mod otlp;
mod text;
mod value;
mod zipkin;

use cachefit_logs::{Cause, LogError, Source, printable};
use cachefit_model::units::{DAY_SECONDS, MICROS, count, counted};
use document::Document;
use draft::Draft;
use hashbrown::HashMap;
use rayon::prelude::*;
use serde::de::{DeserializeSeed, IgnoredAny};
use serde_json::error::Category;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::account::Account;
use crate::span::{Label, NO_PARENT, Span};

const MAX_SPANS: usize = 50_000_000;
const MAX_DURATION_US: u64 = 30 * DAY_SECONDS * MICROS;
/// The year 2255. A later time is in another unit.
const MAX_START_US: u64 = 1 << 53;
const MAX_NAME_BYTES: usize = 256;
const MOST_TORN_AT_FIRST: usize = 3;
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

impl Spans {
    /// Each source comes with whether it must be read. Another that cannot be is set aside.
    pub fn read(sources: &[(&dyn Source, bool)]) -> Result<Self, LogError> {
        let (mut all, mut first_refusal) = (Self::default(), None);
        for some in sources.chunks(4 * rayon::current_num_threads()) {
            let read: Vec<_> = some.par_iter().map(|(source, _)| Self::read_one(*source)).collect();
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

    fn read_one(source: &dyn Source) -> Result<Self, Cause> {
        let (text, mut flaws) = text::text_of(source)?;
        let unlike = |why: &str| {
            Cause::Unrecognised(format!("{why}; expected the JSON of Jaeger, OTLP or Zipkin v2"))
        };
        if text.trim().is_empty() {
            return Err(unlike("it is empty"));
        }
        if !text.trim_start().lines().take(2).any(|line| line.starts_with(['{', '['])) {
            return Err(unlike("it is not JSON"));
        }
        let (mut own, name) = (Self::default(), printable(source.name()));
        own.account.files = 1;
        flaws.extend(own.read_text(&text)?);
        own.account.flaws = flaws.iter().map(|flaw| format!("{name}: {flaw}")).collect();
        match own.account.malformed_examples.first() {
            Some(example) if own.spans.is_empty() => {
                return Err(Cause::Unreadable(format!("none of its spans can be read: {example}")));
            }
            None if own.spans.is_empty() && text.contains("\"trace_id\": \"0x") => {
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

    /// One, or many after another. Returns how many were whole, and where and why the next is not.
    fn read_documents(&mut self, text: &str) -> (usize, Option<(usize, serde_json::Error)>) {
        let (mut rest, mut whole) = (text.trim_start(), 0);
        while !rest.is_empty() {
            let Account { spans, malformed_spans, .. } = self.account;
            let kept = (self.spans.len(), self.account.malformed_examples.len());
            let mut json = serde_json::Deserializer::from_str(rest);
            if let Err(error) = Document(self).deserialize(&mut json) {
                (self.account.spans, self.account.malformed_spans) = (spans, malformed_spans);
                self.spans.truncate(kept.0);
                self.account.malformed_examples.truncate(kept.1);
                return (whole, Some((text.len() - rest.len(), error)));
            }
            (rest, whole) =
                (rest[json.into_iter::<IgnoredAny>().byte_offset()..].trim_start(), whole + 1);
        }
        (whole, None)
    }

    /// A writer that is killed, or still at work, leaves a torn line. As long as most are whole, those
    /// are left out and the result says so.
    fn read_text(&mut self, text: &str) -> Result<Option<String>, Cause> {
        let (mut whole, Some((at, error))) = self.read_documents(text) else { return Ok(None) };
        let (line, mut torn) = (text[..at].matches('\n').count() + 1, 1);
        for later in text[at..].lines().skip(1) {
            match self.read_documents(later) {
                // An indented one is part of a larger document.
                (documents, None) if !later.starts_with([' ', '\t']) => whole += documents,
                _ => torn += 1,
            }
            if torn > whole + MOST_TORN_AT_FIRST {
                break;
            }
        }
        // A list that is cut short may have an item on each line.
        if whole >= torn && text[at..].lines().next().is_some_and(|first| first.trim() != "[") {
            return Ok(Some(format!(
                "left out {}, first line {line}",
                counted(torn as u64, "torn line")
            )));
        }
        let what = match error.classify() {
            Category::Eof => "it is cut short",
            Category::Data => "it is not laid out as traces are",
            _ => "it is not valid JSON",
        };
        let place = if at > 0 { format!(" of the document at line {line}") } else { String::new() };
        Err(Cause::Unreadable(format!("{what}: {:.300}{place}", printable(&error.to_string()))))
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
        self.spans.append(&mut other.spans);
        self.account.add_read(other.account);
        Ok(())
    }
}
