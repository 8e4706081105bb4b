//! A block as a key and a value. The key has no ETag, so a new version replaces an old one, and a
//! reader can ask whether anything is there before it knows the version. The value has it in full.

use bytes::Bytes;

use crate::block::{Block, Filling};
use crate::index::{Name, Version};

/// `origin` tells apart stores that have the same names. Names are encoded, so they hold no hash tag.
pub fn key(origin: u64, name: &Name, block_bytes: u64, index: u64) -> String {
    format!("cachefit:1:{origin:016x}:{block_bytes}:{index}:{}", name.target().encoded())
}

fn head(version: &Version) -> Vec<u8> {
    let sizes = [version.size, version.etag.len() as u64].map(u64::to_le_bytes);
    [sizes.as_flattened(), version.etag.as_bytes()].concat()
}

pub fn value(version: &Version, index: u64, block: &Block) -> Vec<u8> {
    let mut value = head(version);
    value.reserve_exact(8 + block.len as usize);
    value.extend(version.checksum(index, block).to_le_bytes());
    block.pieces().iter().for_each(|piece| value.extend_from_slice(piece));
    value
}

pub enum Unusable {
    OtherVersion,
    Damaged,
}

pub fn block(version: &Version, index: u64, value: Bytes) -> Result<Block, Unusable> {
    let rest = value.strip_prefix(&head(version)[..]).ok_or(Unusable::OtherVersion)?;
    let (checksum, bytes) = rest.split_first_chunk().ok_or(Unusable::Damaged)?;
    let mut bytes = value.slice_ref(bytes);
    let block = Filling::new(version.length_of(index)).take_from(&mut bytes);
    block
        .filter(|block| {
            bytes.is_empty() && version.checksum(index, block).to_le_bytes() == *checksum
        })
        .ok_or(Unusable::Damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_value_of_that_very_block_is_taken() {
        let version = |etag: &str| Version {
            name: Name::new("b", "k", None).into(),
            etag: etag.into(),
            size: 8,
            block_bytes: 4,
        };
        let sound = value(&version("e"), 1, &crate::block::tests::block(b"efgh"));
        let read = |etag, index, value: &[u8]| {
            block(&version(etag), index, value.to_vec().into()).ok().map(|it| it.pieces().concat())
        };
        assert_eq!(read("e", 1, &sound).unwrap(), b"efgh");
        assert_eq!([read("f", 1, &sound), read("e", 0, &sound)], [None, None]);
        for at in 0..sound.len() {
            let mut changed = sound.clone();
            changed[at] ^= 1;
            assert_eq!([read("e", 1, &changed), read("e", 1, &sound[..at])], [None, None]);
        }
    }
}
