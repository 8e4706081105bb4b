//! Takes the chosen fields out of each record, however deep they lie.

use std::collections::HashMap;

use crate::nested::{self, MAX_DEPTH};
use crate::role::{ROLES, Role, Row, simple_bytes};
use crate::unhashed::Unhashed;

/// Of the fields for one role, the one with the lowest rank that has a value counts.
#[derive(Clone, Copy, Debug)]
struct Wanted {
    role: Role,
    rank: usize,
}

/// The FNV-1a hash of a simplified name, which a nested field's name continues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Path(u64);

impl Path {
    const ROOT: Self = Self(0xcbf2_9ce4_8422_2325);

    #[inline]
    fn then(self, name: &[u8]) -> Self {
        let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        Self(simple_bytes(name).fold(self.0, mix))
    }
}

/// A name that is wanted, or that a wanted one starts with.
#[derive(Clone, Debug, Default)]
struct Step {
    wanted: Vec<Wanted>,
    leads_on: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Picker {
    by_position: Vec<(usize, Wanted)>,
    by_name: HashMap<Path, Step, Unhashed>,
    /// The columns that may hold those.
    parents: Vec<(usize, Path)>,
}

/// What was taken from one record.
#[derive(Default)]
pub(crate) struct Picked {
    bytes: Vec<u8>,
    /// For each role with a value: its rank, and where it is in `bytes`.
    places: [Option<(usize, usize, usize)>; ROLES],
}

impl Picked {
    #[inline]
    fn clear(&mut self) {
        self.bytes.clear();
        self.places = [None; ROLES];
    }

    #[inline]
    fn offer(&mut self, wanted: Wanted, value: &[u8]) {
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
        let mut row = Row::EMPTY;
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
            let wanted = Wanted { role, rank };
            if let Some(position) = position {
                picker.by_position.push((position, wanted));
                continue;
            }
            let mut path = Path::ROOT;
            for byte in name {
                picker.by_name.entry(path).or_default().leads_on = true;
                path = path.then(&[*byte]);
            }
            picker.by_name.entry(path).or_default().wanted.push(wanted);
        }
        let paths = header.into_iter().map(|(position, name)| (position, Path::ROOT.then(name)));
        let leads_on = |path: &Path| picker.by_name.get(path).is_some_and(|step| step.leads_on);
        picker.parents = paths.filter(|(_, path)| leads_on(path)).collect();
        picker
    }

    /// The places in the header that it looks at.
    #[cfg(all(feature = "parquet", panic = "unwind"))]
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.by_position.iter().map(|it| it.0).chain(self.parents.iter().map(|it| it.0))
    }

    /// From a record whose cells follow the header.
    #[inline]
    pub fn pick_cells<'a>(
        &self,
        cell: impl Fn(usize, Option<Role>) -> &'a [u8],
        into: &mut Picked,
    ) {
        into.clear();
        for &(position, wanted) in &self.by_position {
            into.offer(wanted, cell(position, Some(wanted.role)));
        }
        for &(position, path) in &self.parents {
            self.descend(path, cell(position, None), 1, into);
        }
    }

    pub fn pick_json(&self, record: &[u8], into: &mut Picked) -> serde_json::Result<()> {
        into.clear();
        nested::json_fields(record, &mut |name, value| {
            self.visit(Path::ROOT.then(name), value, 0, into)
        })
    }

    fn descend(&self, path: Path, value: &[u8], depth: usize, into: &mut Picked) {
        if depth <= MAX_DEPTH && matches!(value.trim_ascii_start(), [b'{' | b'[', ..]) {
            nested::fields(value, &mut |name, value| {
                self.visit(path.then(name), value, depth, into)
            });
        }
    }

    #[inline]
    fn visit(&self, path: Path, value: &[u8], depth: usize, into: &mut Picked) {
        let Some(step) = self.by_name.get(&path) else { return };
        step.wanted.iter().for_each(|&wanted| into.offer(wanted, value));
        if step.leads_on {
            self.descend(path, value, depth + 1, into);
        }
    }
}
