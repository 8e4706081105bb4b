//! A span of Zipkin's version 2.

use std::collections::HashMap;

use serde::Deserialize;

use super::Spans;
use super::draft::{Draft, kind_of};
use super::value::Loose;
use crate::span::NO_PARENT;

#[derive(Default, Deserialize)]
#[serde(
    default,
    rename_all = "camelCase",
    bound(deserialize = "'de: 'a"),
    expecting = "an endpoint"
)]
pub(super) struct Endpoint<'a> {
    service_name: Loose<'a>,
}

#[derive(Default)]
pub(super) struct Span<'a> {
    pub trace_id: Option<Loose<'a>>,
    pub id: Option<Loose<'a>>,
    pub parent_id: Loose<'a>,
    pub name: Loose<'a>,
    pub kind: Loose<'a>,
    pub timestamp: Loose<'a>,
    pub duration: Option<Loose<'a>>,
    pub local: Option<Endpoint<'a>>,
    pub remote: Option<Endpoint<'a>>,
    pub tags: Option<HashMap<String, Loose<'a>>>,
}

impl Span<'_> {
    /// Unless it is some other object.
    pub fn add_to(&self, all: &mut Spans) {
        let (Some(trace), Some(id)) = (&self.trace_id, &self.id) else { return };
        let [service, peer] = [&self.local, &self.remote]
            .map(|it| it.as_ref().map_or("", |it| it.service_name.text()));
        // A one-way message has no duration. Any other span without one is unfinished.
        let is_message =
            matches!(self.kind.text(), "PRODUCER" | "CONSUMER") && self.parent_id.id() != NO_PARENT;
        let mut draft = Draft {
            trace: trace.id(),
            id: id.id(),
            parent: self.parent_id.id(),
            start_us: self.timestamp.whole(),
            duration_us: self.duration.as_ref().map_or(is_message.then_some(0), Loose::whole),
            service,
            operation: self.name.text(),
            kind: kind_of(&self.kind),
            peer,
            ..Draft::default()
        };
        self.tags.iter().flatten().for_each(|(key, value)| draft.take_attribute(key, value));
        all.add("zipkin", &draft);
    }
}
