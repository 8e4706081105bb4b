//! A DRAM cluster that scales: nodes are paid for when ordered, and serve once they have started.

use cachefit_model::cache::{Cache, Outcome};
use cachefit_model::policy::Origins;
use cachefit_model::slice::{Access, Part};
use cachefit_platform::settings::Settings;

/// A cache of some nodes.
struct Nodes {
    count: u32,
    cache: Box<dyn Cache>,
}

pub(super) struct Cluster<'a> {
    settings: &'a Settings,
    origins: &'a Origins,
    id_limit: usize,
    serving: Nodes,
    ordered_nodes: u32,
    /// When those start.
    start_ms: u64,
    /// The larger cluster, if it is being primed. It sees every access, and takes over at the start.
    primed: Option<Box<dyn Cache>>,
    billed_until_ms: u64,
}

impl<'a> Cluster<'a> {
    pub fn new(settings: &'a Settings, origins: &'a Origins, start_ms: u64) -> Self {
        let serving = Nodes { count: 0, cache: settings.dram_policy.build(origins, 0, None) };
        Self {
            settings,
            origins,
            id_limit: 0,
            serving,
            ordered_nodes: 0,
            start_ms: 0,
            primed: None,
            billed_until_ms: start_ms,
        }
    }

    fn bytes(&self, nodes: u32) -> u64 {
        u64::from(nodes).saturating_mul(self.settings.dram_node_size.0)
    }

    pub fn grow(&mut self, id_limit: usize) {
        self.id_limit = id_limit;
        self.primed
            .iter_mut()
            .chain([&mut self.serving.cache])
            .for_each(|cache| cache.grow(id_limit));
    }

    pub fn is_serving(&self) -> bool {
        self.serving.count > 0
    }

    /// Asks for `nodes` from `now_ms` on. `prime` gives the reads that fill so many bytes, if
    /// there is anything to fill them from.
    pub fn scale(&mut self, nodes: u32, now_ms: u64, prime: impl FnOnce(u64) -> Vec<Access>) {
        if nodes > self.ordered_nodes {
            self.start_ms = now_ms + self.settings.dram_startup.0 * 1000;
            let reads = prime(self.bytes(nodes));
            self.primed = (!reads.is_empty()).then(|| {
                let mut cache = self.settings.dram_policy.build(self.origins, self.id_limit, None);
                cache.set_capacity(self.bytes(nodes));
                cache.replay(&reads, &mut Vec::new());
                cache
            });
        }
        self.ordered_nodes = nodes;
        self.serving.count = self.serving.count.min(nodes);
    }

    /// Comes before the accesses of `part`.
    pub fn begin(&mut self, part: &Part<'_>) {
        let (serving_bytes, ordered_bytes) =
            (self.bytes(self.serving.count), self.bytes(self.ordered_nodes));
        self.serving.cache.begin(part, serving_bytes);
        self.primed.iter_mut().for_each(|cache| cache.begin(part, ordered_bytes));
    }

    /// Hints that `access` comes soon.
    pub fn prefetch(&self, access: &Access) {
        self.serving.cache.prefetch(access.id);
    }

    /// Whether DRAM serves the access.
    #[inline]
    pub fn hits(&mut self, part: &Part<'_>, access: Access) -> bool {
        let is_absent = self.ordered_nodes == 0 && self.primed.is_none();
        !is_absent && self.serves(part, access)
    }

    fn serves(&mut self, part: &Part<'_>, access: Access) -> bool {
        let starting = self.serving.count < self.ordered_nodes || self.primed.is_some();
        if starting && part.time_ms(access) >= self.start_ms {
            self.serving.count = self.ordered_nodes;
            if let Some(primed) = self.primed.take() {
                self.serving.cache = primed;
            }
            self.serving
                .cache
                .set_capacity(part.span.rate.scale_down(self.bytes(self.serving.count)));
        }
        self.primed.iter_mut().for_each(|cache| _ = cache.access(access, true));
        self.serving.cache.access(access, true) == Outcome::Hit
    }

    /// The cost of the nodes since this was last called.
    pub fn bill_until(&mut self, now_ms: u64) -> f64 {
        let hours = (now_ms - std::mem::replace(&mut self.billed_until_ms, now_ms)) as f64 / 3.6e6;
        f64::from(self.ordered_nodes) * hours * self.settings.dram_node_price
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::slice::Kind;

    use super::*;
    use crate::testing::part_of;

    #[test]
    fn a_new_node_is_paid_for_at_once_and_serves_primed_after_its_start_up() {
        let settings = Settings::from_toml("dram_startup = '5m'").unwrap();
        let origins = settings.origins().unwrap();
        let part = part_of(&[]);
        let read = |id, ms| Access::new(Kind::Read, id, 1, ms);
        let mut cluster = Cluster::new(&settings, &origins, 0);
        cluster.grow(3);
        cluster.scale(1, 0, |_| vec![read(0, 0), read(1, 0)]);
        cluster.begin(&part);
        let hits = [read(0, 299_999), read(1, 300_000), read(2, 300_001)]
            .map(|access| cluster.hits(&part, access));
        assert_eq!(hits, [false, true, false]);
        assert_eq!(cluster.bill_until(3_600_000), 0.252);
    }
}
