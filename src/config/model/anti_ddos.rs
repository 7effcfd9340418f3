//! The anti-DDoS group's members.

use super::{OrString, Regex};

objects! {
    pub(crate) struct AntiDdosConfig {
        pub client_side_action_config: Option<ClientSideActionConfig>,
        /// Which levels of suspicion DDoSRequests matches. Default: LOW.
        pub sensitivity_to_block: Option<DdosSensitivity>,
    }

    pub(crate) struct ClientSideActionConfig {
        pub challenge: Option<ClientSideAction>,
    }

    pub(crate) struct ClientSideAction {
        /// Whether the two Challenge rules run. Default: ENABLED.
        pub usage_of_action: Option<UsageOfAction>,
        /// Which levels of suspicion ChallengeDDoSRequests matches. Default: HIGH.
        pub sensitivity: Option<DdosSensitivity>,
        /// A request whose host and path match one of these is not challenged.
        #[serde(default)]
        pub exempt_uri_regular_expressions: Vec<OrString<Regex>>,
        /// Nor is a request that Bot Control would admit with this Allow.
        #[serde(default)]
        pub allow: Vec<String>,
    }

    pub(crate) struct AntiDdosSettings {
        /// How much traffic is learnt from before an event can be declared. Default: 3600.
        pub warm_up_sec: Option<u64>,
    }
}

words! {
    pub(crate) enum UsageOfAction {
        Enabled,
        Disabled,
    }

    /// LOW matches high suspicion, MEDIUM adds medium, and HIGH matches all three.
    pub(crate) enum DdosSensitivity {
        Low,
        Medium,
        High,
    }
}
