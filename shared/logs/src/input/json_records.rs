//! Rewrites JSON documents as JSON Lines, without holding more than one record.
//!
//! It takes arrays of records, CloudTrail's and Azure's `{"Records": [...]}`, indented records,
//! and any number of those one after another.

use std::io::{self, BufRead, BufReader, Read};

use super::{MAX_LINE_BYTES, Stream};

fn is_wrapper(start: &[u8]) -> bool {
    let packed =
        start.iter().filter(|byte| !byte.is_ascii_whitespace()).map(u8::to_ascii_lowercase);
    packed.take(12).eq(*b"{\"records\":[")
}

/// Whether text that starts with `head` is JSON, but not one record to a line.
pub(super) fn is_document(head: &[u8]) -> bool {
    match head.trim_ascii_start() {
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [b'{' | b']', ..]),
        [b'{', b'\r' | b'\n', ..] => true,
        start => is_wrapper(start),
    }
}

pub(super) struct OnePerLine<'a> {
    stream: BufReader<Stream<'a>>,
    line: Vec<u8>,
    sent: usize,
}

impl<'a> OnePerLine<'a> {
    pub fn new(stream: Stream<'a>) -> Self {
        Self { stream: BufReader::with_capacity(1 << 16, stream), line: Vec::new(), sent: 0 }
    }

    /// Reads up to the end of the next record. What is no record comes out as a line of its own.
    fn next_line(&mut self) -> io::Result<()> {
        let (mut depth, mut in_string, mut escaped, mut done) = (0_usize, false, false, false);
        while !done && self.line.len() <= MAX_LINE_BYTES {
            let buffer = self.stream.fill_buf()?;
            done = buffer.is_empty();
            let mut used = 0;
            while !done && let Some(&byte) = buffer.get(used) {
                used += 1;
                if in_string && byte != b'\n' {
                    (in_string, escaped) = (escaped || byte != b'"', !escaped && byte == b'\\');
                    self.line.push(byte);
                    continue;
                }
                if depth == 0
                    && (byte.is_ascii_whitespace() || matches!(byte, b'[' | b']' | b',' | b'}'))
                {
                    done = !self.line.is_empty() && byte != b' ';
                    continue;
                }
                in_string = byte == b'"';
                self.line.push(if byte == b'\n' { b' ' } else { byte });
                match byte {
                    b'[' if depth == 1 && self.line.len() < 64 && is_wrapper(&self.line) => {
                        self.line.clear();
                        depth = 0;
                    }
                    b'{' => depth += 1,
                    b'}' => (depth, done) = (depth - 1, depth == 1),
                    _ => {}
                }
            }
            self.stream.consume(used);
        }
        if !self.line.is_empty() {
            self.line.push(b'\n');
        }
        Ok(())
    }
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
