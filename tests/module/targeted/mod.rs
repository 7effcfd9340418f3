//! Bot Control's targeted level.

mod coordination;
mod evaluation;
mod labels;
mod rules;
mod sessions;
mod settings;
mod versions;

use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

use crate::bots::{PREFIX, group};

const SECRET: &str = "a secret for tests, and for nothing else";
/// With no ranges packed it cannot be checked, and the rules treat it as verified.
const GOOGLEBOT: &str = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";

/// In the order of AWS's page.
const RULES: &str = "TGT_VolumetricIpTokenAbsent TGT_TokenAbsent TGT_VolumetricSession \
    TGT_VolumetricSessionMaximum TGT_SignalAutomatedBrowser TGT_SignalBrowserAutomationExtension \
    TGT_SignalBrowserInconsistency TGT_ML_CoordinatedActivityLow TGT_ML_CoordinatedActivityMedium \
    TGT_ML_CoordinatedActivityHigh TGT_TokenReuseIpLow TGT_TokenReuseIpMedium TGT_TokenReuseIpHigh \
    TGT_TokenReuseCountryLow TGT_TokenReuseCountryMedium TGT_TokenReuseCountryHigh \
    TGT_TokenReuseAsnLow TGT_TokenReuseAsnMedium TGT_TokenReuseAsnHigh";
const COMMON_RULES: &str = "CategoryAdvertising CategoryArchiver CategoryContentFetcher \
    CategoryEmailClient CategoryHttpLibrary CategoryLinkChecker CategoryMiscellaneous \
    CategoryMonitoring CategoryScrapingFramework CategorySearchEngine CategorySecurity CategorySeo \
    CategorySocialMedia CategoryAI SignalAutomatedBrowser SignalKnownBotDataCenter \
    SignalNonBrowserUserAgent";

/// Every rule but those `enforced` only counts, and the origin is told the labels.
pub fn acl_enforcing(enforced: &[&str], thresholds: Value) -> Value {
    let names = COMMON_RULES.split(' ').chain(RULES.split(' '));
    let counted = names.filter(|name| !enforced.contains(name));
    let overrides: Value = counted
        .map(|name| json!({ "Name": name, "ActionToUse": acl::count() }))
        .collect();
    let level = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "TARGETED" } });
    let bots =
        group(json!({ "ManagedRuleGroupConfigs": [level], "RuleActionOverrides": overrides }));
    let tell = acl::count_inserting("labels", "${awswaf:managed:}");
    let settings = json!({
        "Token": { "Secrets": [SECRET] },
        // With AWS's statuses, a status tells which action it was.
        "Challenge": { "Difficulty": 8, "ResponseCode": CHALLENGE },
        "Captcha": { "ResponseCode": CAPTCHA },
        "Geo": { "CountryHeader": "x-country", "AsnHeader": "x-asn" },
        "BotControl": { "Targeted": thresholds },
    });
    let rules = [bots, acl::rule("tell", acl::path_starts_with("/"), tell)];
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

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
