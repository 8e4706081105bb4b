//! What proxies do in a bucket: whose packs are whose, how often they write, and with what rights.

use serde_json::Value;

use crate::support::{Ask, Proxy, Reply, Setup, Store, content};

const START_MS: u64 = 1_767_571_200_000;
const DAY_MS: u64 = 86_400_000;

fn stores() -> (Store, Store, Setup) {
    let (origin, bucket) = (Store::start(), Store::start());
    (0..30).for_each(|key| origin.put(&format!("/b/{key}"), content(key, 1000)));
    let flags = format!("--dram-size 0 --stepped-clock {START_MS}");
    let setup = Setup::new(&origin, &flags).in_bucket(&bucket);
    (origin, bucket, setup)
}

fn read(proxy: &mut Proxy, keys: std::ops::Range<u64>, then_ms: u64) {
    keys.for_each(|key| assert_eq!(proxy.get(&format!("/b/{key}")), content(key, 1000)));
    proxy.step_to(then_ms);
}

#[test]
fn a_proxy_neither_takes_nor_collects_another_shares_packs() {
    let (_origin, bucket, setup) = stores();
    let mut first = setup.with("--share 1/2").start();
    read(&mut first, 0..5, START_MS);
    let packs = bucket.packs();
    assert!(!packs.is_empty() && packs.iter().all(|path| path.starts_with("/osc/one/share-1/")));
    for flags in ["--share 2/2", ""] {
        let mut other = setup.with(&format!("--osc-ttl 1s {flags}")).start();
        assert_eq!(other.metric("osc_live_bytes"), 0.0);
        read(&mut other, 0..5, START_MS);
        other.step_to(START_MS + 8 * DAY_MS);
        assert_eq!(bucket.packs(), packs);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_second_proxy_on_the_same_machine_and_prefix_is_refused() {
    let (_origin, _bucket, setup) = stores();
    let _first = setup.start();
    assert!(setup.run(setup.command()).err().unwrap().contains("its own --share"));
}

#[test]
fn one_whose_prefix_another_machine_has_taken_writes_and_deletes_no_more() {
    let (_origin, bucket, setup) = stores();
    let mut old = setup.with("--osc-ttl 1h").start();
    read(&mut old, 0..5, START_MS);
    let elsewhere = format!("--cache-endpoint {}", bucket.url().replace("127.0.0.1", "localhost"));
    let mut new = setup.with(&elsewhere).start();
    read(&mut new, 5..10, START_MS);
    let writes = bucket.state().history.len();
    old.step_to(START_MS + 2 * DAY_MS);
    read(&mut old, 10..15, START_MS + 4 * DAY_MS);
    assert_eq!(old.metric("osc_superseded"), 1.0);
    assert_eq!(Reply::to_bytes(old.monitor, b"GET /health HTTP/1.1\r\n\r\n").status, 503);
    assert!(old.stop().contains("taken over"));
    assert_eq!(bucket.state().history.len(), writes);
    read(&mut new, 0..10, START_MS + DAY_MS);
    assert_eq!([new.metric("misses_total"), new.metric("osc_superseded")], [5.0, 0.0]);
}

#[test]
fn a_late_claim_of_an_earlier_proxy_changes_nothing() {
    let (_origin, bucket, setup) = stores();
    setup.start().kill();
    let earlier = bucket.get("/osc/one/owner").unwrap();
    let mut proxy = setup.with("--osc-ttl 1h").start();
    read(&mut proxy, 0..5, START_MS);
    bucket.put("/osc/one/owner", earlier);
    proxy.step_to(START_MS + DAY_MS);
    assert!(bucket.packs().is_empty());
}

#[test]
fn by_default_a_bucket_gets_few_packs_that_are_not_full() {
    let (_origin, bucket, setup) = stores();
    let mut proxy = setup.without("--flush-after 0s").start();
    (0..30).for_each(|key| read(&mut proxy, key..key + 1, START_MS + 3000 * (key + 1)));
    assert_eq!(bucket.packs().len(), 16);
    (0..33).for_each(|_| read(&mut proxy, 0..30, START_MS));
    assert_eq!(bucket.packs().len(), 17);
}

#[test]
fn the_shipped_policy_allows_all_that_it_asks_for_and_no_more_near_the_readers() {
    let policy = include_str!("../../deploy/policy.json").to_lowercase();
    let statements = serde_json::from_str::<Value>(&policy).unwrap()["statement"].take();
    let allows = |action: &str, path: &str| {
        let arn = format!("arn:aws:s3:::{}", path.trim_matches('/'));
        let covers = |it: &Value| {
            let pattern = it.as_str().unwrap();
            pattern.strip_suffix('*').map_or(pattern == arn, |start| arn.starts_with(start))
        };
        statements.as_array().unwrap().iter().any(|it| {
            it["action"].as_array().unwrap().contains(&format!("s3:{action}").into())
                && it["resource"].as_array().unwrap().iter().any(covers)
        })
    };
    let store = Store::start();
    let places = "--cache s3://cache-bucket/osc --access-log s3://log-bucket/proxy/ --advice s3://work-bucket";
    let mut proxy = Setup::new(
        &store,
        &format!("{places} --share 1/2 --dram-size 0 --stepped-clock {START_MS}"),
    )
    .start();
    proxy.put("/origin-bucket/k", "text");
    proxy.step_to(START_MS);
    proxy.get("/origin-bucket/k");
    Ask::new("DELETE /origin-bucket/k").send(&proxy).ok();
    proxy.step_to(START_MS + DAY_MS);
    proxy.stop();
    let seen = store.state().seen.clone();
    for request in &seen {
        let action = match request.method.as_str() {
            "GET" if request.query.contains_key("list-type") => "listbucket",
            "GET" | "HEAD" => "getobject",
            other => &format!("{}object", other.to_lowercase()),
        };
        assert!(allows(action, &request.path), "{action} {}", request.path);
    }
    for (method, start) in
        [("DELETE", "/cache-bucket"), ("PUT", "/log-bucket"), ("GET", "/work-bucket")]
    {
        assert!(seen.iter().any(|it| it.method == method && it.path.starts_with(start)), "{start}");
    }
    assert!(
        !allows("getobject", "log-bucket/proxy/x")
            && !allows("putobject", "work-bucket/latest.json")
    );
}
