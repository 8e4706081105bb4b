//! What a parser makes of a line, and where it puts that.

use std::borrow::Cow;

use cachefit_model::blocks::{BlockSize, MAX_BLOCKS};
use cachefit_model::placing::{Clue, Hint};
use cachefit_model::request::{MAX_OBJECT_BYTES, Op, Request};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::account::{Account, BadLine, EXAMPLES};
use crate::filter::Filters;
use crate::names::Names;
use crate::options::ReadOptions;
use crate::reading::Reading;
use crate::text::{lines, without_bom};

pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;
pub(crate) const TOO_LONG: &str = "a line is longer than the limit of 1 MiB";

/// Why a well-formed line does not concern a cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reason {
    Blank,
    Header,
    Head,
    NotModified,
    Redirect,
    Failed,
    MultipartPart,
    OtherOperation,
    /// The delete of a version or a snapshot, which leaves the object as it is.
    OldVersion,
}

const REASONS: [&str; 9] = [
    "blank",
    "header",
    "head",
    "not_modified",
    "redirect",
    "failed",
    "multipart_part",
    "other_operation",
    "old_version",
];

/// Why a line gives no request.
#[derive(Debug, PartialEq)]
pub(crate) enum Skip {
    Ignored(Reason),
    Malformed(Cow<'static, str>),
    /// The file cannot be read as it stands, whatever its other lines say.
    Fatal(String),
}

impl From<&'static str> for Skip {
    fn from(cause: &'static str) -> Self {
        Self::Malformed(cause.into())
    }
}

impl From<Reason> for Skip {
    fn from(reason: Reason) -> Self {
        Self::Ignored(reason)
    }
}

/// What a request did, as far as the log tells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Get {
        size: Option<u64>,
        offset: Option<u64>,
        length: u64,
        hint: Hint,
    },
    Put {
        size: u64,
    },
    Delete,
    Invalidate,
    /// It reads nothing, and the line is ignored, but later reads may lack the size that it gives.
    Head {
        size: u64,
    },
}

impl Action {
    pub fn get(size: Option<u64>, offset: Option<u64>, length: u64) -> Self {
        Self::Get { size, offset, length, hint: Hint::None }
    }

    /// A read of a whole object.
    pub fn whole(size: u64) -> Self {
        Self::get(Some(size), Some(0), size)
    }

    /// A read in a log that gives only the bytes sent, and does not mark a ranged read.
    pub fn unmarked(length: u64) -> Self {
        Self::Get { size: Some(length), offset: Some(0), length, hint: Hint::Unmarked }
    }

    /// A HEAD, which matters only if it gave the size of the whole object.
    pub fn head(size: Option<u64>, status: Option<u64>) -> Result<Self, Skip> {
        match (size, status) {
            (Some(size @ 1..=MAX_OBJECT_BYTES), Some(200) | None) => Ok(Self::Head { size }),
            _ => Err(Reason::Head.into()),
        }
    }

    /// A write whose size the log may not give.
    pub fn written(size: Option<u64>) -> Self {
        size.map_or(Self::Invalidate, |size| Self::Put { size })
    }
}

/// Collects what one chunk of a source holds. Line numbers count from the chunk's start.
pub(crate) struct Sink<'a> {
    options: &'a ReadOptions,
    filtering: bool,
    /// A request of up to this length is surely not too many blocks.
    few_blocks_bytes: u64,
    pub requests: Vec<Request>,
    /// One for each request, up to the last that has any.
    pub clues: Vec<Clue>,
    account: Account,
    ignored: [u64; REASONS.len()],
    /// Lines so far, counting each of a record that spans several.
    pub line: u64,
    pub fatal: Option<(u64, String)>,
    /// Of the headers within the chunk.
    pub reading: Reading,
}

impl<'a> Sink<'a> {
    pub fn new(options: &'a ReadOptions, expected_requests: usize) -> Self {
        Self {
            options,
            filtering: options.filters != Filters::default(),
            few_blocks_bytes: options
                .block_size
                .and_then(|size| size.0)
                .map_or(u64::MAX, |bytes| bytes.saturating_mul(MAX_BLOCKS - 3)),
            requests: Vec::with_capacity(expected_requests),
            clues: Vec::new(),
            account: Account::default(),
            ignored: Default::default(),
            line: 0,
            fatal: None,
            reading: Reading::default(),
        }
    }

    pub fn needs_user_agent(&self) -> bool {
        self.filtering && self.options.filters.needs_user_agent()
    }

    /// Takes a request from the current line.
    #[inline(always)]
    pub fn request(
        &mut self,
        time_us: u64,
        mut action: Action,
        names: &Names<'_>,
    ) -> Result<(), Skip> {
        if self.filtering {
            let filters = &self.options.filters;
            let (ours, kept) = (filters.keeps_client(names), filters.keeps_object(time_us, names));
            if !kept && matches!(action, Action::Head { .. }) {
                return Err(Reason::Head.into());
            }
            if !kept || (!ours && matches!(action, Action::Get { .. })) {
                self.account.filtered_lines += 1;
                return Ok(());
            }
            if !ours && matches!(action, Action::Put { .. }) {
                action = Action::Invalidate;
            }
        }
        let (op, size, offset, length, hint) = match action {
            Action::Get { size, offset: Some(offset), length, hint } => {
                (Op::Get, size, offset, length, hint)
            }
            Action::Get { size, offset: None, length, .. } if size == Some(length) => {
                (Op::Get, size, 0, length, Hint::None)
            }
            Action::Get { size, offset: None, length, hint } => {
                (Op::GetAnywhere, size, 0, length, hint)
            }
            Action::Put { size } => (Op::Put, Some(size), 0, size, Hint::None),
            Action::Delete => (Op::Delete, None, 0, 0, Hint::None),
            Action::Invalidate => (Op::Invalidate, None, 0, 0, Hint::None),
            Action::Head { size } => (Op::Get, Some(size), 0, 0, Hint::SizeOnly),
        };
        if size.unwrap_or(0).max(offset).max(length) > MAX_OBJECT_BYTES {
            return Err("a size or offset is over the limit of 256 TiB".into());
        }
        let origin = self.options.origins.iter().find(|(bucket, _)| names.is_in(bucket));
        let object = names.object();
        let request = Request {
            time_us,
            object,
            size: size.unwrap_or(0),
            offset,
            length,
            identity: match names.identity {
                [] => 0,
                _ if hint == Hint::SizeOnly => 0,
                text => xxh3_64_with_seed(text, object ^ op as u64) | 1,
            },
            op,
            size_known: size.is_some(),
            origin: origin.map_or(0, |origin| origin.1),
        };
        // Once it has an offset, a read may touch one block more.
        let has_clue = op == Op::GetAnywhere || hint != Hint::None;
        let too_many = |size: BlockSize| size.count(&request) + u64::from(has_clue) > MAX_BLOCKS;
        if length > self.few_blocks_bytes && self.options.block_size.is_some_and(too_many) {
            return Err("the request covers more than the limit of 2^24 blocks; if its size is right, raise --block-size".into());
        }
        if has_clue {
            self.clues.resize(self.requests.len(), Clue::default());
            self.clues.push(Clue::new(hint, names.client(object)));
        }
        self.requests.push(request);
        if hint == Hint::SizeOnly { Err(Reason::Head.into()) } else { Ok(()) }
    }

    /// Takes requests that share the current line. Each counts as a record of its own.
    pub fn requests_of_batch<'n>(
        &mut self,
        time_us: u64,
        batch: impl IntoIterator<Item = (Action, Names<'n>)>,
    ) -> Result<(), Skip> {
        let mut batch = batch.into_iter();
        let (action, names) = batch.next().ok_or(Reason::OtherOperation)?;
        for (action, names) in batch {
            self.account.lines += 1;
            if let Err(skip) = self.request(time_us, action, &names) {
                self.skip(skip);
            }
        }
        self.request(time_us, action, &names)
    }

    /// Accounts for one line, or record, by how its parsing ended.
    #[inline(always)]
    pub fn end_line(&mut self, outcome: Result<(), Skip>) {
        self.line += 1;
        self.account.lines += 1;
        if let Err(skip) = outcome {
            self.skip(skip);
        }
    }

    fn skip(&mut self, skip: Skip) {
        match skip {
            Skip::Ignored(reason) => self.ignored[reason as usize] += 1,
            Skip::Malformed(cause) if self.options.strict => {
                self.skip(Skip::Fatal(format!("{cause} (--strict is on)")))
            }
            Skip::Malformed(cause) => {
                self.account.malformed_lines += 1;
                if self.account.malformed_examples.len() < EXAMPLES {
                    self.account.malformed_examples.push(BadLine {
                        file: String::new(),
                        line: self.line,
                        cause: cause.into(),
                    });
                }
            }
            Skip::Fatal(cause) => _ = self.fatal.get_or_insert((self.line, cause)),
        }
    }

    /// Gives each line of `chunk` that is not blank to `parse`, without the space around it.
    #[inline(always)]
    pub fn each_line(
        &mut self,
        chunk: &[u8],
        mut parse: impl FnMut(&[u8], &mut Self) -> Result<(), Skip>,
    ) {
        for line in lines(chunk) {
            let outcome = match without_bom(line).trim_ascii() {
                _ if line.len() > MAX_LINE_BYTES => Err(TOO_LONG.into()),
                [] => Err(Reason::Blank.into()),
                line => parse(line, self),
            };
            self.end_line(outcome);
        }
    }

    pub fn take_account(&mut self) -> Account {
        let ignored = REASONS.iter().zip(self.ignored).filter(|(_, lines)| *lines > 0);
        let size_only = self.clues.iter().filter(|clue| !clue.is_request()).count();
        Account {
            used_lines: (self.requests.len() - size_only) as u64,
            ignored_lines: ignored.map(|(reason, lines)| ((*reason).to_owned(), lines)).collect(),
            ..std::mem::take(&mut self.account)
        }
    }
}
