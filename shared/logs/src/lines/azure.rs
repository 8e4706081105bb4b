//! Azure's Storage Analytics logs, versions 1.0 and 2.0.

use crate::cells::Cells;
use crate::record::{Sink, Skip};
use crate::role::Role::*;
use crate::role::Row;
use crate::text::utf8;
use crate::vocabulary::style::Style;
use crate::vocabulary::{Entry, azure};

const ENTITIES: [(&str, &str); 5] =
    [("&quot;", "\""), ("&#39;", "'"), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    let mut cells = Cells::default();
    if !matches!(line, [b'1' | b'2', b'.', b'0', b';', ..])
        || !cells.split(line, b';')
        || cells.len() < 30
    {
        return Err(
            "not a Storage Analytics record of version 1.0 or 2.0, or one that is cut short".into(),
        );
    }
    let cell = |index| cells.get(line, index);
    let [url, object] = [11, 12].map(|index| {
        let escaped = utf8(cell(index)).into_owned();
        ENTITIES.iter().fold(escaped, |text, (entity, character)| text.replace(entity, character))
    });
    let row = Row::of([
        (Time, cell(1)),
        (Op, cell(2)),
        (Status, cell(4)),
        (Requester, cell(8)),
        (Url, url.as_bytes()),
        (Key, object.as_bytes()),
        (RequestId, cell(13)),
        (Address, cell(15)),
        (Received, cell(18)),
        (Length, cell(20)),
        (UserAgent, cell(27)),
    ]);
    azure::submit(Entry { row: &row, style: &Style::LINES }, sink)
}
