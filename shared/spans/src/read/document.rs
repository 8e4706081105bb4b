//! Walks a JSON document, and knows each format by the names of its fields.

use std::fmt;

use serde::Deserialize;
use serde::de::{
    DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Unexpected, Visitor,
};

use super::{Spans, jaeger, otlp, zipkin};

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "camelCase")]
pub(super) enum Field {
    /// The envelope of a query's answer.
    #[serde(alias = "result", alias = "trace")]
    Data,
    #[serde(alias = "resource_spans", alias = "batches")]
    ResourceSpans,
    #[serde(rename = "traceID")]
    JaegerTraceId,
    Spans,
    Processes,
    TraceId,
    Id,
    ParentId,
    Name,
    Kind,
    Timestamp,
    Duration,
    LocalEndpoint,
    RemoteEndpoint,
    Tags,
    BinaryAnnotations,
    #[serde(other)]
    Other,
}

/// What a JSON value is, by where it stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Lists, at any depth, of objects that hold spans or are one.
    Document,
    /// OTLP's list of them, taken one at a time.
    Resources,
    Resource,
}

impl Role {
    /// Of its items, if it may be a list.
    pub fn of_items(self) -> Option<Self> {
        match self {
            Self::Document => Some(Self::Document),
            Self::Resources => Some(Self::Resource),
            Self::Resource => None,
        }
    }

    /// Of its member `field`, if that can be read without the others.
    pub fn of_member(self, field: Field) -> Option<Self> {
        match (self, field) {
            (Self::Document, Field::Data) => Some(Self::Document),
            (Self::Document, Field::ResourceSpans) => Some(Self::Resources),
            _ => None,
        }
    }
}

/// Takes the spans of a value in that role.
pub(super) struct Reader<'a>(pub Role, pub &'a mut Spans);

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, source: D) -> Result<(), D::Error> {
        match self.0 {
            Role::Resource => otlp::ResourceSpans::deserialize(source).map(|it| it.add_to(self.1)),
            Role::Document | Role::Resources => source.deserialize_any(self),
        }
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.0 == Role::Document {
            "traces or spans"
        } else {
            "a list of resources"
        })
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let items = self.0.of_items().ok_or_else(|| Error::invalid_type(Unexpected::Seq, &self))?;
        while list.next_element_seed(Reader(items, self.1))?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        if self.0 != Role::Document {
            return Err(Error::invalid_type(Unexpected::Map, &self));
        }
        let (mut trace, mut span) = (jaeger::Trace::default(), zipkin::Span::default());
        while let Some(field) = map.next_key()? {
            match field {
                Field::Data => map.next_value_seed(Reader(Role::Document, self.1))?,
                Field::ResourceSpans => map.next_value_seed(Reader(Role::Resources, self.1))?,
                Field::JaegerTraceId => trace.id = map.next_value()?,
                Field::Spans => trace.spans = map.next_value()?,
                Field::Processes => trace.processes = map.next_value()?,
                Field::TraceId => span.trace_id = Some(map.next_value()?),
                Field::Id => span.id = Some(map.next_value()?),
                Field::ParentId => span.parent_id = map.next_value()?,
                Field::Name => span.name = map.next_value()?,
                Field::Kind => span.kind = map.next_value()?,
                Field::Timestamp => span.timestamp = map.next_value()?,
                Field::Duration => span.duration = map.next_value()?,
                Field::LocalEndpoint => span.local = map.next_value()?,
                Field::RemoteEndpoint => span.remote = map.next_value()?,
                Field::Tags => span.tags = map.next_value()?,
                Field::BinaryAnnotations => {
                    return Err(Error::custom(
                        "Zipkin's version 1 is not read; export from /api/v2",
                    ));
                }
                Field::Other => _ = map.next_value::<IgnoredAny>()?,
            }
        }
        trace.add_to(self.1);
        span.add_to(self.1);
        Ok(())
    }
}
