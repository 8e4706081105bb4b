//! How sources were read, beyond what an [`Account`] has room for.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::account::Account;
use crate::options::Format;

/// No more warnings than this are kept, nor names for one role.
const MOST: usize = 8;

/// The columns that were chosen, and what is in doubt about them.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub(crate) columns: BTreeMap<String, BTreeSet<String>>,
    pub(crate) warnings: BTreeSet<String>,
    pub(crate) companion_files: u64,
}

fn add_some(all: &mut BTreeSet<String>, more: BTreeSet<String>) {
    all.extend(more);
    while all.len() > MOST {
        all.pop_last();
    }
}

impl Reading {
    /// That of one file which is known to lie beside logs.
    pub fn of_a_companion() -> Self {
        Self { companion_files: 1, ..Self::default() }
    }

    /// That of what the first release read, of which only `account` is known.
    pub fn of_first_release(account: &Account) -> Self {
        const RENAMED: &str = "The stored state began under a release that did not tell Azure accounts apart. A blob read before the upgrade and after it counts as two, so the advised size is too large at first; a new --lineage reads the logs again.";
        let is_azure =
            |format: &Format| matches!(format, Format::AzureAnalytics | Format::AzureJson);
        let warnings = account.formats.iter().any(is_azure).then(|| RENAMED.to_owned());
        Self { warnings: warnings.into_iter().collect(), ..Self::default() }
    }

    /// Adds that of further sources, in any order.
    pub fn add(&mut self, other: Self) {
        for (role, names) in other.columns {
            add_some(self.columns.entry(role).or_default(), names);
        }
        add_some(&mut self.warnings, other.warnings);
        self.companion_files += other.companion_files;
    }

    /// The column of each role. Where sources differ, their names are joined by ` or `.
    pub fn columns(&self) -> BTreeMap<String, String> {
        let joined = |names: &BTreeSet<String>| Vec::from_iter(names.clone()).join(" or ");
        self.columns.iter().map(|(role, names)| (role.clone(), joined(names))).collect()
    }

    /// Each names the option that settles it.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.warnings.iter().cloned()
    }

    /// Files that were passed over, such as CloudTrail's digests.
    pub fn companion_files(&self) -> u64 {
        self.companion_files
    }
}
