//! The collector's own way to compress a file.

use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cachefit_logs::Source;

use super::MAX_FILE_BYTES;

const ZSTD: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// The collector's file exporter puts four bytes of length before each zstd frame. This drops them.
pub(super) struct Unframed<'a> {
    source: &'a dyn Source,
    /// The bytes after the last whole frame.
    lost: AtomicUsize,
}

impl<'a> Unframed<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, lost: 0.into() }
    }

    /// Known once it has been opened.
    pub fn flaw(&self) -> Option<String> {
        let lost = self.lost.load(Relaxed);
        (lost > 0).then(|| format!("a batch is cut short, and the last {lost} bytes are left out"))
    }
}

impl Source for Unframed<'_> {
    fn name(&self) -> &str {
        self.source.name()
    }

    fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        let (mut stream, mut bytes) = (self.source.open()?, Vec::new());
        stream.by_ref().take(8).read_to_end(&mut bytes)?;
        if bytes.get(4..) != Some(&ZSTD) {
            return Ok(Box::new(Cursor::new(bytes).chain(stream)));
        }
        stream.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        let (mut frames, mut rest) = (Vec::new(), &bytes[..]);
        while let Some((length, after)) = rest.split_first_chunk()
            && let Some((frame, after)) =
                after.split_at_checked(u32::from_be_bytes(*length) as usize)
        {
            frames.extend(frame);
            rest = after;
        }
        self.lost.store(rest.len(), Relaxed);
        Ok(Box::new(Cursor::new(frames)))
    }
}
