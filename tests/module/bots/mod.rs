//! Bot Control's common level.

mod agents;
mod group;
mod rules;
mod settings;
mod signatures;
mod versions;

pub use ratewall_testkit::groups::{CHROME, bot_control as group};
use ratewall_testkit::prelude::*;

pub const PREFIX: &str = "awswaf:managed:aws:bot-control:";
pub const GOOGLEBOT: &str =
    "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";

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
