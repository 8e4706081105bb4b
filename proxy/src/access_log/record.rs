//! One line of the log. `cachefit` knows the format by the name `cachefit_id`.

use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderMap;
use http::header::USER_AGENT;
use serde::Serialize;

use super::AccessLog;
use crate::clock;
use crate::index::Name;
use crate::s3::range::ContentRange;

const MAX_AGENT_BYTES: usize = 256;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Op {
    Get,
    /// The new bytes have passed through the cache.
    Put,
    /// The object has changed in any other way.
    Copy,
    Delete,
}

#[derive(Clone, Default, Serialize)]
pub struct Client {
    requester: String,
    user_agent: String,
    client_ip: Option<IpAddr>,
}

impl Client {
    pub fn new(key_id: &str, headers: &HeaderMap, address: Option<IpAddr>) -> Self {
        let agent = headers.get(USER_AGENT).map_or(&[][..], |value| value.as_bytes());
        let user_agent = String::from_utf8_lossy(&agent[..agent.len().min(MAX_AGENT_BYTES)]).into();
        Self {
            requester: key_id.into(),
            user_agent,
            client_ip: address.map(|it| it.to_canonical()),
        }
    }
}

/// It has the time at which it was made, and is logged when it is dropped.
pub struct Record {
    log: Arc<AccessLog>,
    time: jiff::Timestamp,
    op: Op,
    name: Arc<Name>,
    client: Client,
    size: u64,
    offset: u64,
    length: u64,
    /// Of a read's reply.
    unsent_bytes: u64,
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    op: Op,
    bucket: &'a str,
    key: &'a str,
    version_id: Option<&'a str>,
    size: u64,
    offset: u64,
    length: u64,
    #[serde(flatten)]
    client: &'a Client,
    cachefit_id: &'a str,
}

impl AccessLog {
    fn record(self: &Arc<Self>, op: Op, name: Arc<Name>, client: Client, size: u64) -> Record {
        let (log, time) = (self.clone(), clock::now());
        Record { log, time, op, name, client, size, offset: 0, length: 0, unsent_bytes: 0 }
    }

    /// `size` is 0 unless it is known.
    pub fn change(self: &Arc<Self>, op: Op, name: Arc<Name>, client: Client, size: u64) {
        drop(self.record(op, name, client, size));
    }

    /// A read whose reply begins. Only what is counted with [`Record::count_sent`] was read.
    pub fn read(self: &Arc<Self>, name: Arc<Name>, client: Client, reply: ContentRange) -> Record {
        let mut record = self.record(Op::Get, name, client, reply.size);
        (record.offset, record.unsent_bytes) =
            (reply.bytes.start, reply.bytes.end - reply.bytes.start);
        record
    }
}

impl Record {
    /// Returns whether that was all of the reply.
    pub fn count_sent(&mut self, bytes: u64) -> bool {
        let bytes = bytes.min(self.unsent_bytes);
        (self.length, self.unsent_bytes) = (self.length + bytes, self.unsent_bytes - bytes);
        self.unsent_bytes == 0
    }

    pub(super) fn write(&self, cachefit_id: &str, out: &mut Vec<u8>) {
        let &Self { op, size, offset, length, ref client, .. } = self;
        let Name { bucket, key, version_id } = &*self.name;
        let (time, version_id) = (format!("{:.6}", self.time), version_id.as_deref());
        let line =
            Line { time, op, bucket, key, version_id, size, offset, length, client, cachefit_id };
        serde_json::to_writer(&mut *out, &line).expect("text and numbers can be written to memory");
        out.push(b'\n');
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.log.add(self);
    }
}
