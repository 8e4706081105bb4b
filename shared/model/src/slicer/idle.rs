//! When each item was last used, so that those which nobody deletes are forgotten in the end.

use serde::{Deserialize, Serialize};

use crate::slice::Access;

/// Days count from the Unix epoch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Idle {
    /// The day of the first entry of `last_used`.
    first_day: Option<u64>,
    /// By id: days after `first_day`.
    #[serde(with = "days")]
    last_used: Vec<u16>,
    /// The last day on which idle items were looked for.
    swept_day: u64,
    /// Whether any has been found.
    pub has_forgotten: bool,
}

impl Idle {
    /// Notes `accesses`, all on `day`. Items from before the first call count as used on its day.
    pub fn note(&mut self, day: u64, accesses: &[Access], id_limit: usize) {
        let since = day.saturating_sub(*self.first_day.get_or_insert(day));
        let since = u16::try_from(since).unwrap_or(u16::MAX);
        self.last_used.resize(id_limit, since);
        for access in accesses {
            self.last_used[access.id as usize] = since;
        }
    }

    /// Once a day: a test for the ids that have been idle for more than `days`, if any can be.
    pub fn sweep(&mut self, today: u64, days: u64) -> Option<impl Fn(u32) -> bool> {
        let oldest_kept = today.checked_sub(self.first_day?)?.checked_sub(days)?;
        let (is_due, last_used) =
            (std::mem::replace(&mut self.swept_day, today) < today, &self.last_used);
        is_due.then_some(move |id: u32| u64::from(last_used[id as usize]) < oldest_kept)
    }
}

mod days {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::packed::Packed;

    pub fn serialize<S: Serializer>(days: &[u16], out: S) -> Result<S::Ok, S::Error> {
        Packed::new(days.iter().map(|&day| [day.into()])).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(source: D) -> Result<Vec<u16>, D::Error> {
        Ok(Packed::deserialize(source)?.rows().map(|[day]| day as u16).collect())
    }
}
