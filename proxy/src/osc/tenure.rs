//! Whose the packs under a bucket's prefix are. A proxy deletes only under a prefix that is its own.
//!
//! A second proxy on the same machine is refused. From another machine, one that has crashed cannot be
//! told from one that runs, so the prefix goes to the one that started last, and the other only reads.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Osc, Store};
use crate::log;

const OWNER_KEY: &str = "owner";

pub(super) struct Tenure {
    /// Sorts by the time of the start, so that a late write of an earlier owner changes nothing.
    token: String,
    is_lost: AtomicBool,
    _lock: Option<std::os::unix::net::UnixDatagram>,
}

impl Tenure {
    pub fn new(store: &Store) -> anyhow::Result<Self> {
        let time_us = jiff::Timestamp::now().as_microsecond();
        let token = format!("{time_us:016x}{:08x}", fastrand::u32(..));
        Ok(Self { token, is_lost: false.into(), _lock: lock(store)? })
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Relaxed)
    }
}

/// An abstract socket's name is held until its process ends, and leaves no file.
#[cfg(target_os = "linux")]
fn lock(store: &Store) -> anyhow::Result<Option<std::os::unix::net::UnixDatagram>> {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let Store::Bucket(bucket) = store else { return Ok(None) };
    let name =
        format!("cachefit-proxy-{:016x}", xxhash_rust::xxh3::xxh3_64(bucket.url().as_bytes()));
    match SocketAddr::from_abstract_name(name).and_then(|name| UnixDatagram::bind_addr(&name)) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            anyhow::bail!("another proxy is using it; give each its own --share")
        }
        outcome => Ok(outcome.ok()),
    }
}

#[cfg(not(target_os = "linux"))]
fn lock(_: &Store) -> anyhow::Result<Option<std::os::unix::net::UnixDatagram>> {
    Ok(None)
}

impl Osc {
    /// A folder has its lock instead.
    pub(super) async fn claim(&self) -> bool {
        let Store::Bucket(bucket) = &self.store else { return true };
        self.metrics.osc_puts.add(1);
        let written = bucket.put(OWNER_KEY, vec![self.tenure.token.clone().into()]).await;
        written.inspect_err(|error| self.report(&format!("write {OWNER_KEY}"), error)).is_ok()
    }

    /// Asks the bucket. `false` also if that cannot be told now.
    pub(super) async fn is_still_own(&self) -> bool {
        let (Store::Bucket(bucket), false) = (&self.store, self.tenure.is_lost()) else {
            return !self.tenure.is_lost();
        };
        self.metrics.osc_gets.add(1);
        let own = self.tenure.token.as_bytes();
        let is_token =
            |text: &[u8]| text.len() == own.len() && text.iter().all(u8::is_ascii_hexdigit);
        match bucket.get(OWNER_KEY).await {
            Ok(owner) if owner == own => true,
            Ok(owner) if is_token(&owner) && *owner > *own => {
                self.tenure.is_lost.store(true, Relaxed);
                self.metrics.osc_superseded.set(1);
                log::say(
                    "error: another proxy has taken over this one's cache, so it keeps no new blocks there until it is restarted; give each its own --share",
                );
                false
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                self.report_slow(&format!("read {OWNER_KEY}"), &error);
                false
            }
            _ => self.claim().await,
        }
    }
}
