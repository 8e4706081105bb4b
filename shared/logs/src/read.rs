//! Reads one source: one core at a time reads and decompresses, while the others parse.

use std::io::Read;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::channel;

use rayon::iter::{ParallelBridge, ParallelIterator};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::account::Account;
use crate::chunks::{Chunk, Chunks};
use crate::companions;
use crate::containers::oracle_general::OracleGeneral;
use crate::containers::{self, About, Parser, Place};
use crate::error::{Cause, LogError, Refusal, Stop};
use crate::input::{self, Source, Stream};
use crate::options::{Format, ReadOptions};
use crate::order::run::{Run, Spool};
use crate::reading::Reading;
use crate::record::Sink;

/// What a source holds.
#[derive(Default)]
pub struct Parsed {
    /// Its requests, in input order from run to run.
    pub runs: Vec<Run>,
    /// Where its lines went.
    pub account: Account,
}

/// All that reading a source gives.
#[doc(hidden)]
#[derive(Default)]
pub struct Whole {
    pub parsed: Parsed,
    pub reading: Reading,
    /// Of its whole content, once that is decompressed and decoded.
    pub digest: u64,
    /// Only from [`read_growing`]. It is no part of `parsed`.
    pub last_line: Option<LastLine>,
}

/// A last line without a line end, which may be half written.
#[doc(hidden)]
pub struct LastLine {
    /// Where in the content it is, without a last character that is cut in two.
    pub bytes: Range<u64>,
    pub parsed: Parsed,
}

/// The part of a source's content to read.
#[derive(Clone, Copy)]
struct Extent {
    known_bytes: u64,
    /// The length so far of one that may still be written to.
    grown_to: Option<u64>,
}

/// What one chunk holds.
pub(crate) struct Piece {
    run: Option<Run>,
    account: Account,
    reading: Reading,
    lines: u64,
    pub fatal: Option<(u64, String)>,
    /// Of its content.
    digest: u64,
    /// Where it is, if it may be half written.
    unfinished: Option<Range<u64>>,
}

impl Piece {
    fn new(mut sink: Sink<'_>, spool: &Spool, digest: u64) -> Result<Self, Cause> {
        let piece = Self::without_requests(&mut sink, digest);
        let run = spool.keep_with_clues(&mut sink.requests, sink.clues).map_err(Cause::Io)?;
        Ok(Self { run, ..piece })
    }

    pub fn without_requests(sink: &mut Sink<'_>, digest: u64) -> Self {
        Self {
            run: None,
            account: sink.take_account(),
            reading: std::mem::take(&mut sink.reading),
            lines: sink.line,
            fatal: sink.fatal.take(),
            digest,
            unfinished: None,
        }
    }
}

/// Reads `source`, but for the records that start in its first `known_bytes` of content.
pub fn read(
    source: &dyn Source,
    options: &ReadOptions,
    spool: &Spool,
    known_bytes: u64,
) -> Result<Parsed, LogError> {
    let whole = read_whole(source, options, spool, known_bytes);
    whole.map(|whole| whole.parsed).map_err(|refusal| refusal.error)
}

/// The same, with how it was read.
#[doc(hidden)]
pub fn read_whole(
    source: &dyn Source,
    options: &ReadOptions,
    spool: &Spool,
    known_bytes: u64,
) -> Result<Whole, Refusal> {
    read_extent(source, options, spool, Extent { known_bytes, grown_to: None })
}

/// Reads the records that start in `bytes` of a source that may still be written to.
#[doc(hidden)]
pub fn read_growing(
    source: &dyn Source,
    options: &ReadOptions,
    spool: &Spool,
    bytes: Range<u64>,
) -> Result<Whole, Refusal> {
    read_extent(
        source,
        options,
        spool,
        Extent { known_bytes: bytes.start, grown_to: Some(bytes.end) },
    )
}

fn read_extent(
    source: &dyn Source,
    options: &ReadOptions,
    spool: &Spool,
    extent: Extent,
) -> Result<Whole, Refusal> {
    let read = || {
        let (about, pieces) = pieces(source, options, spool, extent)?;
        let whole = join(source.name(), about, pieces)?;
        if extent.known_bytes == 0 {
            let mut account = whole.parsed.account.clone();
            whole.last_line.iter().for_each(|line| account.add(line.parsed.account.clone()));
            check_usable(&account)?;
        }
        Ok(whole)
    };
    read().map_err(|stop| match (stop, companions::by_name(source.name())) {
        (stop @ Stop::Cause(Cause::Io(_)), _) | (stop, None) => stop.of_source(source.name()),
        (_, Some(what)) => Stop::Companion(what).of_source(source.name()),
    })
}

#[cfg(all(feature = "parquet", panic = "unwind"))]
fn parquet_pieces(
    stream: Stream<'_>,
    options: &ReadOptions,
    spool: &Spool,
) -> Result<(About, Vec<Piece>), Stop> {
    let mut pieces = Vec::new();
    let mut keep = |sink, digest| Piece::new(sink, spool, digest).map(|piece| pieces.push(piece));
    Ok((containers::parquet::read(stream, options, &mut keep)?, pieces))
}

/// The Parquet library panics on some damaged files. Where a panic aborts, as in the deployed
/// functions, one such file would stop every run.
#[cfg(not(all(feature = "parquet", panic = "unwind")))]
fn parquet_pieces(_: Stream<'_>, _: &ReadOptions, _: &Spool) -> Result<(About, Vec<Piece>), Stop> {
    let why = "this build does not read Parquet; the deployed functions never do, and the command does with its default features: cargo install --locked --path harness";
    Err(Stop::Unsettled(why.to_owned()))
}

fn pieces(
    source: &dyn Source,
    options: &ReadOptions,
    spool: &Spool,
    Extent { known_bytes, grown_to }: Extent,
) -> Result<(About, Vec<Piece>), Stop> {
    let (binary, stream) = input::open(source, options)?;
    if binary == Some(Format::Parquet) {
        return parquet_pieces(stream, options, spool);
    }
    let stream = Box::new(stream.take(grown_to.unwrap_or(u64::MAX)));
    let mut chunks = Chunks::new(stream, grown_to.is_some())?;
    let (parser, about) = parser_for(&chunks, binary, options)?;
    let (stop, (recycle, spares)) = (AtomicBool::new(false), channel());
    let (stop, parser) = (&stop, &*parser);
    let next = move || {
        let chunk = if stop.load(Relaxed) {
            None
        } else {
            chunks.next(parser, spares.try_recv().ok()).transpose()
        };
        stop.fetch_or(matches!(chunk, Some(Err(_))), Relaxed);
        chunk
    };
    let parse = |(index, chunk): (usize, Result<Chunk, Cause>)| {
        let piece = chunk.and_then(|chunk| {
            if chunk.is_unfinished {
                return unfinished_piece(parser, &chunk, options, known_bytes, spool);
            }
            let sink = parse_chunk(parser, &chunk, options, known_bytes);
            let digest = xxh3_64(&chunk.bytes);
            _ = recycle.send(chunk.bytes);
            Piece::new(sink, spool, digest)
        });
        stop.fetch_or(!matches!(piece, Ok(Piece { fatal: None, .. })), Relaxed);
        (index, piece)
    };
    let mut pieces: Vec<_> = std::iter::from_fn(next).enumerate().par_bridge().map(parse).collect();
    pieces.sort_unstable_by_key(|piece| piece.0);
    Ok((about, pieces.into_iter().map(|piece| piece.1).collect::<Result<_, Cause>>()?))
}

/// The parser of a source that starts with `chunks`, and is no Parquet.
pub(crate) fn parser_for<'a>(
    chunks: &Chunks<'_>,
    binary: Option<Format>,
    options: &'a ReadOptions,
) -> Result<(Box<dyn Parser + 'a>, About), Stop> {
    let parser = match binary {
        Some(_) => Box::new(OracleGeneral),
        None => match companions::by_content(chunks.head()?) {
            Some(what) => return Err(Stop::Companion(what)),
            None => containers::choose(chunks.head()?, options)?,
        },
    };
    let about = parser.about();
    options.filters.check(about.fields).map_err(Stop::Unsettled)?;
    Ok((parser, about))
}

pub(crate) fn parse_chunk<'a>(
    parser: &dyn Parser,
    chunk: &Chunk,
    options: &'a ReadOptions,
    known_bytes: u64,
) -> Sink<'a> {
    let mut sink = Sink::new(options, chunk.bytes.len() / 24);
    let known = known_bytes.saturating_sub(chunk.offset).min(chunk.bytes.len() as u64) as usize;
    let (start, lines) = parser.first_boundary(&chunk.bytes, known);
    sink.line = lines;
    let header = parser.last_header(&chunk.bytes[..start]).or(chunk.header.as_deref());
    let place = Place { is_first_chunk: chunk.offset == 0, header };
    parser.parse(&chunk.bytes[start..], place, &mut sink);
    sink
}

/// Half a line is no fault of the log's, so nothing in it is fatal.
fn unfinished_piece(
    parser: &dyn Parser,
    chunk: &Chunk,
    options: &ReadOptions,
    known_bytes: u64,
    spool: &Spool,
) -> Result<Piece, Cause> {
    let lenient = ReadOptions { strict: false, ..options.clone() };
    let sink = parse_chunk(parser, chunk, &lenient, known_bytes);
    let piece = Piece::new(sink, spool, xxh3_64(&chunk.bytes))?;
    // A JSON record shows its own end.
    let is_whole = chunk.bytes.starts_with(b"{")
        && chunk.bytes.trim_ascii_end().ends_with(b"}")
        && piece.account.malformed_lines == 0
        && piece.fatal.is_none();
    let mut sure = &chunk.bytes[..];
    while let Some(before) = sure.strip_suffix("\u{fffd}".as_bytes()) {
        sure = before;
    }
    let is_new = !is_whole && chunk.offset >= known_bytes;
    let unfinished = is_new.then_some(chunk.offset..chunk.offset + sure.len() as u64);
    Ok(Piece { fatal: None, unfinished, ..piece })
}

pub(crate) fn join(
    name: &str,
    About { formats, reading, .. }: About,
    pieces: Vec<Piece>,
) -> Result<Whole, Stop> {
    let account = Account { files: 1, formats, ..Account::default() };
    let mut whole =
        Whole { parsed: Parsed { runs: Vec::new(), account }, reading, ..Whole::default() };
    let mut lines_before = 0;
    for mut piece in pieces {
        if let Some((line, cause)) = piece.fatal {
            return Err(Stop::Unsettled(format!("line {}: {cause}", lines_before + line)));
        }
        for bad in &mut piece.account.malformed_examples {
            (bad.file, bad.line) = (name.to_owned(), lines_before + bad.line);
        }
        lines_before += piece.lines;
        // Where chunks end depends on the content alone.
        whole.digest = xxh3_64_with_seed(&piece.digest.to_le_bytes(), whole.digest);
        if let Some(bytes) = piece.unfinished {
            let parsed = Parsed { runs: Vec::from_iter(piece.run), account: piece.account };
            whole.last_line = Some(LastLine { bytes, parsed });
            break;
        }
        whole.reading.add(piece.reading);
        whole.parsed.account.add(piece.account);
        whole.parsed.runs.extend(piece.run);
    }
    Ok(whole)
}

/// A log of nothing but failed requests is a log. One of nothing but bad lines is not.
fn check_usable(account: &Account) -> Result<(), Cause> {
    match account.malformed_examples.first() {
        _ if account.record_lines() > account.malformed_lines => Ok(()),
        Some(bad) => {
            Err(Cause::Unreadable(format!("no usable line; line {}: {}", bad.line, bad.cause)))
        }
        None => Err(Cause::Empty),
    }
}
