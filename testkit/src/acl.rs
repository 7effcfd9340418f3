//! Web ACL JSON for the common cases. All of it is plain [`Value`]s: edit them as you like.

use serde_json::{Value, json};

/// A web ACL named `test`, whose rules have their positions as priorities.
pub fn of(rules: impl IntoIterator<Item = Value>) -> Value {
    let rules: Vec<Value> = (0..)
        .zip(rules)
        .map(|(priority, rule)| with(rule, json!({ "Priority": priority })))
        .collect();
    json!({ "Name": "test", "DefaultAction": allow(), "Rules": rules })
}

/// `object` with these members added or replaced.
pub fn with(mut object: Value, members: Value) -> Value {
    for (name, value) in members.as_object().expect("members are an object") {
        object[name] = value.clone();
    }
    object
}

/// A rule with priority 0. [`of`] gives it its real priority.
pub fn rule(name: &str, statement: Value, action: Value) -> Value {
    json!({ "Name": name, "Priority": 0, "Statement": statement, "Action": action })
}

/// A rule that blocks an address past `limit` requests in `window` seconds.
pub fn ip_limit(name: &str, limit: u64, window: u64) -> Value {
    rule(name, rate(limit, window, json!({})), block())
}

/// A rate statement by IP, unless `members` says otherwise.
pub fn rate(limit: u64, window: u64, members: Value) -> Value {
    let by_ip = json!({ "Limit": limit, "EvaluationWindowSec": window, "AggregateKeyType": "IP" });
    json!({ "RateBasedStatement": with(by_ip, members) })
}

/// A rate statement by these custom keys.
pub fn rate_by(limit: u64, window: u64, keys: impl IntoIterator<Item = Value>) -> Value {
    let keys: Vec<Value> = keys.into_iter().collect();
    rate(
        limit,
        window,
        json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": keys }),
    )
}

/// A custom key of a kind that has a name: `Header`, `Cookie`, `QueryArgument` or `Argument`.
pub fn named_key(kind: &str, name: &str) -> Value {
    json!({ kind: { "Name": name, "TextTransformations": transformations(&["NONE"]) } })
}

/// `TextTransformations` of these types, in this order.
pub fn transformations(types: &[&str]) -> Value {
    let entry = |(priority, name)| json!({ "Priority": priority, "Type": name });
    types.iter().enumerate().map(entry).collect()
}

/// A `ByteMatchStatement` with no transformation.
pub fn byte_match(field: Value, position: &str, text: &str) -> Value {
    json!({ "ByteMatchStatement": {
        "FieldToMatch": field,
        "PositionalConstraint": position,
        "SearchString": text,
        "TextTransformations": transformations(&["NONE"]),
    } })
}

/// Matches a path with this prefix.
pub fn path_starts_with(prefix: &str) -> Value {
    byte_match(json!({ "UriPath": {} }), "STARTS_WITH", prefix)
}

/// Matches a header with exactly this value.
pub fn header_is(name: &str, value: &str) -> Value {
    byte_match(
        json!({ "SingleHeader": { "Name": name } }),
        "EXACTLY",
        value,
    )
}

/// Matches a request that has this label.
pub fn has_label(label: &str) -> Value {
    json!({ "LabelMatchStatement": { "Scope": "LABEL", "Key": label } })
}

/// The Allow action.
pub fn allow() -> Value {
    json!({ "Allow": {} })
}

/// The Block action.
pub fn block() -> Value {
    json!({ "Block": {} })
}

/// The Block action with this status.
pub fn block_with(status: u16) -> Value {
    json!({ "Block": { "CustomResponse": { "ResponseCode": status } } })
}

/// The Count action.
pub fn count() -> Value {
    json!({ "Count": {} })
}

/// Count, and tell the origin in the header `x-amzn-waf-<name>`.
pub fn count_inserting(name: &str, value: &str) -> Value {
    let headers = json!([{ "Name": name, "Value": value }]);
    json!({ "Count": { "CustomRequestHandling": { "InsertHeaders": headers } } })
}
