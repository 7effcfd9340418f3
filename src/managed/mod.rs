//! ratewall's own versions of AWS's managed rule groups.
//!
//! They have AWS's group names, rule names, order, default actions and labels, so that a web ACL's overrides and
//! label matches work. AWS does not publish its patterns: these were written from each rule's documented purpose,
//! and they catch less. Each group is a file in ratewall's rule language, parsed only if a web ACL names it.

/// One built-in group.
pub(crate) struct Group {
    /// AWS's name for it.
    pub name: &'static str,
    /// The part of its labels that follows `awswaf:managed:aws:`.
    pub namespace: &'static str,
    /// A configuration that holds the group and the pattern sets that it refers to.
    pub definition: &'static str,
    /// AWS's rules that we lack. Too little is published about what they match to write them.
    pub missing_rules: &'static [&'static str],
}

macro_rules! group {
    ($name:literal, $namespace:literal $(, missing: $($rule:literal),+)?) => {
        Group {
            name: concat!("AWSManagedRules", $name),
            namespace: $namespace,
            definition: include_str!(concat!("groups/", $namespace, ".json")),
            missing_rules: &[$($($rule),+)?],
        }
    };
}

pub(crate) static GROUPS: [Group; 11] = [
    group!("CommonRuleSet", "core-rule-set"),
    group!("AdminProtectionRuleSet", "admin-protection"),
    group!("KnownBadInputsRuleSet", "known-bad-inputs", missing:
        "ApacheMod_HTTP2", "Java4Shell_BODY", "Java4Shell_QUERYARGUMENTS", "Java4Shell_HEADER",
        "Java4Shell_AUTHORIZATION_HEADER", "Ruby2Shell_METHODOVERRIDE_HEADER",
        "Ruby2Shell_MethodOverride_BODY", "Ruby2Shell_MULTIPARTMETHOD"),
    group!("SQLiRuleSet", "sql-database"),
    group!("LinuxRuleSet", "linux-os"),
    group!("UnixRuleSet", "posix-os"),
    group!("WindowsRuleSet", "windows-os"),
    group!("PHPRuleSet", "php-app", missing:
        "PHP2Shell_BODY", "PHP2Shell_BODY_Extended", "PHPUploadProgressSerializedObject_BODY",
        "PHPFPMSmuggling_BODY"),
    group!("WordPressRuleSet", "wordpress-app"),
    group!("AmazonIpReputationList", "amazon-ip-list"),
    group!("AnonymousIpList", "anonymous-ip-list"),
];

/// The folders of packed address lists that only the two address groups read.
pub const LIST_FOLDERS: [&str; 4] = ["reputation/", "reconnaissance/", "ddos/", "anonymous/"];

/// The names of the groups that have a [`definition`], such as `AWSManagedRulesCommonRuleSet`.
///
/// Bot Control and the anti-DDoS group are not among them, since they are code and not rules.
pub fn names() -> impl Iterator<Item = &'static str> {
    GROUPS.iter().map(|group| group.name)
}

/// Every managed group that ratewall has, whether as rules or as code.
pub fn all_names<'n>() -> impl Iterator<Item = &'n str> {
    let as_rules = GROUPS.iter().map(|group| group.name);
    as_rules.chain([crate::bot::GROUP, crate::anti_ddos::GROUP, ACCOUNT_TAKEOVER])
}

/// A group as JSON: an object with the members `RuleGroups` and, for most, `RegexPatternSets`.
///
/// A web ACL that has these members uses them in place of the built-in group, so this is the start of a fork.
///
/// ```
/// let json = ratewall::managed::definition("AWSManagedRulesLinuxRuleSet").unwrap();
/// assert!(json.contains("LFI_URIPATH"));
/// ```
pub fn definition(name: &str) -> Option<&'static str> {
    find(name).map(|group| group.definition)
}

pub(crate) fn find(name: &str) -> Option<&'static Group> {
    GROUPS.iter().find(|group| group.name == name)
}

/// The group whose rules are made from its config.
pub(crate) const ACCOUNT_TAKEOVER: &str = "AWSManagedRulesATPRuleSet";
