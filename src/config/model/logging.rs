//! What is logged, and what is kept out of the log.

use super::Ignored;

objects! {
    pub(crate) struct Logging {
        /// The most records a second, for each rule in each worker. 0 writes none. Default: 10.
        pub max_per_second: Option<u32>,
        /// The level of the records in Envoy's log. Default: INFO.
        pub level: Option<LogLevel>,
        /// Put the action, rule and labels in filter state, for Envoy's access log. Default: false.
        pub filter_state: Option<bool>,
        /// Put every request's whole record in filter state, for Envoy's access log. Default: false.
        pub access_log: Option<bool>,
        /// The names of further headers, arguments and cookie keys whose values records and listings show.
        #[serde(default)]
        pub show: Vec<String>,
    }

    pub(crate) struct DataProtectionConfig {
        #[serde(default)]
        pub data_protections: Vec<DataProtection>,
    }

    pub(crate) struct DataProtection {
        pub field: FieldToProtect,
        /// The value is replaced by REDACTED, whichever action is given.
        action: Option<Ignored>,
        exclude_rate_based_details: Option<Ignored>,
        exclude_rule_match_details: Option<Ignored>,
    }

    pub(crate) struct FieldToProtect {
        pub field_type: ProtectedField,
        /// Default: every field of the type.
        #[serde(default)]
        pub field_keys: Vec<String>,
    }
}

words! {
    pub(crate) enum LogLevel {
        Info,
        Warn,
    }

    pub(crate) enum ProtectedField {
        SingleHeader,
        SingleCookie,
        SingleQueryArgument,
        QueryString,
        Body,
    }
}
