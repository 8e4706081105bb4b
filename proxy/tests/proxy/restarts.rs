//! The OSC over time: eviction, garbage, stopping and starting, and what earlier releases stored.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Ask, Fault, Gate, Proxy, Setup, Store, content, pair, wait_until};

/// Objects of 10 blocks each, by their number.
fn origin_with(count: u64) -> Store {
    let origin = Store::start();
    (0..count).for_each(|number| origin.put(&format!("/b/{number}"), content(number, 10 << 10)));
    origin
}

/// Reads it, and says whether that fetched nothing.
fn hits(origin: &Store, proxy: &Proxy, number: u64) -> bool {
    let before = origin.state().sent_bytes;
    assert_eq!(proxy.get(&format!("/b/{number}")), content(number, 10 << 10));
    origin.state().sent_bytes == before
}

fn stored_bytes(setup: &Setup) -> u64 {
    setup.packs().iter().filter_map(|pack| fs::metadata(pack).ok()).map(|it| it.len()).sum()
}

#[test]
fn a_smaller_size_keeps_the_most_recently_used_and_rewrites_their_packs() {
    let origin = origin_with(8);
    let mut proxy = Setup::new(&origin, "--flush-after 1h --dram-size 0").start();
    for number in [0, 1, 2, 3, 4, 5, 6, 7] {
        hits(&origin, &proxy, number);
    }
    std::thread::sleep(std::time::Duration::from_millis(2));
    assert!(hits(&origin, &proxy, 1) && hits(&origin, &proxy, 6));
    proxy.stop();
    let proxy = proxy.setup.with("--osc-size 20KiB").start();
    wait_until("the garbage is gone", || {
        proxy.setup.packs().len() == 1 && stored_bytes(&proxy.setup) < 23 << 10
    });
    assert_eq!([1, 6, 7].map(|number| hits(&origin, &proxy, number)), [true, true, false]);
}

#[test]
fn a_size_holds_within_a_window_too() {
    let origin = origin_with(30);
    let proxy = Setup::new(&origin, "--osc-size 40KiB --window 7d").start();
    (0..30).for_each(|number| assert!(!hits(&origin, &proxy, number)));
    wait_until("it fits", || {
        proxy.metric("osc_live_bytes") <= 45_056.0 && stored_bytes(&proxy.setup) < 100 << 10
    });
    assert!(hits(&origin, &proxy, 29) && !hits(&origin, &proxy, 0));
}

#[test]
fn a_ttl_evicts_what_is_idle_and_not_what_is_read() {
    let origin = origin_with(2);
    let proxy = Setup::new(&origin, "--osc-ttl 3s --window 1s").start();
    assert!(!hits(&origin, &proxy, 0) && !hits(&origin, &proxy, 1));
    wait_until("one has gone", || hits(&origin, &proxy, 0) && proxy.metric("index_blocks") == 10.0);
    assert!(!hits(&origin, &proxy, 1));
}

#[test]
fn sigterm_lets_a_reply_finish_and_writes_the_open_pack() {
    let (origin, gate) = (origin_with(1), Gate::default());
    let mut proxy = Setup::new(&origin, "--flush-after 1h").start();
    origin.once("GET", Fault::HoldBody(5000, gate.clone()));
    let (_idle, reply) = (proxy.connect(), Ask::new("GET /b/0").begin(&proxy));
    proxy.terminate();
    wait_until("it takes no connection", || std::net::TcpStream::connect(proxy.address).is_err());
    gate.open();
    assert_eq!(reply.finish().ok(), content(0, 10 << 10));
    assert!(!proxy.stop().contains("warning"));
    assert!(hits(&origin, &proxy.setup.start(), 0));
}

#[test]
fn another_block_size_keeps_what_is_cached() {
    let origin = origin_with(2);
    let mut proxy = Setup::new(&origin, "").start();
    Ask::new("GET /b/0").range("0-4999").send(&proxy).ok();
    proxy.stop();
    let proxy = proxy.setup.with("--block-size 3KiB").start();
    assert_eq!(
        [0, 1, 0, 1].map(|number| hits(&origin, &proxy, number)),
        [false, false, true, true]
    );
    assert_eq!((origin.state().sent_bytes, proxy.metric("index_blocks")), (20 << 10, 14.0));
}

#[test]
fn a_damaged_block_is_a_miss_once_and_a_damaged_table_loses_only_its_pack() {
    let origin = origin_with(8);
    let mut proxy = Setup::new(&origin, "--flush-after 1h --dram-size 0").start();
    (0..8).for_each(|number| assert!(!hits(&origin, &proxy, number)));
    proxy.stop();
    let packs = proxy.setup.packs();
    for (pack, at) in packs.iter().zip([20, 40_000]) {
        let mut bytes = fs::read(pack).unwrap();
        bytes[at] ^= 1;
        fs::write(pack, bytes).unwrap();
    }
    fs::write(proxy.setup.path("cache/packs/notes.txt"), "not a pack").unwrap();
    let proxy = proxy.setup.start();
    assert_eq!(
        [0, 4, 7, 7].map(|number| hits(&origin, &proxy, number)),
        [false, true, false, true]
    );
    assert_eq!(origin.state().sent_bytes, (80 + 10 + 1) << 10);
    wait_until("the damaged pack is deleted", || !packs[0].exists());
    assert!(proxy.setup.path("cache/packs/notes.txt").exists());
}

#[test]
fn one_slow_read_at_the_start_loses_no_pack() {
    let (origin, bucket, gate) = (Store::start(), Store::start(), Gate::default());
    origin.put("/b/k", content(1, 2000 << 10));
    let mut proxy = Setup::new(&origin, "--idle-timeout 3s").in_bucket(&bucket).start();
    proxy.get("/b/k");
    proxy.stop();
    let (newest, mut slow) = (bucket.packs().pop().unwrap(), Some(Fault::Hold(gate.clone())));
    bucket.plan(move |seen| slow.take_if(|_| seen.path == newest).unwrap_or(Fault::None));
    assert_eq!(proxy.setup.start().metric("index_blocks"), 2000.0);
    gate.open();
}

#[test]
fn packs_that_may_not_be_read_hide_no_older_ones() {
    let (origin, bucket) = (Store::start(), Store::start());
    origin.put("/b/k", content(1, 2000 << 10));
    let mut proxy = Setup::new(&origin, "--flush-after 1h").in_bucket(&bucket).start();
    proxy.get("/b/k");
    proxy.stop();
    let newer = bucket.packs().split_off(10);
    bucket.plan(
        move |seen| if newer.contains(&seen.path) { Fault::Status(403) } else { Fault::None },
    );
    assert_eq!(proxy.setup.start().metric("index_blocks"), 400.0);
}

#[test]
fn a_folder_that_is_removed_comes_back() {
    let (origin, proxy) = pair("--dram-size 0");
    origin.put("/b/0", content(0, 10 << 10));
    for _ in 0..2 {
        assert!(!hits(&origin, &proxy, 0));
        proxy.wait_until_written();
        assert!(hits(&origin, &proxy, 0));
        fs::remove_dir_all(proxy.setup.path("cache")).unwrap();
    }
}

fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1")
}

fn copy_cache(from: &Path, to: &Path) {
    fs::create_dir_all(to.join("packs")).unwrap();
    let packs = fs::read_dir(from.join("packs"))
        .unwrap()
        .map(|it| Path::new("packs").join(it.unwrap().file_name()));
    packs
        .chain(["block-uses".into()])
        .for_each(|name| _ = fs::copy(from.join(&name), to.join(&name)).unwrap());
}

fn sample_origin() -> Store {
    let origin = Store::start();
    for (path, len) in [("/b/kept", 2500), ("/b/é k@7", 700), ("/b/deleted", 300)] {
        origin.put(path, (0..len).map(|at| (at % 251) as u8).collect::<Vec<_>>());
    }
    origin
}

const SAMPLE_URIS: [&str; 3] = ["/b/kept", "/b/%C3%A9%20k?versionId=7", "/b/deleted"];

/// When a format changes, keep the samples and write new ones beside them.
#[test]
#[ignore = "writes the samples of a new version"]
fn write_pack_samples() {
    assert!(!samples().exists());
    let origin = sample_origin();
    let mut proxy = Setup::new(&origin, "--flush-after 1h").start();
    SAMPLE_URIS.iter().for_each(|uri| drop(proxy.get(uri)));
    proxy.stop();
    let mut proxy = proxy.setup.start();
    Ask::new("DELETE /b/deleted").send(&proxy).ok();
    proxy.stop();
    copy_cache(&proxy.setup.path("cache"), &samples());
}

#[test]
fn version_1_opens_whole() {
    let origin = sample_origin();
    let setup = Setup::new(&origin, "--block-size 4MiB");
    copy_cache(&samples(), &setup.path("cache"));
    let proxy = setup.start();
    assert_eq!(
        ["osc_live_bytes", "osc_garbage_bytes"].map(|name| proxy.metric(name)),
        [3200.0, 300.0]
    );
    assert_eq!(proxy.get(SAMPLE_URIS[0]), origin.get("/b/kept").unwrap());
    assert_eq!(proxy.get(SAMPLE_URIS[1]), origin.get("/b/é k@7").unwrap());
    assert_eq!(origin.take_requests(), ["HEAD", "HEAD"]);
}

#[test]
fn version_2_of_the_uses_opens_with_its_advice() {
    let setup = Setup::new(&sample_origin(), "--advice absent.json");
    copy_cache(&samples(), &setup.path("cache"));
    fs::copy(samples().join("../v2/block-uses"), setup.path("cache/block-uses")).unwrap();
    let proxy = setup.start();
    let levels = ["osc_live_bytes", "osc_garbage_bytes", "dram_limit_bytes"];
    assert_eq!(levels.map(|name| proxy.metric(name)), [3200.0, 300.0, 7000.0]);
}

#[test]
fn what_a_later_release_wrote_is_refused_and_left_alone() {
    let setup = Setup::new(&Store::start(), "");
    copy_cache(&samples(), &setup.path("cache"));
    let (pack, mut bytes) = (setup.packs().remove(0), fs::read(&setup.packs()[0]).unwrap());
    let end = 4 + u32::from_le_bytes(bytes[..4].try_into().unwrap()) as usize;
    bytes[16] = 99;
    let checksum = xxhash_rust::xxh3::xxh3_64(&bytes[4..end - 8]);
    bytes[end - 8..end].copy_from_slice(&checksum.to_le_bytes());
    fs::write(&pack, &bytes).unwrap();
    assert!(setup.run(setup.command()).err().unwrap().contains("a later release"));
    assert_eq!(fs::read(pack).unwrap(), bytes);
}
