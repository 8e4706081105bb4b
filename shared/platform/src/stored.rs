//! Stored files: bincode inside an envelope. No other module knows the encoding.
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | `cachefit` |
//! | 4 | what the file holds, such as `slic` |
//! | 4 | the version of that format, little-endian |
//! | any | the value |
//! | 8 | XXH3-64 of all the above, little-endian |

use std::sync::Arc;

use bytes::Bytes;
use cachefit_model::minicache::GroupState;
use cachefit_model::policy::Origins;
use cachefit_model::slice::{OscHits, Slice};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{ErrorKind, Result};
use crate::store::Store;

const MAGIC: &[u8; 8] = b"cachefit";
const WAY_BACK: &str = "go back one run with --roll-back (deployed: the action roll_back), or start again with a new --lineage";

/// A value that is stored as a file of its own.
pub trait Stored: Serialize + DeserializeOwned {
    /// What such a file holds.
    const KIND: [u8; 4];
    /// Goes up whenever the encoded form changes.
    const VERSION: u32;

    /// The value in `body`, which an earlier version wrote. By default it is laid out as today's.
    #[doc(hidden)]
    fn from_earlier(_version: u32, body: Body<'_>) -> Option<Self> {
        body.decode()
    }
}

/// What is inside the envelope.
#[doc(hidden)]
pub struct Body<'a>(&'a [u8]);

impl Body<'_> {
    /// The value, if the body is exactly one `T`.
    pub fn decode<T: DeserializeOwned>(self) -> Option<T> {
        let (value, used) =
            bincode::serde::decode_from_slice(self.0, bincode::config::standard()).ok()?;
        (used == self.0.len()).then_some(value)
    }
}

/// A slice with what a mini-cache needs to know about the origins.
#[derive(Serialize, Deserialize)]
pub struct SliceFile {
    /// Their prices and latencies.
    pub origins: Origins,
    /// The accesses.
    pub slice: Arc<Slice>,
}

impl Stored for SliceFile {
    const KIND: [u8; 4] = *b"slic";
    const VERSION: u32 = 2;

    /// Version 1 marks no access as continuing its request, which no mini-cache asks.
    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        body.decode()
    }
}

impl Stored for OscHits {
    const KIND: [u8; 4] = *b"hits";
    const VERSION: u32 = 1;
}

impl Stored for GroupState {
    const KIND: [u8; 4] = *b"mini";
    const VERSION: u32 = 1;
}

/// The file for `value`.
pub fn encode<T: Stored>(value: &T) -> Result<Bytes> {
    encode_as::<T>(value)
}

/// The file for a `T` with the fields in `value`, which may be borrowed.
#[doc(hidden)]
pub fn encode_as<T: Stored>(value: &impl Serialize) -> Result<Bytes> {
    let mut bytes = [&MAGIC[..], &T::KIND, &T::VERSION.to_le_bytes()].concat();
    bincode::serde::encode_into_std_write(
        value,
        &mut Roomy(&mut bytes),
        bincode::config::standard(),
    )
    .map_err(|error| ErrorKind::StoreFailed.because("cannot encode a file", error))?;
    let checksum = xxh3_64(&bytes);
    bytes.extend(checksum.to_le_bytes());
    Ok(bytes.into())
}

/// Leaves room after a large write, so that the few bytes that follow do not copy it again.
struct Roomy<'a>(&'a mut Vec<u8>);

impl std::io::Write for Roomy<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.reserve(bytes.len() + bytes.len() / 64);
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// The value in `bytes`, which came from `place`.
pub fn decode<T: Stored>(bytes: &[u8], place: &str) -> Result<T> {
    let damaged =
        |how: &str| ErrorKind::StateDamaged.error(format!("{place} is damaged: {how}; {WAY_BACK}"));
    let (content, _) = bytes.split_last_chunk::<8>().ok_or_else(|| damaged("it is cut short"))?;
    if !is_sound(bytes) {
        return Err(damaged("its checksum does not match"));
    }
    let versioned = content
        .strip_prefix(MAGIC)
        .and_then(|rest| rest.strip_prefix(&T::KIND))
        .and_then(<[u8]>::split_first_chunk);
    let (version, body) = versioned.ok_or_else(|| damaged("it is another kind of file"))?;
    let version = u32::from_le_bytes(*version);
    if version > T::VERSION {
        let message = format!(
            "{place} has format version {version}, and this release reads up to {}; upgrade cachefit",
            T::VERSION
        );
        return Err(ErrorKind::StateTooNew.error(message));
    }
    let value = if version == T::VERSION {
        Body(body).decode()
    } else {
        T::from_earlier(version, Body(body))
    };
    value.ok_or_else(|| damaged("its content does not decode"))
}

/// Whether `bytes`, of whatever kind, are as they were written.
#[doc(hidden)]
pub fn is_sound(bytes: &[u8]) -> bool {
    bytes.split_last_chunk().is_some_and(|(content, sum)| xxh3_64(content).to_le_bytes() == *sum)
}

/// The bytes under `key`, which must be there.
pub fn fetch(store: &dyn Store, key: &str) -> Result<Bytes> {
    store.get(key)?.ok_or_else(|| {
        ErrorKind::StateMissing.error(format!("{} is missing; {WAY_BACK}", store.place(key)))
    })
}

/// The value under `key`, which must be there.
pub fn load<T: Stored>(store: &dyn Store, key: &str) -> Result<T> {
    decode(&fetch(store, key)?, &store.place(key))
}

/// Stores `value` under `key`.
pub fn save<T: Stored>(store: &dyn Store, key: &str, value: &T) -> Result<()> {
    store.put(key, encode(value)?)
}

/// Stores `value` for [`load_shared`]. Between functions in one process, that copies nothing.
pub fn share<T: Stored + Send + Sync + 'static>(
    store: &dyn Store,
    key: &str,
    value: T,
) -> Result<()> {
    let value = Arc::new(value);
    if store.put_value(key, value.clone()) { Ok(()) } else { save(store, key, &*value) }
}

/// The value under `key`, whether it was saved or shared.
pub fn load_shared<T: Stored + Send + Sync + 'static>(
    store: &dyn Store,
    key: &str,
) -> Result<Arc<T>> {
    store
        .get_value(key)
        .and_then(|value| value.downcast().ok())
        .map_or_else(|| load(store, key).map(Arc::new), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Sample<const V: u32>(u64, String);

    impl<const V: u32> Stored for Sample<V> {
        const KIND: [u8; 4] = *b"test";
        const VERSION: u32 = V;
    }

    #[test]
    fn any_changed_or_missing_byte_is_noticed_and_the_file_is_named() {
        let bytes = encode(&Sample::<1>(7, "seven".into())).unwrap();
        assert_eq!(decode::<Sample<1>>(&bytes, "here").unwrap(), Sample(7, "seven".into()));
        for at in 0..bytes.len() {
            let mut flipped = bytes.to_vec();
            flipped[at] ^= 1;
            for bad in [&flipped[..], &bytes[..at]] {
                let error = decode::<Sample<1>>(bad, "here").unwrap_err();
                assert_eq!(
                    (error.kind, error.to_string().starts_with("here is damaged")),
                    (ErrorKind::StateDamaged, true)
                );
            }
        }
    }

    #[test]
    fn a_later_version_is_told_from_damage() {
        let bytes = encode(&Sample::<2>(7, String::new())).unwrap();
        assert_eq!(decode::<Sample<1>>(&bytes, "here").unwrap_err().kind, ErrorKind::StateTooNew);
    }
}
