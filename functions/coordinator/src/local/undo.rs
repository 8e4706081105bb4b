//! `--roll-back`: goes back to the state before the last run, and says what that undid.

use cachefit_logs::Seen;
use cachefit_model::units::counted;
use cachefit_platform::payloads::coordinator::RolledBack;
use cachefit_platform::store::Store;
use cachefit_platform::{Result, stored};

use super::older::some_of;
use super::seen::SeenFile;
use crate::Coordinator;
use crate::lineage::{Checkpoint, LATEST, Lineage};

/// Undoes the last commit, and reads no logs.
pub(crate) fn roll_back(coordinator: &Coordinator) -> Result<RolledBack> {
    let (work, settings) = (&coordinator.work, coordinator.settings.state_settings());
    let (mut lineage, undone) = Lineage::open_way_back(work, settings)?;
    let (commit, summary) = (lineage.next_commit(), summary(undone.as_ref(), lineage.current()));
    lineage.commit_way_back(|_| Ok(()))?;
    match &lineage.current().recommendation {
        Some(json) => work.put(LATEST, json.clone().into())?,
        None => work.delete(&[LATEST.to_owned()])?,
    }
    Ok(RolledBack { commit, summary })
}

/// The lineage without its last commit, for a run that goes on with logs, and the content that the
/// run is to leave out. There is none if the commit is damaged: reading it again is the repair.
pub(super) fn open<'a>(
    coordinator: &'a Coordinator,
    notes: &mut Vec<String>,
) -> Result<(Lineage<'a>, Seen)> {
    let work = &coordinator.work;
    let (lineage, undone) = Lineage::open_way_back(work, coordinator.settings.state_settings())?;
    notes.push(summary(undone.as_ref(), lineage.current()));
    let mut left_out = Seen::default();
    match undone {
        Some(undone) if is_sound(work, &undone)? => {
            let before = SeenFile::of(work, lineage.current())?.met();
            let after = SeenFile::of(work, &undone)?.met();
            after.iter().filter(|it| !before.contains(it)).for_each(|it| left_out.insert(it));
        }
        Some(_) => notes.push("Its state was damaged, so its logs were not left out.".to_owned()),
        None => {}
    }
    Ok((lineage, left_out))
}

fn is_sound(work: &dyn Store, checkpoint: &Checkpoint) -> Result<bool> {
    for key in checkpoint.files() {
        if !work.get(&key)?.is_some_and(|bytes| stored::is_sound(&bytes)) {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(super) fn note_on(left_out: &[String]) -> Option<String> {
    (!left_out.is_empty()).then(|| {
        format!(
            "Left out {}, which the undone run had read. A run without --roll-back reads whatever it is given.",
            some_of(left_out)
        )
    })
}

fn summary(undone: Option<&Checkpoint>, kept: &Checkpoint) -> String {
    let held = match kept.account.used_lines {
        0 => "The state is empty".to_owned(),
        records => format!("The state has {}{}", counted(records, "record"), up_to(kept)),
    };
    let Some(undone) = undone else {
        return format!("Restored the manifest from its copy, and undid no run. {held}.");
    };
    let (before, after) = (&kept.account, &undone.account);
    format!(
        "Undid the last run, which read {} and added {}{}. {held}.",
        counted(after.files.saturating_sub(before.files), "file"),
        counted(after.used_lines.saturating_sub(before.used_lines), "record"),
        up_to(undone),
    )
}

/// Nothing for a checkpoint of version 1, which kept no answer.
fn up_to(checkpoint: &Checkpoint) -> String {
    let as_of = checkpoint.answer().ok().flatten().and_then(|it| it.recommendation.as_of);
    as_of.map_or_else(String::new, |time| format!(", up to {time}"))
}
