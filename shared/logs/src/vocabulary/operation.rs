//! What an operation means for a cache.

use crate::record::Reason;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Get,
    Put,
    Delete,
    /// The object changes by bytes that the log does not count: a copy, a rename or an append.
    Replace,
    Head,
    Other(Reason),
}

impl Operation {
    pub const OTHER: Self = Self::Other(Reason::OtherOperation);
    pub const PART: Self = Self::Other(Reason::MultipartPart);

    /// From a method of HTTP or WebDAV.
    #[inline]
    pub fn of_method(method: &[u8]) -> Option<Self> {
        Some(match method {
            b"GET" => Self::Get,
            b"PUT" => Self::Put,
            b"DELETE" => Self::Delete,
            b"HEAD" => Self::Head,
            b"POST" | b"OPTIONS" | b"PATCH" | b"CONNECT" | b"TRACE" | b"PURGE" | b"PRI"
            | b"PROPFIND" | b"PROPPATCH" | b"MKCOL" | b"MOVE" | b"LOCK" | b"UNLOCK" => Self::OTHER,
            [b'a'..=b'z', ..] | [_, b'a'..=b'z', ..] if method.len() < 10 => {
                return Self::of_method(&method.to_ascii_uppercase());
            }
            _ => return None,
        })
    }

    /// That of the group in `calls` which has `name`, in any letter case.
    pub fn among(calls: &[(Self, &[&str])], name: &[u8]) -> Option<Self> {
        let is_it = |call: &&str| call.as_bytes().eq_ignore_ascii_case(name);
        calls.iter().find(|group| group.1.iter().any(is_it)).map(|group| group.0)
    }

    /// Any other name of an API call, such as `ListBuckets`.
    pub fn of_other_call(name: &[u8]) -> Option<Self> {
        let is_call = name.first()?.is_ascii_uppercase()
            && name.iter().any(u8::is_ascii_lowercase)
            && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
        is_call.then_some(Self::OTHER)
    }
}
