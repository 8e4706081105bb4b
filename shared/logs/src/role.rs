//! What a field of a record can stand for, and the user's word on which field does.

use cachefit_model::named_enum;
use cachefit_model::names::Named;

named_enum! {
    /// What a column holds.
    Role {
        Time = "time",
        /// The day, where the time is only a clock.
        Date = "date",
        Op = "op",
        Key = "key",
        Size = "size",
        Offset = "offset",
        /// The bytes sent.
        Length = "length",
        RangeEnd = "range_end",
        Range = "range",
        PartNumber = "part_number",
        Bucket = "bucket",
        /// What a bucket's name is unique within.
        Account = "account",
        Status = "status",
        /// Empty unless the request failed.
        Error = "error",
        /// True or 1 unless the request failed.
        Success = "success",
        Requester = "requester",
        UserAgent = "user_agent",
        Address = "client_ip",
        Received = "received",
        RequestId = "request_id",
        /// The HTTP method, where the operation has a name of its own.
        Method = "method",
        /// The URL, its query or the request line, where the key has a column of its own.
        Url = "url",
        Version = "version",
        /// The objects of a batch, as a nested list.
        Objects = "objects",
        /// What a rename takes away.
        Source = "source",
        /// What a rename replaces.
        Destination = "destination",
        /// A whole line of a log.
        Line = "line",
    }
}

pub(crate) const ROLES: usize = Role::ALL.len();

/// One record's text for each role, which is empty where it has none.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a>(pub [&'a [u8]; ROLES]);

impl<'a> Row<'a> {
    pub const EMPTY: Self = Self([&[]; ROLES]);

    #[inline(always)]
    pub fn of<const N: usize>(cells: [(Role, &'a [u8]); N]) -> Self {
        let mut row = Self::EMPTY;
        for &(role, cell) in &cells {
            row.0[role as usize] = cell;
        }
        row
    }

    #[inline(always)]
    pub fn get(&self, role: Role) -> &'a [u8] {
        self.0[role as usize]
    }
}

/// `role=column` pairs from the user, where a column is a name, a number from 1, or `none`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnMap(pub(crate) Vec<(Role, String)>);

impl ColumnMap {
    /// Reads pairs such as `key=Object Name`.
    pub fn parse(pairs: &[String]) -> Result<Self, String> {
        let pair = |text: &String| {
            let (role, column) = text.split_once('=')?;
            let role =
                Role::ALL.iter().find(|known| known.name().eq_ignore_ascii_case(role.trim()))?;
            Some((*role, column.trim().to_owned()))
        };
        let roles: Vec<_> = Role::ALL.iter().map(|role| role.name()).collect();
        let expected =
            || format!("expected ROLE=COLUMN, where ROLE is one of {}", roles.join(", "));
        pairs.iter().map(|text| pair(text).ok_or_else(expected)).collect::<Result<_, _>>().map(Self)
    }

    /// Whether the columns are all given by number, so that the table needs no header.
    pub(crate) fn by_number(&self) -> bool {
        let mut columns = self.0.iter().map(|pair| &pair.1).filter(|column| !is_none(column));
        columns.clone().next().is_some() && columns.all(|column| position(column).is_some())
    }

    /// The column that the user gave for `role`.
    pub(crate) fn column(&self, role: Role) -> Option<&str> {
        self.0.iter().rfind(|pair| pair.0 == role).map(|pair| &*pair.1)
    }
}

/// Whether the user's `column` says that there is none.
pub(crate) fn is_none(column: &str) -> bool {
    column.eq_ignore_ascii_case("none")
}

/// The index from 0 of a column that the user gave by number.
pub(crate) fn position(column: &str) -> Option<usize> {
    column.parse::<usize>().ok()?.checked_sub(1)
}

/// `name` in lower case and without punctuation, which is how names are compared. So `cs(Host)` is
/// `cs_host`, and a nested `request.uri` is a flat `request_uri`.
#[inline]
pub(crate) fn simple_bytes(name: &[u8]) -> impl Iterator<Item = u8> {
    let kept = name.iter().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    kept.map(u8::to_ascii_lowercase)
}

pub(crate) fn simplified(name: impl AsRef<[u8]>) -> Vec<u8> {
    simple_bytes(name.as_ref()).collect()
}
