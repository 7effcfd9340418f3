//! Statements, as they are written in a configuration.

use super::{Action, FieldToMatch, Ignored, Named, OrString, RateBasedStatement, Step};
use crate::statement::address::Entry;
use crate::statement::matcher::{Comparison, Position};
use crate::statement::transform::{PreParse, Transform};

/// What a statement inspects.
pub(crate) struct Inspected<'a> {
    pub field: &'a FieldToMatch,
    pub transforms: &'a [Step<Transform>],
    pub pre_parse: &'a [Step<PreParse>],
}

/// Declares statements that have a field and transformations besides their own members.
macro_rules! inspecting {
    ($(pub(crate) struct $name:ident { $($members:tt)* })*) => {$(
        objects! {
            pub(crate) struct $name {
                $($members)*
                field_to_match: FieldToMatch,
                #[serde(default)]
                text_transformations: Vec<Step<Transform>>,
                /// For query arguments: applied to the query before it is split.
                #[serde(default)]
                pre_parse_text_transformations: Vec<Step<PreParse>>,
            }
        }

        impl $name {
            pub(crate) fn inspected(&self) -> Inspected<'_> {
                Inspected {
                    field: &self.field_to_match,
                    transforms: &self.text_transformations,
                    pre_parse: &self.pre_parse_text_transformations,
                }
            }
        }
    )*};
}

inspecting! {
    pub(crate) struct ByteMatch {
        /// Plain text or base64, as Settings.SearchStringEncoding says.
        pub search_string: Option<String>,
        pub search_string_base64: Option<String>,
        pub positional_constraint: Position,
    }

    pub(crate) struct RegexMatch {
        pub regex_string: String,
    }

    pub(crate) struct RegexPatternSetReference {
        /// The ARN or the name of one of RegexPatternSets.
        #[serde(rename = "ARN")]
        pub arn: String,
    }

    pub(crate) struct SizeConstraint {
        pub comparison_operator: Comparison,
        /// In bytes, after the transformations.
        pub size: u64,
    }

    pub(crate) struct SqliMatch {
        pub sensitivity_level: Option<Sensitivity>,
    }

    pub(crate) struct XssMatch {}
}

objects! {
    pub(crate) enum Statement {
        #[serde(rename = "AndStatement")]
        And(Statements),
        #[serde(rename = "OrStatement")]
        Or(Statements),
        #[serde(rename = "NotStatement")]
        Not(Box<Not>),
        #[serde(rename = "ByteMatchStatement")]
        ByteMatch(Box<ByteMatch>),
        #[serde(rename = "RegexMatchStatement")]
        RegexMatch(Box<RegexMatch>),
        #[serde(rename = "RegexPatternSetReferenceStatement")]
        RegexPatternSet(Box<RegexPatternSetReference>),
        #[serde(rename = "SizeConstraintStatement")]
        Size(Box<SizeConstraint>),
        #[serde(rename = "SqliMatchStatement")]
        Sqli(Box<SqliMatch>),
        #[serde(rename = "XssMatchStatement")]
        Xss(Box<XssMatch>),
        #[serde(rename = "GeoMatchStatement")]
        Geo(GeoMatch),
        #[serde(rename = "AsnMatchStatement")]
        Asn(AsnMatch),
        #[serde(rename = "IPSetReferenceStatement")]
        IpSet(IPSetReference),
        #[serde(rename = "AddressListMatchStatement")]
        AddressList(AddressListMatch),
        #[serde(rename = "LabelMatchStatement")]
        Label(LabelMatch),
        #[serde(rename = "RateBasedStatement")]
        RateBased(Box<RateBasedStatement>),
        #[serde(rename = "RuleGroupReferenceStatement")]
        RuleGroup(RuleGroupReference),
        #[serde(rename = "ManagedRuleGroupStatement")]
        ManagedRuleGroup(Box<ManagedRuleGroup>),
    }

    pub(crate) struct Statements {
        pub statements: Vec<Statement>,
    }

    pub(crate) struct Not {
        pub statement: Statement,
    }

    pub(crate) struct GeoMatch {
        /// ISO 3166 codes, such as "GB".
        #[serde(default)]
        pub country_codes: Vec<String>,
        #[serde(rename = "ForwardedIPConfig")]
        pub forwarded: Option<ForwardedIPConfig>,
    }

    pub(crate) struct AsnMatch {
        /// 0 stands for an address whose autonomous system is unknown.
        pub asn_list: Vec<u32>,
        #[serde(rename = "ForwardedIPConfig")]
        pub forwarded: Option<ForwardedIPConfig>,
    }

    pub(crate) struct IPSetReference {
        /// The ARN or the name of one of IPSets.
        #[serde(rename = "ARN")]
        pub arn: String,
        #[serde(rename = "IPSetForwardedIPConfig")]
        pub forwarded: Option<IPSetForwardedIPConfig>,
    }

    /// Matches a client in the address lists that `ratewall pack` put in the module.
    pub(crate) struct AddressListMatch {
        /// Lists, such as "cloud/aws", or whole folders, such as "anonymous/".
        pub lists: Vec<String>,
        /// A client in one of these does not match.
        #[serde(default)]
        pub except_lists: Vec<String>,
    }

    /// Takes the first address in a header, which a client can forge unless a proxy overwrites it.
    pub(crate) struct ForwardedIPConfig {
        pub header_name: String,
        /// For a malformed address. A request without the header never matches.
        pub fallback_behavior: Fallback,
    }

    pub(crate) struct IPSetForwardedIPConfig {
        pub header_name: String,
        pub fallback_behavior: Fallback,
        pub position: Entry,
    }

    pub(crate) struct LabelMatch {
        pub scope: LabelScope,
        /// A label's full name, or the last parts of a label that this web ACL or group adds.
        pub key: String,
    }

    pub(crate) struct RuleGroupReference {
        /// The ARN or the name of one of RuleGroups.
        #[serde(rename = "ARN")]
        pub arn: String,
        /// These rules only count.
        #[serde(default)]
        pub excluded_rules: Vec<OrString<Named>>,
        #[serde(default)]
        pub rule_action_overrides: Vec<RuleActionOverride>,
    }

    pub(crate) struct ManagedRuleGroup {
        pub vendor_name: String,
        pub name: String,
        pub version: Option<String>,
        pub scope_down_statement: Option<Statement>,
        #[serde(default)]
        pub managed_rule_group_configs: Vec<ManagedRuleGroupConfig>,
        /// These rules only count.
        #[serde(default)]
        pub excluded_rules: Vec<OrString<Named>>,
        #[serde(default)]
        pub rule_action_overrides: Vec<RuleActionOverride>,
        /// For a group whose rules are made from its config. The compiler borrows them from here.
        #[serde(skip)]
        pub made_rules: std::sync::OnceLock<Box<super::RuleGroup>>,
    }

    pub(crate) struct ManagedRuleGroupConfig {
        #[serde(rename = "AWSManagedRulesBotControlRuleSet")]
        pub bot_control: Option<super::BotControlConfig>,
        #[serde(rename = "AWSManagedRulesATPRuleSet")]
        pub account_takeover: Option<super::AccountTakeoverConfig>,
        #[serde(rename = "AWSManagedRulesACFPRuleSet")]
        account_creation: Option<Ignored>,
        #[serde(rename = "AWSManagedRulesAntiDDoSRuleSet")]
        pub anti_ddos: Option<super::AntiDdosConfig>,
        #[serde(rename = "AWSManagedRulesAISecurityRuleSet")]
        ai_security: Option<Ignored>,
        /// These four are the older spelling of AWSManagedRulesATPRuleSet.
        pub login_path: Option<String>,
        payload_type: Option<Ignored>,
        pub username_field: Option<super::LoginField>,
        pub password_field: Option<super::LoginField>,
    }

    pub(crate) struct RuleActionOverride {
        pub name: String,
        pub action_to_use: Action,
    }
}

words! {
    pub(crate) enum Fallback {
        Match,
        NoMatch,
    }

    pub(crate) enum Sensitivity {
        Low,
        High,
    }

    pub(crate) enum LabelScope {
        Label,
        Namespace,
    }
}

impl Fallback {
    pub(crate) fn matches(self) -> bool {
        self == Self::Match
    }
}
