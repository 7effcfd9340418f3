//! AWS WAF's web ACLs, with exact rate limits, as a proxy-wasm filter for Envoy and Istio.
//!
//! [`config::load`] turns JSON into an [`acl::WebAcl`], which turns a [`request::Request`] into a
//! verdict, counting in a [`store::Store`]. None of them reads a clock or calls a host: that is the
//! job of `host` in the module, and of the command line elsewhere.

#![deny(
    unsafe_code,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable,
    clippy::indexing_slicing,
    clippy::string_slice
)]

pub mod acl;
pub mod address;
#[cfg(test)]
mod arbitrary;
pub mod bot;
pub mod config;
#[cfg(target_arch = "wasm32")]
mod host;
mod json_line;
pub mod rate;
mod reply;
pub mod request;
mod statement;
pub mod store;
pub mod terminal;
mod token;

/// A time since 1970, or a duration, in microseconds.
pub type Micros = u64;

/// One second.
pub const SECOND: Micros = 1_000_000;
