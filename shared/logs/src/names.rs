//! The text of a request. It is hashed or matched at once and kept nowhere.

use cachefit_model::request::object_hash;
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Names<'a> {
    /// What the bucket's name is unique within, if that is not the whole cloud.
    pub account: &'a [u8],
    pub bucket: &'a [u8],
    pub key: &'a [u8],
    /// The key as users may also write it in a filter: a URL's path without its first slash.
    pub short_key: &'a [u8],
    pub requester: &'a [u8],
    pub user_agent: &'a [u8],
    pub address: &'a [u8],
    /// Text that is the same in each delivery of this record and in no other record, if any.
    pub identity: &'a [u8],
}

impl Names<'_> {
    #[inline(always)]
    pub fn object(&self) -> u64 {
        let object = object_hash(self.bucket, self.key);
        if self.account.is_empty() { object } else { xxh3_64_with_seed(self.account, object) }
    }

    /// Whether a user means this bucket by `name`, which may be `account/bucket`.
    pub fn is_in(&self, name: &str) -> bool {
        let in_account = || name.as_bytes().strip_prefix(self.account)?.strip_prefix(b"/");
        name.as_bytes() == self.bucket || in_account() == Some(self.bucket)
    }

    pub fn has_prefix(&self, prefix: &str) -> bool {
        let starts = |key: &[u8]| key.starts_with(prefix.as_bytes());
        starts(self.key) || starts(self.short_key)
    }

    /// The client's address. Proxies add theirs after it.
    pub fn first_address(&self) -> &[u8] {
        self.address.split(|&byte| byte == b',').next().unwrap_or_default().trim_ascii()
    }

    /// Tells the readers of one object apart. It differs from object to object, and is too short
    /// to lead back to an address.
    pub fn client(&self, object: u64) -> u16 {
        let host = without_port(self.first_address());
        xxh3_64_with_seed(host, xxh3_64_with_seed(self.requester, object)) as u16
    }
}

/// A port differs between the connections of one download, and between HTTP and HTTPS.
pub(crate) fn without_port(address: &[u8]) -> &[u8] {
    let Some(colon) = memchr::memrchr(b':', address) else { return address };
    let (host, port) = (&address[..colon], &address[colon + 1..]);
    let is_port =
        port.iter().all(u8::is_ascii_digit) && (host.ends_with(b"]") || !host.contains(&b':'));
    if is_port { host } else { address }
}

/// Which of the [`Names`] a log has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fields {
    pub bucket: bool,
    pub key: bool,
    pub requester: bool,
    pub user_agent: bool,
    pub address: bool,
}

impl Fields {
    pub const ALL: Self =
        Self { bucket: true, key: true, requester: true, user_agent: true, address: true };
    pub const NONE: Self =
        Self { bucket: false, key: false, requester: false, user_agent: false, address: false };
}
