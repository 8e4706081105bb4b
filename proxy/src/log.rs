//! Lines on standard error. No header or query is ever given to it, since those carry secrets.

use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(60);
const WARNINGS_PER_PERIOD: u32 = 20;

/// When the period began, and the warnings in it.
static RECENT: Mutex<Option<(Instant, u32)>> = Mutex::new(None);

pub fn say(message: impl Display) {
    let line = message.to_string().replace('\n', " ").replace(char::is_control, "\u{fffd}");
    _ = writeln!(std::io::stderr(), "{line}");
}

/// For what can happen on every request.
pub fn warn(message: impl Display) {
    let count = {
        let mut recent = RECENT.lock();
        recent.take_if(|(began, _)| began.elapsed() > PERIOD);
        let (_, count) = recent.get_or_insert((Instant::now(), 0));
        *count = count.saturating_add(1);
        *count
    };
    match count {
        ..WARNINGS_PER_PERIOD => say(format_args!("warning: {message}")),
        WARNINGS_PER_PERIOD => {
            say(format_args!("warning: {message}; no more are shown this minute"))
        }
        _ => {}
    }
}
