//! The config of AWSManagedRulesATPRuleSet.

use super::{Ignored, ResponseInspection};

objects! {
    pub(crate) struct AccountTakeoverConfig {
        /// A POST to a path that starts with this, in any case, is a login.
        pub login_path: String,
        /// Whether LoginPath is a regular expression.
        pub enable_regex_in_path: Option<bool>,
        pub request_inspection: Option<LoginInspection>,
        /// Without it, the rules on failed logins do not run.
        pub response_inspection: Option<ResponseInspection>,
    }

    pub(crate) struct LoginInspection {
        payload_type: Option<Ignored>,
        pub username_field: LoginField,
        pub password_field: LoginField,
    }

    pub(crate) struct LoginField {
        /// A form field's name, or a JSON pointer.
        pub identifier: String,
    }
}
