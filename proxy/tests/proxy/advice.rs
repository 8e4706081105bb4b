//! Following the advice, on a stepped clock.

use serde_json::{Value, json};

use crate::support::{Ask, Proxy, Setup, Store, content, wait_until};

/// 2026-01-05.
const START: u64 = 1_767_571_200;
const WINDOW: u64 = 900;

struct Scene {
    origin: Store,
    proxy: Proxy,
    now: u64,
}

fn advice(as_of: u64, control: Value, dram_bytes: u64) -> String {
    json!({
        "schema": 1,
        "as_of": cachefit_logs::format_time(as_of),
        "block_size_bytes": 1024,
        "osc": { "next_window": control },
        "dram": { "size_bytes": dram_bytes },
    })
    .to_string()
}

impl Scene {
    /// Ten objects of one block each have been read, in order.
    fn new(flags: &str) -> Self {
        let origin = Store::start();
        (0..10).for_each(|key| origin.put(&format!("/b/{key}"), content(key, 1000)));
        let flags = format!("--advice advice.json --stepped-clock {} {flags}", START * 1000);
        let setup = Setup::new(&origin, &flags);
        std::fs::write(setup.path("advice.json"), advice(START, json!("keep_all"), 0)).unwrap();
        let scene = Self { proxy: setup.start(), origin, now: START };
        scene.missed(0..10);
        scene
    }

    fn wait(&mut self, seconds: u64) {
        self.now += seconds;
        self.proxy.step_to(self.now * 1000);
    }

    fn write(&mut self, text: &str) {
        std::fs::write(self.proxy.setup.path("advice.json"), text).unwrap();
        self.wait(WINDOW);
    }

    /// When the next window begins.
    fn advise(&mut self, control: Value, dram_bytes: u64) {
        self.write(&advice(self.now + WINDOW, control, dram_bytes));
    }

    fn live_blocks(&self) -> f64 {
        self.proxy.metric("osc_live_bytes") / 1000.0
    }

    /// Reads them, and says which were fetched.
    fn missed(&self, keys: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let is_fetched = |&key: &u64| {
            self.origin.take_requests();
            assert_eq!(self.proxy.get(&format!("/b/{key}")), content(key, 1000));
            self.origin.take_requests().iter().any(|request| request.starts_with("GET"))
        };
        keys.into_iter().filter(is_fetched).collect()
    }
}

#[test]
fn a_size_keeps_the_most_recently_used_and_waits_for_the_window_as_the_model_does() {
    let mut scene = Scene::new("");
    scene.advise(json!({ "size_bytes": 6000 }), 0);
    assert_eq!(scene.missed((0..10).rev()), [3, 2, 1, 0]);
    scene.wait(WINDOW - 1);
    assert_eq!(scene.live_blocks(), 10.0);
    scene.wait(1);
    assert_eq!(scene.missed(0..10), [6, 7, 8, 9]);
}

#[test]
fn ttls_go_by_all_reads_since_the_write_even_those_before_an_eviction() {
    let mut scene = Scene::new("--advice-quorum 1");
    scene.missed([7]);
    scene.advise(json!({ "ttl_seconds": [60, 60, 3000, 3000, 3000] }), 0);
    assert_eq!((scene.live_blocks(), scene.missed([2, 7])), (1.0, vec![2]));
    scene.proxy.put("/b/7", content(7, 1000));
    scene.wait(WINDOW);
    assert_eq!(scene.missed([2, 7]), [7]);
}

#[test]
fn dropping_most_of_the_cache_takes_three_windows_in_a_row() {
    let mut scene = Scene::new("");
    for control in
        [json!("no_cache"), json!("no_cache"), json!("keep_all"), json!({ "size_bytes": 4000 })]
    {
        scene.advise(control, 0);
    }
    // Neither time nor another edition of the same window's advice is a vote.
    scene.write(&advice(scene.now, json!({ "ttl_seconds": [1, 1, 1, 1, 1] }), 0));
    scene.wait(10 * WINDOW);
    scene.advise(json!({ "size_bytes": 3000 }), 0);
    assert_eq!((scene.live_blocks(), scene.proxy.metric("advice_waiting")), (10.0, 2.0));
    scene.advise(json!({ "size_bytes": 2000 }), 0);
    assert_eq!((scene.live_blocks(), scene.proxy.metric("advice_waiting")), (2.0, 0.0));
}

#[test]
fn with_no_cache_it_fetches_only_what_is_asked_for_and_can_begin_again() {
    let mut scene = Scene::new("--advice-quorum 1");
    scene.advise(json!("no_cache"), 0);
    scene.origin.take_requests();
    scene.proxy.put("/b/new", "text");
    Ask::new("GET /b/1").range("5-9").send(&scene.proxy).ok();
    scene.wait(1);
    assert_eq!(scene.origin.take_requests(), ["PUT", "GET 5-9"]);
    assert!(scene.proxy.setup.packs().is_empty());
    scene.advise(json!("keep_all"), 0);
    assert_eq!(scene.missed([1, 1]), [1]);
}

#[test]
fn missing_stale_or_damaged_advice_leaves_the_last_good_one_in_force_after_a_restart_too() {
    let mut scene = Scene::new("--advice-quorum 1");
    scene.advise(json!({ "size_bytes": 6000 }), 0);
    let whole = advice(scene.now + WINDOW, json!("keep_all"), 0);
    for text in [&advice(START, json!("no_cache"), 0), &whole[..60], "", "[]"] {
        scene.missed(0..10);
        scene.write(text);
        assert_eq!(scene.live_blocks(), 6.0, "{text}");
    }
    assert_eq!(scene.proxy.metric("advice_errors_total"), 4.0);
    std::fs::remove_file(scene.proxy.setup.path("advice.json")).unwrap();
    assert!(scene.proxy.stop().contains("stale"));
    scene.proxy = scene.proxy.setup.with(&format!("--stepped-clock {}", scene.now * 1000)).start();
    scene.missed(0..10);
    scene.wait(WINDOW);
    assert_eq!(scene.live_blocks(), 6.0);
    assert!(scene.proxy.log().contains("cannot use the advice"));
}

#[test]
fn advice_from_the_far_future_does_not_shut_out_what_follows() {
    let mut scene = Scene::new("");
    scene.write(&advice(START + 365 * 86_400, json!("keep_all"), 0));
    scene.write(&advice(START, json!({ "size_bytes": 6000 }), 0));
    assert_eq!(scene.live_blocks(), 6.0);
}

#[test]
fn stored_advice_that_a_crash_has_outdated_does_not_empty_the_cache() {
    let mut scene = Scene::new("--advice-quorum 1");
    let uses = scene.proxy.setup.path("cache/block-uses");
    scene.advise(json!("no_cache"), 0);
    let outdated = std::fs::read(&uses).unwrap();
    scene.advise(json!("keep_all"), 0);
    scene.missed(0..10);
    scene.write("damaged");
    scene.proxy.kill();
    std::fs::write(uses, outdated).unwrap();
    scene.proxy = scene.proxy.setup.with(&format!("--stepped-clock {}", scene.now * 1000)).start();
    scene.wait(WINDOW);
    assert_eq!(scene.live_blocks(), 10.0);
}

#[test]
fn the_flags_are_ceilings_and_a_share_takes_its_part_of_each_size() {
    let mut scene = Scene::new("--osc-size 9500 --dram-size 5000 --share 2/3");
    let mut limits = |osc_bytes: u64, dram_bytes| {
        scene.advise(json!({ "size_bytes": osc_bytes }), dram_bytes);
        (scene.live_blocks(), scene.proxy.metric("dram_limit_bytes"))
    };
    assert_eq!([limits(90_000, 90_000), limits(18_000, 9000)], [(9.0, 5000.0), (6.0, 3000.0)]);
}

#[test]
fn dram_that_grows_is_primed_with_the_most_recently_used() {
    let mut scene = Scene::new("");
    scene.missed([2]);
    scene.advise(json!("keep_all"), 3500);
    wait_until("it is primed", || scene.proxy.metric("primed_bytes_total") == 3000.0);
    scene.proxy.setup.packs().iter().for_each(|pack| std::fs::remove_file(pack).unwrap());
    assert_eq!(scene.missed([8, 9, 2, 7]), [7]);
    scene.advise(json!("keep_all"), 0);
    assert_eq!(scene.proxy.metric("dram_bytes"), 0.0);
}

#[test]
fn another_block_size_is_reported_once() {
    let mut scene = Scene::new("--block-size 2KiB");
    scene.advise(json!("keep_all"), 0);
    assert_eq!(scene.proxy.metric("advice_block_size_differs"), 1.0);
    let said = scene.proxy.stop();
    assert_eq!(said.matches("block size of 1 KiB, and --block-size is 2 KiB").count(), 1, "{said}");
}

#[test]
fn a_work_bucket_is_followed_from_the_first_read_and_is_out_of_clients_reach() {
    let (origin, work) = (Store::start(), Store::start());
    origin.put("/b/k", "text");
    work.put("/work/latest.json", advice(START, json!("no_cache"), 0));
    for location in ["s3://work", "s3://work/", "s3://work/latest.json"] {
        let proxy =
            Setup::new(&origin, &format!("--advice {location} --cache-endpoint {}", work.url()))
                .start();
        assert_eq!([proxy.get("/b/k"), proxy.get("/b/k")], [b"text", b"text"]);
        assert_eq!(Ask::new("PUT /work/latest.json").send(&proxy).error(), "403 AccessDenied");
        assert_eq!(origin.take_requests(), ["GET", "GET"]);
    }
}
