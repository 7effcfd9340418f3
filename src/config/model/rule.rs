//! Rules and their actions.

use super::{Empty, Ignored, OrString, Statement};

objects! {
    pub(crate) struct Rule {
        pub name: String,
        /// Rules run from the lowest priority to the highest.
        pub priority: u64,
        pub statement: Statement,
        /// For every rule but one that refers to a rule group.
        pub action: Option<Action>,
        /// For a rule that refers to a rule group.
        pub override_action: Option<OverrideAction>,
        /// Added to a request that matches, for later rules to find.
        #[serde(default)]
        pub rule_labels: Vec<OrString<Named>>,
        /// Further thresholds of a rate rule, in any order. The highest one passed acts.
        #[serde(default)]
        pub tiers: Vec<Tier>,
        /// Passing the rate statement's limit applies the action to the instance for this long.
        pub ban_sec: Option<u32>,
        /// Make each further ban of an instance longer.
        pub ban_escalation: Option<BanEscalation>,
        /// For a rule by address alone. With WEB_ACL, a ban that blocks covers every request. Default: RULE.
        pub ban_scope: Option<BanScope>,
        pub visibility_config: Option<VisibilityConfig>,
        pub captcha_config: Option<ImmunityConfig>,
        pub challenge_config: Option<ImmunityConfig>,
        description: Option<Ignored>,
        // These three are often written beside `VisibilityConfig` instead of in it. They get a warning.
        cloud_watch_metrics_enabled: Option<Ignored>,
        sampled_requests_enabled: Option<Ignored>,
        metric_name: Option<Ignored>,
    }

    pub(crate) struct FirewallManagerRule {
        pub name: String,
        pub priority: u64,
        pub firewall_manager_statement: Statement,
        pub override_action: Option<OverrideAction>,
        pub visibility_config: Option<VisibilityConfig>,
    }

    pub(crate) struct BanEscalation {
        /// Each further ban is this many times as long as the last. From 1 to 1000.
        pub factor: f64,
        /// No ban grows past this.
        pub max_sec: u32,
        /// This long after a ban has ended, the next is a first one again.
        pub forget_sec: u32,
    }

    pub(crate) struct Tier {
        pub limit: u64,
        pub action: Action,
        /// Passing this limit applies the action to the instance for this long.
        pub ban_sec: Option<u32>,
        /// Added along with the rule's own.
        #[serde(default)]
        pub rule_labels: Vec<OrString<Named>>,
    }

    pub(crate) enum Action {
        Allow(Allow),
        Block(Block),
        Count(Allow),
        Captcha(Allow),
        Challenge(Allow),
        /// Refused: it needs AWS's payment service.
        Monetize(Ignored),
    }

    pub(crate) enum OverrideAction {
        /// The group's rules act as they are.
        None(Empty),
        /// A rule that would allow or block only ends the group.
        Count(Empty),
    }

    /// An action that lets the request go on.
    pub(crate) struct Allow {
        pub custom_request_handling: Option<CustomRequestHandling>,
    }

    pub(crate) struct CustomRequestHandling {
        /// The origin gets each with `x-amzn-waf-` before its name.
        pub insert_headers: Vec<CustomHeader>,
    }

    pub(crate) struct Block {
        /// Default: 403 with no body.
        pub custom_response: Option<CustomResponse>,
    }

    pub(crate) struct CustomResponse {
        /// From 200 to 599.
        pub response_code: u16,
        /// A key of the CustomResponseBodies of the web ACL or group that has this rule.
        pub custom_response_body_key: Option<String>,
        #[serde(default)]
        pub response_headers: Vec<CustomHeader>,
    }

    pub(crate) struct CustomHeader {
        pub name: String,
        /// `${namespace:}` is replaced by the request's labels in that namespace.
        pub value: String,
    }

    pub(crate) struct Named {
        pub name: String,
    }

    pub(crate) struct VisibilityConfig {
        /// Default: the rule's name.
        pub metric_name: Option<String>,
        sampled_requests_enabled: Option<bool>,
        cloud_watch_metrics_enabled: Option<bool>,
    }

    pub(crate) struct ImmunityConfig {
        pub immunity_time_property: Option<ImmunityTimeProperty>,
    }

    pub(crate) struct ImmunityTimeProperty {
        /// For how many seconds a solution is good.
        pub immunity_time: u32,
    }
}

words! {
    pub(crate) enum BanScope {
        Rule,
        WebAcl,
    }
}

impl AsRef<str> for Named {
    fn as_ref(&self) -> &str {
        &self.name
    }
}
