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

/// A [`LogError`], with what to do about it in a folder.
#[doc(hidden)]
#[derive(Debug)]
pub struct Refusal {
    pub error: LogError,
    pub blame: Blame,
}

/// Whose fault a refusal is.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    /// The source is no log, or is damaged. Others can be read without it.
    Source,
    /// It is known to lie beside logs, and nothing is lost with it.
    Nobody,
    /// The options or the machine, which would fail other sources alike.
    Reader,
}

impl From<LogError> for Refusal {
    fn from(error: LogError) -> Self {
        let is_io = matches!(error.cause, Cause::Io(_));
        Self { error, blame: if is_io { Blame::Reader } else { Blame::Source } }
    }
}

/// Why reading a source ends early.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Stop {
    #[error(transparent)]
    Cause(#[from] Cause),
    /// An option has to be given or changed.
    #[error("{0}")]
    Unsettled(String),
    #[error("it is {0}, not a log")]
    Companion(&'static str),
}

impl Stop {
    pub fn of_source(self, name: &str) -> Refusal {
        let (text, name) = (self.to_string(), name.to_owned());
        let (cause, blame) = match self {
            Self::Cause(cause) => return LogError { name, cause }.into(),
            Self::Unsettled(_) => (Cause::Unreadable(text), Blame::Reader),
            Self::Companion(_) => (Cause::Unrecognised(text), Blame::Nobody),
        };
        Refusal { error: LogError { name, cause }, blame }
    }
}
