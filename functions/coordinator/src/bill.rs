//! What the analysis itself costs, at us-east-1 list prices and without free tiers.

use cachefit_logs::Account;
use cachefit_model::curves::Sums;
use cachefit_model::rules::Evidence;
use cachefit_model::slicer::Sample;
use cachefit_model::units::{DAY_SECONDS, GIB, MONTH_SECONDS};
use cachefit_platform::function::variable;
use cachefit_platform::output::AnalysisCost;
use cachefit_platform::payloads::minicache::Response;
use cachefit_platform::settings::Settings;
use cachefit_platform::store::Requests;
use serde::{Deserialize, Serialize};

use crate::capacity::Capacity;
use crate::thrift::Spending;

const LAMBDA_GB_SECOND_X86: f64 = 0.000_016_666_7;
const LAMBDA_GB_SECOND_ARM: f64 = 0.000_013_333_4;
const LAMBDA_REQUEST: f64 = 0.20 / 1e6;
const S3_PUT: f64 = 0.005 / 1e3;
const S3_GET: f64 = 0.0004 / 1e3;
const S3_GB_MONTH: f64 = 0.023;
const EFS_GB_READ: f64 = 0.03;
const EFS_GB_WRITTEN: f64 = 0.06;
const EFS_GB_MONTH: f64 = 0.30;
/// Elastic throughput meters no data operation as less than this.
const EFS_MIN_BYTES: u64 = 32 * 1024;
/// Writes and listings that follow the pricing: the ledger, the manifest and its copy, three
/// results and the clean-up.
const CLOSING_PUTS: u64 = 9;
/// For the estimate: how fast a mini-cache reads and replays a slice.
const ACCESSES_PER_MS: u64 = 20_000;
const KEYS_PER_PAGE: f64 = 1000.0;
/// The mean cost of a run is taken over about this many.
const MEAN_RUNS: u32 = 96;

/// What the functions run on.
#[derive(Clone, Copy, Debug)]
pub struct Deployment {
    /// The coordinator's memory.
    pub coordinator_mb: u64,
    /// The mini-caches' memory.
    pub minicache_mb: u64,
    /// Whether state is on EFS, rather than in S3.
    pub efs: bool,
}

impl Default for Deployment {
    /// The template's defaults.
    fn default() -> Self {
        Self { coordinator_mb: 3008, minicache_mb: 1769, efs: true }
    }
}

impl Deployment {
    pub(crate) fn from_environment() -> Self {
        let megabytes =
            |name, default| variable(name).and_then(|text| text.parse().ok()).unwrap_or(default);
        Self {
            coordinator_mb: megabytes(
                "AWS_LAMBDA_FUNCTION_MEMORY_SIZE",
                Self::default().coordinator_mb,
            ),
            minicache_mb: megabytes("CACHEFIT_MINICACHE_MEMORY", Self::default().minicache_mb),
            efs: variable("CACHEFIT_EFS_FILE_SYSTEM").is_some(),
        }
    }
}

/// What one run used.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Usage {
    pub invocations: u64,
    pub coordinator_ms: u64,
    pub minicache_ms: u64,
    pub s3: Requests,
    pub state: Requests,
    /// The size of one generation of state.
    pub state_bytes: u64,
}

impl Usage {
    pub fn add_minicache(&mut self, answer: &Response) {
        self.invocations += 1;
        self.minicache_ms += answer.duration_ms;
        self.s3 += answer.work_requests;
        self.state += answer.state_requests;
    }

    /// A month of such runs, one each window. `metered` is whether EFS throughput is elastic.
    pub fn monthly(&self, on: Deployment, metered: bool, window_seconds: u64) -> AnalysisCost {
        let runs = MONTH_SECONDS / window_seconds as f64;
        let gb = |bytes: u64| bytes as f64 / GIB as f64;
        let gb_seconds = (self.coordinator_ms * on.coordinator_mb
            + self.minicache_ms * on.minicache_mb) as f64
            / 1024e3;
        let gb_second =
            if cfg!(target_arch = "aarch64") { LAMBDA_GB_SECOND_ARM } else { LAMBDA_GB_SECOND_X86 };
        // Besides the mini-caches: the coordinator, the optimizer and the clean-up.
        let lambda_usd =
            runs * (gb_seconds * gb_second + (self.invocations + 3) as f64 * LAMBDA_REQUEST);
        let requests = |it: Requests| runs * (it.gets as f64 * S3_GET + it.puts as f64 * S3_PUT);
        let mut s3_usd = requests(self.s3)
            + runs * CLOSING_PUTS as f64 * S3_PUT
            + 2.0 * gb(self.s3.bytes_written) * S3_GB_MONTH;
        // The current generation and the one before it are kept.
        let (kept_gb, mut efs_usd) = (2.0 * gb(self.state_bytes), 0.0);
        if on.efs {
            let read = gb(self.state.bytes_read.max(self.state.gets * EFS_MIN_BYTES));
            let written = gb(self.state.bytes_written.max(self.state.puts * EFS_MIN_BYTES));
            efs_usd = kept_gb * EFS_GB_MONTH
                + if metered {
                    runs * (read * EFS_GB_READ + written * EFS_GB_WRITTEN)
                } else {
                    0.0
                };
        } else {
            s3_usd += requests(self.state) + kept_gb * S3_GB_MONTH;
        }
        AnalysisCost {
            measured: true,
            lambda_usd,
            s3_usd,
            efs_usd,
            total_usd: lambda_usd + s3_usd + efs_usd,
        }
    }

    /// The same in all, and for the mini-caches alone.
    pub fn spending(&self, on: Deployment, metered: bool, window_seconds: u64) -> Spending {
        let total_usd = self.monthly(on, metered, window_seconds).total_usd;
        let rest = Self { coordinator_ms: self.coordinator_ms, s3: self.s3, ..Self::default() };
        let minicaches_usd = total_usd - rest.monthly(on, metered, window_seconds).total_usd;
        Spending { total_usd, minicaches_usd }
    }
}

/// The monthly cost, averaged over recent runs.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct MeanCost {
    runs: u32,
    pub cost: AnalysisCost,
}

impl MeanCost {
    pub fn with(self, run: AnalysisCost) -> Self {
        let runs = (self.runs + 1).min(MEAN_RUNS);
        let mean = |part: fn(&AnalysisCost) -> f64| {
            part(&self.cost) + (part(&run) - part(&self.cost)) / f64::from(runs)
        };
        let (lambda_usd, s3_usd, efs_usd) =
            (mean(|it| it.lambda_usd), mean(|it| it.s3_usd), mean(|it| it.efs_usd));
        Self {
            runs,
            cost: AnalysisCost {
                lambda_usd,
                s3_usd,
                efs_usd,
                total_usd: lambda_usd + s3_usd + efs_usd,
                ..run
            },
        }
    }
}

/// What an ordinary window brings.
#[derive(Clone, Copy)]
struct Load {
    /// Blocks read and written, sampled or not.
    blocks: f64,
    log_objects: f64,
}

impl Load {
    pub fn of(evidence: &Evidence, account: &Account) -> Self {
        let Sums { windows, traffic, .. } = &evidence.long.by_size;
        Self {
            blocks: (traffic.block_reads.count + traffic.block_writes.count) / windows.max(1.0),
            log_objects: account.files as f64 / evidence.windows.max(1) as f64,
        }
    }
}

/// For a local run: the default deployment, with a rule of thumb for its durations. Each
/// invocation takes 50 ms and moves its state at 100 MB/s; the coordinator
/// takes 2 s and waits for them, eight at a time. That is once for each slice of a window.
#[doc(hidden)]
pub fn estimate(
    settings: &Settings,
    sample: &Sample,
    evidence: &Evidence,
    account: &Account,
) -> AnalysisCost {
    let (grid, load) = (settings.grid(), Load::of(evidence, account));
    let cost_sizes = grid
        .policies
        .iter()
        .flat_map(|&policy| grid.sizes_for(policy, sample.footprint_bytes))
        .copied();
    let sizes: Vec<_> = cost_sizes.chain(settings.cluster_sizes(sample.footprint_bytes)).collect();
    let share_held = |&size: &u64| (size as f64 / sample.footprint_bytes.max(1) as f64).min(1.0);
    // An item is stored as its id and its size, each in as few bytes as the largest needs.
    let largest_bytes = settings.block_size.0.unwrap_or(sample.typical_item_bytes as u64);
    let item_bytes: u32 =
        [sample.items, largest_bytes].iter().map(|it| it.max(&1).ilog2() / 8 + 1).sum();
    let items_held = sizes.iter().map(share_held).sum::<f64>() * sample.items as f64;
    let state_bytes = (items_held * f64::from(item_bytes)) as u64;
    let capacity = Capacity::of_function(Deployment::default());
    let accesses = (load.blocks * sample.rate) as u64;
    let slices = accesses.div_ceil((capacity.slice_accesses() as u64).max(2 * sample.items)).max(1);
    let (invocations, moved_bytes) = (sizes.len() as u64 * slices, state_bytes * slices);
    let minicache_ms = invocations * 50
        + 2 * moved_bytes / 100_000
        + sizes.len() as u64 * accesses / ACCESSES_PER_MS;
    let listed =
        load.log_objects * (settings.relist.0 + DAY_SECONDS / 2) as f64 / settings.window.0 as f64;
    let usage = Usage {
        invocations,
        coordinator_ms: 2000 + minicache_ms / 8,
        minicache_ms,
        s3: Requests {
            gets: invocations + load.log_objects.ceil() as u64,
            puts: 10 + (listed / KEYS_PER_PAGE) as u64,
            bytes_read: 0,
            bytes_written: sample.items * 30,
        },
        state: Requests {
            gets: invocations,
            puts: invocations,
            bytes_read: moved_bytes,
            bytes_written: moved_bytes,
        },
        state_bytes,
    };
    AnalysisCost {
        measured: false,
        ..usage.monthly(Deployment::default(), true, settings.window.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_of_runs_worked_out_on_paper() {
        // 730 hourly runs, each with 3 GB-seconds, 10 invocations, and 1 GB of state each way.
        let state = Requests { gets: 7, puts: 7, bytes_read: GIB, bytes_written: GIB };
        let usage = Usage {
            invocations: 7,
            coordinator_ms: 1000,
            minicache_ms: 1000,
            state,
            state_bytes: GIB,
            ..Usage::default()
        };
        let on = Deployment { coordinator_mb: 2048, minicache_mb: 1024, efs: true };
        let cost = usage.monthly(on, true, 3600);
        assert!((cost.efs_usd - (730.0 * 0.09 + 0.60)).abs() < 1e-9);
        assert!(
            (cost.lambda_usd / 730.0
                - 2e-6
                - 3.0 * if cfg!(target_arch = "aarch64") { 1.33334e-5 } else { 1.66667e-5 })
            .abs()
                < 1e-12
        );
        assert!((usage.monthly(on, false, 3600).efs_usd - 0.60).abs() < 1e-9);
        let in_s3 = usage.monthly(Deployment { efs: false, ..on }, true, 3600);
        assert!(
            (in_s3.s3_usd - cost.s3_usd - (730.0 * 7.0 * 5.4e-6 + 0.046)).abs() < 1e-9
                && in_s3.efs_usd == 0.0
        );
    }
}
