//! Loads mini-caches, replays a slice through them, saves a new generation and returns counts.
//!
//! The same job always writes the same bytes and never touches its input, so running it twice
//! is harmless.

use std::collections::BTreeMap;
use std::time::Instant;

use cachefit_model::minicache::{GroupState, MiniCache, cost, latency};
use cachefit_model::slice::OscHits;
use cachefit_platform::function::{Function, from_json, required_variable, to_json};
use cachefit_platform::payloads::minicache::{CacheToRun, Job, Kind, Request, Response};
use cachefit_platform::store::{self, Bytes, Managed, Store};
use cachefit_platform::stored::{self, SliceFile};
use cachefit_platform::{ErrorKind, Result};

/// The handler.
pub struct Minicache {
    /// Where slices are.
    pub work: Managed,
    /// Where mini-caches are kept.
    pub state: Managed,
}

impl Minicache {
    /// With the stores that `CACHEFIT_WORK` and `CACHEFIT_STATE` name.
    pub fn from_environment() -> Result<Self> {
        let open = |name| required_variable(name).map(|location| store::open_folder(&location));
        Ok(Self { work: open("CACHEFIT_WORK")?, state: open("CACHEFIT_STATE")? })
    }
}

impl Function for Minicache {
    fn call(&self, payload: &[u8], _: Option<Instant>) -> Result<Vec<u8>> {
        let (started, work, state) =
            (Instant::now(), self.work.recounted(), self.state.recounted());
        let response = match from_json(payload)? {
            Request::Replay(job) => replay(&job, &work, &state)?,
            Request::Sweep(sweep) => {
                Response { removed: sweep.apply(&state)?, ..Response::default() }
            }
        };
        let duration_ms = started.elapsed().as_millis() as u64 + 1;
        to_json(&Response {
            duration_ms,
            work_requests: work.requests(),
            state_requests: state.requests(),
            ..response
        })
    }
}

/// The state files that a job starts from, each as stored and as decoded.
type Loaded<'a> = BTreeMap<&'a str, (Bytes, GroupState)>;

fn replay(job: &Job, work: &dyn Store, state: &dyn Store) -> Result<Response> {
    let bad = |why: &str| ErrorKind::BadPayload.error(why);
    if !job.caches.is_sorted_by(|a, b| a.size_bytes < b.size_bytes) {
        return Err(bad("the caches must ascend in size"));
    }
    let file = stored::load_shared(work, &job.slice)?;
    let SliceFile { origins, slice } = &*file;
    let mut loaded = Loaded::new();
    for key in
        job.caches.iter().filter_map(|cache| cache.from.as_ref()).map(|from| from.key.as_str())
    {
        if !loaded.contains_key(key) {
            let bytes = stored::fetch(state, key)?;
            loaded.insert(key, (bytes.clone(), stored::decode(&bytes, &state.place(key))?));
        }
    }
    let caches: Vec<_> =
        job.caches.iter().map(|cache| resume(cache, &loaded)).collect::<Result<_>>()?;

    let mut response = Response::default();
    let saved;
    match (job.kind, &job.osc_hits) {
        (Kind::Cost, _) => {
            (saved, response.counts) = cost::replay(job.policy, origins, &caches, slice)
        }
        (Kind::Latency, Some(key)) => {
            let hits: OscHits = stored::load(work, key)?;
            (saved, response.latencies) =
                latency::replay(job.policy, origins, &caches, slice, &hits);
        }
        (Kind::Latency, None) => return Err(bad("a latency job needs osc_hits")),
    }
    drop(file);

    if let Some(key) = &job.save_as {
        let bytes = stored::encode(&saved)?;
        response.state_bytes = bytes.len() as u64;
        response.state = Some(match loaded.iter().find(|(_, file)| file.0 == bytes) {
            Some((unchanged, _)) => (*unchanged).to_owned(),
            None => state.put(key, bytes).map(|()| key.clone())?,
        });
    }
    Ok(response)
}

fn resume<'a>(cache: &CacheToRun, loaded: &'a Loaded<'_>) -> Result<MiniCache<'a>> {
    let Some(from) = &cache.from else { return Ok(MiniCache::empty(cache.size_bytes)) };
    let found = loaded
        .get(from.key.as_str())
        .and_then(|file| file.1.resume(from.size_bytes, cache.size_bytes));
    found.ok_or_else(|| {
        ErrorKind::BadPayload
            .error(format!("{} has no mini-cache of {} bytes", from.key, from.size_bytes))
    })
}
