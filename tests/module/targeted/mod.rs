//! Bot Control's targeted level.

mod coordination;
mod evaluation;
mod labels;
mod rules;
mod sessions;
mod settings;
mod versions;

pub use ratewall_testkit::groups::targeted as acl_enforcing;
use ratewall_testkit::groups::{TARGETED_RULES as RULES, TOKEN_SECRET as SECRET};
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

use crate::bots::PREFIX;

/// With no ranges packed it cannot be checked, and the rules treat it as verified.
const GOOGLEBOT: &str = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";

fn counting(thresholds: Value) -> Value {
    acl_enforcing(&[], thresholds)
}

fn statement(acl: &mut Value) -> &mut Value {
    &mut acl["Rules"][0]["Statement"]["ManagedRuleGroupStatement"]
}

fn start(configuration: Value) -> Proxy {
    Proxy::builder(configuration).workers(3).start()
}

/// The labels under `awswaf:managed:` and this, without either.
#[track_caller]
fn labels_under(response: &Response, namespace: &str) -> Vec<String> {
    let told = response.origin_header("x-amzn-waf-labels");
    let labels = told
        .unwrap_or_else(|| panic!("no labels: {response:?}"))
        .split(',');
    let labels = labels.filter_map(|label| label.strip_prefix(namespace));
    labels.map(String::from).collect()
}

/// The labels of the targeted level, in the order in which they were added.
#[track_caller]
fn labels(proxy: &Proxy, request: &Request) -> Vec<String> {
    let mut labels = labels_under(&proxy.send(request), "aws:bot-control:");
    labels.retain(|label| label.starts_with("TGT_") || label.starts_with("targeted:"));
    labels
}

const NONE: [&str; 0] = [];

/// What a request gets when only this rule acts, which leaves the counts and the models as they are.
fn status_under(proxy: &Proxy, rule: &str, thresholds: &Value, request: &Request) -> u16 {
    proxy.reload(acl_enforcing(&[rule], thresholds.clone()));
    let status = proxy.send(request).status;
    proxy.reload(counting(thresholds.clone()));
    status
}

const COUNT: u16 = 200;
const CHALLENGE: u16 = 202;
const BLOCK: u16 = 403;
const CAPTCHA: u16 = 405;

fn with_agent(visitor: &Visitor, agent: &str) -> Visitor {
    let mut visitor = visitor.clone();
    visitor.headers.retain(|(name, _)| *name != "user-agent");
    visitor.headers.push(("user-agent", agent.into()));
    visitor
}

/// Lets time pass, with a tick in every five seconds.
fn wait(proxy: &Proxy, time: u64) {
    (0..time.div_ceil(5)).for_each(|_| proxy.jump(seconds(5)));
}
