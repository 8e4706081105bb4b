//! From a file's bytes to text that a JSON parser takes.

use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cachefit_logs::{Cause, Source};
use cachefit_model::units::GIB;

/// A file is held in memory while it is read.
const MAX_FILE_BYTES: u64 = 4 * GIB;
const ZSTD: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// The collector's file exporter puts four bytes of length before each zstd frame. This drops them.
struct Unframed<'a> {
    source: &'a dyn Source,
    /// The bytes after the last whole frame.
    lost: AtomicUsize,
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

/// With what was wrong with it, for a warning.
pub(super) fn text_of(source: &dyn Source) -> Result<(String, Vec<String>), Cause> {
    let source = Unframed { source, lost: 0.into() };
    let (mut bytes, mut flaws) = (cachefit_logs::whole_text(&source, MAX_FILE_BYTES)?, Vec::new());
    let lost = source.lost.into_inner();
    flaws.extend(
        (lost > 0).then(|| format!("a batch is cut short, and the last {lost} bytes are left out")),
    );
    replace_lone_surrogates(&mut bytes);
    let text = String::from_utf8(bytes).unwrap_or_else(|error| {
        let at = error.utf8_error().valid_up_to() + 1;
        flaws.push(format!("byte {at} is not UTF-8, so a name may be misspelt"));
        String::from_utf8_lossy(error.as_bytes()).into_owned()
    });
    Ok((text, flaws))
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
