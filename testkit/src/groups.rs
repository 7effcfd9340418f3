//! Web ACLs with Bot Control or the anti-DDoS group, for the tests and the simulations.

use crate::prelude::*;

/// The name of the anti-DDoS group.
pub const ANTI_DDOS: &str = "AWSManagedRulesAntiDDoSRuleSet";
/// The admin key in [`anti_ddos`].
pub const ADMIN_KEY: &str = "an admin key for tests only";
/// The token secret in [`targeted`].
pub const TOKEN_SECRET: &str = "a secret for tests, and for nothing else";
/// The user agent of an ordinary browser.
pub const CHROME: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 \
                          (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36";

/// A rule named `bots` that runs Bot Control, with these members in its statement.
pub fn bot_control(members: Value) -> Value {
    let named = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesBotControlRuleSet" });
    json!({
        "Name": "bots",
        "Statement": { "ManagedRuleGroupStatement": acl::with(named, members) },
        "OverrideAction": { "None": {} },
    })
}

/// The rules of the targeted level, in the order of AWS's page.
pub const TARGETED_RULES: &str = "TGT_VolumetricIpTokenAbsent TGT_TokenAbsent TGT_VolumetricSession \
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

/// Bot Control's targeted level. Every rule but those `enforced` only counts, and the origin is told the labels.
pub fn targeted(enforced: &[&str], thresholds: Value) -> Value {
    let names = COMMON_RULES.split(' ').chain(TARGETED_RULES.split(' '));
    let counted = names.filter(|name| !enforced.contains(name));
    let overrides: Value = counted
        .map(|name| json!({ "Name": name, "ActionToUse": acl::count() }))
        .collect();
    let level = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "TARGETED" } });
    let bots = bot_control(
        json!({ "ManagedRuleGroupConfigs": [level], "RuleActionOverrides": overrides }),
    );
    let tell = acl::count_inserting("labels", "${awswaf:managed:}");
    let settings = json!({
        "Token": { "Secrets": [TOKEN_SECRET] },
        // With AWS's statuses, a status tells which action it was.
        "Challenge": { "Difficulty": 8, "ResponseCode": 202 },
        "Captcha": { "ResponseCode": 405 },
        "Geo": { "CountryHeader": "x-country", "AsnHeader": "x-asn" },
        "BotControl": { "Targeted": thresholds },
    });
    let rules = [bots, acl::rule("tell", acl::path_starts_with("/"), tell)];
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

/// A web ACL whose rule `ddos` runs the anti-DDoS group with these members, and which tells the origin the labels.
pub fn anti_ddos(members: Value) -> Value {
    let statement = acl::with(json!({ "VendorName": "AWS", "Name": ANTI_DDOS }), members);
    let group = json!({
        "Name": "ddos",
        "Statement": { "ManagedRuleGroupStatement": statement },
        "OverrideAction": { "None": {} },
    });
    let tell = acl::count_inserting("labels", "${awswaf:managed:aws:anti-ddos:}");
    let settings = json!({
        "Admin": { "Key": ADMIN_KEY },
        // With AWS's status, a challenge differs from a block.
        "Challenge": { "Difficulty": 8, "ResponseCode": 202 },
        "BotControl": { "Bots": [{ "Name": "googlebot", "Addresses": ["66.249.64.0/19"] }] },
    });
    let rules = [group, acl::rule("tell", acl::path_starts_with("/"), tell)];
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

/// The same, with a group that refuses nothing.
pub fn anti_ddos_labelling() -> Value {
    let mut acl = anti_ddos(json!({}));
    acl["Rules"][0]["OverrideAction"] = acl::count();
    acl
}
