//! Tells a header from the titles and the records around it.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::time::unit_in;
use crate::role::{ColumnMap, Role, position, simplified};
use crate::vocabulary::VENDORS;
use crate::vocabulary::table::TABLE;

/// Names for a column that holds a whole record or line.
const ENVELOPES: [&str; 7] =
    ["message", "log", "line", "raw", "detail", "textPayload", "jsonPayload"];

fn bit(role: Role) -> u32 {
    1 << role as usize
}

/// The roles that each simplified name may have, or hold among its fields.
static KNOWN: LazyLock<HashMap<Vec<u8>, u32>> = LazyLock::new(|| {
    let mut known = HashMap::new();
    for &(role, names) in VENDORS.into_iter().chain([&TABLE]).flat_map(|it| it.names) {
        for name in names.iter().flat_map(|name| name.split('.').take(1).chain([*name])) {
            *known.entry(simplified(name)).or_default() |= bit(role);
        }
    }
    known.extend(ENVELOPES.map(|name| (simplified(name), bit(Role::Key) | bit(Role::Size))));
    known
});

/// How much like a header a line is.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Likeness {
    /// Whether it seems to name a time, a key and some bytes.
    pub is_complete: bool,
    pub known_names: usize,
}

impl Likeness {
    pub fn of(names: &[&[u8]], map: &ColumnMap) -> Self {
        let (mut all, mut known_names) = (0, 0);
        for (at, name) in names.iter().enumerate().filter(|it| it.1.len() <= 100 || map.by_number())
        {
            let (simple, leaf) = (simplified(name), name.rsplit(|&byte| byte == b'.').next());
            let leaf = leaf.filter(|_| !name.contains(&b'/')).map(simplified);
            let known = KNOWN.get(&simple).or_else(|| KNOWN.get(&leaf?)).copied();
            let has_unit = || (simple.len() < 24).then(|| unit_in(&simple)).flatten();
            let mut roles = known.or_else(|| has_unit().map(|_| bit(Role::Time))).unwrap_or(0);
            for (role, column) in &map.0 {
                let parent = simplified(column.split('.').next().unwrap_or(column));
                if position(column) == Some(at) || simplified(column) == simple || parent == simple
                {
                    roles |= bit(*role);
                }
            }
            (all, known_names) = (all | roles, known_names + usize::from(roles != 0));
        }
        let bytes = bit(Role::Size) | bit(Role::Length) | bit(Role::RangeEnd);
        let is_complete = [bit(Role::Time), bit(Role::Key), bytes].iter().all(|it| all & it != 0);
        Self { is_complete, known_names }
    }
}
