//! A deployment in memory: log objects arrive, and scheduled runs take them.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cachefit_coordinator::{Coordinator, Deployment, Schedule};
use cachefit_logs::format_time;
use cachefit_minicache::Minicache;
use cachefit_optimizer::Optimizer;
use cachefit_platform::function::Function;
use cachefit_platform::invoke::{FunctionName, Invoker};
use cachefit_platform::settings::Settings;
use cachefit_platform::store::{Managed, MemoryStore, Store};
use cachefit_platform::{Backoff, Result};
use serde_json::{Value, json};

use crate::support::{START, csv};

pub const HOUR: u64 = 3600;
/// With these, a run at some hour closes the window that ended an hour before.
pub const HOURLY: &str = "window = '1h'\nlateness = '1h'\nlook_back = '2d'\ndram_node_size = '1MiB'\nmax_dram_nodes = 2\nitem_budget = 100\n";

/// The key of an S3 log object delivered at `time`.
pub fn delivery_key(time: u64, unique: u64) -> String {
    format!("{}-{unique:04}", format_time(time)[..19].replace(['T', ':'], "-"))
}

/// The key of an object with the events of the day of `time`.
pub fn event_time_key(time: u64, unique: u64) -> String {
    let date = &format_time(time)[..10];
    format!("111122223333/us-east-1/lake/{}/{date}-00-00-00-{unique:016X}", date.replace('-', "/"))
}

/// Reads, writes and deletes in one hour, as two log objects whose times interleave and tie.
/// This must never change: the stored samples were made from it.
pub fn hour_of_log(hour: u64) -> [String; 2] {
    [0, 1].map(|half| {
        csv((0..40).map(|step| {
            let draw = (hour * 80 + half * 40 + step + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40;
            let (object, op) = (
                draw % 200 % (1 + draw / 200 % 200),
                ["PUT", "DELETE"].get((draw / 40_000 % 12) as usize).unwrap_or(&"GET"),
            );
            format!("{},{op},{object},{},,", START + hour * HOUR + step * 90, 5000 + object * 300)
        }))
    })
}

/// `count` reads, spread evenly over `hour` and over some `objects`.
pub fn reads_in_hour(hour: u64, count: u64, objects: u64) -> String {
    let time = |index| START + hour * HOUR + index * HOUR / count;
    csv((0..count).map(|index| format!("{},GET,busy{},5000,,", time(index), index * 7 % objects)))
}

/// The stores, which outlive every run.
#[derive(Clone, Default)]
pub struct World {
    pub logs: Arc<MemoryStore>,
    pub work: Arc<MemoryStore>,
    pub printed: Arc<Mutex<Vec<String>>>,
}

/// What stands between one run and the world.
pub trait Network: Send + Sync {
    fn store(self: Arc<Self>, store: Arc<MemoryStore>) -> Arc<dyn Store>;
    fn invoke(&self, call: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>>;
}

pub struct Reliable;

impl Network for Reliable {
    fn store(self: Arc<Self>, store: Arc<MemoryStore>) -> Arc<dyn Store> {
        store
    }

    fn invoke(&self, call: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        call()
    }
}

/// The three functions, with some settings, behind a network.
#[derive(Clone)]
pub struct Functions(pub World, pub String, pub Arc<dyn Network>);

impl Functions {
    fn managed(&self, store: &Arc<MemoryStore>) -> Managed {
        Managed::new(self.2.clone().store(store.clone()), Backoff(Duration::ZERO))
    }

    pub fn coordinator(&self) -> Coordinator {
        let (Self(world, settings, _), printed) = (self, self.0.printed.clone());
        let schedule = Schedule {
            logs: self.managed(&world.logs),
            efs: None,
            deployment: Deployment::default(),
            stack: "test".to_owned(),
            log: Box::new(move |line| printed.lock().unwrap().push(line.to_owned())),
        };
        let (settings, invoker) = (Settings::from_toml(settings).unwrap(), Arc::new(self.clone()));
        Coordinator {
            settings,
            work: self.managed(&world.work),
            invoker,
            schedule: Some(schedule),
            progress: Arc::default(),
        }
    }

    pub fn send(&self, event: &Value, deadline: Option<Instant>) -> Result<Value> {
        Ok(serde_json::from_slice(
            &self.coordinator().call(event.to_string().as_bytes(), deadline)?,
        )
        .unwrap())
    }

    pub fn run_at(&self, time: u64) -> Result<Value> {
        self.send(&json!({ "time": format_time(time) }), None)
    }
}

impl Invoker for Functions {
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>> {
        self.2.invoke(&|| match function {
            FunctionName::Coordinator => self.coordinator().call(payload, None),
            FunctionName::Minicache => {
                Minicache { work: self.managed(&self.0.work), state: self.managed(&self.0.work) }
                    .call(payload, None)
            }
            FunctionName::Optimizer => Optimizer.call(payload, None),
        })
    }
}

impl World {
    /// With `HOURLY`, grouped caches, and `more` settings.
    pub fn functions(&self, more: &str) -> Functions {
        let grouping =
            if more.contains("caches_per") { "" } else { "caches_per_invocation = 'all'\n" };
        Functions(self.clone(), format!("{HOURLY}{grouping}{more}"), Arc::new(Reliable))
    }

    pub fn deliver(&self, key: &str, content: impl Into<String>, time: u64) {
        self.logs.put_at(key, content.into().into(), time);
    }

    /// Delivers the log of `hour` as it ends.
    pub fn deliver_hour(&self, hour: u64) {
        let time = START + (hour + 1) * HOUR - 1;
        hour_of_log(hour)
            .into_iter()
            .zip(0..)
            .for_each(|(log, half)| self.deliver(&delivery_key(time, half), log, time));
    }

    pub fn latest(&self) -> Value {
        serde_json::from_slice(&self.work.get("latest.json").unwrap().unwrap()).unwrap()
    }

    pub fn keys(&self, prefix: &str) -> Vec<String> {
        self.work.list_all(prefix).unwrap().into_iter().map(|entry| entry.key).collect()
    }

    /// The value of a metric in the latest embedded-metric line.
    pub fn metric(&self, name: &str) -> Value {
        let printed = self.printed.lock().unwrap();
        serde_json::from_str::<Value>(printed.iter().rfind(|line| line.contains("_aws")).unwrap())
            .unwrap()[name]
            .clone()
    }
}

/// The advice of `cachefit analyze` on the first `hours` of the log.
pub fn local_advice(hours: u64) -> Value {
    let folder = crate::support::Folder::new();
    folder.write("settings.toml", HOURLY);
    for (hour, half) in (0..hours).flat_map(|hour| [(hour, 0), (hour, 1)]) {
        folder.write(&format!("logs/{hour:04}-{half}"), &hour_of_log(hour)[half]);
    }
    crate::support::advice_of(&folder.json("analyze logs --config settings.toml"))
}
