//! `bots`: Bot Control, with the paths that programs must reach left out. The targeted level comes
//! with the anti-DDoS group, and with a challenge that gives browsers their token.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{PATH_TRANSFORMATIONS, not, regex_match};
use super::node::Node;

/// Certificate renewal, `robots.txt`, and the usual health checks.
const OPEN_PATHS: &str =
    r"^/(\.well-known/acme-challenge/[a-z0-9_-]+|robots\.txt|(healthz?|readyz|livez)(/[a-z]*)?)$";

/// Bots with these labels cannot run a challenge, and Bot Control has let them in.
const SPARED_BOTS: [&str; 2] = ["bot:verified", "bot:unchecked"];
/// How long the targeted level accepts a token, in seconds. A page renews its token much sooner, so
/// this is what keeps the images and `fetch()` calls of a page that is left open working.
const OPEN_PAGE_IMMUNITY: u64 = 86_400;

pub(super) fn rules(level: &Node) -> Result<Vec<Value>> {
    match level.text()?.as_str() {
        "common" => Ok(vec![bot_control("COMMON")]),
        "targeted" => {
            let mut bots = bot_control("TARGETED");
            bots["ChallengeConfig"] =
                json!({ "ImmunityTimeProperty": { "ImmunityTime": OPEN_PAGE_IMMUNITY } });
            Ok(vec![anti_ddos(), bots, challenge_of_pages()])
        }
        _ => level.expected("common or targeted"),
    }
}

fn is_not_open_path() -> Value {
    not(regex_match(
        json!({ "UriPath": {} }),
        OPEN_PATHS,
        &PATH_TRANSFORMATIONS,
    ))
}

fn managed_group(rule: &str, group: &str, config: Value) -> Value {
    let statement = json!({
        "VendorName": "AWS",
        "Name": group,
        "ManagedRuleGroupConfigs": [{ group: config }],
        "ScopeDownStatement": is_not_open_path(),
    });
    json!({ "Name": rule, "Statement": { "ManagedRuleGroupStatement": statement }, "OverrideAction": { "None": {} } })
}

fn bot_control(level: &str) -> Value {
    managed_group(
        "bots",
        ratewall::bot::GROUP,
        json!({ "InspectionLevel": level }),
    )
}

/// No file extension is exempt, since a bot can add one and a browser has its token by then.
fn anti_ddos() -> Value {
    let config =
        json!({ "ClientSideActionConfig": { "Challenge": { "UsageOfAction": "ENABLED" } } });
    managed_group("anti-ddos", ratewall::anti_ddos::GROUP, config)
}

/// Gives a browser its token before it asks for anything that cannot run a challenge. It follows
/// Bot Control, whose labels it needs. A request that poses as an image skips only this rule.
fn challenge_of_pages() -> Value {
    let accept = json!({ "SingleHeader": { "Name": "accept" } });
    let mut statements = vec![
        regex_match(accept, "text/html", &["LOWERCASE"]),
        regex_match(json!({ "Method": {} }), "^GET$", &["NONE"]),
        is_not_open_path(),
    ];
    statements.extend(SPARED_BOTS.map(|label| {
        let key = [ratewall::bot::PREFIX, label].concat();
        not(json!({ "LabelMatchStatement": { "Scope": "LABEL", "Key": key } }))
    }));
    json!({
        "Name": "bots-pages",
        "Statement": { "AndStatement": { "Statements": statements } },
        "Action": { "Challenge": {} },
    })
}
