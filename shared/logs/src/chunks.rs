//! Cuts a stream into chunks of whole records, for the cores to share.

use std::io::Read;

use crate::containers::Parser;
use crate::error::Cause;
use crate::input::{ENDLESS, MAX_SKIPPED_BYTES, Stream};
use crate::record::{MAX_LINE_BYTES, TOO_LONG};

/// Large enough to make sharing cheap, small enough to stay in cache.
const CHUNK_BYTES: usize = MAX_LINE_BYTES + 2;

pub(crate) struct Chunk {
    /// Where in the stream it starts.
    pub offset: u64,
    pub bytes: Vec<u8>,
    /// The last header before it, if headers can change.
    pub header: Option<Vec<u8>>,
    /// Whether it is what a growing stream has after its last whole record.
    pub is_unfinished: bool,
}

pub(crate) struct Chunks<'a> {
    stream: Stream<'a>,
    buffer: Vec<u8>,
    offset: u64,
    ended: bool,
    header: Option<Vec<u8>>,
    /// Whether its end may be in the middle of a record.
    is_growing: bool,
    /// Whether its last whole record has been given out.
    is_past_records: bool,
}

impl<'a> Chunks<'a> {
    pub fn new(stream: Stream<'a>, is_growing: bool) -> Result<Self, Cause> {
        let mut chunks = Self {
            stream,
            buffer: Vec::new(),
            offset: 0,
            ended: false,
            header: None,
            is_growing,
            is_past_records: false,
        };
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

    /// `spare` gives the bytes of a chunk that is done with, since fresh pages are dear.
    pub fn next(
        &mut self,
        parser: &dyn Parser,
        spare: Option<Vec<u8>>,
    ) -> Result<Option<Chunk>, Cause> {
        if !self.ended {
            self.fill()?;
        }
        let end = match (self.ended && !self.is_growing, self.is_past_records) {
            (true, _) => Some(self.buffer.len()),
            (false, true) => None,
            (false, false) => parser.last_boundary(&self.buffer).filter(|&end| end > 0),
        };
        if end.is_none() && !self.ended {
            return self.long_line().map(Some);
        }
        let (end, is_unfinished) = (end.unwrap_or(self.buffer.len()), end.is_none());
        self.is_past_records = self.ended;
        let mut rest = spare.unwrap_or_default();
        rest.clear();
        rest.reserve(if self.ended { 0 } else { CHUNK_BYTES });
        rest.extend_from_slice(&self.buffer[end..]);
        self.buffer.truncate(end);
        let bytes = std::mem::replace(&mut self.buffer, rest);
        let header = self.header.clone();
        self.header = parser.last_header(&bytes).map(<[u8]>::to_vec).or(self.header.take());
        let chunk = Chunk { offset: self.offset, bytes, header, is_unfinished };
        self.offset += end as u64;
        Ok((end > 0).then_some(chunk))
    }

    /// The start of a line that fills the buffer. The rest of it is passed over.
    fn long_line(&mut self) -> Result<Chunk, Cause> {
        let bytes = std::mem::take(&mut self.buffer);
        let mut line_bytes = bytes.len();
        loop {
            self.fill()?;
            let end = memchr::memchr(b'\n', &self.buffer).map(|at| at + 1);
            line_bytes += self.buffer.drain(..end.unwrap_or(self.buffer.len())).len();
            if end.is_some() || self.ended {
                break;
            } else if line_bytes > MAX_SKIPPED_BYTES {
                return Err(Cause::Unreadable(ENDLESS.to_owned()));
            }
        }
        let chunk =
            Chunk { offset: self.offset, bytes, header: self.header.clone(), is_unfinished: false };
        self.offset += line_bytes as u64;
        Ok(chunk)
    }
}
