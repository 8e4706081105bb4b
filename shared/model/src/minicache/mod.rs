//! Mini-caches: each stands for a real cache of one size, on the sampled accesses.
//!
//! Any set of them can run as a group. Grouping saves work and never changes a count.

pub mod cost;
pub mod latency;

use serde::{Deserialize, Serialize};

use crate::packed::Packed;
use crate::policy::{Snapshot, Start};

/// The stored state of a group of mini-caches.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupState {
    snapshots: Vec<Snapshot>,
    members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Member {
    size_bytes: u64,
    snapshot: usize,
    len: usize,
    in_flight: Packed<2>,
}

/// One mini-cache to run.
#[derive(Clone, Copy, Debug)]
pub struct MiniCache<'a> {
    size_bytes: u64,
    saved: Option<(Start<'a>, &'a Packed<2>)>,
}

impl<'a> MiniCache<'a> {
    /// One that starts empty.
    pub fn empty(size_bytes: u64) -> Self {
        Self { size_bytes, saved: None }
    }

    fn start(&self) -> Option<Start<'a>> {
        self.saved.map(|(start, _)| start)
    }
}

impl GroupState {
    /// A mini-cache of `size_bytes` that starts as the member of `saved_size_bytes` ended.
    pub fn resume(&self, saved_size_bytes: u64, size_bytes: u64) -> Option<MiniCache<'_>> {
        let member = self.members.iter().find(|member| member.size_bytes == saved_size_bytes)?;
        let start = Start { snapshot: self.snapshots.get(member.snapshot)?, len: member.len };
        Some(MiniCache { size_bytes, saved: Some((start, &member.in_flight)) })
    }

    fn push(&mut self, size_bytes: u64, snapshot: Snapshot, in_flight: Packed<2>) {
        let len = snapshot.items.len();
        // Caches that have never evicted are all alike.
        if self.snapshots.last() != Some(&snapshot) {
            self.snapshots.push(snapshot);
        }
        self.members.push(Member {
            size_bytes,
            snapshot: self.snapshots.len() - 1,
            len,
            in_flight,
        });
    }
}
