//! What Lambda does with an invocation: admit it, find it a process, and wait for its answer.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::body::Bytes;
use cachefit_platform::invoke::MAX_PAYLOAD_BYTES;
use tokio::sync::Semaphore;

use super::answer::Answer;
use super::instance::{Instance, Log, Mailbox};
use super::{Activity, FunctionSpec};

#[derive(Default)]
struct Pool {
    warm: HashMap<String, Vec<Instance>>,
    mailboxes: HashMap<u64, Arc<Mailbox>>,
    activity: Activity,
}

pub(super) struct Service {
    pub endpoint: String,
    pub log: Log,
    functions: Vec<FunctionSpec>,
    places: Semaphore,
    pool: Mutex<Pool>,
}

impl Service {
    pub fn new(endpoint: String, functions: Vec<FunctionSpec>, concurrency: usize) -> Self {
        Self {
            endpoint,
            log: Log::default(),
            functions,
            places: Semaphore::new(concurrency),
            pool: Mutex::default(),
        }
    }

    fn pool(&self) -> MutexGuard<'_, Pool> {
        self.pool.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn activity(&self) -> Activity {
        self.pool().activity.clone()
    }

    pub fn note_http_invoke(&self, name: &str) {
        self.pool().activity.invoked_over_http.insert(name.to_owned());
    }

    pub fn mailbox(&self, instance: u64) -> Option<Arc<Mailbox>> {
        self.pool().mailboxes.get(&instance).cloned()
    }

    pub async fn invoke(&self, name: &str, payload: Bytes) -> Answer {
        let refused =
            |status, error_type, message: String| Answer::Refused { status, error_type, message };
        let Some(function) = self.functions.iter().find(|function| function.name == name) else {
            return refused(
                404,
                "ResourceNotFoundException",
                format!("Function not found: {name}"),
            );
        };
        if payload.len() > MAX_PAYLOAD_BYTES {
            return refused(
                413,
                "RequestTooLargeException",
                format!("Request must be smaller than {MAX_PAYLOAD_BYTES} bytes"),
            );
        }
        let Ok(_place) = self.places.try_acquire() else {
            self.pool().activity.throttles += 1;
            return refused(429, "TooManyRequestsException", "Rate Exceeded.".to_owned());
        };
        let mut instance = match self.instance_of(function) {
            Ok(instance) => instance,
            Err(error) => {
                return Answer::failed(
                    "Runtime.InvalidEntrypoint",
                    &format!("cannot start {}: {error}", function.program.display()),
                );
            }
        };
        let (answer, still_usable) = instance.run(payload, function.timeout, &self.log).await;
        if still_usable {
            self.pool().warm.entry(function.name.clone()).or_default().push(instance);
        } else {
            self.pool().mailboxes.remove(&instance.id);
            instance.stop().await;
        }
        answer
    }

    fn instance_of(&self, function: &FunctionSpec) -> std::io::Result<Instance> {
        let mut pool = self.pool();
        pool.activity.invocations += 1;
        if let Some(warm) = pool.warm.get_mut(&function.name).and_then(Vec::pop) {
            return Ok(warm);
        }
        pool.activity.cold_starts += 1;
        let instance =
            Instance::start(pool.activity.cold_starts, function, &self.endpoint, &self.log)?;
        pool.mailboxes.insert(instance.id, instance.mailbox.clone());
        Ok(instance)
    }

    /// Ends the idle processes. Busy ones end when their invocation is dropped.
    pub async fn stop(&self) {
        let warm = std::mem::take(&mut self.pool().warm);
        for instance in warm.into_values().flatten() {
            instance.stop().await;
        }
    }
}
