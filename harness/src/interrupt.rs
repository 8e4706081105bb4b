//! Ctrl-C ends the run at once and leaves nothing behind. Stored state needs no care: it changes
//! only at the commit, which is atomic.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::Context;
use tempfile::TempDir;

static FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// The exit status of a process that SIGINT ended.
const INTERRUPTED: i32 = 130;

pub(crate) fn install() {
    // Without the handler the default applies, which only leaves temporary files.
    let _ = ctrlc::set_handler(|| {
        crate::terminal::interrupted();
        for folder in FOLDERS.lock().unwrap_or_else(PoisonError::into_inner).iter() {
            let _ = std::fs::remove_dir_all(folder);
        }
        std::process::exit(INTERRUPTED);
    });
}

/// A folder that is removed when it is dropped, or on Ctrl-C.
pub(crate) fn temporary_folder() -> anyhow::Result<TempDir> {
    let folder = TempDir::with_prefix("cachefit-")
        .context("cannot create a temporary folder; check TMPDIR")?;
    FOLDERS.lock().unwrap_or_else(PoisonError::into_inner).push(folder.path().to_owned());
    Ok(folder)
}
