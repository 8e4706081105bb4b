//! Runs the proxy.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use rustix::process::{Pid, Signal, kill_process};

use super::{Ask, KEY_ID, Reply, SECRET, Store, wait_until};

pub const ORIGIN_SECRET: &str = "the-origins-secret";

/// A folder and flags, which outlast a process.
#[derive(Clone)]
pub struct Setup {
    folder: Arc<tempfile::TempDir>,
    flags: String,
}

pub struct Proxy {
    pub setup: Setup,
    pub address: SocketAddr,
    pub monitor: SocketAddr,
    child: Child,
    log: Arc<Mutex<String>>,
    logger: Option<JoinHandle<()>>,
}

impl Setup {
    /// Blocks are of 1 KiB unless `flags` say otherwise.
    pub fn new(origin: &Store, flags: &str) -> Self {
        let usual = "--listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 --cache cache --block-size 1KiB --flush-after 0s";
        let flags = format!("{usual} --origin-endpoint {} {flags}", origin.url());
        Self { folder: tempfile::tempdir().unwrap().into(), flags }
    }

    pub fn with(&self, flags: &str) -> Self {
        Self { flags: format!("{} {flags}", self.flags), ..self.clone() }
    }

    pub fn without(&self, flags: &str) -> Self {
        Self { flags: self.flags.replace(flags, ""), ..self.clone() }
    }

    pub fn in_bucket(&self, store: &Store) -> Self {
        self.with(&format!("--cache s3://osc/one --cache-endpoint {}", store.url()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn packs(&self) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.path("cache/packs")).into_iter().flatten().flatten();
        let mut packs: Vec<_> = entries.map(|entry| entry.path()).collect();
        packs.sort();
        packs
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cachefit-proxy"));
        command
            .args(self.flags.split_whitespace())
            .current_dir(self.folder.path())
            .env_clear()
            .envs([
                ("AWS_EC2_METADATA_DISABLED", "true"),
                ("AWS_ACCESS_KEY_ID", "proxy"),
                ("AWS_SECRET_ACCESS_KEY", ORIGIN_SECRET),
                ("AWS_REGION", "us-east-1"),
                ("AWS_ENDPOINT_URL", "http://127.0.0.1:9"),
                ("CACHEFIT_PROXY_KEYS", &format!("{KEY_ID}:{SECRET}")),
            ]);
        command.env("HOME", self.folder.path());
        command
    }

    pub fn start(&self) -> Proxy {
        self.run(self.command()).unwrap()
    }

    /// The error is what it said before it ended.
    pub fn run(&self, mut command: Command) -> Result<Proxy, String> {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut lines, mut log) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), String::new());
        while !log.contains("listening on") {
            let Some(Ok(line)) = lines.next() else {
                assert!(matches!(child.wait().unwrap().code(), Some(1 | 2)), "{log}");
                return Err(log);
            };
            log += &(line + "\n");
        }
        let after = |words| {
            log.split_once(words).unwrap().1.split(['/', '\n']).next().unwrap().parse().unwrap()
        };
        let (address, monitor) = (after("listening on http://"), after("metrics on http://"));
        let log = Arc::new(Mutex::new(log));
        let shared = log.clone();
        let logger = std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *shared.lock().unwrap() += &(line + "\n"));
        });
        Ok(Proxy { setup: self.clone(), address, monitor, child, log, logger: Some(logger) })
    }
}

impl Proxy {
    pub fn connect(&self) -> TcpStream {
        TcpStream::connect(self.address).unwrap()
    }

    #[track_caller]
    pub fn get(&self, uri: &str) -> Vec<u8> {
        Ask::new(&format!("GET {uri}")).send(self).ok()
    }

    #[track_caller]
    pub fn put(&self, uri: &str, body: impl AsRef<[u8]>) {
        Ask::new(&format!("PUT {uri}")).body(body).send(self).ok();
    }

    pub fn metric(&self, name: &str) -> f64 {
        let page = Reply::to_bytes(self.monitor, b"GET /metrics HTTP/1.1\r\n\r\n").text();
        let value =
            page.lines().find_map(|line| line.strip_prefix(&format!("cachefit_proxy_{name} ")));
        value.unwrap_or_else(|| panic!("{name} is not in {page}")).parse().unwrap()
    }

    /// For a `--stepped-clock`.
    pub fn step_to(&mut self, time_ms: u64) {
        let mut line = format!("{time_ms}\n").into_bytes();
        self.child.stdin.as_mut().unwrap().write_all(&line).unwrap();
        self.child.stdout.as_mut().unwrap().read_exact(&mut line).unwrap();
    }

    pub fn wait_until_written(&self) {
        wait_until("the packs are written", || self.metric("osc_unwritten_packs") == 0.0);
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[cfg(target_os = "linux")]
    pub fn peak_memory_bytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kib.parse::<u64>().unwrap() << 10
    }

    pub fn terminate(&self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
    }

    /// By SIGTERM. Returns all that it said.
    pub fn stop(&mut self) -> String {
        self.terminate();
        let status = self.child.wait().unwrap();
        self.logger.take().unwrap().join().unwrap();
        assert_eq!(status.code(), Some(0), "{}", self.log());
        self.log()
    }

    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        self.logger.take().into_iter().for_each(|logger| logger.join().unwrap());
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.kill();
        match std::thread::panicking() {
            true => eprintln!("The proxy said:\n{}", self.log()),
            false => assert!(!self.log().contains("panicked"), "{}", self.log()),
        }
    }
}
