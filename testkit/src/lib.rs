//! What the tests share. Two hosts run the built module, and both take the same [`Request`]:
//!
//! - [`Proxy`] is a model of Envoy on wasmtime, with a fake clock and faults on demand.
//! - [`Envoy`] is the real thing, on loopback, in front of a recording [`Origin`].
//!
//! ```no_run
//! use ratewall_testkit::prelude::*;
//!
//! let proxy = Proxy::builder(acl::of([acl::ip_limit("all", 2, 60)])).workers(4).start();
//! let request = Request::get("/").client("192.0.2.1");
//! assert_eq!(proxy.statuses(&request, 3), [200, 200, 403]);
//! proxy.advance(seconds(60));
//! assert!(proxy.send(&request).passed());
//! ```
//!
//! Whatever goes wrong here panics, with the host's log. The kit sees only what a host sees: it
//! uses the filter's crate only to fit the module that an [`Envoy`] runs.

#![warn(unreachable_pub)]

pub mod acl;
pub mod browser;
pub mod envoy;
pub mod fleet;
pub mod groups;
pub mod harness;
mod message;
pub mod simulation;
mod support;
pub mod visitor;

pub use envoy::{Connection, Envoy, Origin};
pub use harness::{Answer, Proxy};
pub use message::{Headers, Request, Response, Seen, Server};
pub use support::{
    Random, address, free_port, log_records, millis, module_path, repository, seconds, test_data,
    wait_until,
};

/// What nearly every test needs.
pub mod prelude {
    pub use serde_json::{Value, json};

    pub use crate::{
        Answer, Envoy, Proxy, Random, Request, Response, Server, acl, address, millis, seconds,
        wait_until,
    };
}
