//! Rewrites JSON documents as JSON Lines, without holding more than one record.
//!
//! It takes arrays of records, objects that wrap such an array, indented records, and any number
//! of those one after another.

use std::io::{self, BufRead, BufReader, Read};

use super::{ENDLESS, MAX_SKIPPED_BYTES, Stream};
use crate::error::Cause;
use crate::record::MAX_LINE_BYTES;
use crate::role::simplified;

/// An array under one of these names holds the records, wherever in its object it stands: as from
/// CloudTrail, Event Hubs, CloudWatch Logs' subscriptions, CloudTrail Lake and Ceph.
const WRAPPERS: [&[u8]; 4] = [b"records", b"logevents", b"queryresultrows", b"logentries"];
/// A record could have a field of one of these names too, so it must be the object's first.
const FIRST_WRAPPERS: [&[u8]; 8] =
    [b"events", b"results", b"value", b"data", b"items", b"rows", b"entries", b"logs"];

/// Follows strings and brackets.
#[derive(Clone, Copy, Default)]
struct Scanner {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Scanner {
    /// Takes a byte, and says whether it is outside any string. A line's end ends a string too.
    #[inline]
    fn step(&mut self, byte: u8) -> bool {
        if self.in_string && byte != b'\n' {
            self.in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            return false;
        }
        self.in_string = byte == b'"';
        match byte {
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        true
    }

    /// Takes the bytes of a record that only need copying, and returns how many. It stops before
    /// a line's end, and before a bracket that could end the record or begin a wrapper's array.
    #[inline]
    fn run(&mut self, bytes: &[u8]) -> usize {
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            if byte == b'\n' || (self.depth <= 1 && matches!(byte, b'[' | b']' | b'}')) {
                break;
            }
            self.step(byte);
            at += 1;
            if self.in_string && !self.is_escaped {
                let is_plain = |byte: &&u8| !matches!(byte, b'"' | b'\\' | b'\n');
                at += bytes[at..].iter().take_while(is_plain).count();
            }
        }
        at
    }
}

/// Whether `start`, an object up to the `[` of one of its members, wraps records. If so, whether
/// each of them is an array of cells.
fn wrapper(start: &[u8]) -> Option<bool> {
    let before = start.strip_suffix(b"[")?.trim_ascii_end().strip_suffix(b":")?.trim_ascii_end();
    let before = before.strip_suffix(b"\"")?;
    let quote = memchr::memrchr(b'"', before)?;
    let (name, is_first) = (simplified(&before[quote..]), before[..quote].trim_ascii() == b"{");
    let wraps = WRAPPERS.contains(&&name[..]) || (is_first && FIRST_WRAPPERS.contains(&&name[..]));
    wraps.then_some(matches!(&name[..], b"queryresultrows" | b"results"))
}

/// Whether text that starts with `head` is JSON, but not one record to a line.
pub(super) fn is_document(head: &[u8]) -> bool {
    let head = head.trim_ascii_start();
    match head {
        [b'[', rest @ ..] => return matches!(rest.trim_ascii_start(), [b'{' | b']', ..]),
        [b'{', b'\r' | b'\n', ..] => return true,
        [b'{', ..] => {}
        _ => return false,
    }
    let mut scanner = Scanner::default();
    for (at, &byte) in head.iter().enumerate() {
        let is_structure = scanner.step(byte);
        let ahead = || head[at + 1..].trim_ascii_start();
        match byte {
            _ if !is_structure => {}
            b'[' if scanner.depth == 2
                && wrapper(&head[..=at]).is_some()
                && matches!(ahead(), [b'{' | b'[' | b']', ..]) =>
            {
                return true;
            }
            // The record goes on in the next line, unless it was cut short.
            b'\n' => return ahead().starts_with(b"\""),
            b'}' if scanner.depth == 0 => {
                let mut rest = head[at + 1..].iter().filter(|byte| !b" ,".contains(byte));
                return rest.next() == Some(&b'{');
            }
            _ => {}
        }
    }
    false
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    Document,
    /// The array of a wrapper, whose records may be arrays.
    Records {
        has_rows: bool,
    },
    /// What a wrapper has after its records.
    Trailer,
}

pub(super) struct OnePerLine<'a> {
    stream: BufReader<Stream<'a>>,
    within: Within,
    line: Vec<u8>,
    sent: usize,
}

impl<'a> OnePerLine<'a> {
    pub fn new(stream: Stream<'a>) -> Self {
        let stream = BufReader::with_capacity(1 << 16, stream);
        Self { stream, within: Within::Document, line: Vec::new(), sent: 0 }
    }

    /// Reads up to the end of the next record. What is no record comes out as a line of its own,
    /// and one that is too long is cut just past the limit. One that the stream ends in has no line end.
    fn next_line(&mut self) -> io::Result<()> {
        let Self { stream, within, line, .. } = self;
        let (mut scanner, mut is_done, mut read_bytes) = (Scanner::default(), false, 0);
        while !is_done {
            let buffer = stream.fill_buf()?;
            let mut used = 0;
            is_done = buffer.is_empty();
            while !is_done && let Some(&byte) = buffer.get(used) {
                is_done = take(byte, &mut scanner, within, line);
                used += 1;
                if !is_done && scanner.depth > 0 && *within != Within::Trailer {
                    let (run, room) =
                        (scanner.run(&buffer[used..]), MAX_LINE_BYTES + 1 - line.len());
                    line.extend_from_slice(&buffer[used..][..run.min(room)]);
                    used += run;
                }
            }
            stream.consume(used);
            read_bytes = if line.is_empty() { 0 } else { read_bytes + used };
            if read_bytes > MAX_SKIPPED_BYTES || (used == 0 && line.len() > MAX_LINE_BYTES) {
                let why = if used == 0 { "a record is never closed" } else { ENDLESS };
                return Err(io::Error::other(Cause::Unreadable(why.to_owned())));
            }
        }
        if !line.is_empty() && scanner.depth == 0 {
            line.push(b'\n');
        }
        Ok(())
    }
}

/// Adds `byte` to `line` if it belongs there, and says whether that ends the line.
#[inline]
fn take(byte: u8, scanner: &mut Scanner, within: &mut Within, line: &mut Vec<u8>) -> bool {
    let is_between = scanner.depth == 0 && (!scanner.in_string || byte == b'\n');
    if *within == Within::Trailer {
        if scanner.step(byte) && is_between && byte == b'}' {
            *within = Within::Document;
        }
        return false;
    }
    let starts_row = byte == b'[' && *within == Within::Records { has_rows: true };
    if is_between && !starts_row && (byte.is_ascii_whitespace() || b"[],}".contains(&byte)) {
        if byte == b']' && *within != Within::Document {
            *within = Within::Trailer;
        }
        return !line.is_empty() && byte != b' ';
    }
    let is_structure = scanner.step(byte);
    if line.len() <= MAX_LINE_BYTES {
        line.push(if byte == b'\n' { b' ' } else { byte });
    }
    if is_structure
        && byte == b'['
        && scanner.depth == 2
        && *within == Within::Document
        && let Some(has_rows) = wrapper(line)
    {
        line.clear();
        (*within, scanner.depth) = (Within::Records { has_rows }, 0);
    }
    is_structure && scanner.depth == 0 && matches!(byte, b'}' | b']')
}

impl Read for OnePerLine<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.sent == self.line.len() {
            self.line.clear();
            self.sent = 0;
            self.next_line()?;
        }
        let count = (&self.line[self.sent..]).read(buffer)?;
        self.sent += count;
        Ok(count)
    }
}
