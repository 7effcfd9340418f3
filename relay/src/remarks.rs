//! The relay's log, on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const QUIET_PERIOD: Duration = Duration::from_secs(60);

/// Unlike `eprintln!`, this does not panic when the log's reader has gone.
pub fn remark(text: impl Display) {
    let _ = io::stderr().write_all(format!("ratewall relay: {text}\n").as_bytes());
}

/// For a remark that every call could cause.
#[derive(Default)]
pub struct Seldom(Mutex<Option<Instant>>);

impl Seldom {
    /// False if it is left out, because another was made within the last minute.
    pub fn remark(&self, text: impl Display) -> bool {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = last.is_none_or(|last| last.elapsed() >= QUIET_PERIOD);
        if is_due {
            *last = Some(Instant::now());
            remark(text);
        }
        is_due
    }
}
