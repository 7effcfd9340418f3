//! `bots`: Bot Control, with the programs that a site wants let in. The targeted level comes with the anti-DDoS
//! group, and with a challenge that gives browsers their token.

use anyhow::Result;
use ratewall::bot::allow;
use serde_json::{Value, json};

use super::challenge::{self, Challenge};
use super::conditions::{Effect, scope};
use super::lists::Lists;
use super::node::Node;
use super::path;
use super::statements::{all, not, regex_match};
use crate::value::{items, nearest};

/// What is there for programs to find, such as certificate renewal and `robots.txt`, and the usual health checks.
const OPEN_PATHS: &str = r"^/(\.well-known/.+|robots\.txt|(healthz?|readyz|livez)(/[a-z]*)?)$";

/// How long Bot Control accepts a token, in seconds. A page renews its token much sooner, so
/// this is what keeps the images and `fetch()` calls of a page that is left open working.
const OPEN_PAGE_IMMUNITY: u64 = 86_400;

/// `settings` may name bots of the user's own.
pub(super) fn rules(bots: &Node, settings: &Value, lists: &Lists) -> Result<Vec<Value>> {
    let level = if bots.is_object() {
        bots.allow_only(&["level", "allow", "unless", "challenge"])?;
        bots.optional("level")
    } else {
        Some(bots.clone())
    };
    let is_targeted = level.map_or(Ok(false), |level| is_targeted(&level))?;
    let challenge = Challenge::read(bots.optional("challenge"), is_targeted, lists)?;
    let is_open = regex_match(path::field(Effect::Exempts), OPEN_PATHS, &[]);
    let in_scope = all([not(is_open)]
        .into_iter()
        .chain(scope(bots, Effect::Limits, lists)?)
        .collect());

    let allowed = allowed(bots.optional("allow"), settings)?;
    let config = json!({
        "InspectionLevel": if is_targeted { "TARGETED" } else { "COMMON" },
        "Allow": allowed,
    });
    let mut group = managed_group("bots", ratewall::bot::GROUP, config, &in_scope);
    if is_targeted || matches!(challenge, Challenge::When(_)) {
        group["ChallengeConfig"] =
            json!({ "ImmunityTimeProperty": { "ImmunityTime": OPEN_PAGE_IMMUNITY } });
    }
    if is_targeted && !matches!(challenge, Challenge::When(None)) {
        // This rule would challenge the images of each page that needs no token.
        group["Statement"]["ManagedRuleGroupStatement"]["RuleActionOverrides"] =
            json!([{ "Name": "TGT_VolumetricIpTokenAbsent", "ActionToUse": { "Count": {} } }]);
    }
    let needs_anti_ddos = is_targeted || matches!(challenge, Challenge::DuringAttacks);
    let mut rules = Vec::from_iter(needs_anti_ddos.then(|| anti_ddos(&in_scope, &allowed)));
    rules.push(group);
    if let Challenge::When(condition) = challenge {
        rules.extend((!is_targeted).then(challenge::limit_on_shared_tokens));
        rules.push(challenge::of_browsers(in_scope, condition));
    }
    Ok(rules)
}

fn is_targeted(level: &Node) -> Result<bool> {
    match level.keyword()?.as_str() {
        "common" => Ok(false),
        "targeted" => Ok(true),
        _ => level.expected("common or targeted"),
    }
}

fn allowed(list: Option<Node>, settings: &Value) -> Result<Vec<String>> {
    let Some(list) = list else {
        return Ok(allow::presets().map(String::from).collect());
    };
    let mut known = allow::built_in_names();
    let own = items(&settings["BotControl"]["Bots"]).iter();
    known.extend(own.filter_map(|bot| bot["Name"].as_str().map(str::to_ascii_lowercase)));
    let known = Vec::from_iter(known.iter().map(String::as_str));
    let read = |item: &Node| {
        let written = item.keyword()?;
        // A user agent has "ChatGPT-User" where the catalogue has chatgpt_user.
        let spellings = [written.replace(['-', ' '], "_"), written.clone()];
        if let Some(name) = spellings
            .into_iter()
            .find(|name| known.contains(&name.as_str()))
        {
            return Ok(name);
        }
        let presets = Vec::from_iter(allow::presets()).join(", ");
        let advice = nearest(&written, &known);
        item.fail(format!(
            "no preset, category or bot has this name{}; the presets are {presets}, and several are written as a list in [ ]",
            advice.trim_end_matches('?')
        ))
    };
    list.items().iter().map(read).collect()
}

fn managed_group(rule: &str, group: &str, config: Value, scope: &Value) -> Value {
    let statement = json!({
        "VendorName": "AWS",
        "Name": group,
        "ManagedRuleGroupConfigs": [{ group: config }],
        "ScopeDownStatement": scope,
    });
    json!({ "Name": rule, "Statement": { "ManagedRuleGroupStatement": statement }, "OverrideAction": { "None": {} } })
}

/// No file extension is exempt, since a bot can add one and a browser has its token by then.
fn anti_ddos(scope: &Value, allowed: &[String]) -> Value {
    // These two reach every page, and a site can do without them until the attack is over.
    let spared = allowed
        .iter()
        .filter(|name| !["search", "previews"].contains(&name.as_str()));
    let challenge = json!({ "UsageOfAction": "ENABLED", "Allow": Vec::from_iter(spared) });
    let config = json!({ "ClientSideActionConfig": { "Challenge": challenge } });
    managed_group("anti-ddos", ratewall::anti_ddos::GROUP, config, scope)
}
