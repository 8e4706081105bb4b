//! A table, for a page or a terminal.

use maud::{Markup, html};

/// Text in rows. The first column names the row.
#[derive(Clone, Debug)]
pub struct Table {
    /// The headings; all empty for none. A later column without one holds prose.
    pub header: Vec<String>,
    /// The cells.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A table.
    pub fn new<'a>(
        header: impl IntoIterator<Item = &'a str>,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        Self {
            header: header.into_iter().map(str::to_owned).collect(),
            rows: rows.into_iter().collect(),
        }
    }

    /// Whether it has headings.
    pub fn has_header(&self) -> bool {
        self.header.iter().any(|heading| !heading.is_empty())
    }

    pub(crate) fn markup(&self) -> Markup {
        let is_prose = |column: usize| column > 0 && self.header[column].is_empty();
        html! {
            div.scroll tabindex="0" { table {
                @if self.has_header() { thead { tr { @for heading in &self.header { th { (heading) } } } } }
                tbody { @for row in &self.rows { tr {
                    @for (column, cell) in row.iter().enumerate() { td.prose[is_prose(column)] { (cell) } }
                } } }
            } }
        }
    }
}
