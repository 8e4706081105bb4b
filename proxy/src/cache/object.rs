//! An object while any request is using it: what is known to be current, and in what order that
//! was learnt.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use http::header::ETAG;
use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;

use super::Cache;
use super::flight::Flight;
use super::heads::Head;
use super::run::Run;
use crate::access_log::{Client, Op};
use crate::index::{Name, Version};
use crate::s3::headers;

/// After this, a reader no longer waits for the first reader's request to be answered.
const WAIT_FOR_FIRST: Duration = Duration::from_secs(5);

pub struct Object {
    pub name: Arc<Name>,
    pub cache: Arc<Cache>,
    pub(super) state: Mutex<State>,
    /// Held by a lone reader of blocks that are not cached, until its fetch can be joined.
    first_reader: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(super) struct State {
    generation: u64,
    /// What was asked before this generation has been overtaken, by a write or by a later answer.
    pub settled: u64,
    /// Only its blocks are admitted.
    pub current: Option<Arc<Version>>,
    pub writers: usize,
    pub flights: HashMap<(Arc<Version>, u64), Flight>,
    pub runs: Vec<Weak<Run>>,
}

impl State {
    pub fn next_generation(&mut self) -> u64 {
        self.generation += 1;
        self.generation
    }
}

/// Taken before the origin is asked, so that a slow answer cannot undo a later one or a write.
#[derive(Clone, Copy)]
pub struct Ticket {
    generation: u64,
    taken_at: Instant,
}

impl Cache {
    pub fn object(self: &Arc<Self>, name: &Arc<Name>) -> Arc<Object> {
        let mut in_use = self.in_use.lock();
        let place = in_use.entry(name.clone()).or_default();
        place.upgrade().unwrap_or_else(|| {
            let (state, first_reader) = Default::default();
            let object =
                Arc::new(Object { name: name.clone(), cache: self.clone(), state, first_reader });
            *place = Arc::downgrade(&object);
            object
        })
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        let mut in_use = self.cache.in_use.lock();
        // A new one may have taken its place already.
        if in_use.get(&self.name).is_some_and(|place| place.strong_count() == 0) {
            in_use.remove(&self.name);
        }
    }
}

impl Object {
    pub fn ticket(&self) -> Ticket {
        Ticket { generation: self.state.lock().next_generation(), taken_at: Instant::now() }
    }

    /// What the origin said earlier, if no write through the proxy has begun since.
    pub fn recall(&self, is_good_enough: impl Fn(&Head) -> bool) -> Option<Arc<Head>> {
        let mut state = self.state.lock();
        let head = self.cache.heads.lock().get(&self.name).filter(|head| is_good_enough(head))?;
        state.current.get_or_insert_with(|| head.version.clone());
        Some(head)
    }

    /// Makes a head of the origin's reply about an object of `size`. `None` if it has no ETag that
    /// can name blocks.
    pub fn head(
        &self,
        ticket: Ticket,
        reply: &HeaderMap,
        size: u64,
        has_checksums: bool,
    ) -> Option<Arc<Head>> {
        let etag = headers::text(reply, ETAG).filter(|etag| Version::can_be_named_by(etag))?;
        let is_kept = |name: &str| match name {
            "content-length" | "content-range" | "date" | "x-amz-id-2" | "x-amz-request-id" => {
                false
            }
            _ => {
                headers::reaches_the_client(name) && (has_checksums || !headers::is_checksum(name))
            }
        };
        // A value that is only cloned would keep the connection's whole buffer.
        let copy = |value: &HeaderValue| HeaderValue::from_bytes(value.as_bytes()).ok();
        let kept = reply.iter().filter(|(name, _)| is_kept(name.as_str()));
        let headers = kept.filter_map(|(name, value)| Some((name.clone(), copy(value)?))).collect();
        let version = self.cache.version(&self.name, etag, size);
        Some(Head { version, headers, has_checksums, asked_at: ticket.taken_at }.into())
    }

    /// Takes `head` for the current one, or the object for gone, unless that has been overtaken.
    pub fn learn(&self, ticket: Ticket, head: Option<&Arc<Head>>, is_to_be_recalled: bool) {
        let mut state = self.state.lock();
        if ticket.generation < state.settled {
            return;
        }
        (state.settled, state.current) = (ticket.generation, head.map(|head| head.version.clone()));
        let has_changed = self.cache.osc.index().keep_only(&self.name, state.current.as_ref());
        if let Some(log) =
            self.cache.access_log.as_ref().filter(|_| has_changed && state.writers == 0)
        {
            let op = if head.is_some() { Op::Copy } else { Op::Delete };
            log.change(op, self.name.clone(), Client::default(), 0);
        }
        let mut heads = self.cache.heads.lock();
        match head {
            Some(head) if is_to_be_recalled && state.writers == 0 => heads.remember(head),
            _ => heads.forget(&self.name),
        }
    }

    /// Makes the next read check with the origin.
    pub fn forget(&self) {
        self.cache.heads.lock().forget(&self.name);
    }

    /// `Some` if the start of `bytes`, which are whole blocks, is not cached, and nobody else is using
    /// the object. The caller then asks for the bytes returned at once, which checks the object too, and
    /// drops the turn when others can join that fetch. Only a ranged read can ask for less than `bytes`.
    pub async fn go_first(
        self: &Arc<Self>,
        bytes: Range<u64>,
        is_ranged: bool,
    ) -> Option<(Range<u64>, impl Drop + '_)> {
        let turn = self.first_reader.try_lock().ok().filter(|_| Arc::strong_count(self) == 1)?;
        let (cache, block_bytes) = (&self.cache, self.cache.block_bytes);
        let blocks = bytes.start / block_bytes..bytes.end.div_ceil(block_bytes);
        let end = {
            let index = cache.osc.index();
            match index.version_of(&self.name) {
                None => bytes.end,
                Some(known) if is_ranged && known.block_bytes == block_bytes => index
                    .first_cached(known, blocks.clone())
                    .map_or(bytes.end, |at| at * block_bytes),
                Some(_) => return None,
            }
        };
        let missing = Some(bytes.start..end).filter(|missing| !missing.is_empty())?;
        match cache.redis() {
            Some(redis) if redis.may_hold(&self.name, block_bytes, blocks.start).await => None,
            _ => Some((missing, turn)),
        }
    }

    pub(super) async fn wait_for_first_reader(&self) {
        _ = tokio::time::timeout(WAIT_FOR_FIRST, self.first_reader.lock()).await;
    }
}
