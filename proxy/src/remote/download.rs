//! A body that is coming in.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};

use crate::metrics::Counter;

pub struct Download {
    body: Incoming,
    /// What has been read ahead.
    ready: Option<Bytes>,
    patience: Duration,
    counter: Option<Arc<Counter>>,
}

impl Download {
    /// It fails once nothing has come for `patience`.
    pub fn new(body: Incoming, patience: Duration) -> Self {
        Self { body, ready: None, patience, counter: None }
    }

    /// Adds the bytes to `counter` as they come.
    pub fn counted(self, counter: &Arc<Counter>) -> Self {
        Self { counter: Some(counter.clone()), ..self }
    }

    pub fn has_ended(&self) -> bool {
        self.ready.is_none() && self.body.is_end_stream()
    }

    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        if let Some(ready) = self.ready.take() {
            return Ok(Some(ready));
        }
        while let Some(frame) = tokio::time::timeout(self.patience, self.body.frame()).await? {
            if let Ok(data) = frame.map_err(io::Error::other)?.into_data() {
                self.counter.iter().for_each(|counter| counter.add(data.len() as u64));
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    /// Makes `bytes` all that is left of a body that has ended.
    pub fn put_back(&mut self, bytes: Vec<u8>) {
        self.ready = (!bytes.is_empty()).then(|| bytes.into());
    }

    /// All of it, unless that is more than `most_bytes`.
    pub async fn whole(&mut self, most_bytes: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while let Some(data) = self.next().await? {
            if (bytes.len() + data.len()) as u64 > most_bytes {
                return Err(io::Error::other("the reply is too long"));
            }
            bytes.extend_from_slice(&data);
        }
        Ok(bytes)
    }
}
