//! Cuts a stream into chunks of whole records, for the cores to share.

use std::io::Read;

use super::{MAX_LINE_BYTES, Stream};
use crate::error::Cause;
use crate::formats::Parser;
use crate::record::TOO_LONG;

/// Large enough to make sharing cheap, small enough to stay in cache.
const CHUNK_BYTES: usize = MAX_LINE_BYTES + 2;

pub(crate) struct Chunk {
    /// Where in the stream it starts.
    pub offset: u64,
    pub bytes: Vec<u8>,
}

pub(crate) struct Chunks<'a> {
    stream: Stream<'a>,
    buffer: Vec<u8>,
    offset: u64,
    ended: bool,
}

impl<'a> Chunks<'a> {
    pub fn new(stream: Stream<'a>) -> Result<Self, Cause> {
        let mut chunks = Self { stream, buffer: Vec::new(), offset: 0, ended: false };
        chunks.fill()?;
        Ok(chunks)
    }

    /// The whole lines at the start of the stream, to recognise it by.
    pub fn head(&self) -> Result<&[u8], Cause> {
        match memchr::memrchr(b'\n', &self.buffer) {
            _ if self.ended => Ok(&self.buffer),
            Some(last) => Ok(&self.buffer[..=last]),
            None => Err(Cause::Unreadable(TOO_LONG.to_owned())),
        }
    }

    fn fill(&mut self) -> Result<(), Cause> {
        let wanted = CHUNK_BYTES - self.buffer.len();
        self.ended =
            self.stream.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)? < wanted;
        Ok(())
    }

    pub fn next(&mut self, parser: &dyn Parser) -> Result<Option<Chunk>, Cause> {
        if !self.ended {
            self.fill()?;
        }
        let end =
            if self.ended { Some(self.buffer.len()) } else { parser.last_boundary(&self.buffer) };
        let end = end.ok_or_else(|| Cause::Unreadable(TOO_LONG.to_owned()))?;
        let mut rest = Vec::with_capacity(if self.ended { 0 } else { CHUNK_BYTES });
        rest.extend_from_slice(&self.buffer[end..]);
        self.buffer.truncate(end);
        let chunk = Chunk { offset: self.offset, bytes: std::mem::replace(&mut self.buffer, rest) };
        self.offset += end as u64;
        Ok((end > 0).then_some(chunk))
    }
}
