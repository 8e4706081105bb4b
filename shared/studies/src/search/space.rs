//! The configurations to choose from.

use std::collections::BTreeSet;

use cachefit_model::grid;
use cachefit_model::policy::PolicyName;
use cachefit_model::units::{MIB, bytes, count};
use cachefit_platform::settings::{Routing, Settings};
use cachefit_platform::{ErrorKind, Result};
use serde::Serialize;

const MAX_CONFIGURATIONS: usize = 1_000_000;

/// One way to build the cache. What does not apply is `None`, so no two are the same cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Config {
    /// `None` is whole objects, or no cache at all.
    pub block_size_bytes: Option<u64>,
    /// The object-storage cache; 0 is none.
    pub osc_size_bytes: u64,
    /// Its policy.
    pub osc_policy: Option<PolicyName>,
    /// The SSD tier; 0 is none.
    pub ssd_size_bytes: u64,
    /// Its policy.
    pub ssd_policy: Option<PolicyName>,
    /// The DRAM cluster; 0 is none.
    pub dram_nodes: u64,
    /// Its policy.
    pub dram_policy: Option<PolicyName>,
    /// How reads are spread over several nodes.
    pub routing: Option<Routing>,
    /// The hits that an item needs to enter SSD or DRAM.
    pub promotion_hits: Option<u64>,
}

impl Config {
    /// The one that `settings` name, as [`Config::settings`] writes it. Of a list, the first counts.
    pub(crate) fn named_by(settings: &Settings) -> Option<Self> {
        let [osc_size] = settings.osc_sizes[..] else { return None };
        let policy_in = |list: &[PolicyName], otherwise: Option<&PolicyName>| match list {
            [only] => Some(*only),
            _ => otherwise.copied(),
        };
        let config = Self {
            block_size_bytes: settings.block_size.0,
            osc_size_bytes: osc_size.0,
            osc_policy: policy_in(&settings.osc_policies, settings.policy.first()),
            ssd_size_bytes: settings.ssd_sizes.first().map_or(0, |size| size.0),
            ssd_policy: policy_in(&settings.ssd_policies, Some(&PolicyName::Lru)),
            dram_nodes: settings.dram_nodes.first().copied().unwrap_or(0),
            dram_policy: policy_in(&settings.dram_policies, Some(&settings.dram_policy)),
            routing: settings.routing.first().copied(),
            promotion_hits: settings.promotion_hits.first().copied(),
        };
        Some(config.simplified())
    }

    /// Whether it has any tier.
    pub fn is_cache(&self) -> bool {
        self.osc_size_bytes > 0 || self.ssd_size_bytes > 0 || self.dram_nodes > 0
    }

    fn simplified(self) -> Self {
        Self {
            block_size_bytes: self.block_size_bytes.filter(|_| self.is_cache()),
            osc_policy: self.osc_policy.filter(|_| self.osc_size_bytes > 0),
            ssd_policy: self.ssd_policy.filter(|_| self.ssd_size_bytes > 0),
            dram_policy: self.dram_policy.filter(|_| self.dram_nodes > 0),
            routing: self.routing.filter(|_| self.dram_nodes > 1),
            promotion_hits: self
                .promotion_hits
                .filter(|_| self.dram_nodes > 0 || self.ssd_size_bytes > 0),
            ..self
        }
    }

    /// It in a phrase.
    pub fn describe(&self) -> String {
        if !self.is_cache() {
            return "no cache".to_owned();
        }
        let sized = |tier: &str, size: u64, policy: Option<PolicyName>| {
            policy.map(|policy| format!("{} {tier} ({policy})", bytes(size as f64)))
        };
        let routed = self.routing.map(|routing| format!(", {routing} routing")).unwrap_or_default();
        let parts = [
            Some(self.block_size_bytes.map_or("whole objects".to_owned(), |size| {
                format!("{} blocks", bytes(size as f64))
            })),
            sized("of object storage", self.osc_size_bytes, self.osc_policy),
            sized("of SSD", self.ssd_size_bytes, self.ssd_policy),
            self.dram_policy.map(|policy| {
                format!(
                    "{} ({policy}{routed})",
                    cachefit_model::units::counted(self.dram_nodes, "DRAM node")
                )
            }),
            self.promotion_hits.filter(|&hits| hits > 0).map(|hits| {
                format!("promotion after {}", cachefit_model::units::counted(hits, "hit"))
            }),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// Settings under which `search` simulates only this configuration, and `analyze` and `backtest`
    /// price it beside their own advice for this block size and these policies.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let block = self
            .is_cache()
            .then(|| self.block_size_bytes.map_or("none".to_owned(), |size| size.to_string()));
        let name = |policy: Option<PolicyName>| policy.map(|policy| policy.to_string());
        let all = [
            ("block_size", block.clone()),
            ("block_sizes", block),
            ("policy", name(self.osc_policy)),
            ("osc_policies", name(self.osc_policy)),
            ("osc_sizes", Some(self.osc_size_bytes.to_string())),
            ("ssd_policies", name(self.ssd_policy)),
            ("ssd_sizes", Some(self.ssd_size_bytes.to_string())),
            ("dram_policy", name(self.dram_policy)),
            ("dram_policies", name(self.dram_policy)),
            ("dram_nodes", Some(self.dram_nodes.to_string())),
            ("routing", self.routing.map(|routing| routing.to_string())),
            ("promotion_hits", self.promotion_hits.map(|hits| hits.to_string())),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

/// Every configuration, no cache first. `footprints` are the least and the most that the data
/// takes at any of the block sizes.
pub(super) fn all(
    settings: &Settings,
    blocks: &[Option<u64>],
    footprints: (u64, u64),
) -> Result<Vec<Config>> {
    let mut osc_sizes: Vec<_> = settings.osc_sizes.iter().map(|size| size.0).collect();
    if osc_sizes.is_empty() {
        let grid = grid::all_sizes();
        let [least, most] =
            [footprints.0, footprints.1].map(|bytes| grid[grid::sizes_to_hold(&grid, bytes) - 1]);
        let fractions = [64, 16, 8, 4, 2, 1].map(|divisor| (least / divisor).max(MIB));
        osc_sizes.extend(fractions.into_iter().chain([0, most]));
    }
    let mut nodes = settings.dram_nodes.clone();
    if nodes.is_empty() {
        let useful = |&count: &u64| {
            count <= settings.max_dram_nodes
                && count / 2 * settings.dram_node_size.0 < footprints.0.max(1)
        };
        nodes.extend([0, 1, 2, 4, 8, 16].into_iter().filter(useful));
    }

    let mut configs = vec![Config::default()];
    vary(&mut configs, blocks, |config, size| config.block_size_bytes = size)?;
    vary(&mut configs, &osc_sizes, |config, size| config.osc_size_bytes = size)?;
    vary(&mut configs, &settings.osc_policies, |config, policy| config.osc_policy = Some(policy))?;
    vary(&mut configs, &settings.ssd_sizes, |config, size| config.ssd_size_bytes = size.0)?;
    vary(&mut configs, &settings.ssd_policies, |config, policy| config.ssd_policy = Some(policy))?;
    vary(&mut configs, &nodes, |config, nodes| config.dram_nodes = nodes)?;
    vary(&mut configs, &settings.dram_policies, |config, policy| {
        config.dram_policy = Some(policy)
    })?;
    vary(&mut configs, &settings.routing, |config, routing| config.routing = Some(routing))?;
    vary(&mut configs, &settings.promotion_hits, |config, hits| {
        config.promotion_hits = Some(hits)
    })?;
    let distinct: BTreeSet<_> =
        configs.into_iter().map(Config::simplified).chain([Config::default()]).collect();
    Ok(distinct.into_iter().collect())
}

/// Replaces each configuration with one for each of `values`.
fn vary<T: Copy>(
    configs: &mut Vec<Config>,
    values: &[T],
    set: impl Fn(&mut Config, T),
) -> Result<()> {
    if values.is_empty() {
        let why = "one of the lists to search is empty; give it at least one value";
        return Err(ErrorKind::BadSetting.error(why));
    } else if configs.len() * values.len() > MAX_CONFIGURATIONS {
        return Err(ErrorKind::BadSetting.error(format!(
            "the lists make more than {} configurations; shorten them",
            count(MAX_CONFIGURATIONS as u64)
        )));
    }
    let with = |mut config: Config, value: T| {
        set(&mut config, value);
        config
    };
    *configs = configs
        .iter()
        .flat_map(|&config| values.iter().map(move |&value| (config, value)))
        .map(|(config, value)| with(config, value))
        .collect();
    Ok(())
}

/// Each configuration as a point in the unit cube: sizes by their rank, and choices one-hot.
/// Also returns, for each coordinate, the parameter that it belongs to.
pub(super) fn features(configs: &[Config]) -> (Vec<Vec<f64>>, Vec<usize>) {
    type Parameter = (fn(&Config) -> Option<u64>, bool);
    let parameters: [Parameter; 10] = [
        (|it| it.is_cache().then_some(it.block_size_bytes.unwrap_or(u64::MAX)), true),
        (|it| Some(it.osc_size_bytes), true),
        (|it| Some(u64::from(it.osc_size_bytes > 0)), true),
        (|it| Some(it.ssd_size_bytes), true),
        (|it| Some(it.dram_nodes), true),
        (|it| it.promotion_hits, true),
        (|it| it.routing.map(|routing| routing as u64), true),
        (|it| it.osc_policy.map(|policy| policy as u64), false),
        (|it| it.ssd_policy.map(|policy| policy as u64), false),
        (|it| it.dram_policy.map(|policy| policy as u64), false),
    ];
    let (mut points, mut owners) = (vec![Vec::new(); configs.len()], Vec::new());
    for (parameter, (value_of, ordered)) in parameters.into_iter().enumerate() {
        let values: Vec<_> =
            configs.iter().filter_map(value_of).collect::<BTreeSet<_>>().into_iter().collect();
        if values.len() < 2 {
            continue;
        }
        owners.extend(std::iter::repeat_n(parameter, if ordered { 1 } else { values.len() }));
        for (point, config) in points.iter_mut().zip(configs) {
            let rank = value_of(config).and_then(|value| values.binary_search(&value).ok());
            match ordered {
                true => point.push(rank.unwrap_or(0) as f64 / (values.len() - 1) as f64),
                false => point.extend((0..values.len()).map(|index| {
                    rank.map_or(
                        0.7 / values.len() as f64,
                        |rank| if rank == index { 0.7 } else { 0.0 },
                    )
                })),
            }
        }
    }
    (points, owners)
}
