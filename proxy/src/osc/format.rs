//! The names of what the OSC stores, and how that maps to the index.

use cachefit_platform::stored::{Body, Stored};
use serde::{Deserialize, Serialize};

use super::table::Row;
use crate::index::{Name, Orders, PackId, Packed, Use, Version};

pub const PACKS_FOLDER: &str = "packs/";
pub const USES_KEY: &str = "block-uses";

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Uses {
    /// The live blocks of each pack, by its id. A pack that is not listed is all live.
    pub packs: Vec<(u64, Vec<Use>)>,
    /// Version 1 ends before this.
    pub orders: Option<Orders>,
}

impl Stored for Uses {
    const KIND: [u8; 4] = *b"uses";
    const VERSION: u32 = 2;

    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        Some(Self { packs: body.decode()?, orders: None })
    }
}

pub fn key_of(pack: PackId) -> String {
    format!("{PACKS_FOLDER}{:016x}.pack", pack.0)
}

/// `None` for a file that is not the proxy's, and so is left alone.
pub fn pack_named(key: &str) -> Option<PackId> {
    let digits = key.strip_prefix(PACKS_FOLDER)?.strip_suffix(".pack")?;
    u64::from_str_radix(digits, 16).ok().map(PackId).filter(|&pack| key_of(pack) == key)
}

pub fn row_of(&Packed { ref version, index, reads, checksum }: &Packed) -> Row {
    Row {
        bucket: version.name.bucket.to_string(),
        key: version.name.key.to_string(),
        version_id: version.name.version_id.as_deref().map(str::to_owned),
        etag: version.etag.to_string(),
        size: version.size,
        block_bytes: version.block_bytes,
        index,
        reads,
        checksum,
    }
}

pub fn packed_of(row: Row) -> Packed {
    let Row { bucket, key, version_id, etag, size, block_bytes, index, reads, checksum } = row;
    let name = Name::new(&bucket, &key, version_id.as_deref()).into();
    let version = Version { name, etag: etag.into(), size, block_bytes }.into();
    Packed { version, index, reads, checksum }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_names_are_packs() {
        assert_eq!(pack_named(&key_of(PackId(0xab))), Some(PackId(0xab)));
        for key in ["packs/ab.pack", "packs/00000000000000AB.pack", "packs/a/00000000000000ab.pack"]
        {
            assert_eq!(pack_named(key), None, "{key}");
        }
    }
}
