//! Asks EFS whether the mini-caches will be able to mount their state.

use aws_sdk_efs::Client;
use aws_sdk_efs::types::{LifeCycleState, ThroughputMode};

use super::{block_on, failure};
use crate::error::{ErrorKind, Result};

/// One file system and its access point.
pub struct Efs {
    client: Client,
    file_system: String,
    access_point: String,
}

fn check(what: &str, state: Option<&LifeCycleState>) -> Result<()> {
    match state {
        Some(LifeCycleState::Available) => Ok(()),
        _ => Err(ErrorKind::FileSystemNotReady.error(format!(
            "{what} is {}, not available; runs go on by themselves once it is",
            state.map_or("missing", LifeCycleState::as_str)
        ))),
    }
}

impl Efs {
    /// By their ids.
    pub fn new(file_system: String, access_point: String) -> Self {
        Self { client: Client::new(super::config()), file_system, access_point }
    }

    /// The file system's id.
    pub fn file_system(&self) -> &str {
        &self.file_system
    }

    /// Fails unless both are available. Says whether throughput is elastic, and so paid by the byte.
    pub fn preflight(&self) -> Result<bool> {
        let what = format!("the EFS file system {}", self.file_system);
        let systems =
            block_on(self.client.describe_file_systems().file_system_id(&self.file_system).send())
                .map_err(|error| {
                    failure(format!("describe {what}"), error, ErrorKind::FileSystemNotReady)
                })?;
        let system = systems.file_systems().first();
        check(&what, system.map(|system| system.life_cycle_state()))?;

        let what = format!("the EFS access point {}", self.access_point);
        let points = block_on(
            self.client.describe_access_points().access_point_id(&self.access_point).send(),
        )
        .map_err(|error| {
            failure(format!("describe {what}"), error, ErrorKind::FileSystemNotReady)
        })?;
        check(&what, points.access_points().first().and_then(|point| point.life_cycle_state()))?;
        Ok(system.and_then(|system| system.throughput_mode()) == Some(&ThroughputMode::Elastic))
    }
}
