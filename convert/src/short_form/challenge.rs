//! `bots.challenge`: when a client that claims to be a browser must prove it.

use anyhow::Result;
use ratewall::bot::{PREFIX, allow};
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::limit::block;
use super::lists::Lists;
use super::node::Node;
use super::path;
use super::statements::{all, any, byte_match, header_field, is_method, not, regex_match};

/// Browsers fetch these without a token: for the challenge page itself, for another site, or with no cookies.
const STATIC_FILES: &str = r"\.(avif|css|eot|gif|ico|jpe?g|m?js|otf|png|svg|ttf|webmanifest|webp|woff2?)$|/manifest\.json$";
/// In five minutes. Bot Control's targeted level blocks a token over the same number.
const ADDRESSES_OF_A_TOKEN: u64 = 8;

pub(super) enum Challenge {
    Never,
    DuringAttacks,
    /// For the requests that match a statement, or else always.
    When(Option<Value>),
}

impl Challenge {
    pub(super) fn read(given: Option<Node>, is_targeted: bool, lists: &Lists) -> Result<Challenge> {
        let Some(node) = given else {
            return Ok(if is_targeted {
                Self::When(None)
            } else {
                Self::Never
            });
        };
        if node.is_object() {
            node.allow_only(&["when", "unless"])?;
            return match scope(&node, Effect::Limits, lists)? {
                None => node.fail("give a `when`, or write always"),
                condition => Ok(Self::When(condition)),
            };
        }
        match node.keyword()?.as_str() {
            "always" => Ok(Self::When(None)),
            "during_attacks" => Ok(Self::DuringAttacks),
            "never" if is_targeted => {
                node.fail("the targeted level acts by challenging suspects; use during_attacks, or the level common")
            }
            "never" => Ok(Self::Never),
            _ => node.expected("always, during_attacks, never or {when: CONDITION}"),
        }
    }
}

fn has_label(scope: &str, key: &str) -> Value {
    json!({ "LabelMatchStatement": { "Scope": scope, "Key": key } })
}

/// Challenges each page, so that a browser has its token before it asks for anything that cannot run a challenge.
/// Whoever then asks for something else without a token is no browser, whatever its `Accept` says.
///
/// It follows Bot Control, whose labels it needs. `in_scope` is that group's scope.
pub(super) fn of_browsers(in_scope: Value, condition: Option<Value>) -> Value {
    let header = |name, position, text: &str| {
        byte_match(
            header_field(name),
            position,
            text.as_bytes(),
            &["LOWERCASE"],
        )
    };
    let is_page = all(vec![
        is_method("GET"),
        header("accept", "CONTAINS", "text/html"),
    ]);
    let is_read = any(vec![is_method("GET"), is_method("HEAD")]);
    let may_lack_token = any(vec![
        has_label("LABEL", "awswaf:managed:token:accepted"),
        all(vec![
            is_read,
            regex_match(path::field(Effect::Exempts), STATIC_FILES, &[]),
        ]),
        // A preflight has no cookies, and the challenge page cannot send another site's form again.
        is_method("OPTIONS"),
        all(vec![
            is_method("POST"),
            header("sec-fetch-site", "EXACTLY", "cross-site"),
        ]),
    ]);
    // These cannot run a challenge, and Bot Control has let them in.
    let is_let_in = any(vec![
        has_label("LABEL", &[PREFIX, "bot:verified"].concat()),
        has_label("LABEL", &[PREFIX, "bot:unchecked"].concat()),
        has_label("NAMESPACE", allow::NAMESPACE),
    ]);
    let mut statements = vec![
        any(vec![is_page, not(may_lack_token)]),
        not(is_let_in),
        in_scope,
    ];
    statements.extend(condition);
    json!({ "Name": "bots-pages", "Statement": all(statements), "Action": { "Challenge": {} } })
}

/// Keeps one solved challenge from serving a whole botnet. The targeted level has its own rules for that.
pub(super) fn limit_on_shared_tokens() -> Value {
    let statement = json!({
        "Limit": ADDRESSES_OF_A_TOKEN,
        "EvaluationWindowSec": 300,
        "AggregateKeyType": "CUSTOM_KEYS",
        "CustomKeys": [{ "LabelNamespace": { "Namespace": "awswaf:managed:token:id:" } }],
        "DistinctKey": { "IP": {} },
        "IPv6PrefixLength": 64,
        "KeepCounts": true,
        "ScopeDownStatement": has_label("LABEL", "awswaf:managed:token:accepted"),
    });
    json!({ "Name": "bots-shared-tokens", "Statement": { "RateBasedStatement": statement }, "Action": block(403) })
}
