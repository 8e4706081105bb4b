//! JSON Lines: one object a request, with the names that a table's columns have.

use std::collections::HashMap;

use serde::Deserialize;

use super::columns::{Columns, Role};
use super::row::{Row, Style};
use crate::error::Cause;
use crate::formats::Parser;
use crate::formats::json::{self, Text};
use crate::options::ReadOptions;
use crate::record::{Fields, Sink, Skip, lines};

/// An object's keys and values, in order.
struct Pairs<'a>(Vec<(Text<'a>, Text<'a>)>);

impl<'de> Deserialize<'de> for Pairs<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl<'de> serde::de::Visitor<'de> for Visitor {
            type Value = Pairs<'de>;

            fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.write_str("an object")
            }

            fn visit_map<A: serde::de::MapAccess<'de>>(
                self,
                mut map: A,
            ) -> Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<Result<_, _>>()
                    .map(Pairs)
            }
        }
        source.deserialize_map(Visitor)
    }
}

impl Pairs<'_> {
    fn names(&self) -> Vec<&[u8]> {
        self.0.iter().map(|pair| pair.0.bytes()).collect()
    }

    fn row(&self, columns: Columns) -> impl Row<'_> {
        move |role: Role| {
            self.0.get(columns.of_role[role as usize]).map_or(&[][..], |pair| pair.1.bytes())
        }
    }
}

/// Objects may differ in their keys, so the columns are worked out for each set of keys.
#[derive(Default)]
struct Layouts {
    known: HashMap<Vec<u8>, Columns>,
    names: Vec<u8>,
}

impl Layouts {
    fn of(&mut self, pairs: &Pairs<'_>, options: &ReadOptions) -> Columns {
        self.names.clear();
        for (name, _) in &pairs.0 {
            self.names.extend_from_slice(name.bytes());
            self.names.push(0xff);
        }
        self.known.get(&self.names).copied().unwrap_or_else(|| {
            *self
                .known
                .entry(self.names.clone())
                .or_insert(Columns::find(&pairs.names(), &options.columns))
        })
    }
}

pub(in crate::formats) struct JsonLines {
    options: ReadOptions,
    fields: Fields,
    style: Style,
}

impl JsonLines {
    pub fn new(head: &[u8], options: &ReadOptions) -> Result<Self, Cause> {
        let texts: Vec<_> = lines(head).map(|line| json::utf8(line.trim_ascii())).collect();
        let records: Vec<Pairs<'_>> =
            texts.iter().filter_map(|text| json::record(text).ok()).collect();
        if records.is_empty() {
            return Err(Cause::Unrecognised("no line of it is a valid JSON object".to_owned()));
        }
        let mut names: Vec<_> = records.iter().flat_map(Pairs::names).collect();
        names.sort_unstable();
        names.dedup();
        let columns = Columns::find(&names, &options.columns).check(&names, &options.columns)?;
        let (mut style, mut layouts) = (Style::new(&columns, options), Layouts::default());
        records.iter().for_each(|pairs| style.learn(&pairs.row(layouts.of(pairs, options))));
        Ok(Self { options: options.clone(), fields: columns.fields(), style: style.settled()? })
    }

    fn parse_line(
        &self,
        line: &[u8],
        layouts: &mut Layouts,
        sink: &mut Sink<'_>,
    ) -> Result<(), Skip> {
        let text = json::utf8(line);
        let pairs: Pairs<'_> = json::record(&text)?;
        self.style.submit(&pairs.row(layouts.of(&pairs, &self.options)), sink)
    }
}

impl Parser for JsonLines {
    fn fields(&self) -> Fields {
        self.fields
    }

    fn parse(&self, chunk: &[u8], _: bool, sink: &mut Sink<'_>) {
        let mut layouts = Layouts::default();
        sink.each_line(chunk, |line, sink| self.parse_line(line, &mut layouts, sink));
    }
}
