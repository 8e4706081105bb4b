//! One function process, which handles one invocation at a time.

use std::collections::VecDeque;
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::body::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::mpsc;

use super::FunctionSpec;
use super::answer::Answer;

const LOG_LINES: usize = 10_000;

/// The latest lines printed by all processes.
#[derive(Clone, Default)]
pub(super) struct Log(Arc<Mutex<VecDeque<String>>>);

impl Log {
    pub fn lines(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    async fn follow(self, output: impl AsyncRead + Unpin) {
        let mut lines = BufReader::new(output).split(b'\n');
        while let Ok(Some(line)) = lines.next_segment().await {
            let mut log = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            if log.len() == LOG_LINES {
                log.pop_front();
            }
            log.push_back(String::from_utf8_lossy(&line).into_owned());
        }
    }
}

pub(super) struct Invocation {
    pub request_id: String,
    pub deadline_ms: u128,
    pub payload: Bytes,
}

/// The Runtime API's side of an instance.
pub(super) struct Mailbox {
    pub function: String,
    pub invocations: tokio::sync::Mutex<mpsc::UnboundedReceiver<Invocation>>,
    pub answers: mpsc::UnboundedSender<Answer>,
}

pub(super) struct Instance {
    pub id: u64,
    pub mailbox: Arc<Mailbox>,
    process: Child,
    invocations: mpsc::UnboundedSender<Invocation>,
    answers: mpsc::UnboundedReceiver<Answer>,
}

impl Instance {
    pub fn start(
        id: u64,
        function: &FunctionSpec,
        endpoint: &str,
        log: &Log,
    ) -> std::io::Result<Self> {
        let mut command = Command::new(&function.program);
        for (name, _) in std::env::vars_os()
            .filter(|(name, _)| name.as_encoded_bytes().starts_with(b"CACHEFIT_"))
        {
            command.env_remove(name);
        }
        let no_proxy =
            std::env::var("NO_PROXY").or_else(|_| std::env::var("no_proxy")).unwrap_or_default();
        let mut process = command
            .args(&function.arguments)
            .envs(function.environment.iter().cloned())
            .env("AWS_LAMBDA_RUNTIME_API", format!("{endpoint}/instances/{id}"))
            .env("AWS_ENDPOINT_URL_LAMBDA", endpoint)
            .env("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "false")
            .env("NO_PROXY", format!("127.0.0.1,{no_proxy}"))
            .env("AWS_LAMBDA_FUNCTION_NAME", &function.name)
            .env("AWS_LAMBDA_FUNCTION_VERSION", "$LATEST")
            .env("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", function.memory_mb.to_string())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        if let (Some(output), Some(errors)) = (process.stdout.take(), process.stderr.take()) {
            tokio::spawn(log.clone().follow(output));
            tokio::spawn(log.clone().follow(errors));
        }
        let ((invocations, inbox), (outbox, answers)) =
            (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let mailbox = Arc::new(Mailbox {
            function: function.name.clone(),
            invocations: inbox.into(),
            answers: outbox,
        });
        Ok(Self { id, mailbox, process, invocations, answers })
    }

    /// The answer, and whether the process can take another invocation.
    pub async fn run(&mut self, payload: Bytes, timeout: Duration, log: &Log) -> (Answer, bool) {
        let request_id = format!("{:032x}", fastrand::u128(..));
        let deadline_ms = (SystemTime::now() + timeout)
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_millis();
        // The mailbox that this instance holds keeps the channel open.
        let _ = self.invocations.send(Invocation {
            request_id: request_id.clone(),
            deadline_ms,
            payload,
        });
        let (error_type, what) = tokio::select! {
            biased;
            Some(answer) = self.answers.recv() => return (answer, true),
            status = self.process.wait() => {
                let status = status.map_or_else(|error| error.to_string(), |status| status.to_string());
                ("Runtime.ExitError", format!("Runtime exited with error: {status}. {}", log.lines().pop().unwrap_or_default()))
            }
            () = tokio::time::sleep(timeout) => ("Sandbox.Timedout", format!("Task timed out after {:.2} seconds", timeout.as_secs_f64())),
        };
        (Answer::failed(error_type, &format!("RequestId: {request_id} Error: {what}")), false)
    }

    pub async fn stop(mut self) {
        // It may have exited already.
        let _ = self.process.kill().await;
    }
}
