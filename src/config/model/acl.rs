//! The web ACL, and the objects that its rules refer to.

use std::collections::BTreeMap;

use super::{
    Allow, Block, FirewallManagerRule, Ignored, ImmunityConfig, OrString, Rule, Settings,
    VisibilityConfig,
};
use crate::acl::template::ContentType;

pub(crate) type CustomResponseBodies = BTreeMap<String, CustomResponseBody>;

objects! {
    /// An AWS WAFv2 web ACL, as ratewall takes it.
    #[derive(Default)]
    pub(crate) struct WebAcl {
        /// Web ACLs with different names never share counts.
        pub name: Option<String>,
        /// What becomes of a request that no rule allows or blocks. Default: Allow.
        pub default_action: Option<DefaultAction>,
        /// They run in ascending order of Priority.
        #[serde(default)]
        pub rules: Vec<Rule>,
        #[serde(default, rename = "IPSets")]
        pub ip_sets: Vec<IPSet>,
        #[serde(default)]
        pub regex_pattern_sets: Vec<RegexPatternSet>,
        #[serde(default)]
        pub rule_groups: Vec<RuleGroup>,
        #[serde(default)]
        pub settings: Settings,
        #[serde(default)]
        pub custom_response_bodies: CustomResponseBodies,
        #[serde(default)]
        pub pre_process_firewall_manager_rule_groups: Vec<FirewallManagerRule>,
        #[serde(default)]
        pub post_process_firewall_manager_rule_groups: Vec<FirewallManagerRule>,
        pub association_config: Option<AssociationConfig>,
        pub captcha_config: Option<ImmunityConfig>,
        pub challenge_config: Option<ImmunityConfig>,
        #[serde(default)]
        pub token_domains: Vec<String>,
        /// The prefix of the labels that this web ACL's rules add.
        pub label_namespace: Option<String>,
        #[serde(rename = "ARN")]
        pub arn: Option<String>,
        pub visibility_config: Option<VisibilityConfig>,
        /// More fields to redact in the log.
        pub data_protection_config: Option<super::DataProtectionConfig>,
        pub monetization_config: Option<Ignored>,
        #[serde(rename = "OnSourceDDoSProtectionConfig")]
        pub on_source_ddos_protection_config: Option<Ignored>,
        #[serde(rename = "$schema")]
        schema: Option<Ignored>,
        id: Option<Ignored>,
        description: Option<Ignored>,
        scope: Option<Ignored>,
        capacity: Option<Ignored>,
        tags: Option<Ignored>,
        lock_token: Option<Ignored>,
        managed_by_firewall_manager: Option<Ignored>,
        retrofitted_by_firewall_manager: Option<Ignored>,
        application_config: Option<Ignored>,
        analytics_config: Option<Ignored>,
        // These three are often written beside `VisibilityConfig` instead of in it. They get a warning.
        cloud_watch_metrics_enabled: Option<Ignored>,
        sampled_requests_enabled: Option<Ignored>,
        metric_name: Option<Ignored>,
        #[serde(rename = "ApplicationIntegrationURL")]
        application_integration_url: Option<Ignored>,
    }

    /// What `aws wafv2 get-web-acl` prints.
    pub(crate) struct Envelope {
        #[serde(rename = "WebACL")]
        pub web_acl: WebAcl,
        #[serde(default, rename = "IPSets")]
        pub ip_sets: Vec<IPSet>,
        #[serde(default)]
        pub regex_pattern_sets: Vec<RegexPatternSet>,
        #[serde(default)]
        pub rule_groups: Vec<RuleGroup>,
        pub settings: Option<Settings>,
        lock_token: Option<Ignored>,
        #[serde(rename = "ApplicationIntegrationURL")]
        application_integration_url: Option<Ignored>,
        response_metadata: Option<Ignored>,
    }

    pub(crate) enum DefaultAction {
        Allow(Allow),
        Block(Block),
    }

    pub(crate) struct CustomResponseBody {
        pub content_type: ContentType,
        /// `${namespace:}` is replaced by the request's labels in that namespace.
        pub content: String,
    }

    pub(crate) struct AssociationConfig {
        /// The largest limit given, for whichever kind of resource, is the one used.
        #[serde(default)]
        pub request_body: BTreeMap<String, BodyLimit>,
        challenge_javascript_sdk_injection: Option<Ignored>,
    }

    pub(crate) struct BodyLimit {
        pub default_size_inspection_limit: Kilobytes,
    }

    pub(crate) struct IPSet {
        pub name: Option<String>,
        #[serde(rename = "ARN")]
        pub arn: Option<String>,
        /// Addresses and CIDR ranges, of either family.
        pub addresses: Vec<String>,
        /// More of them, as `ratewall convert` packs a long list.
        pub packed_ranges: Option<String>,
        /// More of them, which the command line reads and puts here, and which `ratewall run` keeps fresh.
        pub source: Option<ListSource>,
        #[serde(rename = "IPAddressVersion")]
        ip_address_version: Option<Ignored>,
        id: Option<Ignored>,
        description: Option<Ignored>,
        scope: Option<Ignored>,
        tags: Option<Ignored>,
        lock_token: Option<Ignored>,
    }

    /// Give File or Url.
    pub(crate) struct ListSource {
        /// From the folder of the rules.
        pub file: Option<String>,
        pub url: Option<String>,
        /// How often the URL is fetched. Default: 3600.
        pub refresh_sec: Option<u32>,
    }

    pub(crate) struct RegexPatternSet {
        pub name: Option<String>,
        #[serde(rename = "ARN")]
        pub arn: Option<String>,
        pub regular_expression_list: Vec<OrString<Regex>>,
        /// A value that matches one of these does not match the set. AWS lacks this.
        #[serde(default)]
        pub except_regular_expression_list: Vec<OrString<Regex>>,
        id: Option<Ignored>,
        description: Option<Ignored>,
        scope: Option<Ignored>,
        tags: Option<Ignored>,
        lock_token: Option<Ignored>,
    }

    pub(crate) struct Regex {
        pub regex_string: String,
    }

    pub(crate) struct RuleGroup {
        /// A group with the name of a managed rule group takes that one's place.
        pub name: Option<String>,
        #[serde(rename = "ARN")]
        pub arn: Option<String>,
        #[serde(default)]
        pub rules: Vec<Rule>,
        #[serde(default)]
        pub custom_response_bodies: CustomResponseBodies,
        pub label_namespace: Option<String>,
        visibility_config: Option<VisibilityConfig>,
        id: Option<Ignored>,
        description: Option<Ignored>,
        scope: Option<Ignored>,
        capacity: Option<Ignored>,
        tags: Option<Ignored>,
        lock_token: Option<Ignored>,
        available_labels: Option<Ignored>,
        consumed_labels: Option<Ignored>,
        monetization_config: Option<Ignored>,
    }
}

words! {
    pub(crate) enum Kilobytes {
        #[serde(rename = "KB_8")]
        Kb8 = 8,
        #[serde(rename = "KB_16")]
        Kb16 = 16,
        #[serde(rename = "KB_32")]
        Kb32 = 32,
        #[serde(rename = "KB_48")]
        Kb48 = 48,
        #[serde(rename = "KB_64")]
        Kb64 = 64,
    }
}

impl AsRef<str> for Regex {
    fn as_ref(&self) -> &str {
        &self.regex_string
    }
}
