//! Tries a few log objects before many, so that a missing permission or a wrong format costs little.

use cachefit_model::units::counted;
use cachefit_platform::{Error, ErrorKind, Result};

use super::ScheduledRun;
use super::ingest::{self, Taken};
use super::keys::LogObject;
use super::listing::Listing;

/// Up to this many objects are simply tried.
const FEW: usize = 32;
/// Of more that are new, this many are tried first; of more that were refused before, fewer.
const NEW_PROBES: usize = 24;
const REFUSED_PROBES: usize = 4;
/// If this many objects cannot be read and none can, the fault is not the objects'.
pub(super) const ALL_UNREADABLE: usize = 10;

/// The error for a run that can read nothing: the store's `refusal`, or else why an object is no log.
pub(super) fn nothing_readable(refusal: Option<&String>, fault: Option<&String>) -> Error {
    let kind = if refusal.is_some() { ErrorKind::StoreFailed } else { ErrorKind::BadLog };
    let why = refusal.map(|why| with_likely_cause(why)).or(fault.cloned()).unwrap_or_default();
    kind.error(format!("no log object can be read, so no window was closed: {why}"))
}

fn with_likely_cause(refusal: &str) -> String {
    const KEY: &str = "The likely cause is a KMS key that the coordinator may not use: give it as LogKeyArn, and allow the coordinator's role in the key's policy";
    let says = |words: &str| refusal.to_lowercase().contains(words);
    match (says("kms"), says("403") || says("denied")) {
        (true, _) => format!("{}. {KEY}", refusal.trim_end_matches('.')),
        (_, true) => format!(
            "{}. {KEY}. Otherwise check the bucket's policy and who owns the objects",
            refusal.trim_end_matches('.')
        ),
        _ => refusal.to_owned(),
    }
}

/// `count` of `objects`, evenly spread from `first` on.
fn spread(objects: &[&LogObject], count: usize, first: usize) -> Vec<String> {
    let place = |index: usize| (first + index * (objects.len() - 1) / (count - 1)) % objects.len();
    (0..count).map(|index| objects[place(index)].key.clone()).collect()
}

impl ScheduledRun<'_> {
    /// The objects of `listing` that this run should fetch, or an error if no new one can be read.
    pub(super) fn worth_trying<'a>(&mut self, listing: &'a Listing) -> Result<Vec<&'a LogObject>> {
        let waiting: Vec<_> = listing.found.iter().filter(|it| self.ledger.awaits(it)).collect();
        let (refused, new): (Vec<&LogObject>, Vec<_>) =
            waiting.iter().partition(|it| self.ledger.was_refused(it));
        if new.len() > FEW {
            self.check_new(&spread(&new, NEW_PROBES, 0))?;
        }
        if refused.len() <= FEW {
            return Ok(waiting);
        }
        // Other objects each time, since only some may have become readable.
        let keys = spread(&refused, REFUSED_PROBES, (self.time / 60) as usize % refused.len());
        let outcomes = ingest::parse(&self.coordinator.settings, self.logs, &keys)?;
        let Some(why) = outcomes.iter().map(Taken::refusal).collect::<Option<Vec<_>>>() else {
            return Ok(waiting);
        };
        self.refused.add(refused.len(), why[0]);
        Ok(new)
    }

    fn check_new(&self, keys: &[String]) -> Result<()> {
        let mut outcomes = Vec::new();
        for keys in [&keys[..1], &keys[1..]] {
            outcomes.extend(ingest::parse(&self.coordinator.settings, self.logs, keys)?);
            if outcomes.iter().any(|outcome| matches!(outcome, Taken::Digested(..))) {
                return Ok(());
            }
        }
        let (refusal, fault) =
            (outcomes.iter().find_map(Taken::refusal), outcomes.iter().find_map(Taken::fault));
        let failures = outcomes.iter().filter(|it| it.refusal().or(it.fault()).is_some()).count();
        if failures < ALL_UNREADABLE { Ok(()) } else { Err(nothing_readable(refusal, fault)) }
    }
}

/// The objects that the store would not hand over in one run.
#[derive(Default)]
pub(super) struct Refusals {
    pub count: usize,
    pub first: Option<String>,
}

impl Refusals {
    pub fn add(&mut self, count: usize, why: &str) {
        self.count += count;
        self.first.get_or_insert_with(|| why.to_owned());
    }

    pub fn warning(&self) -> Option<String> {
        let (objects, why) =
            (counted(self.count as u64, "log object"), with_likely_cause(self.first.as_ref()?));
        Some(format!("Could not fetch {objects}, to be tried again: {why}"))
    }
}
