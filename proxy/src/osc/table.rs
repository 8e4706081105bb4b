//! The head of a pack: the length of its table in four bytes, little-endian, and the table. The
//! blocks follow it. Changing a row needs a new version, and a reader for the old one.

use bytes::Bytes;
use cachefit_platform::ErrorKind;
use cachefit_platform::stored::{self, Stored};
use serde::{Deserialize, Serialize};

/// A block must fit in memory several times over.
pub const MAX_BLOCK_BYTES: u64 = 256 << 20;
const MAX_TABLE_BYTES: u32 = 1 << 20;
const LENGTH_BYTES: u64 = 4;

#[derive(Serialize, Deserialize)]
struct Table(Vec<Row>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub bucket: String,
    pub key: String,
    pub version_id: Option<String>,
    pub etag: String,
    pub size: u64,
    pub block_bytes: u64,
    pub index: u64,
    pub reads: u8,
    pub checksum: u64,
}

impl Stored for Table {
    const KIND: [u8; 4] = *b"pack";
    const VERSION: u32 = 1;
}

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    Damaged,
    /// A later release wrote it.
    TooNew,
}

pub fn encode_head(rows: Vec<Row>) -> cachefit_platform::Result<Bytes> {
    let table = stored::encode(&Table(rows))?;
    Ok([&(table.len() as u32).to_le_bytes()[..], &table].concat().into())
}

/// The length of the head of a pack that starts with `start`.
pub fn head_bytes(start: &[u8]) -> Result<u64, Unreadable> {
    let table_bytes = start.first_chunk().map(|bytes| u32::from_le_bytes(*bytes));
    let table_bytes =
        table_bytes.filter(|&bytes| bytes <= MAX_TABLE_BYTES).ok_or(Unreadable::Damaged)?;
    Ok(LENGTH_BYTES + u64::from(table_bytes))
}

/// The rows of a pack that starts with `start`. Each one's block lies within its object.
pub fn decode_head(start: &[u8]) -> Result<Vec<Row>, Unreadable> {
    let table = start.get(LENGTH_BYTES as usize..head_bytes(start)? as usize);
    let Table(rows) = decode(table.ok_or(Unreadable::Damaged)?)?;
    let is_within = |row: &Row| {
        (1..=MAX_BLOCK_BYTES).contains(&row.block_bytes)
            && row.index < row.size.div_ceil(row.block_bytes)
    };
    rows.iter().all(is_within).then_some(rows).ok_or(Unreadable::Damaged)
}

pub fn decode<T: Stored>(bytes: &[u8]) -> Result<T, Unreadable> {
    stored::decode(bytes, "").map_err(|error| match error.kind {
        ErrorKind::StateTooNew => Unreadable::TooNew,
        _ => Unreadable::Damaged,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(index: u64) -> Row {
        Row { key: "é/\n".into(), size: 2500, block_bytes: 1000, index, ..Row::default() }
    }

    #[test]
    fn any_changed_or_missing_byte_of_a_head_is_noticed() {
        let head = encode_head(vec![row(0), row(2)]).unwrap();
        assert_eq!(decode_head(&head), Ok(vec![row(0), row(2)]));
        for at in 0..head.len() {
            let mut changed = [&head[..], &[0; 300]].concat();
            changed[at] ^= 1;
            assert_eq!(decode_head(&changed), Err(Unreadable::Damaged));
            assert_eq!(decode_head(&head[..at]), Err(Unreadable::Damaged));
        }
    }

    #[test]
    fn a_block_lies_within_its_object() {
        assert_eq!(decode_head(&encode_head(vec![row(3)]).unwrap()), Err(Unreadable::Damaged));
    }
}
