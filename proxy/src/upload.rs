//! Takes a client's body to the origin, checking it on the way.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, Response};
use sha2::{Digest, Sha256};
use tokio::time::timeout;

use crate::block::PIECE_BYTES;
use crate::body::{Body, Sender};
use crate::budget::Share;
use crate::cache::Cache;
use crate::forward;
use crate::remote::Download;
use crate::s3::call::Call;
use crate::s3::chunks::Encoder;
use crate::s3::headers::{self, DECODED_LENGTH, TRAILER};
use crate::s3::payload::{Payload, UNSIGNED_WITH_TRAILER};
use crate::s3::refusal::{Code, Refusal, Result};
use crate::s3::signature::UNSIGNED;

const WAIT_FOR_MEMORY: Duration = Duration::from_secs(5);
/// A store may answer a large copy only when it is done.
const WAIT_FOR_REPLY: Duration = Duration::from_secs(900);

pub enum Failure {
    /// The origin did not get all of the request.
    Incomplete(Refusal),
    /// It may have, and may still act on it.
    Unanswered(Refusal),
}

pub struct Upload {
    download: Download,
    payload: Payload,
    whole: Option<Bytes>,
    /// The memory for what is held back, and how much that is.
    reserved: Option<(Share, u64)>,
}

impl Upload {
    pub fn new(download: Download, payload: Payload) -> Self {
        Self { download, payload, whole: None, reserved: None }
    }

    pub fn length(&self) -> u64 {
        self.payload.length
    }

    /// Reads and checks all of it before any is sent.
    pub async fn hold(&mut self, cache: &Cache) -> Result<Bytes> {
        if let Some(whole) = &self.whole {
            return Ok(whole.clone());
        }
        self.reserve(cache, self.length()).await?;
        let mut whole = Vec::with_capacity(self.length() as usize);
        while let Some(piece) = self.next(cache).await? {
            whole.extend_from_slice(&piece);
        }
        Ok(self.whole.insert(whole.into()).clone())
    }

    /// `seen` gets the data as it passes.
    pub async fn send(
        mut self,
        cache: &Cache,
        call: &Call,
        mut seen: impl FnMut(&Bytes) + Send,
    ) -> Result<Response<Download>, Failure> {
        let mut headers = forward::passed_on(call).map_err(Failure::Incomplete)?;
        let is_streamed = self.whole.is_none() && self.length() > PIECE_BYTES;
        if self.payload.is_chunked() && !(is_streamed && self.payload.trailer.is_some()) {
            remove_chunking(&mut headers);
        }
        headers.insert(CONTENT_LENGTH, self.length().into());
        if is_streamed {
            return self.stream(cache, call, headers, seen).await;
        }
        let target = call.target_at_origin();
        let whole = self.hold(cache).await.map_err(Failure::Incomplete)?;
        seen(&whole);
        if let (Some(trailer), Some(checksum)) = (self.payload.trailer, self.payload.checksum) {
            headers.insert(trailer.name, headers::value(checksum));
        }
        let hash =
            self.payload.promised_hash.unwrap_or_else(|| hex::encode(Sha256::digest(&whole)));
        cache.metrics.forwarded.add(1);
        reply(cache.origin.send(&call.method, &target, headers, &hash, Body::of(whole))).await
    }

    async fn stream(
        mut self,
        cache: &Cache,
        call: &Call,
        mut headers: HeaderMap,
        seen: impl FnMut(&Bytes) + Send,
    ) -> Result<Response<Download>, Failure> {
        let mut kind = self.payload.promised_hash.clone().unwrap_or(UNSIGNED.into());
        let mut encoder = None;
        // The origin keeps a checksum only if it gets it, and it comes too late for a header.
        if let Some(trailer) = self.payload.trailer {
            let encoder = encoder.insert(Encoder::new(self.length()));
            headers.insert(CONTENT_LENGTH, encoder.encoded_length(trailer.bytes).into());
            headers.insert(DECODED_LENGTH, self.length().into());
            headers.insert(TRAILER, headers::value(trailer.name));
            kind = UNSIGNED_WITH_TRAILER.into();
        }
        let ((sender, body), target) = (Body::channel(), call.target_at_origin());
        cache.metrics.forwarded.add(1);
        let mut sending = Box::pin(cache.origin.send(&call.method, &target, headers, &kind, body));
        tokio::select! {
            pumped = self.pump(cache, sender, encoder, seen) => pumped?,
            early = &mut sending => return reply(async { early }).await,
        }
        reply(sending).await
    }

    /// Ends early, and well, if the origin has stopped reading: its reply will say why.
    async fn pump(
        &mut self,
        cache: &Cache,
        sender: Sender,
        mut encoder: Option<Encoder>,
        mut seen: impl FnMut(&Bytes) + Send,
    ) -> Result<(), Failure> {
        let pass = async |piece| {
            let sent = timeout(cache.origin.patience, sender.send(piece)).await;
            sent.map(|sent| sent.is_ok())
                .map_err(|it| Failure::Unanswered(forward::unreachable(it)))
        };
        while let Some(data) = self.next(cache).await.map_err(Failure::Incomplete)? {
            seen(&data);
            let pieces = match &mut encoder {
                Some(encoder) => encoder.push(data),
                None => vec![data],
            };
            for piece in pieces {
                if !pass(Some(piece)).await? {
                    return Ok(());
                }
            }
        }
        if let (Some(trailer), Some(checksum)) = (self.payload.trailer, &self.payload.checksum) {
            pass(Some(Encoder::end(trailer.name, checksum))).await?;
        }
        pass(None).await.map(drop)
    }

    async fn next(&mut self, cache: &Cache) -> Result<Option<Bytes>> {
        loop {
            match self.payload.pop() {
                None if !self.payload.is_verified() => {
                    self.reserve(cache, self.payload.held_bytes()).await?
                }
                piece => return Ok(piece),
            }
            match self.download.next().await.map_err(cut_short)? {
                Some(input) => self.payload.push(input)?,
                None => self.payload.finish()?,
            }
        }
    }

    /// Twice over, since one chunk comes in while the one before goes out. The connection's own
    /// part of the budget covers a small one.
    async fn reserve(&mut self, cache: &Cache, bytes: u64) -> Result<()> {
        if bytes > self.reserved.as_ref().map_or(PIECE_BYTES, |(_, reserved)| *reserved) {
            self.reserved = None;
            let share = timeout(WAIT_FOR_MEMORY, cache.budget.unverified.take(2 * bytes)).await;
            let share =
                share.map_err(|_| Code::SlowDown.because("Please reduce your request rate."))?;
            self.reserved = Some((share, bytes));
        }
        Ok(())
    }
}

async fn reply(
    sending: impl Future<Output = io::Result<Response<Download>>>,
) -> Result<Response<Download>, Failure> {
    let outcome = timeout(WAIT_FOR_REPLY, sending).await.unwrap_or_else(|late| Err(late.into()));
    outcome.map_err(|error| Failure::Unanswered(forward::unreachable(error)))
}

/// Leaves the object's own encodings.
fn remove_chunking(headers: &mut HeaderMap) {
    let values = headers.get_all(CONTENT_ENCODING).iter().filter_map(|value| value.to_str().ok());
    let own = values.flat_map(|value| value.split(',')).filter(|it| it.trim() != "aws-chunked");
    match own.collect::<Vec<_>>().join(",").trim() {
        "" => headers.remove(CONTENT_ENCODING),
        own => headers.insert(CONTENT_ENCODING, headers::value(own)),
    };
}

fn cut_short(error: io::Error) -> Refusal {
    match error.kind() {
        io::ErrorKind::TimedOut => Code::RequestTimeout.because("The body stopped coming."),
        _ => Code::IncompleteBody.because("The body was cut short."),
    }
}
