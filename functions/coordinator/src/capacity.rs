//! What the function, or the machine, has room for.

use cachefit_model::sampling::Sampling;
use cachefit_model::slicer::{Limits, Shape};
use cachefit_model::units::{GIB, MIB};
use cachefit_platform::settings::Settings;

use crate::Deployment;

/// What an analysis needs for each sampled item at its peak, and for each policy beyond LRU.
const ITEM_BYTES: u64 = 320;
const POLICY_ITEM_BYTES: u64 = 160;
/// What it needs without any.
const BASE_BYTES: u64 = 256 * MIB;
/// An invocation under way holds a thread, a socket, and an answer of up to 6 MB with its parsed form.
const INVOCATION_BYTES: u64 = 24 * MIB;
/// A function has 1,024 threads and 1,024 descriptors, and needs some for itself.
const MOST_INVOCATIONS: u64 = 256;
/// Two slices are in memory at once, beside the items and the log.
const MEMORY_PER_ACCESS: u64 = 512;
const MOST_SLICE_ACCESSES: u64 = 6_000_000;
/// Where the system does not say.
const ASSUMED_BYTES: u64 = 16 * GIB;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub memory_bytes: u64,
}

/// The number after `label` in a file of the kernel's.
fn number_in(path: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

impl Capacity {
    /// That of the coordinator function.
    pub fn of_function(deployment: Deployment) -> Self {
        Self { memory_bytes: deployment.coordinator_mb * MIB }
    }

    /// The least of the machine's memory, its container's and the process's own limit.
    pub fn of_machine() -> Self {
        let limits = [
            number_in("/proc/meminfo", "MemTotal:").map(|kib| kib << 10),
            number_in("/sys/fs/cgroup/memory.max", ""),
            number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
            // Arrays that double reserve more addresses than they use.
            number_in("/proc/self/limits", "Max address space").map(|bytes| bytes / 2),
            number_in("/proc/self/limits", "Max data size").map(|bytes| bytes / 2),
        ];
        Self { memory_bytes: limits.into_iter().flatten().min().unwrap_or(ASSUMED_BYTES) }
    }

    /// The most invocations to have under way, whatever the setting.
    pub fn invocations(self, settings: &Settings) -> usize {
        let room = (self.memory_bytes / INVOCATION_BYTES).clamp(1, MOST_INVOCATIONS);
        settings.concurrency.min(room) as usize
    }

    /// The log that one step may take. Its requests are at most about as large, and all in memory.
    pub fn step_log_bytes(self) -> u64 {
        self.memory_bytes / 10 * 7
    }

    /// The accesses in one slice. Each slice moves every mini-cache's state, so they are as long as
    /// the mini-caches' default memory allows.
    pub fn slice_accesses(self) -> usize {
        (self.memory_bytes / MEMORY_PER_ACCESS).clamp(1 << 20, MOST_SLICE_ACCESSES) as usize
    }

    /// Limits that refuse more items than there is room for, and forget none.
    pub fn limits(self, shape: &Shape, policies: usize) -> Limits {
        let item_bytes = ITEM_BYTES + POLICY_ITEM_BYTES * policies.saturating_sub(1) as u64;
        // The default budget is always allowed, and ids have 32 bits.
        let least = if matches!(shape.sampling, Sampling::Auto { .. }) { 1 << 20 } else { 1 << 16 };
        let items =
            (self.memory_bytes.saturating_sub(BASE_BYTES) / item_bytes).clamp(least, 1 << 31);
        Limits { idle_days: None, most_items: items as usize }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn concurrency_is_capped_by_memory_and_by_descriptors() {
        let invocations = |megabytes: u64, toml| {
            Capacity { memory_bytes: megabytes * MIB }
                .invocations(&Settings::from_toml(toml).unwrap())
        };
        assert_eq!(
            [512, 3008, 10_240].map(|it| invocations(it, "concurrency = 998")),
            [21, 125, 256]
        );
        assert_eq!(invocations(512, "concurrency = 8"), 8);
    }
}
