//! From files of Jaeger, OTLP or Zipkin JSON to spans.

mod document;
mod draft;
mod jaeger;
mod otlp;
mod value;
mod zipkin;

use cachefit_logs::{Cause, LogError, Source, printable};
use cachefit_model::units::{DAY_SECONDS, GIB, MICROS, count};
use document::Document;
use draft::Draft;
use hashbrown::HashMap;
use rayon::prelude::*;
use serde::de::DeserializeSeed;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::account::Account;
use crate::span::{Label, NO_PARENT, Span};

/// A file is held in memory while it is read.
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
        let bytes = cachefit_logs::whole_text(source, MAX_FILE_BYTES)?;
        let unlike = |why: &str| {
            Cause::Unrecognised(format!("{why}; expected the JSON of Jaeger, OTLP or Zipkin v2"))
        };
        match bytes.trim_ascii_start() {
            [] => return Err(unlike("it is empty")),
            [b'{' | b'[', ..] => {}
            _ => return Err(unlike("it is not JSON")),
        }
        let text = str::from_utf8(&bytes).map_err(|error| {
            Cause::Unreadable(format!(
                "byte {} is not UTF-8, as JSON must be",
                error.valid_up_to() + 1
            ))
        })?;
        let (mut own, name) = (Self::default(), printable(source.name()));
        own.account.files = 1;
        if !own.read_documents(text)? {
            own.account.cut_short.push(name.clone());
        }
        match own.account.malformed_examples.first() {
            Some(example) if own.spans.is_empty() => {
                return Err(Cause::Unreadable(format!("none of its spans can be read: {example}")));
            }
            None if own.spans.is_empty() => return Err(unlike("there are no spans in it")),
            _ => {}
        }
        own.account.malformed_examples.iter_mut().for_each(|it| *it = format!("{name}, {it}"));
        Ok(own)
    }

    /// One, or many after another. Returns false if the last of many is cut short, as while it is written.
    fn read_documents(&mut self, text: &str) -> Result<bool, Cause> {
        let mut json = serde_json::Deserializer::from_str(text);
        while json.end().is_err() {
            let (spans, account) = (self.spans.len(), self.account.clone());
            match Document(self).deserialize(&mut json) {
                Ok(()) => {}
                Err(error) if error.is_eof() && spans > 0 => {
                    self.spans.truncate(spans);
                    self.account = account;
                    return Ok(false);
                }
                Err(error) => {
                    let what = match error.classify() {
                        serde_json::error::Category::Eof => "it is cut short",
                        serde_json::error::Category::Data => "it is not laid out as traces are",
                        _ => "it is not valid JSON",
                    };
                    return Err(Cause::Unreadable(format!(
                        "{what}: {:.300}",
                        printable(&error.to_string())
                    )));
                }
            }
        }
        Ok(true)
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
                let (peer, is_read) = draft.target();
                let label = self.label_of([draft.service, draft.operation, peer], is_read);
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

    fn label_of(&mut self, names: [&str; 3], is_read: bool) -> u32 {
        let names = names
            .map(|name| name.trim())
            .map(|name| &name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
        let [service, operation] =
            [names[0], names[1]].map(|name| if name.is_empty() { UNNAMED } else { name });
        let hash = [service, operation, names[2]]
            .iter()
            .fold(is_read.into(), |seed, name| xxh3_64_with_seed(name.as_bytes(), seed));
        *self.label_ids.entry(hash).or_insert_with(|| {
            let [service, operation, peer] = [service, operation, names[2]].map(str::to_owned);
            self.labels.push(Label { service, operation, peer, is_read });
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
        let own = |it: &Label| self.label_of([&it.service, &it.operation, &it.peer], it.is_read);
        let ids: Vec<_> = other.labels.iter().map(own).collect();
        other.spans.iter_mut().for_each(|span| span.label = ids[span.label as usize]);
        self.spans.append(&mut other.spans);
        self.account.add_read(other.account);
        Ok(())
    }
}
