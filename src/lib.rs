//! AWS WAF's web ACLs, with exact rate limits, as a proxy-wasm filter for Envoy and Istio.
//!
//! [`config::load`] turns JSON into an [`acl::WebAcl`], which turns a [`request::Request`] into a
//! verdict, counting in a [`store::Store`]. None of them reads a clock or calls a host: that is the
//! job of the [`engine`] in a proxy, and of the command line elsewhere.
//!
//! ```
//! use std::rc::Rc;
//!
//! use ratewall::acl::{ActionKind, OnBody};
//! use ratewall::config::{self, Environment};
//! use ratewall::request::{Headers, Request};
//! use ratewall::store::{InMemory, Ledger, Store};
//!
//! let rule = br#"{
//!     "Name": "two-a-minute", "Priority": 0, "Action": { "Block": {} },
//!     "Statement": { "RateBasedStatement": {
//!         "Limit": 2, "EvaluationWindowSec": 60, "AggregateKeyType": "IP"
//!     } }
//! }"#;
//! let acl = config::load(rule, Environment::default())?.acl;
//! let mut store = Store::new(Rc::new(InMemory::default()), acl.max_instances);
//!
//! let headers = Headers::new(&[(":method", "GET"), (":path", "/")]);
//! let request = Request::new(acl.sources.clone(), headers, Some("192.0.2.1:4711".parse()?));
//! let mut action_at = |second: u64| {
//!     let counts = (&mut store, &mut Ledger::default());
//!     acl.evaluate(&request, counts, second * ratewall::SECOND, OnBody::Stop).action()
//! };
//! assert_eq!(action_at(1000), ActionKind::Allow);
//! assert_eq!(action_at(1001), ActionKind::Allow);
//! assert_eq!(action_at(1002), ActionKind::Block);
//! assert_eq!(action_at(1100), ActionKind::Allow);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(unreachable_pub)]
#![deny(
    unsafe_code,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable,
    clippy::indexing_slicing,
    clippy::string_slice
)]
// Some fields are read only by `inspect` and `relay`. The build with them finds what is really unused.
#![cfg_attr(not(feature = "tools"), allow(dead_code))]

pub mod acl;
mod action_kind;
pub mod address;
mod admin;
pub mod anti_ddos;
#[cfg(test)]
mod arbitrary;
pub mod bot;
pub mod config;
pub mod engine;
pub mod features;
pub mod fleet;
#[cfg(target_arch = "wasm32")]
#[warn(dead_code)]
mod host;
#[cfg(feature = "tools")]
pub mod inspect;
mod json_line;
mod log_record;
mod logging;
pub mod managed;
mod page;
pub mod rate;
#[cfg(feature = "tools")]
pub mod relay;
mod reply;
pub mod request;
mod response;
pub mod saved_state;
mod statement;
pub mod store;
#[cfg(feature = "tools")]
pub mod table_writer;
pub mod terminal;
mod token;
mod training;
pub mod typo;
mod wire;

pub use admin::{MAX_RANGES_IN_CALL, id_among};

/// A time since 1970, or a duration, in microseconds.
pub type Micros = u64;

/// One second.
pub const SECOND: Micros = 1_000_000;
