//! Records from windows that the state has closed. They cannot be put in their place, and in the
//! open window they would count as traffic that took no time.

use cachefit_logs::{Account, format_time, printable};
use cachefit_model::units::{MICROS, counted};
use cachefit_platform::{ErrorKind, Result};

use super::Log;
use crate::notes::OLDER;
use crate::replay::Stream;

/// They pass as late if they are at most one in this many of the new records.
const ONE_IN: u64 = 100;
/// So do this many, while all the late ones are as small a share of all the records.
const FEW: u64 = 100;
/// Files named in a message.
const NAMED: usize = 3;

/// The records of `log` before `floor_us`.
pub(super) struct Older {
    floor_us: u64,
    count: u64,
}

impl Older {
    pub fn of(log: &Log, floor_us: u64) -> Result<Self> {
        let used_lines = log.account.used_lines;
        let mut account = Account { used_lines, ..Account::default() };
        let times_us = log.reach_us().start..floor_us;
        Stream { runs: &log.runs, times_us, floor_us }.for_each(&mut account, |_, _| Ok(()))?;
        Ok(Self { floor_us, count: account.late_lines + account.repeated_lines })
    }

    /// Enters them in `account` as left out.
    pub fn leave_out(&self, account: &mut Account) {
        account.ignore_used(OLDER, self.count);
    }

    /// Fails unless they are stragglers among the `new` records and among `all`. `starts` has each
    /// file's name and first time.
    pub fn check(&self, new: u64, all: &Account, starts: &[(String, u64)]) -> Result<()> {
        let room = (all.used_lines / ONE_IN).saturating_sub(all.late_lines);
        if self.count <= (new / ONE_IN).max(FEW.min(room)) {
            return Ok(());
        }
        let files = starts.iter().filter(|(_, start_us)| *start_us < self.floor_us);
        let files: Vec<_> = files.map(|(name, _)| name.as_str()).collect();
        Err(ErrorKind::BadLog.error(format!(
            "the state is closed up to {}, and these logs have {} from before that{}. Nothing was changed. \
             To include them, give all the logs, old and new, with a new --lineage or a new --state folder. \
             If only the last run came too early, --roll-back undoes it. To go on without them, add --skip-older. \
             A longer --lateness keeps later runs from closing so much",
            format_time(self.floor_us / MICROS),
            counted(self.count, "record"),
            if files.is_empty() { String::new() } else { format!(", in {}", some_of(&files)) },
        )))
    }
}

/// The first few `names`, and how many more there are.
pub(super) fn some_of(names: &[impl AsRef<str>]) -> String {
    let first: Vec<_> = names.iter().take(NAMED).map(|name| printable(name.as_ref())).collect();
    match names.len() - first.len() {
        0 => first.join(", "),
        more => format!("{} and {}", first.join(", "), counted(more as u64, "more file")),
    }
}
