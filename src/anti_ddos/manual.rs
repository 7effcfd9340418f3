//! An operator's override of detection. It is kept in shared data, and always lapses.

use serde::{Deserialize, Serialize};

use crate::store::{Shared, Unavailable};
use crate::training::{decode, encode};
use crate::{Micros, SECOND};

/// What an override does.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Mode {
    /// There is an event, whatever the traffic.
    On,
    /// There is none, whatever the traffic.
    Off,
}

/// The stored override. Its times are in seconds since 1970.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Manual {
    mode: Option<Mode>,
    /// When it was set.
    pub since: u64,
    /// When it lapses.
    pub until: u64,
}

impl Manual {
    /// An override that lasts `seconds` from now.
    pub(super) fn new(mode: Option<Mode>, seconds: u64, now: Micros) -> Self {
        let since = now / SECOND;
        let until = since.saturating_add(seconds);
        Self { mode, since, until }
    }

    /// `None` if there is no override, or it has lapsed.
    pub(super) fn mode(&self, now: Micros) -> Option<Mode> {
        self.mode.filter(|_| now / SECOND < self.until)
    }

    /// A value that is absent or damaged is no override.
    pub(super) fn read(shared: &dyn Shared, key: &str) -> Result<Self, Unavailable> {
        Ok(decode(&mut &*shared.get(key)?.value).unwrap_or_default())
    }

    /// Replaces the stored override.
    pub(super) fn write(&self, shared: &dyn Shared, key: &str) -> Result<(), Unavailable> {
        shared.update(key, |_| Some(encode(self))).map(drop)
    }
}
