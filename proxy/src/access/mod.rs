//! Who may do what.

mod grant;
mod keys;
mod keys_file;

pub use grant::{Place, Reach};
pub use keys::Keys;
