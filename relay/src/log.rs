//! The relay's log, on standard error.

use std::fmt::Display;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Every line has this after its time and level.
pub(crate) const TARGET: &str = "ratewall relay";
const QUIET_PERIOD: Duration = Duration::from_secs(60);

/// Sends `tracing`'s events to standard error, unless the program has a subscriber already.
pub(crate) fn init() {
    let subscriber = tracing_subscriber::fmt().with_writer(std::io::stderr);
    // Reporting a failed write would panic when the log's reader has gone.
    let _ = subscriber.log_internal_errors(false).try_init();
}

/// A warning that every call could cause. It is logged at most once a minute.
#[derive(Default)]
pub(crate) struct ThrottledWarning(Mutex<Option<Instant>>);

impl ThrottledWarning {
    /// Returns whether it was logged.
    pub(crate) fn warn(&self, text: impl Display) -> bool {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = last.is_none_or(|last| last.elapsed() >= QUIET_PERIOD);
        if is_due {
            *last = Some(Instant::now());
            tracing::warn!(target: TARGET, "{text}");
        }
        is_due
    }
}
