//! What the functions are sent and what they answer. `events/` has an example of each request.

pub mod coordinator;
pub mod minicache;
pub mod optimizer;
