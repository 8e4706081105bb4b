mod client;
mod process;
mod store;
mod wire;

use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

pub use client::{Ask, KEY_ID, Reply, SECRET};
pub use process::{ORIGIN_SECRET, Proxy, Setup};
pub use store::{Change, Fault, Seen, Store};

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Bytes that differ for each seed and at each offset.
pub fn content(seed: u64, len: usize) -> Vec<u8> {
    let mut pattern = vec![0; len.min(100_003)];
    fastrand::Rng::with_seed(seed).fill(&mut pattern);
    let mut bytes = pattern.repeat(len.div_ceil(100_003));
    bytes.truncate(len);
    bytes
}

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Holds up a store until a test opens it.
#[derive(Clone, Default)]
pub struct Gate(Arc<(Mutex<GateState>, Condvar)>);

#[derive(Default)]
struct GateState {
    is_open: bool,
    is_reached: bool,
}

impl Gate {
    pub fn pass(&self) {
        let mut state = self.0.0.lock().unwrap();
        state.is_reached = true;
        drop(self.0.1.wait_timeout_while(state, PATIENCE, |state| !state.is_open));
    }

    pub fn wait_until_reached(&self) {
        wait_until("the gate is reached", || self.0.0.lock().unwrap().is_reached);
    }

    pub fn open(&self) {
        self.0.0.lock().unwrap().is_open = true;
        self.0.1.notify_all();
    }
}

/// An origin, and a proxy in front of it with these flags.
pub fn pair(flags: &str) -> (Store, Proxy) {
    let origin = Store::start();
    let proxy = Setup::new(&origin, flags).start();
    (origin, proxy)
}
