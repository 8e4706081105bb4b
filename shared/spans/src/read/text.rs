//! From a file's bytes to text that a JSON parser takes, a piece at a time.

use std::io::{ErrorKind, Read};

use cachefit_logs::Cause;

/// A line and the bytes before this place on it, both from 0.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    pub line: usize,
    pub column: usize,
}

impl Position {
    fn after(self, text: &str) -> Self {
        let Some(last) = memchr::memrchr(b'\n', text.as_bytes()) else {
            return Self { column: self.column + text.len(), ..self };
        };
        let lines = memchr::memchr_iter(b'\n', text.as_bytes()).count();
        Self { line: self.line + lines, column: text.len() - last - 1 }
    }
}

/// Holds what has been read and not yet taken.
pub(super) struct Text<'a> {
    /// Until its end.
    stream: Option<Box<dyn Read + Send + 'a>>,
    piece_bytes: usize,
    /// Read, but after the last place where a piece may end.
    waiting: Vec<u8>,
    decoded_bytes: usize,
    held: String,
    taken: usize,
    /// Of the start of `held`.
    start: Position,
    first_bad_byte: Option<usize>,
    is_cut_short: bool,
}

impl<'a> Text<'a> {
    pub fn new(stream: Box<dyn Read + Send + 'a>, piece_bytes: usize) -> Self {
        Self {
            stream: Some(stream),
            piece_bytes,
            waiting: Vec::new(),
            decoded_bytes: 0,
            held: String::new(),
            taken: 0,
            start: Position::default(),
            first_bad_byte: None,
            is_cut_short: false,
        }
    }

    pub fn rest(&self) -> &str {
        &self.held[self.taken..]
    }

    pub fn advance(&mut self, bytes: usize) {
        self.taken += bytes;
    }

    /// Puts `{` in the place of the comma that comes next, so that the members after it are an object.
    pub fn reopen_object(&mut self) {
        self.held.replace_range(self.taken..=self.taken, "{");
    }

    /// It goes through all that is held, so it is for errors only.
    pub fn position(&self) -> Position {
        self.start.after(&self.held[..self.taken])
    }

    /// Passes white space, and gives the byte after it.
    pub fn peek(&mut self) -> Result<Option<u8>, Cause> {
        loop {
            self.taken = self.held.len() - self.rest().trim_start().len();
            let next = self.rest().bytes().next();
            if next.is_some() || !self.read_more()? {
                return Ok(next);
            }
        }
    }

    /// Takes the rest of the line.
    pub fn line(&mut self) -> Result<Option<&str>, Cause> {
        let length = loop {
            match self.rest().find('\n') {
                Some(end) => break end + 1,
                None if self.read_more()? => {}
                None => break self.rest().len(),
            }
        };
        self.taken += length;
        Ok((length > 0).then(|| &self.held[self.taken - length..self.taken]))
    }

    /// False once there is no more. Pieces grow with what is left over, so that parsing that again
    /// stays a small share of the work.
    pub fn read_more(&mut self) -> Result<bool, Cause> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        self.start = self.start.after(&self.held[..self.taken]);
        self.held.drain(..std::mem::take(&mut self.taken));
        let wanted = self.piece_bytes.max(2 * (self.held.len() + self.waiting.len()));
        let is_last = match stream.take(wanted as u64).read_to_end(&mut self.waiting) {
            Ok(bytes) => bytes < wanted,
            // A decoder's own, where a compressed file is still being written.
            Err(error)
                if error.kind() == ErrorKind::UnexpectedEof
                    && !error.get_ref().is_some_and(|inner| inner.is::<Cause>()) =>
            {
                self.is_cut_short = true;
                true
            }
            Err(error) => return Err(error.into()),
        };
        self.stream.take_if(|_| is_last);
        // These bytes are within no character, escape or number.
        let last_mark = memchr::memrchr3(b',', b'}', b'\n', &self.waiting);
        self.decode(if is_last { self.waiting.len() } else { last_mark.map_or(0, |at| at + 1) });
        Ok(true)
    }

    fn decode(&mut self, bytes: usize) {
        let piece = &mut self.waiting[..bytes];
        replace_lone_surrogates(piece);
        match str::from_utf8(piece) {
            Ok(text) => self.held.push_str(text),
            Err(error) => {
                self.first_bad_byte.get_or_insert(self.decoded_bytes + error.valid_up_to() + 1);
                self.held.push_str(&String::from_utf8_lossy(piece));
            }
        }
        self.decoded_bytes += bytes;
        self.waiting.drain(..bytes);
    }

    #[cfg(test)]
    pub fn most_held_bytes(&self) -> usize {
        self.held.capacity()
    }

    /// What was wrong with it so far, for a warning.
    pub fn flaws(&self) -> impl Iterator<Item = String> {
        let misspelt = |at| format!("byte {at} is not UTF-8, so a name may be misspelt");
        let cut = || "it is cut short, and its end is missing".to_owned();
        self.first_bad_byte.map(misspelt).into_iter().chain(self.is_cut_short.then(cut))
    }
}

/// An SDK that cuts a long value short may leave half of a pair of escapes.
fn replace_lone_surrogates(bytes: &mut [u8]) {
    let half = |bytes: &[u8], at: usize| match bytes.get(at..at + 6)? {
        [b'\\', b'u', b'd' | b'D', b'8' | b'9' | b'a' | b'b' | b'A' | b'B', ..] => Some(0),
        [b'\\', b'u', b'd' | b'D', b'c'..=b'f' | b'C'..=b'F', ..] => Some(1),
        _ => None,
    };
    let mut at = 0;
    while let Some(found) = bytes.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        match [at, at + 6].map(|at| half(bytes, at)) {
            [Some(0), Some(1)] => at += 6,
            [Some(_), _] => bytes[at + 2..at + 6].copy_from_slice(b"fffd"),
            [None, _] => {}
        }
        at += 2;
    }
}
