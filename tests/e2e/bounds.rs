//! Whatever the traffic and the mistakes, a scheduled run's time, memory and bill are bounded.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use cachefit_logs::format_time;
use cachefit_platform::function::Function;
use cachefit_platform::store::{Bytes, MemoryStore, Page, Store};
use cachefit_platform::{ErrorKind, Result};
use serde_json::{Value, json};

use crate::support::{DAY, Folder, START, advice_of, csv, number};
use crate::world::{Functions, HOUR, Network, World, delivery_key, reads_in_hour};

fn deliver(world: &World, hour: u64, unique: u64, log: String) {
    let time = START + (hour + 1) * HOUR - 1;
    world.deliver(&delivery_key(time, unique), log, time);
}

/// Runs with no time to spare until one is not behind, and gives what each answered.
fn hurried_runs(functions: &Functions, time: u64) -> Vec<Value> {
    let (event, mut runs) = (json!({ "time": format_time(time) }), Vec::<Value>::new());
    while runs.last().is_none_or(|ran| ran["outcome"] == "behind") {
        assert!(runs.len() < 50, "it gets no further: {runs:?}");
        runs.push(functions.send(&event, Some(Instant::now())).unwrap());
    }
    runs
}

#[test]
fn the_sampling_rate_follows_the_accesses_though_the_items_fit_the_budget() {
    let rate_after = |reads: u64| {
        let world = World::default();
        deliver(&world, 0, 0, reads_in_hour(0, reads, 90));
        world.functions("").run_at(START + 2 * HOUR).unwrap();
        assert_eq!(world.latest()["input"]["gets"], reads);
        number(&world.latest()["sample"]["rate"])
    };
    // A window may bring 800 accesses.
    let rates = [700, 4000].map(rate_after);
    assert!(rates[0] == 1.0 && (400.0..=800.0).contains(&(rates[1] * 4000.0)), "{rates:?}");
}

#[test]
fn reads_of_a_huge_object_leave_a_sample_within_the_budget() {
    let world = World::default();
    let read = |index: u64| format!("{},GET,huge,{},,", START + index * 30, 5u64 << 40);
    deliver(&world, 0, 0, csv((0..100).map(read)));
    world.functions("").run_at(START + 2 * HOUR).unwrap();
    let latest = world.latest();
    assert_eq!(latest["input"]["block_reads"], 100 * (5 << 18));
    assert!((1.0..=125.0).contains(&number(&latest["sample"]["items"])), "{}", latest["sample"]);
}

#[test]
fn more_items_than_memory_holds_are_refused_and_nothing_is_committed() {
    let world = World::default();
    deliver(&world, 0, 0, csv([format!("{START},GET,huge,{},,", 5u64 << 40)]));
    let mut coordinator = world.functions("sample_rate = 1").coordinator();
    coordinator.schedule.as_mut().unwrap().deployment.coordinator_mb = 512;
    let event = json!({ "time": format_time(START + 2 * HOUR) }).to_string();
    let error = coordinator.call(event.as_bytes(), None).unwrap_err();
    assert!(error.kind == ErrorKind::BadSetting && error.to_string().contains("--sample-rate"));
    assert!(world.keys("latest").is_empty());
}

#[test]
fn a_window_too_long_for_one_run_takes_several_and_ends_the_same() {
    let [hurried, calm] = [(); 2].map(|()| {
        let world = World::default();
        deliver(&world, 0, 0, reads_in_hour(0, 30_000, 90));
        world
    });
    let runs = hurried_runs(&hurried.functions(""), START + 2 * HOUR);
    calm.functions("").run_at(START + 2 * HOUR).unwrap();
    assert!(runs.len() >= 2 && runs[0]["windows_closed"] == 0, "{runs:?}");
    assert_eq!(advice_of(&hurried.latest()), advice_of(&calm.latest()));
}

#[test]
fn a_listing_too_long_for_one_run_takes_several_and_ends_the_same() {
    let [hurried, calm] = [(); 2].map(|()| {
        let world = World::default();
        for index in 0..2400 {
            let row = format!("{},GET,{},5000,,", START + index * 3, index % 70);
            deliver(&world, index / 1200, index, csv([row]));
        }
        world
    });
    let runs = hurried_runs(&hurried.functions(""), START + 3 * HOUR);
    calm.functions("").run_at(START + 3 * HOUR).unwrap();
    let objects: Vec<_> = runs.iter().map(|ran| ran["log_objects"].as_u64().unwrap()).collect();
    assert!(objects[0] == 0 && objects.iter().sum::<u64>() == 2400, "{objects:?}");
    assert_eq!(advice_of(&hurried.latest()), advice_of(&calm.latest()));
}

/// Refuses the log objects whose keys end in `ending`, as S3 does without the right to their key.
#[derive(Clone)]
struct Locked {
    logs: Arc<MemoryStore>,
    ending: &'static str,
    refusals: Arc<AtomicUsize>,
}

impl Locked {
    fn functions(world: &World, ending: &'static str) -> (Functions, Arc<AtomicUsize>) {
        let (Functions(world, settings, _), refusals) = (world.functions(""), Arc::default());
        let locked = Self { logs: world.logs.clone(), ending, refusals: Arc::clone(&refusals) };
        (Functions(world, settings, Arc::new(locked)), refusals)
    }
}

impl Network for Locked {
    fn store(self: Arc<Self>, store: Arc<MemoryStore>) -> Arc<dyn Store> {
        if Arc::ptr_eq(&store, &self.logs) { self } else { store }
    }

    fn invoke(&self, call: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        call()
    }
}

impl Store for Locked {
    fn place(&self, key: &str) -> String {
        self.logs.place(key)
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        if !key.ends_with(self.ending) {
            return self.logs.get(key);
        }
        self.refusals.fetch_add(1, Relaxed);
        Err(ErrorKind::StoreFailed.error("AccessDenied: not authorized to perform kms:Decrypt"))
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        self.logs.list(prefix, after)
    }

    fn put(&self, _: &str, _: Bytes) -> Result<()> {
        panic!("a log was written")
    }

    fn put_if(&self, _: &str, _: Bytes, _: Option<&str>) -> Result<bool> {
        panic!("a log was written")
    }

    fn delete(&self, _: &[String]) -> Result<()> {
        panic!("a log was deleted")
    }
}

fn world_of_small_objects(count: u64) -> World {
    let world = World::default();
    for index in 0..count {
        deliver(&world, 0, index, csv([format!("{},GET,{},5000,,", START + index, index % 70)]));
    }
    world
}

#[test]
fn without_the_right_to_a_key_a_run_stops_after_a_few_refusals_and_loses_nothing() {
    let world = world_of_small_objects(900);
    let (locked, refusals) = Locked::functions(&world, "");
    let error = locked.run_at(START + 2 * HOUR).unwrap_err();
    assert!(error.to_string().contains("LogKeyArn"), "{error}");
    assert!(refusals.load(Relaxed) <= 36 && world.printed.lock().unwrap().len() <= 2);
    assert_eq!(world.functions("").run_at(START + 2 * HOUR).unwrap()["log_objects"], 900);
}

#[test]
fn objects_that_stay_refused_are_not_all_fetched_again_in_every_run() {
    let world = world_of_small_objects(900);
    let (locked, refusals) = Locked::functions(&world, "7");
    assert_eq!(locked.run_at(START + 2 * HOUR).unwrap()["log_objects"], 810);
    refusals.store(0, Relaxed);
    locked.run_at(START + 3 * HOUR).unwrap();
    assert!(refusals.load(Relaxed) <= 4 && world.metric("UnreadableObjects") == 90.0);
    assert_eq!(world.functions("").run_at(START + 4 * HOUR).unwrap()["log_objects"], 90);
}

#[test]
fn near_its_spending_limit_a_stack_groups_its_caches_with_the_same_advice_and_says_so() {
    let [limited, free] = ["0.05", "0"].map(|limit| {
        let world = World::default();
        let functions =
            world.functions(&format!("caches_per_invocation = 1\nspending_limit = {limit}"));
        for hour in 0..7 {
            world.deliver_hour(hour);
            functions.run_at(START + (hour + 1) * HOUR).unwrap();
        }
        world
    });
    let says = |world: &World| world.latest()["warnings"].to_string().contains("SpendingLimit");
    assert!(says(&limited) && !says(&free));
    assert!(limited.keys("state/").len() * 3 < free.keys("state/").len());
    assert_eq!(advice_of(&limited.latest()), advice_of(&free.latest()));
}

#[test]
fn two_years_of_new_data_leave_the_sampling_rate_and_the_state_level() {
    let (world, mut by_run) = (World::default(), Vec::new());
    let settings = "window = '1d'\nlateness = '1h'\nlook_back = '20d'\ndram_node_size = '1MiB'\n\
        max_dram_nodes = 2\nitem_budget = 2000\ncaches_per_invocation = 'all'";
    let functions = world.functions("");
    let functions = Functions(functions.0, settings.to_owned(), functions.2);
    for day in 0..730 {
        // A hundred new objects a day, each read again the next day and never deleted.
        let read =
            |index: u64| format!("{},GET,{},5000,,", START + day * DAY + index, day * 100 + index);
        deliver(&world, day * 24, 0, csv((0..200).map(read)));
        if day % 10 == 9 {
            functions.run_at(START + (day + 1) * DAY + HOUR).unwrap();
            let files = ["state/", "coordinator/"].map(|it| world.work.list_all(it).unwrap());
            let bytes: u64 = files.iter().flatten().map(|entry| entry.bytes).sum();
            by_run.push((number(&world.latest()["sample"]["rate"]), bytes as f64));
        }
    }
    let (first_year, second_year) = (by_run[36], by_run[72]);
    assert!(first_year.0 < 0.2 && second_year.0 == first_year.0, "{by_run:?}");
    assert!(second_year.1 < 1.1 * first_year.1, "{by_run:?}");
    assert!(world.latest()["assumptions"].to_string().contains("--forget-after"));
}

#[test]
fn forgetting_sooner_than_the_ttl_brings_a_warning_and_a_lineage_of_its_own() {
    let folder = Folder::new();
    let read = |index: u64| format!("{},GET,{},4000000,,", START + index * 60, index / 20 % 300);
    folder.write("log.csv", csv((0..10_000).map(read)));
    let [short, usual] = ["--forget-after 1d", ""]
        .map(|flag| folder.json(&format!("analyze log.csv --state state {flag}")));
    assert!(number(&short["sample"]["items"]) * 2.0 < number(&usual["sample"]["items"]));
    let warns = |it: &Value| it["warnings"].to_string().contains("raise --forget-after");
    let is_longer = short["osc"]["ttl_seconds"].as_u64() > Some(DAY);
    assert_eq!((is_longer, warns(&short), warns(&usual)), (true, true, false));
}
