//! Replays a tape through one configuration: DRAM over SSD over object storage.

use cachefit_coordinator::MonthlyBill;
use cachefit_model::cache::{Cache, Outcome};
use cachefit_model::latency::{Fetches, Tier};
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::runs::{Runs, Source};
use cachefit_model::slice::{Access, Kind, Part};
use cachefit_model::totals::{Flow, Traffic};
use cachefit_model::units::{GIB, MONTH_SECONDS};
use cachefit_platform::Result;
use cachefit_platform::settings::{Routing, Settings};
use serde::Serialize;

use super::space::Config;
use crate::tape::Tape;

/// An SSD answers like DRAM over the same network, plus this long and this many bytes a
/// microsecond (500 MB/s). These are assumptions, not measurements.
const SSD_ACCESS_US: u64 = 200;
const SSD_BYTES_PER_US: u64 = 500;

/// How one configuration did.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// What it costs a month, without a server.
    pub monthly_usd: f64,
    /// Per block read.
    pub mean_latency_ms: f64,
    /// Bytes fetched from the origin over bytes requested. Whole blocks can make it exceed 1.
    pub byte_miss_ratio: f64,
    /// The configuration.
    pub config: Config,
    /// The monthly cost by part; storage includes SSD and DRAM.
    pub monthly: Bill,
}

impl Evaluation {
    pub(crate) fn objectives(&self) -> [f64; 3] {
        [self.monthly_usd, self.mean_latency_ms, self.byte_miss_ratio]
    }
}

/// The caches of one tier: one, or with random routing one for each node.
struct Layer {
    caches: Vec<Box<dyn Cache>>,
    bytes_each: u64,
}

impl Layer {
    fn new(policy: Option<PolicyName>, origins: &Origins, caches: u64, bytes_each: u64) -> Self {
        Self {
            caches: policy
                .iter()
                .flat_map(|policy| (0..caches).map(|_| policy.build(origins, 0, None)))
                .collect(),
            bytes_each,
        }
    }

    #[inline]
    fn hits(&mut self, access: Access, admit: bool, random: &mut fastrand::Rng) -> bool {
        match &mut self.caches[..] {
            [] => false,
            [only] => only.access(access, admit) == Outcome::Hit,
            caches if access.kind() == Kind::Drop => {
                caches.iter_mut().any(|cache| cache.access(access, false) == Outcome::Hit)
            }
            caches => caches[random.usize(..caches.len())].access(access, admit) == Outcome::Hit,
        }
    }
}

struct Simulation<'a> {
    origins: &'a Origins,
    /// DRAM, SSD and object storage.
    layers: [Layer; 3],
    promotion_hits: u8,
    /// By id: reads since it was written.
    reads: Vec<u8>,
    fetches: Fetches,
    random: fastrand::Rng,
    misses: Vec<Flow>,
    runs: Runs,
    osc_reads: f64,
    osc_writes: Flow,
    /// Both are weighted by the sampling rate.
    all_reads: f64,
    total_latency_us: f64,
}

impl Simulation<'_> {
    fn span(&mut self, part: &Part<'_>) {
        for layer in &mut self.layers {
            layer.caches.iter_mut().for_each(|cache| cache.begin(part, layer.bytes_each));
        }
        part.forgotten.iter().for_each(|access| self.reads[access.id as usize] = 0);
        let (weight, [dram, ssd, osc]) = (part.span.rate.weight(), &mut self.layers);
        for &access in part.accesses {
            let (reads, is_read) =
                (&mut self.reads[access.id as usize], access.kind() == Kind::Read);
            let promote = *reads >= self.promotion_hits;
            *reads = if is_read { reads.saturating_add(1) } else { 0 };
            let in_dram = dram.hits(access, promote, &mut self.random);
            let in_ssd = ssd.hits(access, promote && !in_dram, &mut self.random);
            let in_osc = osc.hits(access, !in_dram && !in_ssd, &mut self.random);
            if !(in_dram
                || in_ssd
                || in_osc
                || access.kind() == Kind::Drop
                || osc.caches.is_empty())
            {
                self.osc_writes.add_one(access.size(), weight);
            }
            if !is_read {
                self.fetches.cancel(access.id);
                continue;
            }
            let (tier, extra_us) = match (in_dram, in_ssd, in_osc) {
                (true, ..) => (Tier::Dram, 0),
                (_, true, _) => (Tier::Dram, SSD_ACCESS_US + access.size() / SSD_BYTES_PER_US),
                (_, _, true) => (Tier::Osc, 0),
                _ => (Tier::Origin, 0),
            };
            self.runs.note(access, Source::of(tier != Tier::Origin), part.span.rate);
            match tier {
                Tier::Origin => self.misses[access.origin()].add_one(access.size(), weight),
                Tier::Osc => self.osc_reads += weight,
                Tier::Dram => {}
            }
            let own_us =
                u64::from(self.origins.latency[access.origin()].mean_us(tier, access.size()))
                    + extra_us;
            let fills = tier == Tier::Origin
                || (promote && !in_dram && !(dram.caches.is_empty() && ssd.caches.is_empty()));
            let latency_us =
                self.fetches.read(access.id, part.time_ms(access) * 1000, tier, own_us, fills);
            self.all_reads += weight;
            self.total_latency_us += latency_us as f64 * weight;
        }
    }
}

/// What all simulations share.
pub(super) struct Bench<'a> {
    pub settings: &'a Settings,
    pub prices: Prices,
    pub origins: Origins,
    pub bill: MonthlyBill,
    /// How many times the log's traffic a month has.
    pub logs_per_month: f64,
}

impl Bench<'_> {
    pub fn evaluate(&self, config: Config, tape: &Tape) -> Result<Evaluation> {
        let Self { settings, prices, origins, .. } = self;
        let (nodes, node_bytes) = (config.dram_nodes, prices.dram_node_bytes);
        let (caches, bytes_each) = if config.routing == Some(Routing::Random) {
            (nodes, node_bytes)
        } else {
            (1, nodes * node_bytes)
        };
        let mut simulation = Simulation {
            origins,
            layers: [
                Layer::new(config.dram_policy, origins, caches, bytes_each),
                Layer::new(config.ssd_policy, origins, 1, config.ssd_size_bytes),
                Layer::new(config.osc_policy, origins, 1, config.osc_size_bytes),
            ],
            promotion_hits: config.promotion_hits.unwrap_or(0) as u8,
            reads: Vec::new(),
            fetches: Fetches::default(),
            random: fastrand::Rng::with_seed(settings.seed),
            misses: vec![Flow::default(); prices.origins.len()],
            runs: Runs::default(),
            osc_reads: 0.0,
            osc_writes: Flow::default(),
            all_reads: 0.0,
            total_latency_us: 0.0,
        };
        let mut traffic = Traffic::none(prices.origins.len());
        tape.play(|batch| {
            batch.facts.iter().for_each(|facts| traffic.fold(1.0, &facts.traffic));
            simulation
                .layers
                .iter_mut()
                .flat_map(|layer| &mut layer.caches)
                .for_each(|cache| cache.grow(batch.slice.id_limit));
            simulation.reads.resize(batch.slice.id_limit, 0);
            simulation.fetches.grow(batch.slice.id_limit);
            batch.slice.parts().for_each(|part| simulation.span(&part));
        })?;

        let Simulation { runs, misses, all_reads, osc_reads, .. } = &simulation;
        let hits = all_reads - misses.iter().map(|flow| flow.count).sum::<f64>();
        let stored = prices.cache(
            config.osc_size_bytes as f64 * MONTH_SECONDS,
            runs.gets(prices, &traffic, misses) * osc_reads / hits.max(1.0),
            prices.packed_writes(simulation.osc_writes),
        );
        let rented = prices.dram_monthly_usd(nodes as u32)
            + config.ssd_size_bytes as f64 / GIB as f64 * settings.ssd_price;
        let checks = settings.checks();
        let origin = runs.fetches(&checks.avoidable(prices.clone()), misses)
            + checks.unavoidable(prices, &traffic.gets);
        let monthly =
            (origin + stored).with_traffic_times(self.logs_per_month) + Bill::new(0.0, rented, 0.0);
        let fetched: Flow = simulation.misses.into_iter().sum();
        Ok(Evaluation {
            monthly_usd: monthly.total_usd,
            mean_latency_ms: simulation.total_latency_us / simulation.all_reads.max(1.0) / 1000.0,
            byte_miss_ratio: fetched.bytes / tape.input.replayed.bytes_requested.max(1) as f64,
            config,
            monthly,
        })
    }
}
