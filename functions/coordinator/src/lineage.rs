//! A lineage is the stored history under one set of settings. Its manifest is the only file that
//! is ever replaced, by compare-and-swap, and that swap is the only commit point.

use std::collections::{BTreeMap, BTreeSet};

use cachefit_logs::{Account, Reading, printable};
use cachefit_platform::function::{from_json, to_json};
use cachefit_platform::invoke::{Caller, FunctionName};
use cachefit_platform::output::{Answer, Commit};
use cachefit_platform::payloads::minicache::{Request, Response, Sweep};
use cachefit_platform::store::Store;
use cachefit_platform::stored::{self, Body, Stored};
use cachefit_platform::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::bill::MeanCost;
use crate::fleet::CacheIndex;
use crate::pending::Pending;
use crate::thrift::Thrift;

/// Where `cachefit status` looks.
pub(crate) const LATEST: &str = "latest.json";

const RESTORE: &str = "restore it from its copy with --roll-back (deployed: the action roll_back), or start again with a new --lineage";

/// Everything that one commit stands for.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The key of the coordinator's state, once a window has closed.
    pub analysis: Option<String>,
    pub caches: CacheIndex,
    /// The first open window.
    pub closed_before: u64,
    pub pending: Pending,
    /// The key of the record of which logs have been read.
    pub ledger: Option<String>,
    pub account: Account,
    /// As JSON, so that a run which dies before publishing it loses nothing.
    pub recommendation: Option<String>,
    pub cost: MeanCost,
    /// Version 1 ends before this.
    pub reading: Reading,
    /// If a replay stopped at its deadline: the first window that it was to leave open. No log is
    /// taken until it has got there.
    pub unfinished_before: Option<u64>,
    pub thrift: Thrift,
}

type CheckpointV1 =
    (Option<String>, CacheIndex, u64, Pending, Option<String>, Account, Option<String>, MeanCost);

impl From<CheckpointV1> for Checkpoint {
    fn from(fields: CheckpointV1) -> Self {
        let (analysis, caches, closed_before, pending, ledger, account, recommendation, cost) =
            fields;
        let reading = Reading::of_first_release(&account);
        Self {
            analysis,
            caches,
            closed_before,
            pending,
            ledger,
            account,
            recommendation,
            cost,
            reading,
            ..Self::default()
        }
    }
}

impl Checkpoint {
    /// What `recommendation` holds.
    pub fn answer(&self) -> Result<Option<Answer>> {
        self.recommendation.as_ref().map(|json| from_json(json.as_bytes())).transpose()
    }

    pub fn set_answer(&mut self, answer: &Answer) -> Result<()> {
        self.recommendation = Some(String::from_utf8_lossy(&to_json(answer)?).into_owned());
        Ok(())
    }

    pub fn files(&self) -> impl Iterator<Item = String> {
        let own = self.analysis.iter().chain(&self.ledger).chain(self.pending.values().flatten());
        own.cloned().chain(self.caches.files())
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Manifest {
    generation: u64,
    /// Random, so that a run can tell its own commit from another's.
    token: u64,
    settings: BTreeMap<String, String>,
    /// Why this lineage began, if there were others.
    notice: Option<String>,
    current: Checkpoint,
    /// The way back.
    previous: Option<Checkpoint>,
}

impl Stored for Manifest {
    const KIND: [u8; 4] = *b"mani";
    const VERSION: u32 = 2;

    fn from_earlier(_: u32, body: Body<'_>) -> Option<Self> {
        let (generation, token, settings, notice, current, previous): (
            _,
            _,
            _,
            _,
            CheckpointV1,
            Option<CheckpointV1>,
        ) = body.decode()?;
        let (current, previous) = (current.into(), previous.map(Checkpoint::from));
        Some(Self { generation, token, settings, notice, current, previous })
    }
}

pub(crate) struct Lineage<'a> {
    work: &'a dyn Store,
    id: String,
    manifest: Manifest,
    version: Option<String>,
    /// For the next commit.
    token: u64,
}

/// A folder for a run that commits nothing.
pub(crate) fn scratch_folder() -> String {
    format!("scratch/{:016x}/", fastrand::u64(..))
}

fn manifest_key(id: &str) -> String {
    format!("manifests/{id}")
}

/// It sorts after every generation's folder, and so is never swept.
fn copy_key(id: &str) -> String {
    format!("coordinator/{id}/manifest")
}

fn id_of(settings: &BTreeMap<String, String>) -> String {
    let listed: String = settings.iter().map(|(name, value)| format!("{name}={value}\n")).collect();
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(listed.as_bytes()))
}

impl<'a> Lineage<'a> {
    /// The lineage of `settings`, which is new if no run has committed with them.
    pub fn open(work: &'a dyn Store, settings: BTreeMap<String, String>) -> Result<Self> {
        let id = id_of(&settings);
        let mut found = read_manifest(work, &id)?;
        if found.is_none() && read_copy(work, &id)?.is_some() {
            // Unless another run has just made the first commit.
            let place = work.place(&manifest_key(&id));
            let lost = || ErrorKind::StateMissing.error(format!("{place} is missing; {RESTORE}"));
            found = Some(read_manifest(work, &id)?.ok_or_else(lost)?);
        }
        let (manifest, version) = match found {
            Some((manifest, version)) => (manifest, Some(version)),
            None => (
                Manifest { notice: notice(work, &id, &settings)?, settings, ..Manifest::default() },
                None,
            ),
        };
        Ok(Self { work, id, manifest, version, token: fastrand::u64(..) })
    }

    /// The lineage of `settings` as it was before its last commit, and what that commit stood for.
    /// If the manifest is damaged or lost, its copy takes its place and no commit is undone.
    /// Nothing is stored before the next commit.
    pub fn open_way_back(
        work: &'a dyn Store,
        settings: BTreeMap<String, String>,
    ) -> Result<(Self, Option<Checkpoint>)> {
        let (id, token) = (id_of(&settings), fastrand::u64(..));
        let (bytes, version) = work.get_versioned(&manifest_key(&id))?.unzip();
        let manifest = bytes.map(|bytes| decode_manifest(work, &id, &bytes)).transpose();
        let is_lost = manifest
            .as_ref()
            .map_or_else(|error| error.kind == ErrorKind::StateDamaged, Option::is_none);
        if is_lost && let Some(manifest) = read_copy(work, &id)? {
            return Ok((Self { work, id, manifest, version, token }, None));
        }
        let mut manifest = manifest?.unwrap_or_default();
        let previous = manifest.previous.take().ok_or_else(|| {
            ErrorKind::StateMissing.error("there is no earlier commit under these settings to go back to; give the settings of the run to undo, or start again with a new --lineage")
        })?;
        let undone = std::mem::replace(&mut manifest.current, previous);
        Ok((Self { work, id, manifest, version, token }, Some(undone)))
    }

    pub fn current(&self) -> &Checkpoint {
        &self.manifest.current
    }

    pub fn notice(&self) -> Option<&str> {
        self.manifest.notice.as_deref()
    }

    pub fn generation(&self) -> u64 {
        self.manifest.generation
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn next_commit(&self) -> Commit {
        Commit { lineage: self.id.clone(), generation: self.generation() + 1 }
    }

    /// What every key written for the next commit has after its first folder.
    pub fn folder(&self) -> String {
        format!("{}/{:010}-{:016x}/", self.id, self.generation() + 1, self.token)
    }

    /// A key for one of the coordinator's own files in the next commit.
    pub fn key(&self, name: &str) -> String {
        format!("coordinator/{}{name}", self.folder())
    }

    pub fn commit(&mut self, next: Checkpoint) -> Result<()> {
        self.swap(next, Some(self.current().clone()))
    }

    /// Commits what [`Self::open_way_back`] found, after `amend` has seen it.
    pub fn commit_way_back(
        &mut self,
        amend: impl FnOnce(&mut Checkpoint) -> Result<()>,
    ) -> Result<()> {
        let mut current = self.current().clone();
        amend(&mut current)?;
        self.swap(current, self.manifest.previous.clone())
    }

    fn swap(&mut self, current: Checkpoint, previous: Option<Checkpoint>) -> Result<()> {
        let (settings, notice) = (self.manifest.settings.clone(), self.manifest.notice.clone());
        let manifest = Manifest {
            generation: self.generation() + 1,
            token: self.token,
            settings,
            notice,
            current,
            previous,
        };
        self.work.put_if(
            &manifest_key(&self.id),
            stored::encode(&manifest)?,
            self.version.as_deref(),
        )?;
        // A write can succeed and, tried again after a lost answer, be refused. Only reading tells.
        let stored =
            read_manifest(self.work, &self.id)?.filter(|(stored, _)| stored.token == self.token);
        let (_, version) = stored.ok_or_else(superseded)?;
        (self.manifest, self.version, self.token) = (manifest, Some(version), fastrand::u64(..));
        Ok(())
    }

    /// A run that another has overtaken may fail in any way, as its files are cleaned up under
    /// it. That is no fault.
    pub fn blame(&self, error: Error) -> Error {
        match read_manifest(self.work, &self.id) {
            Ok(Some((stored, _)))
                if stored.generation != self.generation() && stored.token != self.token =>
            {
                superseded()
            }
            _ => error,
        }
    }

    /// Removes the files of this and earlier generations that the manifest does not name.
    ///
    /// A run that is still writing such a file can no longer commit, and any later commit builds
    /// only on what this manifest names. Age plays no part.
    ///
    /// The manifest's copy is renewed first, so that the files which it names are there too.
    pub fn sweep(&self, caller: &Caller) -> Result<()> {
        stored::save(self.work, &copy_key(&self.id), &self.manifest)?;
        let keep: BTreeSet<_> = self
            .manifest
            .previous
            .iter()
            .chain([self.current()])
            .flat_map(Checkpoint::files)
            .collect();
        let sweep = |top: &str| {
            let prefix = format!("{top}/{}/", self.id);
            let keep = keep.iter().filter(|key| key.starts_with(&prefix)).cloned().collect();
            Sweep { before: format!("{prefix}{:010}", self.generation() + 1), prefix, keep }
        };
        sweep("coordinator").apply(self.work)?;
        sweep("slices").apply(self.work)?;
        caller.call::<Response>(FunctionName::Minicache, &Request::Sweep(sweep("state"))).map(drop)
    }
}

fn superseded() -> Error {
    ErrorKind::Superseded
        .error("another run committed first, so this one was dropped; run it again")
}

fn read_manifest(work: &dyn Store, id: &str) -> Result<Option<(Manifest, String)>> {
    work.get_versioned(&manifest_key(id))?
        .map(|(bytes, version)| Ok((decode_manifest(work, id, &bytes)?, version)))
        .transpose()
}

/// Damage comes with the way back that there is.
fn decode_manifest(work: &dyn Store, id: &str, bytes: &[u8]) -> Result<Manifest> {
    let place = work.place(&manifest_key(id));
    match stored::decode(bytes, &place) {
        Err(error) if error.kind == ErrorKind::StateDamaged => {
            let way_back = match read_copy(work, id)? {
                Some(_) => RESTORE,
                None => "it has no sound copy, so read the logs again with a new --lineage",
            };
            Err(error.kind.error(format!("{place} is damaged; {way_back}")))
        }
        decoded => decoded,
    }
}

fn read_copy(work: &dyn Store, id: &str) -> Result<Option<Manifest>> {
    Ok(work.get(&copy_key(id))?.and_then(|bytes| stored::decode(&bytes, "").ok()))
}

/// Says how `settings` differ from those of the lineage last written, if there is one.
fn notice(
    work: &dyn Store,
    id: &str,
    settings: &BTreeMap<String, String>,
) -> Result<Option<String>> {
    let others = work
        .list_all("manifests/")?
        .into_iter()
        .filter(|entry| !entry.key.contains("/.") && entry.key != manifest_key(id));
    let Some(latest) = others.max_by_key(|entry| entry.modified) else { return Ok(None) };
    // One that cannot be read would not resume, and the user has been told of it.
    let Ok(Manifest { settings: old, .. }) = stored::load(work, &latest.key) else {
        return Ok(None);
    };
    let names: BTreeSet<_> = old
        .keys()
        .chain(settings.keys())
        .filter(|name| old.get(*name) != settings.get(*name))
        .collect();
    let shown = |value: Option<&String>| printable(value.map_or("unset", String::as_str));
    let changes: Vec<_> = names
        .iter()
        .map(|name| {
            format!(" {name} was {} and is {}.", shown(old.get(*name)), shown(settings.get(*name)))
        })
        .collect();
    Ok(Some(format!(
        "The settings differ from the stored ones, so this is a new lineage, {id}, that starts afresh.{} The old one, {}, is kept and resumes if its settings return.",
        changes.concat(),
        printable(latest.key.trim_start_matches("manifests/"))
    )))
}
