//! Goes through the JSON documents of a file, without holding a long one whole.

use cachefit_logs::{Cause, printable};
use cachefit_model::units::counted;
use serde::de::{DeserializeSeed, IgnoredAny};
use serde_json::Deserializer;
use serde_json::error::Category;

use super::Spans;
use super::document::{Field, Reader, Role};
use super::text::{Position, Text};

const MOST_TORN_AT_FIRST: usize = 3;
/// Envelopes and lists that are stepped into. What lies deeper is held whole.
const MOST_LEVELS: usize = 8;
const CUT_SHORT: &str = "it is cut short";
const NOT_VALID: &str = "it is not valid JSON";

/// Why a document was not read to its end.
enum Stop {
    Flaw(String),
    Failure(Cause),
}

impl From<Cause> for Stop {
    fn from(cause: Cause) -> Self {
        Self::Failure(cause)
    }
}

impl Stop {
    fn at(place: Position, what: &str, why: &str) -> Self {
        let (why, line) = (printable(why), place.line + 1);
        Self::Flaw(format!("{what}: {why:.300} at line {line} column {}", place.column))
    }

    /// For a parser that began at `start`.
    fn of(error: &serde_json::Error, start: Position) -> Self {
        let what = match error.classify() {
            Category::Eof => CUT_SHORT,
            Category::Data => "it is not laid out as traces are",
            _ => NOT_VALID,
        };
        let (text, lines) = (error.to_string(), error.line().saturating_sub(1));
        let column = error.column() + if lines == 0 { start.column } else { 0 };
        let why = text.rsplit_once(" at line ").map_or(&*text, |(why, _)| why);
        Self::at(Position { line: start.line + lines, column }, what, why)
    }
}

pub(super) struct Walk<'a, 'b> {
    pub text: &'a mut Text<'b>,
    pub all: &'a mut Spans,
    /// A value that goes on for longer is stepped into.
    pub long_bytes: usize,
}

impl Walk<'_, '_> {
    /// One, or many after another. Returns what was left out.
    pub fn documents(&mut self) -> Result<Option<String>, Cause> {
        let mut whole = 0;
        while self.text.peek()?.is_some() {
            // A file of many is held a document at a time, so that a torn one costs only its line.
            let levels = if whole == 0 { MOST_LEVELS } else { 0 };
            let (mark, first) = (self.all.mark(), (whole == 0).then(|| self.text.position()));
            match self.value(Role::Document, levels) {
                Ok(()) => whole += 1,
                Err(Stop::Failure(cause)) => return Err(cause),
                Err(Stop::Flaw(why)) => {
                    self.all.go_back_to(mark);
                    let start = first.unwrap_or_else(|| self.text.position());
                    return self.lines(start, whole)?.map(Some).ok_or(Cause::Unreadable(why));
                }
            }
        }
        Ok(None)
    }

    /// A writer that is killed, or still at work, leaves a torn line. As long as most are whole, those
    /// are left out and the result says so. The first of them began at `start`.
    fn lines(&mut self, start: Position, mut whole: usize) -> Result<Option<String>, Cause> {
        // A list that is cut short may have an item on each line, and no comma after the last.
        let doubt = usize::from(whole == 0);
        let mut torn = self.text.position().line - start.line + 1;
        self.text.line()?;
        while torn <= whole + MOST_TORN_AT_FIRST
            && let Some(line) = self.text.line()?
        {
            let (mark, mut rest, mut documents) = (self.all.mark(), line.trim_end(), 0);
            // An indented one is part of a larger document.
            while !line.starts_with([' ', '\t'])
                && !rest.is_empty()
                && let Ok(length) = read_value(rest, Role::Document, self.all)
            {
                (rest, documents) = (&rest[length..], documents + 1);
            }
            if rest.is_empty() {
                whole += documents;
            } else {
                self.all.go_back_to(mark);
                torn += 1;
            }
        }
        let (lost, first) = (counted(torn as u64, "torn line"), start.line + 1);
        Ok((whole >= torn + doubt).then(|| format!("left out {lost}, first line {first}")))
    }

    fn value(&mut self, role: Role, levels: usize) -> Result<(), Stop> {
        loop {
            let error = match read_value(self.text.rest(), role, self.all) {
                Ok(length) => {
                    self.text.advance(length);
                    return Ok(());
                }
                Err(error) => error,
            };
            if error.is_eof() && levels > 0 && self.text.rest().len() > self.long_bytes {
                if let (Some(b'['), Some(items)) = (self.text.peek()?, role.of_items()) {
                    return self.list(items, levels - 1);
                }
                if let Some((length, field)) = first_member(self.text.rest())
                    && let Some(member) = role.of_member(field)
                {
                    self.text.advance(length);
                    return self.envelope(member, levels - 1);
                }
            }
            if !error.is_eof() || !self.text.read_more()? {
                return Err(Stop::of(&error, self.text.position()));
            }
        }
    }

    /// From its bracket.
    fn list(&mut self, items: Role, levels: usize) -> Result<(), Stop> {
        self.text.advance(1);
        if self.text.peek()? != Some(b']') {
            self.value(items, levels)?;
            while self.goes_on(b']')? {
                self.text.advance(1);
                self.value(items, levels)?;
            }
        }
        self.text.advance(1);
        Ok(())
    }

    /// From the value of its first member.
    fn envelope(&mut self, member: Role, levels: usize) -> Result<(), Stop> {
        self.value(member, levels)?;
        if self.goes_on(b'}')? {
            self.text.reopen_object();
            return self.value(Role::Document, levels);
        }
        self.text.advance(1);
        Ok(())
    }

    /// Whether a comma comes next, and not `end`.
    fn goes_on(&mut self, end: u8) -> Result<bool, Stop> {
        match self.text.peek()? {
            Some(next) if next == b',' || next == end => Ok(next == b','),
            next => {
                let (mut place, why) =
                    (self.text.position(), format!("expected `,` or `{}`", end as char));
                place.column += usize::from(next.is_some());
                Err(Stop::at(place, next.map_or(CUT_SHORT, |_| NOT_VALID), &why))
            }
        }
    }
}

/// Takes the spans of the value that `text` begins with, or none. Returns its length.
fn read_value(text: &str, role: Role, all: &mut Spans) -> serde_json::Result<usize> {
    let (mut json, mark) = (Deserializer::from_str(text), all.mark());
    Reader(role, all).deserialize(&mut json).inspect_err(|_| all.go_back_to(mark))?;
    Ok(json.into_iter::<IgnoredAny>().byte_offset())
}

/// Of the object that `text` begins with: how far it is to its value, and its name.
fn first_member(text: &str) -> Option<(usize, Field)> {
    let members = text.strip_prefix('{')?;
    let mut names = Deserializer::from_str(members).into_iter();
    let field = names.next()?.ok()?;
    let value = members[names.byte_offset()..].trim_ascii_start().strip_prefix(':')?;
    Some((text.len() - value.len(), field))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ZIPKIN: &str =
        r#"{"traceId":"1","id":"@","name":"é,\ud83d\ude00}\ud83d,","timestamp":5,"duration":@}"#;
    const JAEGER: &str = r#"{"traceID":"1","spans":[{"spanID":"@","startTime":5,"duration":@}]}"#;
    const OTLP: &str = r#"{"scopeSpans":[{"spans":[{"traceId":"1","spanId":"@","startTimeUnixNano":0,"endTimeUnixNano":@000}]}]}"#;

    fn items(item: &str, number: usize, between: &str) -> String {
        Vec::from_iter((1..=number).map(|id| item.replace('@', &id.to_string()))).join(between)
    }

    fn documents(number: usize) -> [String; 6] {
        let [zipkin, jaeger, otlp] = [ZIPKIN, JAEGER, OTLP].map(|it| items(it, number, ",\n "));
        [
            format!("[{zipkin}]"),
            format!(" [ [ ] ,\r\n[ {zipkin} ] , null ]\n"),
            format!(r#"{{ "data" : [{jaeger}] , "total":0,"errors":null}}"#),
            format!(r#"{{"data":[],"trace":[{jaeger}]}}"#),
            format!(r#"{{"result":{{"resourceSpans":[{otlp}]}}}}"#),
            items(&format!(r#"{{"resourceSpans":[{OTLP}]}}"#), number, "\n"),
        ]
    }

    /// The spans' durations, their names and what was left out; and the most text that was held.
    fn walk(file: &str, piece_bytes: usize) -> (Result<(Vec<u64>, String), String>, usize) {
        let (mut text, mut all) =
            (Text::new(Box::new(file.as_bytes()), piece_bytes), Spans::default());
        let torn = Walk { text: &mut text, all: &mut all, long_bytes: piece_bytes / 2 }.documents();
        assert_eq!(all.account.spans, all.spans.len() as u64);
        let durations_us = all.spans.iter().map(|span| span.duration_us).collect();
        let found = torn.map(|torn| (durations_us, format!("{:?} {torn:?}", all.labels)));
        (found.map_err(|cause| cause.to_string()), text.most_held_bytes())
    }

    #[test]
    fn pieces_of_any_size_give_the_same_spans() {
        for file in documents(5) {
            let whole = walk(&file, 1 << 20).0;
            assert_eq!(whole.as_ref().unwrap().0, [1, 2, 3, 4, 5], "{file}");
            (1..300).for_each(|bytes| assert_eq!(walk(&file, bytes).0, whole, "{bytes} {file}"));
        }
    }

    #[test]
    fn a_long_document_is_not_held_whole() {
        for file in documents(5000) {
            let (found, held_bytes) = walk(&file, 1000);
            assert_eq!(found.unwrap().0.len(), 5000);
            assert!(held_bytes < 10_000, "{held_bytes} of {file:.40}");
        }
    }

    #[test]
    fn a_long_document_that_is_cut_or_damaged_is_refused_with_the_place() {
        for file in &documents(5)[..5] {
            let file = file.trim_end();
            for end in (3..file.len()).filter(|&end| file.is_char_boundary(end)) {
                let error = walk(&file[..end], 16).0.unwrap_err();
                assert!(error.starts_with(CUT_SHORT), "{error}: {}", &file[..end]);
            }
            for damaged in [file.replace(":3", ":x3"), file.replacen(",\n ", "\n ", 1)] {
                assert_eq!(
                    walk(&damaged, 16).0.unwrap_err(),
                    walk(&damaged, 1 << 20).0.unwrap_err()
                );
            }
        }
    }

    #[test]
    fn every_line_that_a_long_torn_one_costs_is_counted() {
        let first = format!(r#"{{"resourceSpans":[{}]}}"#, items(OTLP, 3, ","));
        for end in 1..first.len() {
            let file = format!("{}\n{}", &first[..end], documents(20)[5]);
            let (kept, note) = walk(&file, 16).0.unwrap();
            assert!(
                kept.len() >= 18 && kept.iter().copied().eq(21 - kept.len() as u64..=20),
                "{file}"
            );
            assert!(note.contains(&format!("left out {} torn line", 21 - kept.len())), "{note}");
        }
    }
}
