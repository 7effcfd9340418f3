//! The Challenge and Captcha actions, and the tokens that pass them.

mod actions;
mod allowances;
mod captcha;
mod challenge;
mod interrogation;
mod routes;
mod settings;
mod tokens;

use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::{Claims, Visitor};

const SECRET: &str = "a secret for tests and for nothing else";

fn challenge() -> Value {
    json!({ "Challenge": {} })
}

fn captcha() -> Value {
    json!({ "Captcha": {} })
}

/// These rules, with a known secret and little work.
fn acl_of(rules: impl IntoIterator<Item = Value>) -> Value {
    let settings = json!({ "Token": { "Secrets": [SECRET] }, "Challenge": { "Difficulty": 8 } });
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

/// `/shop` is behind a challenge, and `/login` behind a CAPTCHA.
fn site() -> Value {
    acl_of([
        acl::rule("shop", acl::path_starts_with("/shop"), challenge()),
        acl::rule("login", acl::path_starts_with("/login"), captcha()),
    ])
}

fn edited(edit: impl FnOnce(&mut Value)) -> Value {
    let mut site = site();
    edit(&mut site);
    site
}

fn start(configuration: Value) -> Proxy {
    Proxy::builder(configuration).workers(2).start()
}

fn solved(proxy: &Proxy) -> Visitor {
    Visitor::default().solved(proxy)
}

fn token_of(visitor: &Visitor) -> &str {
    visitor.token.as_deref().unwrap()
}

fn claims(visitor: &Visitor) -> Claims {
    Claims::of(SECRET, token_of(visitor))
}

#[track_caller]
fn assert_refused(response: &Response, reason: &str) {
    assert_eq!(response.json()["error"], reason);
    assert!((400..500).contains(&response.status), "{response:?}");
    assert_eq!(response.header("set-cookie"), None);
}
