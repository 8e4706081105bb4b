//! From settings to what the model and the readers take.

use std::collections::BTreeMap;

use cachefit_logs::{Filters, ReadOptions, Selection};
use cachefit_model::checks::Checks;
use cachefit_model::curves::Grid;
use cachefit_model::grid;
use cachefit_model::names::Named;
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::prices::{OriginPrices, Prices};
use cachefit_model::rules::{Rule, Terms};
use cachefit_model::sampling::{Rate, Sampling};
use cachefit_model::slicer::Shape;
use cachefit_model::units::DAY_SECONDS;

use super::values::{OriginSetting, PriceList, Texts};
use super::{SETTINGS, Section, Settings, Strategy, latency};
use crate::error::Result;

impl Settings {
    /// The default origin, then those that were set.
    fn each_origin<T>(&self, make: impl FnMut(&OriginSetting) -> T) -> impl Iterator<Item = T> {
        let all: Vec<_> =
            std::iter::once(&OriginSetting::default()).chain(&self.origin.0).map(make).collect();
        all.into_iter()
    }

    /// Every price.
    pub fn price_list(&self) -> Prices {
        let listed = match self.prices {
            PriceList::CrossCloud => 0.09,
            PriceList::CrossRegion => 0.02,
        };
        let origins = self.each_origin(|origin| OriginPrices {
            egress_per_gb: origin.egress_price.or(self.egress_price).unwrap_or(listed),
            get_per_1000: origin.get_price.unwrap_or(self.get_price),
            put_per_1000: origin.put_price.unwrap_or(self.put_price),
        });
        Prices {
            origins: origins.collect(),
            storage_per_gb_month: self.storage_price,
            get_per_1000: self.get_price,
            put_per_1000: self.put_price,
            packing: !self.no_packing,
            dram_node_bytes: self.dram_node_size.0,
            dram_node_per_hour: self.dram_node_price,
        }
    }

    /// What the server that runs the cache costs a month.
    pub fn server_monthly_usd(&self) -> f64 {
        self.server_price * 730.0
    }

    /// The reads that a cache checks with the origin.
    #[doc(hidden)]
    pub fn checks(&self) -> Checks {
        Checks(self.revalidate.0)
    }

    /// The terms under which an advisor decides: without the fees that no cache avoids.
    #[doc(hidden)]
    pub fn avoidable_terms(&self) -> Terms {
        Terms { prices: self.checks().avoidable(self.price_list()), ..self.terms() }
    }

    /// The origins, with their latency profiles loaded. Those include any check before a hit.
    pub fn origins(&self) -> Result<Origins> {
        let latency = self.each_origin(|origin| {
            latency::load(origin.latency_profile.as_ref().unwrap_or(&self.latency_profile))
                .map(|profile| self.checks().slow_down(profile))
        });
        Ok(Origins {
            prices: self.price_list().origins,
            latency: latency.collect::<Result<_>>()?,
            write_back: self.write_back,
        })
    }

    /// What the rules decide by.
    pub fn terms(&self) -> Terms {
        Terms {
            rule: self.rule,
            prices: self.price_list(),
            policies: self.policy.clone(),
            latency_target_ms: self.latency_target_ms,
        }
    }

    /// The strategies that a backtest runs.
    #[doc(hidden)]
    pub fn strategies_to_run(&self) -> &[Strategy] {
        if self.strategies.is_empty() { Strategy::ALL } else { &self.strategies }
    }

    /// The cost mini-caches of an analysis.
    #[doc(hidden)]
    pub fn grid(&self) -> Grid {
        let (policies, sizes) = (self.policies_with_lru(), grid::all_sizes());
        Grid { policies, sizes, grows: true, write_back: self.write_back }
    }

    /// The nodes of each DRAM cluster that is simulated once the data has reached `footprint_bytes`.
    #[doc(hidden)]
    pub fn node_counts(&self, footprint_bytes: u64) -> Vec<u32> {
        let to_hold = footprint_bytes.saturating_mul(self.dram_policy.headroom());
        grid::node_counts(to_hold, self.dram_node_size.0, self.max_dram_nodes as u32)
    }

    /// The same clusters, in bytes.
    #[doc(hidden)]
    pub fn cluster_sizes(&self, footprint_bytes: u64) -> Vec<u64> {
        let nodes = self.node_counts(footprint_bytes).into_iter();
        nodes.map(|nodes| u64::from(nodes) * self.dram_node_size.0).collect()
    }

    /// The policies that an analysis simulates: LRU first, to compare the others with.
    pub fn policies_with_lru(&self) -> Vec<PolicyName> {
        let all: std::collections::BTreeSet<_> =
            self.policy.iter().copied().chain([PolicyName::Lru]).collect();
        all.into_iter().collect()
    }

    /// How requests become slices.
    pub fn shape(&self) -> Shape {
        let auto = Sampling::Auto { item_budget: self.item_budget as usize };
        Shape {
            block_size: self.block_size,
            window_seconds: self.window.0,
            sampling: self.sample_rate.map_or(auto, |rate| Sampling::Fixed(Rate::new(rate))),
            seed: self.seed,
            origins: 1 + self.origin.0.len(),
        }
    }

    /// The days after which an analysis forgets an idle item.
    #[doc(hidden)]
    pub fn idle_days(&self) -> u64 {
        let break_even_days = self.price_list().break_even_seconds() / DAY_SECONDS as f64;
        let auto = ((1.5 * break_even_days) as u64).clamp(180, 730);
        self.forget_after.map_or(auto, |time| time.0.div_ceil(DAY_SECONDS))
    }

    /// How logs are read.
    pub fn read_options(&self) -> ReadOptions {
        let texts = |include: &Texts, exclude: &Texts| Selection {
            include: include.0.clone(),
            exclude: exclude.0.clone(),
        };
        let origins =
            self.origin.0.iter().zip(1..).flat_map(|(origin, index)| {
                origin.buckets.iter().map(move |it| (it.clone(), index))
            });
        ReadOptions {
            format: self.format,
            columns: self.columns.clone(),
            date_order: self.date_order,
            decimal_mark: self.decimal_mark,
            time_unit: self.time_unit,
            encoding: self.encoding,
            filters: Filters {
                buckets: Selection {
                    include: self.include_bucket.clone(),
                    exclude: self.exclude_bucket.clone(),
                },
                prefixes: texts(&self.include_prefix, &self.exclude_prefix),
                requesters: texts(&self.include_requester, &self.exclude_requester),
                user_agents: texts(&self.include_user_agent, &self.exclude_user_agent),
                networks: Selection {
                    include: self.include_cidr.clone(),
                    exclude: self.exclude_cidr.clone(),
                },
                from_us: self.from.map(|moment| moment.0),
                until_us: self.until.map(|moment| moment.0),
            },
            origins: origins.collect(),
            strict: self.strict,
            ..ReadOptions::default()
        }
    }

    /// The settings that stored state depends on. Runs that differ in any never share state.
    ///
    /// An empty value is left out, so a setting added later does not orphan older state. Filters
    /// can name objects and clients, so only their hashes are kept.
    pub fn state_settings(&self) -> BTreeMap<String, String> {
        let hashed = |texts: Vec<String>| match texts.concat().is_empty() {
            true => String::new(),
            false => format!("{:016x}", xxhash_rust::xxh3::xxh3_64(texts.join("\0").as_bytes())),
        };
        let flag = |on: bool| if on { "true".to_owned() } else { String::new() };
        let policies: Vec<_> = self.policies_with_lru().iter().map(ToString::to_string).collect();
        let plain = [
            ("block_size", self.block_size.0.map_or("none".to_owned(), |bytes| bytes.to_string())),
            ("window", self.window.0.to_string()),
            (
                "sample_rate",
                self.sample_rate.map_or(format!("auto up to {} items", self.item_budget), |rate| {
                    rate.to_string()
                }),
            ),
            ("seed", self.seed.to_string()),
            ("decay", self.decay.to_string()),
            ("policy", policies.join(",")),
            ("dram_policy", self.dram_policy.to_string()),
            ("dram_node_size", self.dram_node_size.0.to_string()),
            ("max_dram_nodes", self.max_dram_nodes.to_string()),
            ("write_back", flag(self.write_back)),
            ("whole_reads", flag(self.whole_reads)),
            ("no_packing", flag(self.no_packing)),
            (
                "rule",
                if self.rule == Rule::AdaptiveTtl { self.rule.to_string() } else { String::new() },
            ),
            (
                "origin",
                hashed(self.origin.0.iter().map(|origin| origin.buckets.join(",")).collect()),
            ),
            (
                "forget_after",
                self.forget_after.map_or(String::new(), |_| format!("{}d", self.idle_days())),
            ),
            ("lineage", self.lineage.clone()),
        ];
        let filters = SETTINGS.iter().filter(|about| about.section == Section::Filters);
        let filters = filters.map(|about| {
            (about.name, hashed(self.given.0.get(about.name).cloned().unwrap_or_default()))
        });
        plain
            .into_iter()
            .chain(filters)
            .filter(|pair| !pair.1.is_empty())
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }
}
