//! Whatever fails, and whenever, the advice in the end is that of an undisturbed run, bit for bit.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use cachefit_logs::format_time;
use cachefit_platform::store::{Bytes, MemoryStore, Page, Store};
use cachefit_platform::{ErrorKind, Result};
use serde_json::{Value, json};

use crate::support::{START, advice_of};
use crate::world::{Functions, HOUR, Network, World, delivery_key, reads_in_hour};

const HOURS: u64 = 5;
/// A few mini-caches to an invocation, one invocation at a time, so that a seed fixes the order.
const SETTINGS: &str = "caches_per_invocation = 5\nconcurrency = 1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    /// The run dies, and nothing that it does from then on has any effect.
    CrashBefore,
    CrashAfter,
    /// A 409, 500 or 503, or a throttle.
    RefusedForNow,
    /// It takes effect, and then a 500 or a timeout comes back. Trying a swap again gets a 412.
    AnswerLost,
    /// An invocation runs twice.
    Duplicated,
    /// Another scheduled run starts and ends at this very point.
    Overlapped,
    /// The run has no time to spare, and stops inside a window.
    OutOfTime,
}

#[derive(Clone, Copy, PartialEq)]
enum Call {
    Read,
    Write,
    Invoke,
}

type Plan = Box<dyn FnMut(Call) -> Option<Fault> + Send>;

/// The network of one run.
struct Unreliable {
    plan: Mutex<Plan>,
    dead: AtomicBool,
    rival: Box<dyn Fn() + Send + Sync>,
}

impl Unreliable {
    fn pass<T>(&self, call: Call, act: &dyn Fn() -> Result<T>) -> Result<T> {
        let crashed = || Err(ErrorKind::StoreFailed.error("crashed"));
        if self.dead.load(Relaxed) {
            return crashed();
        }
        let fault = self.plan.lock().unwrap()(call);
        let (refused, lost) = if call == Call::Invoke {
            (ErrorKind::Throttled, ErrorKind::TimedOut)
        } else {
            (ErrorKind::Unavailable, ErrorKind::Unavailable)
        };
        match fault {
            None | Some(Fault::OutOfTime) => act(),
            Some(Fault::RefusedForNow) => Err(refused.error("not now")),
            Some(Fault::AnswerLost) => act().and(Err(lost.error("no answer"))),
            Some(Fault::Duplicated) => act().and_then(|_| act()),
            Some(Fault::Overlapped) => {
                (self.rival)();
                act()
            }
            Some(crash) => {
                if crash == Fault::CrashAfter {
                    let _ = act();
                }
                self.dead.store(true, Relaxed);
                crashed()
            }
        }
    }
}

impl Network for Unreliable {
    fn store(self: Arc<Self>, store: Arc<MemoryStore>) -> Arc<dyn Store> {
        Arc::new(Behind(self, store))
    }

    fn invoke(&self, call: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        self.pass(Call::Invoke, call)
    }
}

struct Behind(Arc<Unreliable>, Arc<MemoryStore>);

impl Store for Behind {
    fn place(&self, key: &str) -> String {
        self.1.place(key)
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.0.pass(Call::Read, &|| self.1.get(key))
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        self.0.pass(Call::Read, &|| self.1.list(prefix, after))
    }

    fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.0.pass(Call::Write, &|| self.1.put(key, bytes.clone()))
    }

    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool> {
        self.0.pass(Call::Write, &|| self.1.put_if(key, bytes.clone(), version))
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        self.0.pass(Call::Write, &|| self.1.delete(keys))
    }
}

/// One run at `time` under `plan`. A rival runs for `rival_time`. Says whether it committed a part
/// of a window.
fn disturbed_run(
    world: &World,
    [time, rival_time]: [u64; 2],
    deadline: Option<Instant>,
    plan: Plan,
) -> bool {
    let (functions, rival) = (world.functions(SETTINGS), world.functions(SETTINGS));
    let network = Unreliable {
        plan: Mutex::new(plan),
        dead: AtomicBool::new(false),
        rival: Box::new(move || drop(rival.run_at(rival_time).unwrap())),
    };
    let event = json!({ "time": format_time(time) });
    match Functions(functions.0, functions.1, Arc::new(network)).send(&event, deadline) {
        Ok(ran) => ran["outcome"] == "behind" && ran["windows_closed"] == 0,
        Err(error) => {
            let message = error.full_message();
            assert!(error.is_transient() || message.contains("crashed"), "{message}");
            false
        }
    }
}

/// The advice after `HOURS` of log, where `run` stands for each hour's scheduled run. Two
/// undisturbed runs follow, after which nothing may be left that they do not need. `more_logs` has
/// a further log for each hour, or none.
fn outcome(more_logs: &[String], mut run: impl FnMut(&World, u64)) -> (Value, [usize; 3]) {
    let world = World::default();
    for hour in 0..HOURS {
        world.deliver_hour(hour);
        if let Some(log) = more_logs.get(hour as usize) {
            let time = START + (hour + 1) * HOUR - 1;
            world.deliver(&delivery_key(time, 2), log, time);
        }
        run(&world, START + (hour + 1) * HOUR);
    }
    [1, 2].into_iter().for_each(|later| {
        drop(world.functions(SETTINGS).run_at(START + (HOURS + later) * HOUR).unwrap())
    });
    assert_eq!(world.latest()["input"]["late_lines"], 0);
    (
        advice_of(&world.latest()),
        ["state/", "coordinator/", "slices/"].map(|prefix| world.keys(prefix).len()),
    )
}

/// On plain threads: the functions need rayon's own, and would wait for them for ever.
fn side_by_side<T>(cases: impl Iterator<Item = T> + Send, check: impl Fn(T) + Sync) {
    let cases = Mutex::new(cases);
    let next = || cases.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| std::iter::from_fn(next).for_each(&check));
        }
    });
}

fn undisturbed_run(world: &World, time: u64) {
    world.functions(SETTINGS).run_at(time).unwrap();
}

#[test]
fn a_crash_a_lost_answer_or_a_rival_at_every_write_of_a_run_is_survived() {
    let expected = outcome(&[], undisturbed_run);
    let faults = [Fault::CrashBefore, Fault::CrashAfter, Fault::AnswerLost, Fault::Overlapped];
    side_by_side(faults.into_iter(), |fault| {
        for victim in 0.. {
            let writes = Arc::new(AtomicUsize::new(0));
            let found = outcome(&[], |world, time| {
                let writes = writes.clone();
                let plan = move |call| {
                    (call == Call::Write && writes.fetch_add(1, Relaxed) == victim).then_some(fault)
                };
                if time == START + 4 * HOUR {
                    disturbed_run(world, [time, time], None, Box::new(plan));
                } else {
                    undisturbed_run(world, time)
                }
            });
            assert!(found == expected, "{fault:?} at write {victim}");
            if writes.load(Relaxed) <= victim {
                assert!(victim > 12);
                break;
            }
        }
    });
}

/// `make test-faults` sets `CACHEFIT_FAULT_SCHEDULES` to 1,000.
#[test]
fn seeded_schedules_of_every_fault_end_as_an_undisturbed_run_does() {
    let schedules =
        std::env::var("CACHEFIT_FAULT_SCHEDULES").map_or(30, |count| count.parse().unwrap());
    // Each hour is over the budget of accesses that the one before left, so it can be cut.
    let busy: Vec<_> = (0..HOURS).map(|hour| reads_in_hour(hour, 1000 << hour, 90)).collect();
    let (expected, injected) =
        (outcome(&busy, undisturbed_run), Arc::new(Mutex::new(BTreeMap::new())));
    side_by_side(0..schedules, |seed: u64| {
        let mut random = fastrand::Rng::with_seed(seed);
        let found = outcome(&busy, |world, time| {
            // An event may be lost, come twice, or come again an hour late.
            for time in [time, time, time - HOUR].into_iter().take(random.usize(..4)) {
                let (mut draws, counts, one_in) =
                    (random.fork(), injected.clone(), random.u32(4..80));
                let plan = move |call| {
                    use Fault::*;
                    let faults: &[Fault] = match call {
                        Call::Read => &[RefusedForNow, RefusedForNow, Overlapped],
                        Call::Write => &[
                            CrashBefore,
                            CrashAfter,
                            RefusedForNow,
                            RefusedForNow,
                            AnswerLost,
                            AnswerLost,
                            Overlapped,
                        ],
                        Call::Invoke => {
                            &[RefusedForNow, AnswerLost, Duplicated, Duplicated, CrashAfter]
                        }
                    };
                    let fault =
                        (draws.u32(..one_in) == 0).then(|| faults[draws.usize(..faults.len())]);
                    fault.inspect(|fault| *counts.lock().unwrap().entry(*fault).or_insert(0) += 1)
                };
                let times = [time, time - random.u64(..2) * HOUR];
                if disturbed_run(world, times, random.bool().then(Instant::now), Box::new(plan)) {
                    *injected.lock().unwrap().entry(Fault::OutOfTime).or_insert(0) += 1;
                }
            }
        });
        assert!(found == expected, "seed {seed}");
    });
    println!("{schedules} schedules with {:?}", injected.lock().unwrap());
    assert_eq!(injected.lock().unwrap().len(), 7);
}
