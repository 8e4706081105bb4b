//! `--advice`: reads the recommendation again and again, and gives the cache its orders.

mod document;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cachefit_model::blocks::BlockSize;
use cachefit_model::osc::Control;
use cachefit_model::units::{DAY_SECONDS, MIB, bytes, counted, duration};
use document::Advice;
use tokio::task::JoinSet;
use xxhash_rust::xxh3::xxh3_64;

use crate::cache::Cache;
use crate::index::Orders;
use crate::remote::Shelf;
use crate::{clock, log};

const MOST_BYTES: u64 = 16 * MIB;
const FOLDER_POLL_MS: u64 = 1000;
const BUCKET_POLL_MS: u64 = 10_000;

/// Where the advice is, and how it is to be taken.
pub struct Source {
    pub shelf: Shelf,
    pub name: String,
    /// The proxies that divide the sizes between them.
    pub shares: u64,
    /// The recommendations in a row that it takes to drop most of the cache.
    pub quorum: u32,
    /// Whether the proxy checks every read with the origin.
    pub checks_every_read: bool,
}

pub struct Follower {
    source: Source,
    cache: Arc<Cache>,
    /// In seconds since the Unix epoch.
    started: u64,
    next_poll_ms: u64,
    etag: Option<String>,
    /// Of the last content that was read, good or not.
    sum: Option<u64>,
    /// What has been said and still holds, so that it is said once.
    failure: Option<String>,
    differences: Vec<String>,
    is_old: bool,
    /// Of the last good advice, even one that had to wait.
    as_of: Option<u64>,
    /// How many in a row have asked to drop most of the cache.
    votes: u32,
    primed_bytes: u64,
    priming: JoinSet<()>,
}

impl Follower {
    /// `stored` were in force when the proxy last ran.
    pub async fn start(source: Source, cache: Arc<Cache>, stored: Option<Orders>) -> Self {
        let mut follower = Self {
            source,
            cache,
            started: clock::now_ms() / 1000,
            next_poll_ms: 0,
            etag: None,
            sum: None,
            failure: None,
            differences: Vec::new(),
            is_old: false,
            as_of: stored.and_then(|orders| orders.as_of),
            votes: 0,
            primed_bytes: 0,
            priming: JoinSet::new(),
        };
        // After a crash they may be outdated, so they must not cost the cache.
        if let Some(orders) =
            stored.filter(|it| !follower.cache.osc.index().would_drop_most(it.control))
        {
            follower.give(orders);
        }
        follower.tick().await;
        follower
    }

    pub async fn tick(&mut self) {
        let (now_ms, Source { shelf, name, .. }) = (clock::now_ms(), &self.source);
        let wait_ms =
            if matches!(shelf, Shelf::Folder(_)) { FOLDER_POLL_MS } else { BUCKET_POLL_MS };
        if (now_ms + 1..=now_ms + wait_ms).contains(&self.next_poll_ms) {
            return;
        }
        self.next_poll_ms = now_ms + wait_ms;
        let read = shelf.get_if_changed(name, &mut self.etag, MOST_BYTES).await;
        let last_failure =
            std::mem::replace(&mut self.failure, read.as_ref().err().map(|it| it.to_string()));
        if let Some(cause) =
            self.failure.as_ref().filter(|&cause| Some(cause) != last_failure.as_ref())
        {
            self.warn(cause);
        }
        self.cache.metrics.advice_errors.add(read.is_err().into());
        if let Ok(Some(json)) = read
            && self.sum.replace(xxh3_64(&json)) != self.sum
            && let Err(cause) = Advice::parse(&json).and_then(|advice| self.take(&advice))
        {
            self.cache.metrics.advice_errors.add(1);
            self.warn(&cause);
        }
        self.note_age(now_ms / 1000);
    }

    fn warn(&self, cause: &str) {
        let Source { shelf, name, .. } = &self.source;
        log::warn(format_args!("cannot use the advice {shelf}{name}, so nothing changes: {cause}"));
    }

    fn take(&mut self, advice: &Advice) -> Result<(), String> {
        // A time far in the future must not shut out all that follow. An open window's end is near.
        let newest = self.as_of.filter(|&as_of| as_of <= clock::now_ms() / 1000 + DAY_SECONDS);
        if advice.as_of.is_some() && advice.as_of < newest {
            return Err("it is stale: its as_of is before that of the last one".into());
        }
        self.note_differences(advice);
        let is_another_window = advice.as_of.is_none() || advice.as_of != self.as_of;
        self.as_of = advice.as_of.or(self.as_of);

        let own = |bytes: u64| bytes.div_ceil(self.source.shares);
        let control = match advice.control {
            Control::SizeBytes(bytes) => Control::SizeBytes(own(bytes)),
            other => other,
        };
        let (in_force, drops_most) = {
            let index = self.cache.osc.index();
            (index.orders(), index.would_drop_most(control))
        };
        self.votes =
            if drops_most { (self.votes + u32::from(is_another_window)).max(1) } else { 0 };
        let mut orders =
            Orders { control, dram_bytes: advice.dram_bytes.map(own), as_of: self.as_of };
        if (1..self.source.quorum).contains(&self.votes) {
            log::say(format_args!(
                "the advice to keep {} would drop most of the cache, and waits for {} to agree",
                kept(control),
                counted((self.source.quorum - self.votes).into(), "more window")
            ));
            orders.control = in_force.map_or(Control::KeepAll, |it| it.control);
            orders.dram_bytes = in_force.and_then(|it| it.dram_bytes);
        } else {
            self.votes = 0;
        }
        self.cache.metrics.advice_waiting.set(self.votes.into());
        self.give(orders);
        Ok(())
    }

    fn give(&mut self, orders: Orders) {
        let osc = self.cache.osc.clone();
        let (before, limits) = {
            let mut index = osc.index();
            (index.follow(orders), index.levels())
        };
        let dram_bytes = limits.dram_limit_bytes;
        let is_off =
            orders.control == Control::NoCache && orders.dram_bytes.is_none_or(|_| dram_bytes == 0);
        self.cache.is_off.store(is_off, Relaxed);
        if before
            .is_none_or(|it| (it.control, it.dram_bytes) != (orders.control, orders.dram_bytes))
        {
            let is_capped =
                matches!(orders.control, Control::SizeBytes(it) if it > limits.osc_limit_bytes);
            log::say(format_args!(
                "following the advice: the cache keeps {}{}, and DRAM up to {}",
                kept(orders.control),
                if is_capped { " but for --osc-size" } else { "" },
                bytes(dram_bytes as f64)
            ));
        }
        if std::mem::replace(&mut self.primed_bytes, dram_bytes) < dram_bytes {
            self.priming = JoinSet::new();
            self.priming.spawn(async move { osc.prime().await });
        }
    }

    /// Where the advice's figures are for another cache than this.
    fn note_differences(&mut self, advice: &Advice) {
        let own = Some(self.cache.block_bytes);
        let other_blocks = advice.block_bytes.filter(|&theirs| theirs != own);
        self.cache.metrics.advice_block_size_differs.set(other_blocks.is_some().into());
        let differences = [
            other_blocks.map(|theirs| format!(
                "the advice is for a block size of {}, and --block-size is {}; give both the same",
                BlockSize(theirs),
                BlockSize(own)
            )),
            advice.policy.as_ref().filter(|policy| *policy != "lru").map(|policy| {
                format!("the advice is for the policy {policy:.20}, and the proxy evicts by lru")
            }),
            (self.source.checks_every_read && advice.revalidate == Some(0.0)).then(|| {
                "the advice leaves out the check of each read with the origin; give the analysis --revalidate always".into()
            }),
        ];
        let differences: Vec<_> = differences.into_iter().flatten().collect();
        differences.iter().filter(|it| !self.differences.contains(it)).for_each(log::warn);
        self.differences = differences;
    }

    fn note_age(&mut self, now: u64) {
        let age = now.saturating_sub(self.as_of.unwrap_or(self.started));
        self.cache.metrics.advice_age_seconds.set(age);
        if !std::mem::replace(&mut self.is_old, self.as_of.is_some() && age > DAY_SECONDS)
            && self.is_old
        {
            let age = duration(age as f64);
            log::warn(format_args!(
                "the advice is old, but stays in force: its log ended {age} ago"
            ));
        }
    }
}

fn kept(control: Control) -> String {
    match control {
        Control::NoCache => "nothing".into(),
        Control::KeepAll => "everything".into(),
        Control::SizeBytes(size) => format!("up to {}", bytes(size as f64)),
        Control::TtlSeconds(ttls) => {
            let ends = [ttls.iter().min(), ttls.iter().max()].into_iter().flatten();
            let mut ends: Vec<_> = ends.map(|&ttl| duration(ttl as f64)).collect();
            ends.dedup();
            format!("idle blocks for {}", ends.join(" to "))
        }
    }
}
