//! Finds a recommendation that an earlier run left.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use cachefit_platform::function::to_json;
use cachefit_platform::output::Answer;
use cachefit_platform::store::{self, Store};

use super::shown;

/// From a JSON file, `-` for standard input, a state folder or a stack's work bucket.
pub(super) fn read(location: &str) -> Result<Answer> {
    let path = Path::new(location);
    let (json, place) = if location == "-" {
        let mut json = Vec::new();
        std::io::stdin().read_to_end(&mut json).context("cannot read standard input")?;
        (json, "standard input".to_owned())
    } else if path.exists() && !path.is_dir() {
        (std::fs::read(path).with_context(|| format!("cannot read {}", shown(path)))?, shown(path))
    } else {
        read_latest(location)?
    };
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&json);
    serde_json::from_slice(json).with_context(|| format!("{place} is not a recommendation"))
}

/// Changes the one in a state folder.
pub(super) fn amend(folder: &Path, change: impl FnOnce(&mut Answer)) -> Result<()> {
    let location = folder.to_string_lossy();
    let mut answer = read(&location)?;
    change(&mut answer);
    Ok(store::open_folder(&location).put("latest.json", to_json(&answer)?.into())?)
}

fn read_latest(location: &str) -> Result<(Vec<u8>, String)> {
    let folder = location.strip_suffix("/latest.json").unwrap_or(location);
    let work = store::open_folder(folder);
    let place = work.place("latest.json");
    let is_there = store::split_s3(location).is_some() || Path::new(folder).is_dir();
    let what = if folder.ends_with(".json") { "file" } else { "folder" };
    ensure!(is_there, "there is no {what} {}", shown(Path::new(folder)));
    let writer = match store::split_s3(location) {
        Some(_) => "the first scheduled run",
        None => "the next `cachefit analyze --state` with this folder",
    };
    let json = work
        .get("latest.json")?
        .with_context(|| format!("there is no {place} yet; {writer} writes it"))?;
    Ok((json.into(), place))
}
