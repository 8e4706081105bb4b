//! Splits one record of delimited text into cells.
//!
//! A CSV library reads a stream, where one stray quote swallows every line after it. Here a bad
//! line costs only itself, and a line without quotes is split without copying.

/// The cells of the record last split.
#[derive(Default)]
pub(crate) struct Cells {
    /// Start, end, and whether they index `unescaped` rather than the record.
    spans: Vec<(usize, usize, bool)>,
    unescaped: Vec<u8>,
}

/// The top bit of each byte of `word` that equals `byte`. Cells are too short for a vector search
/// to pay, so eight bytes are compared at a time in a register.
#[inline]
fn places_of(byte: u8, word: u64) -> u64 {
    const LOW_BITS: u64 = 0x7F7F_7F7F_7F7F_7F7F;
    let differences = word ^ u64::from_ne_bytes([byte; 8]);
    !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS)
}

impl Cells {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell of `record`, or nothing if it has no such cell.
    #[inline]
    pub fn get<'a>(&'a self, record: &'a [u8], index: usize) -> &'a [u8] {
        match self.spans.get(index) {
            Some(&(start, end, false)) => &record[start..end],
            Some(&(start, end, true)) => &self.unescaped[start..end],
            None => &[],
        }
    }

    pub fn all<'a>(&'a self, record: &'a [u8]) -> Vec<&'a [u8]> {
        (0..self.len()).map(|index| self.get(record, index)).collect()
    }

    /// Whether the cell stood in quotes.
    pub fn quoted(&self, index: usize) -> bool {
        self.spans.get(index).is_some_and(|span| span.2)
    }

    /// Splits at every `delimiter`, and says whether there was a quote.
    #[inline(always)]
    pub fn split_unquoted(&mut self, record: &[u8], delimiter: u8) -> bool {
        self.spans.clear();
        let (mut start, mut quotes) = (0, 0);
        let mut scan = |offset: usize, word: u64| {
            quotes |= places_of(b'"', word);
            let mut places = places_of(delimiter, word);
            while places != 0 {
                let at = offset + places.trailing_zeros() as usize / 8;
                self.spans.push((start, at, false));
                (start, places) = (at + 1, places & (places - 1));
            }
        };
        let (words, rest) = record.as_chunks();
        words
            .iter()
            .enumerate()
            .for_each(|(index, word)| scan(index * 8, u64::from_le_bytes(*word)));
        scan(
            record.len() - rest.len(),
            match record.last_chunk() {
                Some(last) => {
                    (u128::from(u64::from_le_bytes(*last)) >> (64 - 8 * rest.len())) as u64
                }
                None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
            },
        );
        self.spans.push((start, record.len(), false));
        quotes != 0
    }

    /// Splits as RFC 4180 does, allowing spaces around quotes. False if a quote is left open.
    #[inline]
    pub fn split(&mut self, record: &[u8], delimiter: u8) -> bool {
        !self.split_unquoted(record, delimiter) || self.split_quoted(record, delimiter)
    }

    fn split_quoted(&mut self, record: &[u8], delimiter: u8) -> bool {
        self.spans.clear();
        self.unescaped.clear();
        let cell_end = |from: usize| {
            memchr::memchr(delimiter, &record[from..]).map_or(record.len(), |at| from + at)
        };
        let mut start = 0;
        while start <= record.len() {
            let mut at = start + record[start..].iter().take_while(|&&byte| byte == b' ').count();
            if record.get(at) != Some(&b'"') {
                self.spans.push((start, cell_end(start), false));
                start = cell_end(start) + 1;
                continue;
            }
            let first = self.unescaped.len();
            while record.get(at) == Some(&b'"') {
                let Some(length) = memchr::memchr(b'"', &record[at + 1..]) else { return false };
                self.unescaped.extend_from_slice(&record[at + 1..][..length]);
                at += length + 2;
                if record.get(at) == Some(&b'"') {
                    self.unescaped.push(b'"');
                }
            }
            self.unescaped.extend_from_slice(record[at..cell_end(at)].trim_ascii_end());
            self.spans.push((first, self.unescaped.len(), true));
            start = cell_end(at) + 1;
        }
        true
    }
}
