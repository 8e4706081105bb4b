//! How one source writes its values.

use crate::number::mark_shown;
use crate::options::DecimalMark;
use crate::role::{Role, Row};
use crate::time::{TimeStyle, order_shown};

/// What the size column measures, going by its name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SizeOf {
    Object,
    /// The object, or the range if the reply is partial, as `Content-Length` does.
    Content,
    /// The bytes that were sent.
    Reply,
}

/// What the key's column holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum KeyForm {
    /// The key as it stands.
    Name,
    /// A URL or its path, which is the key once it is decoded and has no query.
    Url,
    /// A request line. The first slash is not part of the key either.
    Request,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Style {
    pub time: TimeStyle,
    pub mark: Option<DecimalMark>,
    /// `None` without such a column.
    pub size_of: Option<SizeOf>,
    pub has_offset: bool,
    pub has_status: bool,
    pub key: KeyForm,
}

impl Style {
    /// That of a server's own lines.
    pub const LINES: Self = Self {
        time: TimeStyle { unit: None, order: None, mark: None },
        mark: Some(DecimalMark::Point),
        size_of: None,
        has_offset: false,
        has_status: true,
        key: KeyForm::Request,
    };

    /// Takes note of what one of the first rows shows: `14/03/2026` settles `03/04/2026`.
    pub fn learn(&mut self, row: &Row<'_>) {
        let cell = |role| row.get(role).trim_ascii();
        let shown = || order_shown(cell(Role::Time)).or_else(|| order_shown(cell(Role::Date)));
        self.time.order = self.time.order.or_else(shown);
        for role in [Role::Size, Role::Offset, Role::Length, Role::RangeEnd, Role::Received] {
            if self.mark.is_none() && !cell(role).iter().all(u8::is_ascii_digit) {
                self.mark = mark_shown(cell(role), true);
            }
        }
    }

    /// Whether numeric times mean what they do by default.
    pub fn is_plain(&self) -> bool {
        self.time.unit.is_none() && self.time.mark.is_none()
    }
}
