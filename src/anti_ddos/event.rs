//! Events, and the lines that the proxy's log gets about them.

use serde::{Deserialize, Serialize};

use crate::store::{Shared, Unavailable};
use crate::terminal::quoted;
use crate::training::{decode, encode};

/// Why an event started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    /// Many addresses landed on rarely read pages, and did not browse.
    Scraping,
    /// Requests that browsing does not account for far exceeded the site's usual traffic.
    Flood,
    /// An operator started it.
    Manual,
}

impl Cause {
    /// As the log, the admin route and reports spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scraping => "scraping",
            Self::Flood => "flood",
            Self::Manual => "manual",
        }
    }
}

/// A time during which the site is taken to be under attack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// Why it started.
    pub cause: Cause,
    /// In seconds since 1970.
    pub started_at: u64,
}

/// Logs that an event has started, or with `None` that it has ended. Every root notices the change,
/// and only the first to record it under `key` writes the line.
pub(super) fn log_once(
    shared: &dyn Shared,
    key: &str,
    rule: &str,
    event: Option<Event>,
) -> Result<(), Unavailable> {
    let entry = shared.get(key)?;
    let was_logged: bool = decode(&mut &*entry.value).unwrap_or_default();
    if was_logged != event.is_some()
        && shared.swap(key, &encode(&event.is_some()), entry.version)?
    {
        let rule = quoted(rule);
        match event.map(|event| event.cause.name()) {
            Some(cause) => {
                log::warn!("ratewall: anti-DDoS event started: rule {rule}, cause {cause}")
            }
            None => log::warn!("ratewall: anti-DDoS event ended: rule {rule}"),
        }
    }
    Ok(())
}
