//! What is done by the clock: sweeping the OSC, following the advice and writing the access log.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::advice::Follower;
use crate::cache::Cache;
use crate::clock;
use crate::osc::Sweeper;

const TICK: Duration = Duration::from_millis(100);

pub struct Chores {
    pub cache: Arc<Cache>,
    pub sweeper: Sweeper,
    pub follower: Option<Follower>,
}

pub struct Running {
    cache: Arc<Cache>,
    tasks: JoinSet<()>,
}

impl Chores {
    /// Each in a task of its own, so that a store which hangs holds up only one.
    pub fn start(self) -> Running {
        let (Self { cache, mut sweeper, follower }, mut tasks) = (self, JoinSet::new());
        tasks.spawn(async move {
            loop {
                sweeper.tick().await;
                sleep(TICK).await;
            }
        });
        if let Some(mut follower) = follower {
            tasks.spawn(async move {
                loop {
                    follower.tick().await;
                    sleep(TICK).await;
                }
            });
        }
        // It is never aborted, which could lose the records that it is compressing.
        if let Some(log) = cache.access_log.clone() {
            tokio::spawn(async move {
                loop {
                    log.tick().await;
                    sleep(TICK).await;
                }
            });
        }
        Running { cache, tasks }
    }

    /// For a replay: each line of standard input is the next time, in milliseconds since the Unix
    /// epoch. It is echoed once all that is due by then has been done.
    pub fn start_stepped(mut self) -> Running {
        let (cache, mut tasks) = (self.cache.clone(), JoinSet::new());
        let (sender, mut times) = mpsc::channel(1);
        std::thread::spawn(move || {
            let mut lines = std::io::stdin().lines().map_while(|line| line.ok()?.parse().ok());
            lines.try_for_each(|time_ms: u64| sender.blocking_send(time_ms))
        });
        tasks.spawn(async move {
            while let Some(time_ms) = times.recv().await {
                clock::step_to(time_ms);
                if let Some(log) = &self.cache.access_log {
                    log.tick().await;
                }
                if let Some(follower) = &mut self.follower {
                    follower.tick().await;
                }
                self.sweeper.tick().await;
                self.cache.osc.settle().await;
                _ = writeln!(std::io::stdout(), "{time_ms}");
            }
        });
        Running { cache, tasks }
    }
}

impl Running {
    /// Writes what is still in memory.
    pub async fn finish(mut self) {
        self.tasks.shutdown().await;
        let logging = async {
            if let Some(log) = &self.cache.access_log {
                log.finish().await;
            }
        };
        tokio::join!(self.cache.osc.finish(), logging);
    }
}
