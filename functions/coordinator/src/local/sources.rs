//! From what users name to the files and log objects that it stands for.

use std::collections::HashSet;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_logs::{Source, printable};
use cachefit_platform::store::{self, Managed, Store};
use cachefit_platform::{ErrorKind, Result};

enum Place {
    File(PathBuf),
    Object(Arc<Managed>, String),
    StandardInput,
}

pub struct LogFile<'a> {
    name: String,
    place: Place,
    pub bytes: u64,
    /// Whether the user named it, rather than its folder.
    pub named: bool,
    progress: &'a AtomicU64,
}

impl LogFile<'_> {
    /// Whether it is an ordinary local file. One under `/dev` may share its place with other readers.
    pub fn can_be_read_again(&self) -> bool {
        matches!(&self.place, Place::File(path) if path.is_file() && !path.starts_with("/dev"))
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.place, Place::Object(..))
    }
}

struct Counted<'a>(Box<dyn Read + Send>, &'a AtomicU64);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Relaxed))
    }
}

/// An object that a listing has just shown.
pub(crate) fn open_object(store: &dyn Store, key: &str) -> io::Result<Box<dyn Read + Send>> {
    store.open(key)?.ok_or_else(|| {
        io::Error::new(io::ErrorKind::NotFound, "it was removed after it was listed")
    })
}

impl Source for LogFile<'_> {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        let stream: Box<dyn Read + Send> = match &self.place {
            Place::File(path) => Box::new(std::fs::File::open(path)?),
            Place::Object(store, key) => open_object(&**store, key)?,
            Place::StandardInput => Box::new(io::stdin()),
        };
        Ok(Box::new(Counted(stream, self.progress)))
    }
}

/// The files that `locations` stand for, each once, in the order given and then by name.
pub fn find<'a>(locations: &[String], progress: &'a AtomicU64) -> Result<Vec<LogFile<'a>>> {
    let (mut files, mut seen) = (Vec::new(), HashSet::new());
    for location in locations {
        let failed = |error: io::Error| {
            ErrorKind::BadLog.because(format!("cannot read {}", printable(location)), error)
        };
        let mut found = Vec::new();
        if location == "-" {
            found.push(("standard input".to_owned(), Place::StandardInput, 0, true));
        } else if store::split_s3(location).is_some() {
            let store = Arc::new(store::open(location));
            let mut entries = store.list_all("")?;
            // A whole key names one object, even if other keys start with it.
            if entries.first().is_some_and(|entry| entry.key.is_empty() && entry.bytes > 0) {
                entries.truncate(1);
            }
            found.extend(entries.into_iter().filter(|entry| entry.bytes > 0).map(|entry| {
                (
                    format!("{location}{}", entry.key),
                    Place::Object(store.clone(), entry.key.clone()),
                    entry.bytes,
                    entry.key.is_empty(),
                )
            }));
        } else {
            walk(Path::new(location), true, &mut found, &mut HashSet::new()).map_err(failed)?;
        }
        if found.is_empty() {
            return Err(
                ErrorKind::BadLog.error(format!("there are no files in {}", printable(location)))
            );
        }
        for (name, place, bytes, named) in found {
            let identity =
                if let Place::File(path) = &place { path.canonicalize().ok() } else { None };
            if seen.insert(identity.unwrap_or_else(|| name.clone().into())) {
                files.push(LogFile { name, place, bytes, named, progress });
            }
        }
    }
    Ok(files)
}

/// Hidden files are passed over, and a link that leads in a circle is followed once.
fn walk(
    path: &Path,
    named: bool,
    found: &mut Vec<(String, Place, u64, bool)>,
    folders: &mut HashSet<PathBuf>,
) -> io::Result<()> {
    let in_folder = |error: io::Error| {
        io::Error::new(error.kind(), format!("{}: {error}", printable(&path.to_string_lossy())))
    };
    let about = path.metadata().map_err(|error| if named { error } else { in_folder(error) })?;
    if about.is_dir() && folders.insert(path.canonicalize()?) {
        let mut children: Vec<_> =
            path.read_dir().map_err(in_folder)?.collect::<io::Result<_>>()?;
        children.retain(|child| !child.file_name().as_encoded_bytes().starts_with(b"."));
        children.sort_by_key(std::fs::DirEntry::file_name);
        children.iter().try_for_each(|child| walk(&child.path(), false, found, folders))?;
    } else if about.is_file() || (named && !about.is_dir()) {
        found.push((
            path.to_string_lossy().into_owned(),
            Place::File(path.to_owned()),
            about.len(),
            named,
        ));
    }
    Ok(())
}
