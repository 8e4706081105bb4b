//! Seeded schedules of racing writes, failing stores, cut connections, damaged packs and crashes.
//!
//! A seed fixes the settings, the requests and the faults; the threads' timing is the machine's.
//! Every reply is checked against the origin's own history of the object.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, RwLock};
use std::thread::{scope, sleep};
use std::time::Duration;

use fastrand::Rng;

use crate::support::{Ask, Change, Fault, Proxy, Reply, Seen, Setup, Store, content, wait_until};

const KEYS: [&str; 3] = ["a", "b", "c"];
const CLIENTS: u64 = 4;
const REQUESTS: u64 = 30;

#[derive(Default)]
struct Tally(Mutex<BTreeMap<&'static str, u64>>);

impl Tally {
    fn add(&self, what: &'static str, count: u64) {
        *self.0.lock().unwrap().entry(what).or_default() += count;
    }
}

struct World<'a> {
    origin: Store,
    bucket: Option<Store>,
    /// Clients connect under this lock, so that none meets a port that a crash has freed.
    proxy: RwLock<Proxy>,
    /// Whether reads skip the check with the origin. Nobody else writes then.
    is_trusting: bool,
    /// For each key, the place in the origin's history of the last write that was acknowledged.
    acknowledged: [AtomicU64; 3],
    is_origin_sound: bool,
    /// Goes up before each restart.
    restarts: AtomicU64,
    tally: &'a Tally,
}

/// Of several lengths, some of them equal, so that only the ETag tells versions apart.
fn version(number: u64) -> Vec<u8> {
    content(number, [0, 700, 5000, 5000, 5000, 9000, 140_000][number as usize % 7])
}

fn store_fault(random: &mut Rng, seen: &Seen, percent: u32) -> Fault {
    let pause = Duration::from_micros(random.u64(..8000));
    let faults = match seen.method.as_str() {
        "GET" | "HEAD" => vec![Fault::CutBody(random.usize(..6000)), Fault::IgnoreIfMatch],
        _ => {
            vec![Fault::StatusAfter(500), Fault::CloseAfter, Fault::Late(pause), Fault::Status(507)]
        }
    };
    match random.u32(..100) {
        draw if draw < percent => {
            random.choice([faults, vec![Fault::Status(503), Fault::Close]].concat()).unwrap()
        }
        // Long enough for a whole write to overtake it.
        95.. => Fault::Delay(pause * 15),
        ..50 => Fault::Delay(pause),
        _ => Fault::None,
    }
}

impl<'a> World<'a> {
    fn new(random: &mut Rng, tally: &'a Tally) -> Self {
        let (origin, bucket, is_trusting) =
            (Store::start(), random.bool().then(Store::start), random.bool());
        let flags = [
            random.choice(["--block-size 1KiB", "--block-size 4KiB"]),
            random.choice(["--dram-size 0", "--dram-size 8KiB", "--dram-size 1MiB"]),
            random.choice(["", "--osc-size 12KiB", "--osc-size 200KiB"]),
            random.choice(["--flush-after 0s", "--flush-after 1s"]),
            is_trusting.then_some("--revalidate-after 1h"),
            Some("--window 1s"),
        ];
        let setup = Setup::new(&origin, &flags.into_iter().flatten().collect::<Vec<_>>().join(" "));
        let proxy = bucket.as_ref().map_or(setup.clone(), |bucket| setup.in_bucket(bucket)).start();
        KEYS.iter().for_each(|key| origin.put(&format!("/b/{key}"), version(2)));
        let percents = [(); 2].map(|()| random.choice([0, 10, 30]).unwrap());
        for (store, percent) in [&origin].into_iter().chain(&bucket).zip(percents) {
            let mut random = random.fork();
            store.plan(move |seen| store_fault(&mut random, seen, percent));
        }
        Self {
            origin,
            bucket,
            proxy: proxy.into(),
            is_trusting,
            is_origin_sound: percents[0] == 0,
            restarts: 0.into(),
            acknowledged: [0, 1, 2].map(AtomicU64::new),
            tally,
        }
    }

    fn send(&self, request: &[u8]) -> Reply {
        let stream = self.proxy.read().unwrap().connect();
        Reply::begin(stream, request).finish()
    }

    /// The object's writes from the last one at or before `place`.
    fn changes_since(&self, path: &str, place: usize) -> Vec<Change> {
        let history = &self.origin.state().history;
        let first = history[..=place].iter().rposition(|change| change.path == path).unwrap();
        history[first..].iter().filter(|change| change.path == path).cloned().collect()
    }

    fn read(&self, random: &mut Rng, key: usize) -> Reply {
        let (path, start, len) =
            (format!("/b/{}", KEYS[key]), random.usize(..6000), random.usize(1..6000));
        let range = random
            .choice([None, Some(format!("{start}-{}", start + len - 1)), Some(format!("-{len}"))])
            .unwrap();
        let is_head = range.is_none() && random.u32(..5) == 0;
        let ask = Ask::new(&format!("{} {path}", if is_head { "HEAD" } else { "GET" }));
        let ask = range.iter().fold(ask, |ask, range| ask.range(range));
        let wanted = |size: usize| match range.as_deref() {
            None => 0..size,
            Some(range) if range.starts_with('-') => size.saturating_sub(len)..size,
            Some(_) => start.min(size)..size.min(start + len),
        };
        let oldest = match self.is_trusting {
            true => self.acknowledged[key].load(SeqCst) as usize,
            false => self.origin.state().history.len() - 1,
        };
        let restarts = self.proxy.read().map(|_| self.restarts.load(SeqCst)).unwrap();
        let reply = self.send(&ask.bytes());
        let changes = self.changes_since(&path, oldest);
        // No failure of the cache excuses a failed read.
        if self.is_origin_sound && changes.len() == 1 && self.restarts.load(SeqCst) == restarts {
            assert!(
                reply.is_whole && reply.status != 503,
                "{path} {range:?}: a read failed for no reason"
            );
        }
        let fits = |change: &Change| match (reply.status, &change.data) {
            (404, None) => true,
            (416, Some(data)) => wanted(data.len()).is_empty(),
            (200 | 206, Some(data)) => {
                let bytes = &data[wanted(data.len())];
                reply.headers["etag"] == Store::etag(data)
                    && reply.headers.get("x-amz-meta-write") == change.mark.as_ref()
                    && reply.headers["content-length"] == bytes.len().to_string()
                    && bytes.starts_with(&reply.body)
            }
            _ => false,
        };
        if !matches!(reply.status, 0 | 503) {
            let is_right = changes.iter().any(fits);
            assert!(
                is_right,
                "{path} {range:?}: a stale or wrong {} {:?}",
                reply.status, reply.headers
            );
        }
        self.tally.add(
            if reply.is_whole && reply.status != 503 { "reads answered" } else { "reads failed" },
            1,
        );
        reply
    }

    fn write(&self, random: &mut Rng, key: usize, number: u64) {
        let (path, data) = (format!("/b/{}", KEYS[key]), version(number));
        let put = Ask::new(&format!("PUT {path}")).body(&data);
        let (ask, is_delete) = match random.u32(..8) {
            0 => (Ask::new(&format!("DELETE {path}")), true),
            1 => (
                Ask::new("POST /b?delete")
                    .body(format!("<Delete><Object><Key>{}</Key></Object></Delete>", KEYS[key])),
                true,
            ),
            2 => {
                self.origin.put(&format!("/sources/{number}"), data.clone());
                (
                    Ask::new(&format!("PUT {path}"))
                        .header("x-amz-copy-source", format!("sources/{number}")),
                    false,
                )
            }
            3 => {
                let part =
                    Ask::new(&format!("PUT {path}?partNumber=1&uploadId={number}")).body(&data);
                if self.send(&part.bytes()).status != 200 {
                    return;
                }
                (Ask::new(&format!("POST {path}?uploadId={number}")), false)
            }
            4 => (put.in_chunks(8192, random.bool(), true), false),
            _ => (put, false),
        };
        let request = ask.header("x-amz-meta-write", number).bytes();
        if random.u32(..10) == 0 {
            let sent = request.len().min(random.usize(..2 * request.len()));
            _ = self.proxy.read().unwrap().connect().write_all(&request[..sent]);
            return self.tally.add("writes abandoned", 1);
        }
        let reply = self.send(&request);
        if !(200..300).contains(&reply.status) || !reply.is_whole {
            assert!(matches!(reply.status, 0 | 200 | 500..), "{}", reply.error());
            return self.tally.add("writes failed", 1);
        }
        let history = self.origin.state().history.clone();
        let place = history.iter().position(|change| change.mark == Some(number.to_string()));
        let place = place.expect("an acknowledged write is at the origin");
        assert!(
            history[place].path == path
                && history[place].data == (!is_delete).then_some(data.into())
        );
        self.acknowledged[key].fetch_max(place as u64, SeqCst);
        self.tally.add("writes acknowledged", 1);
    }

    fn upset(&self, random: &mut Rng) {
        match random.u32(..12) {
            0 => self.restart(random.u32(..4) == 0),
            1..5 => self.damage_a_pack(random),
            5..8 if !self.is_trusting => {
                self.origin.put(
                    &format!("/b/{}", random.choice(KEYS).unwrap()),
                    version(random.u64(1 << 20..1 << 30)),
                );
            }
            8 if self.bucket.is_none() => {
                // Every read and write of a pack fails for a while.
                let setup = self.proxy.read().unwrap().setup.clone();
                let (packs, aside) = (setup.path("cache"), setup.path("aside"));
                fs::rename(&packs, &aside).unwrap();
                _ = fs::write(&packs, "");
                sleep(Duration::from_millis(random.u64(..150)));
                wait_until("the folder is back", || {
                    _ = fs::remove_file(&packs).or_else(|_| fs::remove_dir_all(&packs));
                    fs::rename(&aside, &packs).is_ok()
                });
                self.tally.add("outages of a folder", 1);
            }
            _ => {}
        }
    }

    fn restart(&self, is_orderly: bool) {
        let mut proxy = self.proxy.write().unwrap();
        self.restarts.fetch_add(1, SeqCst);
        self.count_hits(&proxy);
        if is_orderly {
            drop(proxy.stop())
        } else {
            proxy.kill()
        }
        // It does not start while its bucket cannot be listed.
        let setup = proxy.setup.clone();
        wait_until("it starts", || {
            setup.run(setup.command()).map(|started| *proxy = started).is_ok()
        });
        self.tally.add(if is_orderly { "restarts" } else { "crashes" }, 1);
    }

    fn count_hits(&self, proxy: &Proxy) {
        self.tally.add("hits in DRAM", proxy.metric("hits_total{tier=\"dram\"}") as u64);
        self.tally.add("hits in the OSC", proxy.metric("hits_total{tier=\"osc\"}") as u64);
    }

    fn packs(&self) -> Vec<String> {
        let in_folder = || {
            self.proxy
                .read()
                .unwrap()
                .setup
                .packs()
                .iter()
                .map(|it| it.display().to_string())
                .collect()
        };
        self.bucket.as_ref().map_or_else(in_folder, Store::packs)
    }

    fn damage_a_pack(&self, random: &mut Rng) {
        let packs: Vec<_> =
            self.packs().into_iter().filter(|name| name.ends_with(".pack")).collect();
        let load = |name: &String| match &self.bucket {
            Some(bucket) => bucket.get(name).map(Vec::from),
            None => fs::read(name).ok(),
        };
        let (Some(name), Some(other)) =
            (random.choice(&packs), random.choice(&packs).and_then(load))
        else {
            return;
        };
        let Some(mut bytes) = load(name).filter(|bytes| !bytes.is_empty()) else { return };
        let at = random.usize(..bytes.len());
        match random.u32(..4) {
            0 => bytes[at] ^= 1 << random.u32(..8),
            1 => bytes.truncate(at),
            2 => bytes = other,
            _ => bytes.clear(),
        }
        // Writing must not bring back a pack that has just been collected.
        let overwrite =
            || fs::File::options().write(true).truncate(true).open(name)?.write_all(&bytes);
        match (&self.bucket, bytes.is_empty() && random.bool()) {
            (Some(bucket), true) => bucket.delete(name),
            (Some(bucket), false) => bucket.overwrite(name, bytes),
            (None, true) => drop(fs::remove_file(name)),
            (None, false) => drop(overwrite()),
        }
        self.tally.add("packs damaged", 1);
    }

    /// Once the faults have ended it answers everything, and deleting every object empties the OSC.
    fn check_recovery(&self, random: &mut Rng) {
        [&self.origin]
            .into_iter()
            .chain(&self.bucket)
            .for_each(|store| store.plan(|_| Fault::None));
        for key in 0..KEYS.len() {
            wait_until("a read succeeds", || self.read(random, key).is_whole);
        }
        wait_until("no pack is left", || {
            for key in KEYS {
                self.send(&Ask::new(&format!("DELETE /b/{key}")).bytes()).ok();
            }
            sleep(Duration::from_millis(100));
            self.packs().is_empty() && self.proxy.read().unwrap().metric("osc_packs") == 0.0
        });
        let proxy = self.proxy.read().unwrap();
        let levels =
            ["index_blocks", "dram_bytes", "osc_live_bytes", "osc_garbage_bytes", "buffered_bytes"];
        assert_eq!(levels.map(|name| proxy.metric(name)), [0.0; 5]);
        self.count_hits(&proxy);
        let is_sound = |change: &Change| match (&change.mark, &change.data) {
            (Some(number), Some(data)) => *data == version(number.parse().unwrap()),
            _ => true,
        };
        assert!(
            self.origin.state().history.iter().all(is_sound),
            "the origin stored part of a write"
        );
    }
}

fn run(seed: u64, tally: &Tally) {
    let mut random = Rng::with_seed(seed);
    let (world, is_over) = (&World::new(&mut random, tally), &AtomicBool::new(false));
    scope(|threads| {
        let client = |client| {
            let mut random = random.fork();
            threads.spawn(move || {
                for request in 0..REQUESTS {
                    match (random.usize(..KEYS.len()), random.u32(..5)) {
                        (key, 0) => world.write(&mut random, key, 10 + client * REQUESTS + request),
                        (key, _) => drop(world.read(&mut random, key)),
                    }
                }
            })
        };
        let (clients, mut random): (Vec<_>, _) =
            ((0..CLIENTS).map(client).collect(), random.fork());
        threads.spawn(move || {
            while !is_over.load(SeqCst) {
                sleep(Duration::from_millis(random.u64(..40)));
                world.upset(&mut random);
            }
        });
        let outcomes: Vec<_> = clients.into_iter().map(|client| client.join()).collect();
        is_over.store(true, SeqCst);
        assert!(outcomes.iter().all(Result::is_ok), "a client failed");
    });
    world.check_recovery(&mut random);
}

#[test]
fn no_reply_is_stale_or_wrong_no_write_is_lost_and_no_pack_is_leaked() {
    let schedules =
        std::env::var("CACHEFIT_FAULT_SCHEDULES").map_or(48, |count| count.parse().unwrap());
    let (next, tally) = (AtomicU64::new(0), Tally::default());
    scope(|threads| {
        for _ in 0..8 {
            threads.spawn(|| {
                for seed in std::iter::repeat_with(|| next.fetch_add(1, SeqCst))
                    .take_while(|&seed| seed < schedules)
                {
                    let outcome = scope(|one| one.spawn(|| run(seed, &tally)).join());
                    next.fetch_add(if outcome.is_ok() { 0 } else { schedules }, SeqCst);
                    assert!(outcome.is_ok(), "seed {seed} failed");
                }
            });
        }
    });
    let tally = tally.0.into_inner().unwrap();
    println!("{schedules} schedules: {tally:?}");
    for what in [
        "crashes",
        "packs damaged",
        "hits in DRAM",
        "hits in the OSC",
        "writes failed",
        "writes acknowledged",
    ] {
        assert!(tally.get(what).is_some_and(|&count| count > 0), "there were no {what}");
    }
    assert!(tally["reads answered"] > 3 * tally["reads failed"], "{tally:?}");
}
