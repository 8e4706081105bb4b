//! What every container does.

use std::collections::BTreeSet;

use crate::columns::Layout;
use crate::names::Fields;
use crate::options::Format;
use crate::reading::Reading;
use crate::record::Sink;

/// Lines looked at to recognise a container.
pub(super) const SAMPLE_LINES: usize = 100;

/// What a source was recognised as.
pub(crate) struct About {
    pub formats: BTreeSet<Format>,
    /// What filters can go by.
    pub fields: Fields,
    pub reading: Reading,
}

impl About {
    pub(super) fn of(format: Format, fields: Fields) -> Self {
        Self { formats: [format].into(), fields, reading: Reading::default() }
    }

    /// The container is named beside the vendor, unless it is the one that the vendor delivers.
    pub(super) fn of_layout(layout: &Layout, container: Format) -> Self {
        let is_delivered = matches!(
            (layout.format(), container),
            (Some(Format::Gcs), Format::Csv)
                | (Some(Format::CloudTrail | Format::AzureJson), Format::JsonLines)
        );
        let formats = layout.format().into_iter().chain((!is_delivered).then_some(container));
        Self { formats: formats.collect(), fields: layout.fields, reading: layout.reading.clone() }
    }
}

/// Where in its source some text is.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    /// In the source's first chunk, `sink.line` is the number of lines before the current one.
    pub is_first_chunk: bool,
    /// The last header before it, if headers can change.
    pub header: Option<&'a [u8]>,
}

/// Parses chunks of one source, on any thread and in any order.
pub(crate) trait Parser: Sync {
    fn about(&self) -> About;

    /// Accounts for every line of `text`.
    fn parse(&self, text: &[u8], place: Place<'_>, sink: &mut Sink<'_>);

    /// The last line of `bytes` that names the fields of those after it.
    fn last_header<'a>(&self, _bytes: &'a [u8]) -> Option<&'a [u8]> {
        None
    }

    /// Where the last whole record in `bytes` ends.
    fn last_boundary(&self, bytes: &[u8]) -> Option<usize> {
        memchr::memrchr(b'\n', bytes).map(|at| at + 1)
    }

    /// Where the first record at or after `from` starts, and how many lines come before it.
    fn first_boundary(&self, bytes: &[u8], from: usize) -> (usize, u64) {
        let Some(last_known) = from.checked_sub(1) else { return (0, 0) };
        let start = memchr::memchr(b'\n', &bytes[last_known..]).map_or(bytes.len(), |at| from + at);
        (start, memchr::memchr_iter(b'\n', &bytes[..start]).count() as u64)
    }
}
