//! Errors with stable names, which survive the trip from one function to another.

use cachefit_logs::{Cause, LogError};
use cachefit_model::named_enum;

named_enum! {
    /// What went wrong. The name is the `errorType` that Lambda reports.
    ErrorKind {
        /// A setting is unknown or has a bad value.
        BadSetting = "BadSetting",
        /// A function was sent something that it does not understand.
        BadPayload = "BadPayload",
        /// A log is missing, unreadable or beyond a limit.
        BadLog = "BadLog",
        /// A stored file fails its checksum.
        StateDamaged = "StateDamaged",
        /// A stored file that the manifest names is gone.
        StateMissing = "StateMissing",
        /// A stored file was written by a later release.
        StateTooNew = "StateTooNew",
        /// Another run committed first.
        Superseded = "Superseded",
        /// A store refuses, and will go on refusing.
        StoreFailed = "StoreFailed",
        /// A service failed in a way that may pass.
        Unavailable = "Unavailable",
        /// A service asks for fewer requests.
        Throttled = "Throttled",
        /// A function ran out of time.
        TimedOut = "TimedOut",
        /// A function could not be invoked, or failed in a way of its own.
        InvokeFailed = "InvokeFailed",
        /// The EFS file system or its access point is not available.
        FileSystemNotReady = "FileSystemNotReady",
    }
}

/// A failure: what kind, what failed and where, and its cause if it has one.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// What kind.
    pub kind: ErrorKind,
    message: String,
    #[source]
    cause: Option<Box<dyn std::error::Error + Send + Sync>>,
}

/// A result with this crate's error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl ErrorKind {
    /// An error of this kind.
    pub fn error(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), cause: None }
    }

    /// An error of this kind, with its cause.
    pub fn because(
        self,
        message: impl Into<String>,
        cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Error {
        Error { kind: self, message: message.into(), cause: Some(cause.into()) }
    }
}

impl Error {
    /// Whether trying again may help.
    pub fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Unavailable | ErrorKind::Throttled | ErrorKind::TimedOut)
    }

    /// The message and all its causes, on one line.
    pub fn full_message(&self) -> String {
        let chain =
            std::iter::successors(Some(self as &dyn std::error::Error), |error| error.source());
        chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
    }
}

impl From<LogError> for Error {
    fn from(error: LogError) -> Self {
        let kind = match &error.cause {
            Cause::Io(cause) => cause
                .get_ref()
                .and_then(|it| it.downcast_ref::<Self>())
                .map_or(ErrorKind::BadLog, |it| it.kind),
            _ => ErrorKind::BadLog,
        };
        kind.error(error.to_string())
    }
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        Self::other(error.kind.error(error.full_message()))
    }
}
