//! From a source's raw bytes to text: decompression and decoding, done once for every format.

mod json_records;
pub(crate) mod seen;

use std::io::{self, BufReader, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_model::units;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::Cause;
use crate::options::{Format, ReadOptions};
use crate::record::MAX_LINE_BYTES;

pub(crate) const ORACLE_RECORD_BYTES: usize = 24;
/// The most that one source may hold once decompressed: 4 TiB.
const MAX_BYTES: u64 = 1 << 42;
/// Logs shrink 5 to 50 times. Past `RATIO_FROM_BYTES`, this much is a decompression bomb.
const MAX_RATIO: u64 = 800;
const RATIO_FROM_BYTES: u64 = 256 * units::MIB;
/// A line or a record is passed over if it is too long, unless it is longer than this.
pub(crate) const MAX_SKIPPED_BYTES: usize = 64 << 20;
pub(crate) const ENDLESS: &str = "a line has no end within 64 MiB";
const PEEK_BYTES: usize = 4096;

pub(crate) type Stream<'a> = Box<dyn Read + Send + 'a>;

/// A file, log object or stream.
pub trait Source: Sync {
    /// What to call it in messages.
    fn name(&self) -> &str;

    /// Its bytes, from the start.
    fn open(&self) -> io::Result<Box<dyn Read + Send + '_>>;
}

/// A name and bytes in memory.
pub struct Memory<'a>(pub &'a str, pub &'a [u8]);

impl Source for Memory<'_> {
    fn name(&self) -> &str {
        self.0
    }

    fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        Ok(Box::new(self.1))
    }
}

/// Counts the source's bytes, and marks its failures as its own.
struct Raw<'a>(Stream<'a>, Arc<AtomicU64>);

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count =
            self.0.read(buffer).map_err(|error| io::Error::new(error.kind(), Cause::Io(error)))?;
        self.1.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

struct Limited<'a> {
    stream: Stream<'a>,
    raw_bytes: Arc<AtomicU64>,
    bytes: u64,
    max_bytes: u64,
}

impl Read for Limited<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.bytes += count as u64;
        let refusal = if self.bytes > self.max_bytes {
            format!(
                "it holds more than the limit of {}; split it",
                units::bytes(self.max_bytes as f64)
            )
        } else if self.bytes > RATIO_FROM_BYTES
            && self.bytes / MAX_RATIO > self.raw_bytes.load(Relaxed)
        {
            format!(
                "it decompresses to more than the limit of {MAX_RATIO} times its size; if it is a log, decompress it first"
            )
        } else {
            return Ok(count);
        };
        Err(io::Error::other(Cause::Unreadable(refusal)))
    }
}

/// Turns the line ends of old Macs into line feeds.
struct CarriageReturns<'a>(Stream<'a>);

impl Read for CarriageReturns<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        buffer[..count].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(count)
    }
}

/// The first bytes of `stream`, and all of it.
fn peek(stream: Stream<'_>) -> io::Result<(Vec<u8>, Stream<'_>)> {
    peek_at(stream, PEEK_BYTES)
}

fn peek_at(mut stream: Stream<'_>, bytes: usize) -> io::Result<(Vec<u8>, Stream<'_>)> {
    let mut head = Vec::with_capacity(PEEK_BYTES);
    stream.by_ref().take(bytes as u64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// That format has no header. Its giveaway is the next access: -1, the maximum, or a small number.
fn is_oracle_general(head: &[u8]) -> bool {
    let plausible = |record: &[u8; ORACLE_RECORD_BYTES]| {
        matches!(
            record[16..],
            [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff | 0x7f] | [_, _, _, _, _, 0, 0, 0]
        )
    };
    let records = head.as_chunks().0;
    records.iter().all(plausible) && records.iter().any(|record| record[12..16] != [0; 4])
}

/// Opens `source`. Returns the format if it is a binary one; otherwise the stream is lines of
/// UTF-8, or of some code page that extends ASCII.
pub(crate) fn open<'a>(
    source: &'a dyn Source,
    options: &ReadOptions,
) -> Result<(Option<Format>, Stream<'a>), Cause> {
    let (head, stream) = decompressed(source, options.max_bytes.unwrap_or(MAX_BYTES))?;
    match options.format {
        Some(Format::Parquet | Format::OracleGeneral) => Ok((options.format, stream)),
        None if head.starts_with(b"PAR1") => Ok((Some(Format::Parquet), stream)),
        None if is_oracle_general(&head) => Ok((Some(Format::OracleGeneral), stream)),
        _ => Ok((None, lines(decoded(&head, stream, options)?)?)),
    }
}

/// `source` decompressed, and in UTF-8 if it marks another encoding.
#[doc(hidden)]
pub fn open_text(source: &dyn Source, max_bytes: u64) -> Result<Stream<'_>, Cause> {
    let (head, stream) = decompressed(source, max_bytes)?;
    decoded(&head, stream, &ReadOptions::default())
}

/// With its first bytes.
fn decompressed(source: &dyn Source, max_bytes: u64) -> Result<(Vec<u8>, Stream<'_>), Cause> {
    let raw_bytes = Arc::new(AtomicU64::new(0));
    let (mut head, mut stream) =
        peek(Box::new(Raw(source.open().map_err(Cause::Io)?, raw_bytes.clone())))?;
    // A download is now and then compressed a second time.
    for _ in 0..2 {
        let buffered = |stream| BufReader::with_capacity(1 << 16, stream);
        (head, stream) = match head[..] {
            [0x1f, 0x8b, 8, ..] => {
                peek(Box::new(flate2::bufread::MultiGzDecoder::new(buffered(stream))))?
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                peek(Box::new(zstd::Decoder::with_buffer(buffered(stream))?))?
            }
            _ => break,
        };
    }
    Ok((head, Box::new(Limited { stream, raw_bytes, bytes: 0, max_bytes })))
}

fn decoded<'a>(
    head: &[u8],
    stream: Stream<'a>,
    options: &ReadOptions,
) -> Result<Stream<'a>, Cause> {
    let unsupported = |what: &str, fix: &str| {
        Err(Cause::Unrecognised(format!("it is {what}, which cachefit does not read; {fix}")))
    };
    let encoding = match head {
        [b'P', b'K', 3, 4, ..] => {
            return unsupported("a zip archive or a workbook", "unpack it, or save it as CSV");
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] | [0xfd, b'7', b'z', b'X', ..] => {
            return unsupported("bzip2 or xz", "decompress it into standard input");
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return unsupported("UTF-32", "save it as UTF-8");
        }
        _ if head.get(257..262) == Some(b"ustar") => {
            return unsupported("a tar archive", "unpack it");
        }
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => options.encoding.map(|encoding| encoding.0),
    };
    Ok(match encoding {
        None if !head.starts_with("\u{feff}".as_bytes()) => stream,
        _ => Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .bom_override(true)
                .utf8_passthru(true)
                .strip_bom(true)
                .build(stream),
        ),
    })
}

/// With a record on each.
fn lines(text: Stream<'_>) -> Result<Stream<'_>, Cause> {
    let (mut head, mut stream) = peek(text)?;
    if head.split_last().is_some_and(|(_, rest)| rest.contains(&b'\r')) && !head.contains(&b'\n') {
        (head, stream) = peek(Box::new(CarriageReturns(stream)))?;
    }
    // Only the end of its first record shows how JSON is laid out.
    if head.trim_ascii_start().starts_with(b"{") && !head.contains(&b'\n') {
        (head, stream) = peek_at(stream, MAX_LINE_BYTES)?;
    }
    Ok(if json_records::is_document(&head) {
        Box::new(json_records::OnePerLine::new(stream))
    } else {
        stream
    })
}
