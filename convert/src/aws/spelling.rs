//! Rewrites the spellings of templates, YAML and SDKs to the spelling of AWS's API.

use serde_json::{Map, Value, json};

use crate::value::{any_member, boolean, number, text};

/// Members that hold numbers, which templates often write as strings.
const NUMBERS: [&str; 8] = [
    "Limit",
    "Priority",
    "Size",
    "ResponseCode",
    "EvaluationWindowSec",
    "ImmunityTime",
    "BanSec",
    "AsnList",
];
/// Members that hold text, which YAML may have read as a number or a boolean.
const TEXTS: [&str; 12] = [
    "Name",
    "MetricName",
    "Description",
    "Value",
    "Content",
    "Key",
    "Version",
    "SearchString",
    "TargetString",
    "RegexString",
    "RegularExpressionList",
    "CustomResponseBodyKey",
];
/// Members whose content may be `{}`, for which people write nothing, or the text `{}`.
const EMPTY: [&str; 21] = [
    "Allow",
    "Block",
    "Count",
    "Captcha",
    "Challenge",
    "None",
    "All",
    "Method",
    "UriPath",
    "QueryString",
    "AllQueryArguments",
    "Body",
    "HTTPMethod",
    "IP",
    "ForwardedIP",
    "ASN",
    "Host",
    "Country",
    "Region",
    "Organization",
    "Network",
];
/// Objects whose members' names are the user's own.
const USER_NAMED: [&str; 2] = ["CustomResponseBodies", "RequestBody"];

pub(crate) fn normalize(value: &mut Value) {
    normalize_member("", value);
}

fn normalize_member(name: &str, value: &mut Value) {
    match value {
        Value::Array(list) => {
            // An empty list parameter is a list of one empty string.
            if matches!(
                name,
                "Addresses" | "CountryCodes" | "ExcludedRules" | "TokenDomains"
            ) {
                list.retain(|item| item != "");
            }
            list.iter_mut()
                .for_each(|item| normalize_member(name, item));
        }
        Value::Object(object) => {
            // CloudFormation takes these as free JSON, and the CDK passes its own spelling through.
            if matches!(name, "SingleHeader" | "SingleQueryArgument") {
                rename(object, "name", "Name");
            }
            rename(object, "Arn", "ARN");
            // An SDK writes null for each alternative that was not chosen.
            let is_alone = object.len() == 1;
            object.retain(|name, inner| {
                is_alone && EMPTY.contains(&name.as_str()) || !inner.is_null()
            });
            object
                .iter_mut()
                .for_each(|(name, inner)| normalize_member(name, inner));
        }
        _ if EMPTY.contains(&name) && (value.is_null() || value == "{}" || value == "") => {
            *value = json!({})
        }
        _ if NUMBERS.contains(&name)
            && let Some(number) = number(value) =>
        {
            *value = number.into()
        }
        _ if TEXTS.contains(&name)
            && let Some(text) = text(value) =>
        {
            *value = text.into()
        }
        _ if name.starts_with("Enable")
            && let Some(boolean) = boolean(value) =>
        {
            *value = boolean.into()
        }
        _ => {}
    }
}

fn rename(object: &mut Map<String, Value>, from: &str, to: &str) {
    if !object.contains_key(to)
        && let Some(value) = object.remove(from)
    {
        object.insert(to.to_owned(), value);
    }
}

/// Whether rules or sets are written in camelCase or snake_case, as by the CDK, AWS Config and the Ruby SDK.
pub(crate) fn has_lower_case_names(value: &Value) -> bool {
    const LOWER_CASE_NAMES: [&str; 7] = [
        "visibilityConfig",
        "visibility_config",
        "ipAddressVersion",
        "ip_address_version",
        "regularExpressionList",
        "regular_expression_list",
        "statement",
    ];
    any_member(value, &|name, _| LOWER_CASE_NAMES.contains(&name))
        && !any_member(value, &|name, _| name == "Statement")
}

/// Renames all members to AWS's spelling, except those whose names the user chose.
pub(crate) fn to_pascal_case(value: Value) -> Value {
    fn walk(value: Value, keep_names: bool) -> Value {
        match value {
            Value::Array(list) => list.into_iter().map(|item| walk(item, false)).collect(),
            Value::Object(object) => {
                let mut renamed = Map::new();
                for (written, inner) in object {
                    let is_kept = keep_names || written.starts_with('$');
                    // Of two spellings of one member the second stays as it is, and is then refused as unknown.
                    let name = Some(aws_name(&written))
                        .filter(|name| !is_kept && !renamed.contains_key(name))
                        .unwrap_or(written);
                    let inner = walk(inner, USER_NAMED.contains(&name.as_str()));
                    renamed.insert(name, inner);
                }
                Value::Object(renamed)
            }
            scalar => scalar,
        }
    }
    walk(value, false)
}

pub(crate) fn aws_name(name: &str) -> String {
    const ACRONYMS: [(&str, &str); 11] = [
        ("Awsmanaged", "AWSManaged"),
        ("Aws", "AWS"),
        ("Ipset", "IPSet"),
        ("Ip", "IP"),
        ("Acl", "ACL"),
        ("Http", "HTTP"),
        ("Ja3", "JA3"),
        ("Ja4", "JA4"),
        ("Atp", "ATP"),
        ("Acfp", "ACFP"),
        ("Arn", "ARN"),
    ];
    if name == "asn" {
        return "ASN".to_owned();
    }
    let capital = |word: &str| {
        let mut letters = word.chars();
        letters
            .next()
            .map(|first| first.to_ascii_uppercase())
            .into_iter()
            .chain(letters)
            .collect::<String>()
    };
    let name: String = name.split('_').map(capital).collect();
    ACRONYMS
        .iter()
        .fold(name, |name, (word, acronym)| name.replace(word, acronym))
}
