//! What a fleet needs beside its proxies: real Redis and real relays, on loopback.

mod daemon;
mod redis;
mod relay;

use std::time::Instant;

use serde_json::{Value, json};

pub use daemon::lasting_port;
pub use redis::{Certificates, Redis};
pub use relay::{Relay, forward};

use crate::{Answer, Proxy};

/// The Envoy cluster that [`member`] names.
pub const CLUSTER: &str = "relay";
/// The fleet key of [`member`] and [`Relay`].
pub const KEY: &str = "a key for tests, and for nothing else";

/// This web ACL, sharing its counts.
pub fn member(mut acl: Value) -> Value {
    acl["Settings"]["Fleet"] = json!({ "Cluster": CLUSTER, "Key": KEY });
    acl
}

/// A proxy in the harness that calls the real relay on that port. Each needs a seed of its own.
pub fn simulated(acl: Value, seed: u64, relay: u16) -> Proxy {
    let call = move |call: &_| {
        let start = Instant::now();
        let reply = forward(call, relay);
        Answer::Late(start.elapsed(), reply)
    };
    let builder = Proxy::builder(member(acl)).seed(seed);
    builder.cluster(CLUSTER, call).start()
}
