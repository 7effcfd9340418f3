//! Prints JSON for people to read.

use std::collections::HashMap;
use std::sync::LazyLock;

use ratewall::config::MAX_BYTES;
use serde_json::{Map, Value};

const WIDTH: usize = 110;

/// Members that are not listed follow, alphabetically.
const ORDER: &str = "\
    VendorName Name Priority Description WebACLId RuleId Id ARN DefaultAction \
    Limit EvaluationWindowSec WindowType AggregateKeyType CustomKeys DistinctKey \
    RateKey RateLimit Type Negated DataId Scope Key \
    FieldToMatch PositionalConstraint ComparisonOperator SearchString SearchStringBase64 RegexString Size \
    TextTransformations ForwardedIPConfig ScopeDownStatement Statement \
    BanSec Action OverrideAction RuleLabels Tiers ResponseCode ContentType \
    WebACL PreProcessFirewallManagerRuleGroups Rules PostProcessFirewallManagerRuleGroups \
    CustomResponseBodies IPSets RegexPatternSets RuleGroups";

/// Puts members in the order in which one reads a rule, and short objects and lists on one line.
/// If white space would make the text larger than the filter takes, there is none.
pub fn pretty(value: &Value) -> String {
    let mut out = String::new();
    write(&mut out, value, 0, 0);
    if out.len() >= MAX_BYTES {
        out = value.to_string();
    }
    out + "\n"
}

/// `column` is where the value starts on its line.
fn write(out: &mut String, value: &Value, indent: usize, column: usize) {
    let mut line = String::new();
    if indent > 0 && write_flat(&mut line, value, WIDTH.saturating_sub(column)) {
        return out.push_str(&line);
    }
    let (open, close, entries): (_, _, Vec<(String, &Value)>) = match value {
        Value::Object(object) if !object.is_empty() => ('{', '}', ordered(object)),
        Value::Array(list) if !list.is_empty() => (
            '[',
            ']',
            list.iter().map(|item| (String::new(), item)).collect(),
        ),
        _ => return out.push_str(&value.to_string()),
    };
    // The object around a statement has one member, and shares that member's first and last line.
    if let [(label, inner)] = entries.as_slice()
        && label.ends_with("Statement\": ")
        && indent > 0
    {
        out.push_str("{ ");
        out.push_str(label);
        write(out, inner, indent, column + 4 + label.len());
        return out.push_str(" }");
    }
    out.push(open);
    for (index, (label, inner)) in entries.iter().enumerate() {
        out.push_str(if index == 0 { "\n" } else { ",\n" });
        out.push_str(&" ".repeat(indent + 2));
        out.push_str(label);
        write(out, inner, indent + 2, indent + 2 + label.len());
    }
    out.push('\n');
    out.push_str(&" ".repeat(indent));
    out.push(close);
}

/// Gives up, and returns false, once the line is longer than `room`.
fn write_flat(line: &mut String, value: &Value, room: usize) -> bool {
    match value {
        Value::Object(object) if !object.is_empty() => {
            for (index, (label, inner)) in ordered(object).into_iter().enumerate() {
                line.push_str(if index == 0 { "{ " } else { ", " });
                line.push_str(&label);
                if line.len() > room || !write_flat(line, inner, room) {
                    return false;
                }
            }
            line.push_str(" }");
        }
        Value::Array(list) if !list.is_empty() => {
            for (index, item) in list.iter().enumerate() {
                line.push_str(if index == 0 { "[" } else { ", " });
                if !write_flat(line, item, room) {
                    return false;
                }
            }
            line.push(']');
        }
        _ => line.push_str(&value.to_string()),
    }
    line.len() <= room
}

/// Each member's quoted name with its colon, and its value.
fn ordered(object: &Map<String, Value>) -> Vec<(String, &Value)> {
    static RANKS: LazyLock<HashMap<&str, usize>> =
        LazyLock::new(|| ORDER.split(' ').zip(0..).collect());
    let mut members: Vec<_> = object.iter().collect();
    members.sort_by_cached_key(|(name, _)| {
        let rank = RANKS.get(name.as_str()).copied();
        (rank.unwrap_or(usize::MAX), *name)
    });
    let label = |name: &str| format!("{}: ", Value::from(name));
    members
        .into_iter()
        .map(|(name, value)| (label(name), value))
        .collect()
}
