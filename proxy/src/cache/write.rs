//! What a write through the proxy does to the cache.

use std::sync::Arc;

use super::{Cache, Object};
use crate::block::Block;
use crate::index::{Name, Version};

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    /// The object was replaced or removed.
    Replaced,
    /// The write was refused, or changed only headers.
    SameBytes,
    /// It may have happened, or may yet.
    Unknown,
}

/// While there is one, every read of its object checks with the origin.
pub struct Write(Arc<Object>);

impl Cache {
    pub fn begin_write(self: &Arc<Self>, name: Name) -> Write {
        let object = self.object(&name.into());
        let mut state = object.state.lock();
        state.writers += 1;
        object.forget();
        drop(state);
        Write(object)
    }
}

impl Write {
    pub fn end(&self, outcome: Outcome) {
        let Object { name, cache, state, .. } = &*self.0;
        let mut state = state.lock();
        state.settled = state.next_generation();
        match outcome {
            Outcome::Replaced => {
                state.current = None;
                _ = cache.osc.index().keep_only(name, None);
            }
            Outcome::Unknown => cache.heads.lock().doubt(name),
            Outcome::SameBytes => {}
        }
    }

    /// Caches the blocks of an upload that has ended, unless another write overtakes it.
    pub async fn keep(&self, etag: &str, blocks: Vec<Block>) {
        if !Version::can_be_named_by(etag) {
            return;
        }
        let Object { name, cache, state, .. } = &*self.0;
        let (size, block_bytes) = (blocks.iter().map(|block| block.len).sum(), cache.block_bytes);
        let version =
            Arc::new(Version { name: name.clone(), etag: etag.into(), size, block_bytes });
        state.lock().current.get_or_insert_with(|| version.clone());
        for (block, index) in blocks.into_iter().zip(0..) {
            let arrival = cache.osc.receive(&version, index, block.into()).await;
            let state = state.lock();
            if state.current.as_ref() == Some(&version) {
                cache.osc.admit(&version, arrival);
            }
        }
    }
}

impl Drop for Write {
    fn drop(&mut self) {
        self.0.state.lock().writers -= 1;
    }
}
