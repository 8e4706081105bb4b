//! Puts requests in time order, in bounded memory.

pub(crate) mod merge;
pub(crate) mod repeats;
pub(crate) mod run;
pub(crate) mod timespan;
