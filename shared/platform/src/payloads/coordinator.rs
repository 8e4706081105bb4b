//! The coordinator's payloads.

use serde::{Deserialize, Serialize};

use crate::output::{Commit, Status};
use crate::store::Requests;

/// What to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// A scheduled run: read what is new, and close the windows that are over. Answers [`Ran`].
    #[default]
    Run,
    /// Undo the last commit. Answers [`Ran`].
    RollBack,
    /// Parse the log objects `logs` into the file `save_as`. Answers [`ParsedShare`].
    Parse,
    /// Read `logs` to their end. Answers with a recommendation. Not available when deployed.
    Analyze,
    /// Read `logs` to their end. Answers with curves. Not available when deployed.
    Curves,
}

/// A request. Other fields are ignored, so any EventBridge event is a scheduled run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Request {
    /// What to do.
    pub action: Action,
    /// The scheduled time, in RFC 3339; by default, now.
    pub time: Option<String>,
    /// Files, folders and S3 prefixes; for `parse`, keys below the log prefix.
    pub logs: Vec<String>,
    /// For `curves`: the cache sizes, if not the whole grid.
    pub sizes: Vec<u64>,
    /// For `analyze`: whether to continue from the stored state, and commit.
    pub keep_state: bool,
    /// For `parse`: a key in the work store.
    pub save_as: Option<String>,
}

/// The whole payload: a [`Request`], and the fields that it has no room for.
#[doc(hidden)]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Order {
    #[serde(flatten)]
    pub request: Request,
    /// With `keep_state`: first undo the last commit, and leave out the logs that it took.
    pub roll_back: bool,
    /// With `keep_state`: leave out the records from windows that have closed.
    pub skip_older: bool,
}

/// The answer to `roll_back` where there is no schedule.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RolledBack {
    #[serde(flatten)]
    pub commit: Commit,
    /// What was undone, in a sentence.
    #[serde(default)]
    pub summary: String,
}

/// How a scheduled run ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It committed, and is up to date.
    Committed,
    /// It committed, and the next run goes on with the backlog.
    Behind,
    /// There was nothing to do.
    Unchanged,
    /// Another run committed first, so this one's work was dropped.
    Superseded,
}

/// The answer to a scheduled run. The recommendation itself is in `latest.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ran {
    /// How it ended.
    pub outcome: Outcome,
    /// The lineage it worked on.
    pub lineage: String,
    /// The generation it last saw.
    pub generation: u64,
    /// Log objects taken.
    pub log_objects: u64,
    /// Windows closed.
    pub windows_closed: u64,
    /// The recommendation's status.
    pub status: Option<Status>,
    /// The recommendation in a sentence.
    pub summary: Option<String>,
}

/// The answer to `parse`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ParsedShare {
    /// How long the handler ran.
    pub duration_ms: u64,
    /// What it asked of S3.
    pub requests: Requests,
}
