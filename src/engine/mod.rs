//! A request's life in a proxy: routing, passes, waits, settling, ticks, metrics and logs.
//!
//! A host loads a [`Configuration`], makes a [`Root`] of it for each of its threads, and gives each
//! request a [`Stream`]. The engine reaches back only through [`Host`], so every host decides alike.

mod admin_jobs;
mod answers;
mod configuration;
mod exchange;
mod filter;
mod forwarding;
mod gauges;
mod host;
mod metrics;
mod no_address;
#[cfg(feature = "tools")]
pub mod offline;
mod passes;
mod relay;
mod request_log;
mod response_body;
mod root;
mod routes;
mod stream;
mod timer;
mod traffic;
mod wait;
mod waits;

pub use configuration::Configuration;
pub use host::{Abilities, DETAILS_PREFIX, Flow, Host, MetricKind, StreamId};
pub use root::Root;
pub use stream::Stream;
