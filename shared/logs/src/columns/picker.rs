//! Takes the chosen fields out of each record, however deep they lie.

use crate::nested::{self, MAX_DEPTH};
use crate::role::{ROLES, Role, Row, simplify_onto};

/// A field to take. Of those for one role, the one with the lowest rank that has a value counts.
#[derive(Clone, Debug)]
struct Wanted<At> {
    at: At,
    role: Role,
    rank: usize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Picker {
    by_position: Vec<Wanted<usize>>,
    /// In the order of their simplified names, so that a level's fields stand together.
    by_name: Vec<Wanted<Vec<u8>>>,
    /// The columns that may hold those, each with its simplified name.
    parents: Vec<(usize, Vec<u8>)>,
}

/// What was taken from one record.
#[derive(Default)]
pub(crate) struct Picked {
    bytes: Vec<u8>,
    /// For each role with a value: its rank, and where it is in `bytes`.
    places: [Option<(usize, usize, usize)>; ROLES],
    path: Vec<u8>,
}

impl Picked {
    #[inline]
    fn clear(&mut self) {
        self.bytes.clear();
        self.places = [None; ROLES];
    }

    #[inline]
    fn offer<At>(&mut self, wanted: &Wanted<At>, value: &[u8]) {
        let place = &mut self.places[wanted.role as usize];
        // A dash stands for no value, unless no other field has one.
        let rank = wanted.rank + if value == b"-" { usize::MAX / 2 } else { 0 };
        if !value.is_empty() && place.is_none_or(|(held, ..)| rank < held) {
            *place = Some((rank, self.bytes.len(), self.bytes.len() + value.len()));
            self.bytes.extend_from_slice(value);
        }
    }

    #[inline]
    pub fn row(&self) -> Row<'_> {
        let mut row = Row::default();
        for (cell, place) in row.0.iter_mut().zip(&self.places) {
            if let Some((_, start, end)) = *place {
                *cell = &self.bytes[start..end];
            }
        }
        row
    }
}

impl Picker {
    /// Takes `fields`, best first: each a role, a simplified name, and a place if it is in `header`.
    pub fn new<'a>(
        fields: impl IntoIterator<Item = (Role, &'a [u8], Option<usize>)>,
        header: impl IntoIterator<Item = (usize, &'a [u8])>,
    ) -> Self {
        let mut picker = Self::default();
        for (rank, (role, name, position)) in fields.into_iter().enumerate() {
            match position {
                Some(at) => picker.by_position.push(Wanted { at, role, rank }),
                None => picker.by_name.push(Wanted { at: name.to_vec(), role, rank }),
            }
        }
        picker.by_name.sort_by(|a, b| a.at.cmp(&b.at));
        let parents = header.into_iter().filter(|(_, name)| picker.under(name).next().is_some());
        picker.parents = parents.map(|(position, name)| (position, name.to_vec())).collect();
        picker
    }

    /// The fields whose names start with `path`.
    #[inline]
    fn under<'a>(&'a self, path: &'a [u8]) -> impl Iterator<Item = &'a Wanted<Vec<u8>>> {
        let first = self.by_name.partition_point(|wanted| &wanted.at[..] < path);
        self.by_name[first..].iter().take_while(move |wanted| wanted.at.starts_with(path))
    }

    /// The places in the header that it looks at.
    #[cfg(all(feature = "parquet", panic = "unwind"))]
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.by_position.iter().map(|it| it.at).chain(self.parents.iter().map(|it| it.0))
    }

    /// From a record whose cells follow the header.
    #[inline]
    pub fn pick_cells<'a>(
        &self,
        cell: impl Fn(usize, Option<Role>) -> &'a [u8],
        into: &mut Picked,
    ) {
        into.clear();
        for wanted in &self.by_position {
            into.offer(wanted, cell(wanted.at, Some(wanted.role)));
        }
        for (position, name) in &self.parents {
            into.path.clone_from(name);
            self.descend(cell(*position, None), 1, into);
        }
    }

    pub fn pick_json(&self, record: &[u8], into: &mut Picked) -> serde_json::Result<()> {
        into.clear();
        into.path.clear();
        nested::json_fields(record, &mut |name, value| self.visit(name, value, 0, into))
    }

    fn descend(&self, value: &[u8], depth: usize, into: &mut Picked) {
        if depth <= MAX_DEPTH && matches!(value.trim_ascii_start(), [b'{' | b'[', ..]) {
            nested::fields(value, &mut |name, value| self.visit(name, value, depth, into));
        }
    }

    fn visit(&self, name: &[u8], value: &[u8], depth: usize, into: &mut Picked) {
        let (mut path, mut has_more) = (std::mem::take(&mut into.path), false);
        let parent_bytes = path.len();
        simplify_onto(&mut path, name);
        for wanted in self.under(&path) {
            if wanted.at.len() > path.len() {
                has_more = true;
                break;
            }
            into.offer(wanted, value);
        }
        into.path = path;
        if has_more {
            self.descend(value, depth + 1, into);
        }
        into.path.truncate(parent_bytes);
    }
}
