//! Why a source could not be read.

use crate::account::printable;

/// A source that could not be read.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", printable(.name))]
pub struct LogError {
    /// The source's name.
    pub name: String,
    /// What is wrong with it.
    pub cause: Cause,
}

/// What is wrong with a source.
#[derive(Debug, thiserror::Error)]
pub enum Cause {
    /// Its bytes could not be had, or kept. Trying again may help; for the other causes it won't.
    #[error("{0}")]
    Io(std::io::Error),
    /// It holds nothing.
    #[error("no log records in it")]
    Empty,
    /// It is in no known format.
    #[error("{0}")]
    Unrecognised(String),
    /// It is damaged, ambiguous or beyond a limit.
    #[error("{0}")]
    Unreadable(String),
}

impl From<std::io::Error> for Cause {
    /// Failures of the source itself come wrapped in a `Cause`; anything else is a decoder's.
    fn from(error: std::io::Error) -> Self {
        error
            .downcast()
            .unwrap_or_else(|error| Self::Unreadable(format!("damaged or cut short ({error})")))
    }
}
