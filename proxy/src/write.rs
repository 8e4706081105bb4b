//! Every request but GET and HEAD. It goes to the origin, and the cache is put right before the
//! client learns the outcome.

use std::sync::Arc;

use bytes::Bytes;
use http::Method;
use http::header::ETAG;

use crate::access::Reach;
use crate::access_log::{Client, Op};
use crate::block::{Block, Filling};
use crate::body::Response;
use crate::budget::Share;
use crate::cache::{Cache, Outcome, Write};
use crate::forward;
use crate::index::Name;
use crate::proxy::Seat;
use crate::s3::call::{Call, Effect};
use crate::s3::refusal::{Code, Result};
use crate::s3::target::{Target, tidied};
use crate::s3::{delete_list, headers};
use crate::upload::{Failure, Upload};

pub async fn answer(
    cache: &Arc<Cache>,
    call: Call,
    reach: Reach<'_>,
    mut upload: Upload,
    seat: Seat,
    client: Option<Client>,
) -> Result<Response> {
    let objects = match call.effect() {
        Effect::Reads | Effect::None => Vec::new(),
        Effect::Puts | Effect::Replaces | Effect::Annotates => vec![call.target.clone()],
        Effect::DeletesMany if upload.length() > delete_list::MAX_BYTES => {
            return Err(Code::MaxMessageLengthExceeded.because("Your request was too big."));
        }
        Effect::DeletesMany => {
            let objects = delete_list::parse(&call.target.bucket, &upload.hold(cache).await?)?;
            objects.iter().try_for_each(|object| reach.check_object(object))?;
            objects
        }
    };
    // In a task of its own, so that it runs to its end if the client goes.
    let outcome = tokio::spawn(run(cache.clone(), call, objects, upload, seat, client)).await;
    outcome.unwrap_or(Err(Code::InternalError.because("The proxy failed.")))
}

async fn run(
    cache: Arc<Cache>,
    call: Call,
    objects: Vec<Target>,
    upload: Upload,
    seat: Seat,
    client: Option<Client>,
) -> Result<Response> {
    let effect = call.effect();
    let writes: Vec<_> =
        objects.iter().flat_map(names_of).map(|name| cache.begin_write(name)).collect();
    let mut copy = (effect == Effect::Puts).then(|| Copy::of(&cache, upload.length())).flatten();
    let sent =
        upload.send(&cache, &call, |data| copy.iter_mut().for_each(|copy| copy.push(data))).await;
    let response = match sent {
        Ok(response) => response,
        Err(Failure::Incomplete(refusal)) => return Err(refusal),
        Err(Failure::Unanswered(refusal)) => {
            end(&writes, Outcome::Unknown);
            return Err(refusal);
        }
    };
    let outcome = match response.status().as_u16() {
        ..300 if effect == Effect::Annotates => Outcome::SameBytes,
        ..300 => Outcome::Replaced,
        300..500 => Outcome::SameBytes,
        _ => Outcome::Unknown,
    };
    let log = cache.access_log.clone().zip(client).filter(|_| outcome == Outcome::Replaced);
    let note = move |op, size| {
        for ((log, client), object) in log.iter().cycle().zip(&objects) {
            let name = Name::new(&object.bucket, &object.key, object.query.get("versionId"));
            log.change(op, name.into(), client.clone(), size);
        }
    };
    if let (Some(copy), Some(write), Outcome::Replaced) = (copy, writes.first(), outcome)
        && let Some(etag) = headers::text(response.headers(), ETAG).filter(|_| copy.is_whole())
    {
        end(&writes, outcome);
        note(Op::Put, copy.blocks.iter().map(|block| block.len).sum());
        write.keep(etag, copy.blocks).await;
        return Ok(forward::relay(&cache, response));
    }
    // A copy or a multipart upload is answered with a 200 at once, and happens or fails while the
    // body comes. Either way the blocks go.
    let is_delete = call.method == Method::DELETE || effect == Effect::DeletesMany;
    let ended = move |is_whole| {
        note(if is_delete { Op::Delete } else { Op::Copy }, 0);
        end(&writes, if is_whole { outcome } else { Outcome::Unknown });
        drop(seat);
    };
    Ok(forward::relay_then(&cache, response, Some(ended)))
}

fn end(writes: &[Write], outcome: Outcome) {
    writes.iter().for_each(|write| write.end(outcome));
}

/// The object's own name first. Whatever version a write names may be the current one, and the
/// current one is the version `null` in a bucket that keeps no others. To some stores, `a//b` is `a/b`.
fn names_of(object: &Target) -> Vec<Name> {
    let (tidy, version_id) = (tidied(&object.key), object.query.get("versionId").or(Some("null")));
    let keys = [&*object.key].into_iter().chain((tidy != object.key).then_some(&*tidy));
    keys.flat_map(|key| [None, version_id].map(|id| Name::new(&object.bucket, key, id))).collect()
}

/// An upload's blocks, kept until the origin has given them an ETag.
struct Copy {
    blocks: Vec<Block>,
    filling: Filling,
    block_bytes: u64,
    /// Not yet in `blocks`.
    left: u64,
    _share: Share,
}

impl Copy {
    /// `None` if there is no room for it now.
    fn of(cache: &Cache, length: u64) -> Option<Self> {
        let (block_bytes, share) = (cache.block_bytes, cache.budget.copies.try_take(length)?);
        let filling = Filling::new(length.min(block_bytes));
        Some(Self { blocks: Vec::new(), filling, block_bytes, left: length, _share: share })
    }

    fn push(&mut self, data: &Bytes) {
        let mut data = data.clone();
        while !self.is_whole()
            && let Some(block) = self.filling.take_from(&mut data)
        {
            self.left -= block.len;
            self.filling = Filling::new(self.left.min(self.block_bytes));
            self.blocks.push(block);
        }
    }

    fn is_whole(&self) -> bool {
        self.left == 0
    }
}
