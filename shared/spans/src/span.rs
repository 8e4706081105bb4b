//! One span, whatever format it came in.

/// No span has this id.
pub(crate) const NO_PARENT: u64 = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    /// Not given, or of no concern.
    #[default]
    Other,
    Client,
    Server,
    Consumer,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub trace: u64,
    pub id: u64,
    pub parent: u64,
    pub start_us: u64,
    pub duration_us: u64,
    /// An index into the labels.
    pub label: u32,
    pub kind: Kind,
    /// Whether its format says that its parent does not wait for it.
    pub follows: bool,
}

/// What the spans of one kind of call have in common.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label {
    pub service: String,
    pub operation: String,
    /// Its names for the service that it calls, which may have no spans of its own. Any may be empty.
    pub peers: [String; 3],
    /// Whether it reads an object, by OpenTelemetry's conventions.
    pub is_read: bool,
}

impl Label {
    pub fn name(&self) -> String {
        format!("{} {}", self.service, self.operation)
    }
}
