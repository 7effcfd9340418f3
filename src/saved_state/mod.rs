//! Saves a proxy's counts, bans and learnt baselines, and puts them back into a new proxy.
//!
//! A module can neither write a file nor list the keys of its shared data. So `ratewall run` gives
//! it a key in [`KEY_VARIABLE`], and calls these routes on a Unix socket with that key:
//!
//! | route under [`BASE_PATH`] | effect |
//! |---|---|
//! | `PUT state` | appends the entries in the header [`ENTRIES_HEADER`] to shared data |
//! | `POST state` | ends the restoring. Until then the filter's ticks write nothing, so that no worker draws a hash key of its own |
//! | `GET state`, `GET state?page=N` | a few entries, and the pages that follow them |
//! | `admin/…` | the admin routes, whether or not the rules have `Settings.Admin` |
//!
//! An entry is a key of shared data and its value, each with its length before it. So the saved
//! state has the formats of shared data, and to the new proxy a restart looks like a reload.

#[cfg(feature = "tools")]
mod client;
mod routes;

#[cfg(feature = "tools")]
pub use client::{Call, restore, save};
pub(crate) use routes::Supervisor;

pub use crate::request::bearer::KEY_VARIABLE;

/// Only a request that comes from no address, as on a Unix socket, can reach what is under this.
pub const BASE_PATH: &str = "/.ratewall-run";
/// In base64. A body would need a callback that a fitted module lacks, and that every upload
/// would pay for. Each good answer has this header too, which tells it from a rule's response.
pub const ENTRIES_HEADER: &str = "ratewall-entries";

use crate::wire;

fn put_entry(out: &mut Vec<u8>, key: &str, value: &[u8]) {
    wire::put_bytes(out, key.as_bytes());
    wire::put_bytes(out, value);
}

/// The keys and values, up to any damage.
fn entries(mut bytes: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    std::iter::from_fn(move || {
        let key = str::from_utf8(wire::take_bytes(&mut bytes)?).ok()?;
        Some((key, wire::take_bytes(&mut bytes)?))
    })
}
