//! Our version of AWSManagedRulesATPRuleSet: rate rules that are made from the group's config.

use serde_json::{Value, json};

use super::group::{Overrides, Reference, Source};
use super::responses::sign_of_failure;
use super::{Compiler, Owner};
use crate::acl::Rule;
use crate::config::model::{LoginField, ManagedRuleGroup, RuleGroup};
use crate::config::problem::{Path, Problem};
use crate::config::read::read;
use crate::managed::ACCOUNT_TAKEOVER;

/// These need stolen passwords, Amazon Cognito, or a token on every login.
const MISSING_RULES: [&str; 4] = [
    "AttributeCompromisedCredentials",
    "AttributeLongSession",
    "TokenRejected",
    "UnsupportedCognitoIDP",
];
/// AWS gives no number for its two rules on traversal.
const TRAVERSAL_LIMIT: u64 = 10;

/// What the rules are made from.
struct Login<'a> {
    path: &'a str,
    is_regex: bool,
    user_and_password: Option<(&'a LoginField, &'a LoginField)>,
    /// The `ResponseInspection`, as it is written.
    inspection: Option<&'a Value>,
}

impl<'a> Compiler<'a> {
    #[inline(never)]
    pub(super) fn account_takeover(
        &mut self,
        path: &Path,
        reference: &Reference<'a>,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
    ) -> Result<Rule, Problem> {
        let made: RuleGroup = read(&self.login(path, given)?.group(), path)?;
        let definition = &**given.made_rules.get_or_init(|| made.into());
        let mut overrides =
            Overrides::new(path, &given.rule_action_overrides, &given.excluded_rules);
        let is_absent = |name: &str| {
            let is_ours =
                RULES.contains(&name) && definition.rules.iter().all(|rule| rule.name != name);
            is_ours || MISSING_RULES.contains(&name)
        };
        for place in overrides.remove(is_absent) {
            self.warn(&place, "ratewall's version of the group lacks this rule, or its config leaves it out, so this has no effect");
        }
        self.note(path, format!(
            "the rules of {ACCOUNT_TAKEOVER} are ratewall's own, not AWS's. It lacks these, so they never match: {}",
            MISSING_RULES.join(", ")
        ));
        let source = Source {
            name: ACCOUNT_TAKEOVER,
            definition,
            rules: definition
                .rules
                .iter()
                .map(|rule| (path.member(&rule.name), rule))
                .collect(),
            managed: Some(given),
            is_built_in: true,
        };
        self.group_from(path, reference, source, &overrides, acl)
    }

    fn login(&self, path: &Path, given: &'a ManagedRuleGroup) -> Result<Login<'a>, Problem> {
        let configs = &given.managed_rule_group_configs;
        let mut placed = path.items("ManagedRuleGroupConfigs", configs);
        if let Some((path, config)) = placed.find_map(|(path, it)| {
            Some((path.member(ACCOUNT_TAKEOVER), it.account_takeover.as_ref()?))
        }) {
            let at_inspection = path.member("ResponseInspection");
            if let Some(inspection) = &config.response_inspection {
                sign_of_failure(&self.only_member(&at_inspection), inspection)?;
            }
            let fields = config.request_inspection.as_ref();
            return Ok(Login {
                path: &config.login_path,
                is_regex: config.enable_regex_in_path == Some(true),
                user_and_password: fields.map(|it| (&it.username_field, &it.password_field)),
                inspection: config
                    .response_inspection
                    .as_ref()
                    .and(at_inspection.find(self.document.root)),
            });
        }
        let Some(login_path) = configs.iter().find_map(|it| it.login_path.as_ref()) else {
            return path.fail(format!("this group needs the login's path; add \"ManagedRuleGroupConfigs\": [{{ \"{ACCOUNT_TAKEOVER}\": {{ \"LoginPath\": \"/login\" }} }}]"));
        };
        let user = configs.iter().find_map(|it| it.username_field.as_ref());
        Ok(Login {
            path: login_path,
            is_regex: false,
            user_and_password: user.zip(configs.iter().find_map(|it| it.password_field.as_ref())),
            inspection: None,
        })
    }
}

/// In the order of [`Login::group`].
const RULES: [&str; 7] = [
    "VolumetricIpHigh",
    "VolumetricSession",
    "AttributeUsernameTraversal",
    "AttributePasswordTraversal",
    "SignalMissingCredential",
    "VolumetricIpFailedLoginResponseHigh",
    "VolumetricSessionFailedLoginResponseHigh",
];

impl Login<'_> {
    fn group(&self) -> Value {
        let is_login = self.condition();
        let rate = |limit: u64,
                    seconds: u64,
                    key: Value,
                    distinct: Option<Value>,
                    inspection: Option<&Value>| {
            json!({ "RateBasedStatement": {
                "Limit": limit, "EvaluationWindowSec": seconds, "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [key],
                "IPv6PrefixLength": 64, "ScopeDownStatement": is_login, "DistinctKey": distinct, "ResponseInspection": inspection,
            } })
        };
        let (address, token) = (
            || json!({ "IP": {} }),
            || json!({ "Cookie": { "Name": "aws-waf-token" } }),
        );
        let fields = self
            .user_and_password
            .map(|(user, password)| (argument(user), argument(password)));
        let user_key = |user: &str| {
            let steps = json!([{ "Priority": 0, "Type": "TRIM_VALUE" }, { "Priority": 1, "Type": "FOLD_CASE" }]);
            json!({ "Argument": { "Name": user, "TextTransformations": steps } })
        };
        // Without a token, an address's many users are told from a guesser only by their failures.
        let session = match self.inspection {
            Some(_) => json!({ "Session": { "Keys": [token(), address()] } }),
            None => token(),
        };
        let lacks = |name: &str| {
            let size = json!({ "FieldToMatch": { "Argument": { "Name": name } }, "ComparisonOperator": "GE", "Size": 1 });
            json!({ "NotStatement": { "Statement": { "SizeConstraintStatement": size } } })
        };
        let statements = [
            ("aggregate:volumetric:ip:high", Some(rate(20, 600, address(), None, None))),
            ("aggregate:volumetric:session", Some(rate(20, 1800, token(), None, None))),
            ("aggregate:attribute:username_traversal", fields.map(|(user, _)| rate(TRAVERSAL_LIMIT, 1800, session, Some(user_key(user)), self.inspection))),
            ("aggregate:attribute:password_traversal", fields.map(|(user, password)| {
                rate(TRAVERSAL_LIMIT, 1800, user_key(user), Some(json!({ "Argument": { "Name": password } })), None)
            })),
            ("signal:missing_credential", fields.map(|(user, password)| {
                json!({ "AndStatement": { "Statements": [is_login, { "OrStatement": { "Statements": [lacks(user), lacks(password)] } }] } })
            })),
            ("aggregate:volumetric:ip:failed_login_response:high", self.inspection.map(|it| rate(10, 600, address(), None, Some(it)))),
            ("aggregate:volumetric:session:failed_login_response:high", self.inspection.map(|it| rate(10, 1800, token(), None, Some(it)))),
        ];
        let rules = RULES.iter().zip(statements).enumerate().filter_map(|(priority, (name, (label, statement)))| {
            Some(json!({
                "Name": name, "Priority": priority, "Statement": statement?, "Action": { "Block": {} },
                "RuleLabels": [{ "Name": label }, { "Name": name }],
            }))
        });
        json!({ "Rules": Vec::from_iter(rules) })
    }

    /// Texts are in base64, since the document decides how a plain `SearchString` is read.
    fn condition(&self) -> Value {
        use base64::prelude::{BASE64_STANDARD, Engine};
        let bytes = |field: Value, position: &str, text: &[u8]| json!({ "ByteMatchStatement": { "FieldToMatch": field, "PositionalConstraint": position, "SearchStringBase64": BASE64_STANDARD.encode(text) } });
        let field = json!({ "CanonicalPath": {} });
        let of_path = if self.is_regex {
            json!({ "RegexMatchStatement": { "FieldToMatch": field, "RegexString": format!("(?i)^(?:{})", self.path) } })
        } else {
            bytes(
                field,
                "STARTS_WITH",
                &crate::statement::transform::path::canonical(self.path.as_bytes().into()),
            )
        };
        json!({ "AndStatement": { "Statements": [bytes(json!({ "Method": {} }), "EXACTLY", b"POST"), of_path] } })
    }
}

/// A member at the top of a JSON body is read by its name, which finds its other spellings too.
fn argument(field: &LoginField) -> &str {
    let name = field.identifier.strip_prefix('/');
    name.filter(|name| !name.contains(['/', '~']))
        .unwrap_or(&field.identifier)
}
