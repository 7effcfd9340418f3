//! Bot Control's common level.

mod agents;
mod group;
mod rules;
mod settings;
mod signatures;
mod versions;

use ratewall_testkit::prelude::*;

pub const PREFIX: &str = "awswaf:managed:aws:bot-control:";
pub const CHROME: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 \
                          (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36";
pub const GOOGLEBOT: &str =
    "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";

/// A rule named `bots` that runs the group, with these members in its statement.
pub fn group(members: Value) -> Value {
    let named = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesBotControlRuleSet" });
    json!({
        "Name": "bots",
        "Statement": { "ManagedRuleGroupStatement": acl::with(named, members) },
        "OverrideAction": { "None": {} },
    })
}

/// The group ends at the first rule that would block, and the web ACL goes on.
pub fn counting_group() -> Value {
    acl::with(group(json!({})), json!({ "OverrideAction": acl::count() }))
}

/// A web ACL that blocks nothing, and tells the origin the group's labels.
pub fn labelling(settings: Value) -> Value {
    let tell = acl::count_inserting("labels", &format!("${{{PREFIX}}}"));
    let rules = [
        counting_group(),
        acl::rule("tell", acl::path_starts_with("/"), tell),
    ];
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "BotControl": settings } }),
    )
}

/// Those of a request to [`labelling`], with spaces between them.
pub fn labels(proxy: &Proxy, request: &Request) -> String {
    let response = proxy.send(request);
    let labels = response.origin_header("x-amzn-waf-labels");
    labels.unwrap_or_default().replace(',', " ")
}

pub fn from(agent: &str) -> Request {
    Request::get("/").header("user-agent", agent)
}
