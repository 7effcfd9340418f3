//! `ratewall relay` with real Redis, called by real Envoys and by proxies in the harness.

mod command;
mod envoys;
mod example;
mod storage;
mod topologies;

use ratewall_testkit::fleet::{self, Certificates, Redis, Relay};
use ratewall_testkit::prelude::*;

const PROGRAM: &str = env!("CARGO_BIN_EXE_ratewall");
const PASSWORD: &str = "p@ss/word";
const LIMIT: usize = 60;

/// Three logins, or [`LIMIT`] requests of any kind.
fn rules() -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/login") });
    let login = acl::rule("login", acl::rate(3, 3600, scope), acl::block());
    acl::of([
        acl::with(login, json!({ "BanSec": 3600 })),
        acl::ip_limit("rate", LIMIT as u64, 3600),
    ])
}

fn client(number: u32) -> Request {
    Request::get("/").client(address(number))
}

fn login(number: u32) -> Request {
    Request::get("/login").client(address(number))
}

/// A relay that trusts these certificates, and shows them.
fn relay_with_tls(redis: &Redis, files: &Certificates, password: &str) -> Relay {
    Relay::spawn(PROGRAM, |relay| {
        relay
            .env("RATEWALL_REDIS_PASSWORD", password)
            .args(["--redis", &redis.url()])
            .args(["--redis-ca", &files.path("ca.pem")])
            .args(["--redis-cert", &files.path("cert.pem")])
            .args(["--redis-key", &files.path("key.pem")])
    })
}

/// Lets a simulated proxy tell and hear everything.
fn sync(proxy: &Proxy) {
    proxy.advance(millis(200));
    // The first call may only learn the time.
    let enough = proxy.metric("ratewall.fleet.syncs") + 3;
    wait_until("the proxy has nothing more to tell", || {
        proxy.advance(millis(200));
        proxy.metric("ratewall.fleet.syncs") >= enough
            && proxy.metric("ratewall.fleet.backlog") == 0
            && proxy.metric("ratewall.fleet.connected") == 1
    });
}
