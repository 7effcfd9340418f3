//! What Curiefense does besides limiting rates. None of it is carried over, so whatever would act is reported.

use std::collections::HashMap;

use serde_json::Value;

use super::documents::Entry;
use crate::report::Report;
use crate::value::{boolean, has, items, text};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Protection {
    AclProfile,
    FlowControl,
    ContentFilterProfile,
    ContentFilterRule,
}

/// The lists of tags by which an ACL profile refuses or challenges requests.
const DENIALS: [&str; 3] = ["force_deny", "deny", "deny_bot"];
/// The members by which a policy's entry turns a profile on, and names it.
const SWITCHES: [(Protection, &str, &str); 3] = [
    (Protection::AclProfile, "acl_active", "acl_profile"),
    (
        Protection::ContentFilterProfile,
        "content_filter_active",
        "content_filter_profile",
    ),
    (
        Protection::ContentFilterProfile,
        "waf_active",
        "waf_profile",
    ),
];
/// The profiles that every installation's policies name from the start, whether or not anyone relies on them.
const STOCK_PROFILES: [&str; 3] = ["__default__", "__acldefault__", "__defaultcontentfilter__"];

impl Protection {
    pub(super) fn of(entry: &Value) -> Option<Protection> {
        let signs = DENIALS.map(|member| (member, Protection::AclProfile));
        let mut signs = signs.into_iter().chain([
            ("sequence", Protection::FlowControl),
            ("operand", Protection::ContentFilterRule),
            ("ignore_alphanum", Protection::ContentFilterProfile),
        ]);
        let (_, protection) = signs.find(|(member, _)| has(entry, "id") && has(entry, member))?;
        Some(protection)
    }

    fn noun(self) -> &'static str {
        match self {
            Protection::AclProfile => "ACL profile",
            Protection::FlowControl => "flow control policy",
            Protection::ContentFilterProfile => "content filter profile",
            Protection::ContentFilterRule => "content filter rule",
        }
    }

    fn advice(self) -> &'static str {
        match self {
            Protection::AclProfile => {
                "ACL profiles are not carried over; a global filter with an action is"
            }
            Protection::FlowControl => "ratewall has no flow control",
            _ => "content filters are not carried over; the managed groups do that job",
        }
    }
}

pub(super) fn report(protections: &[(Protection, Entry)], policies: &[Entry], report: &mut Report) {
    // Each profile that a policy turns on, with the place that does.
    let mut active = Vec::new();
    for policy in policies {
        for (index, entry) in items(&policy.value["map"]).iter().enumerate() {
            for (protection, switch, profile) in SWITCHES {
                if boolean(&entry[switch]) == Some(true) {
                    let id = text(&entry[profile]).unwrap_or_else(|| STOCK_PROFILES[0].into());
                    active.push((
                        (protection, id),
                        format!("{}.map[{index}]", policy.location),
                    ));
                }
            }
        }
    }
    let mut not_given: HashMap<_, _> = active.iter().rev().cloned().collect();
    for (protection, entry) in protections {
        let is_on = not_given.remove(&(*protection, entry.id())).is_some() || policies.is_empty();
        let acts = match protection {
            Protection::AclProfile => {
                let is_empty =
                    |list: &Value| list.is_null() || list.as_array().is_some_and(Vec::is_empty);
                is_on && !DENIALS.iter().all(|list| is_empty(&entry.value[list]))
            }
            Protection::FlowControl => boolean(&entry.value["active"]) != Some(false),
            Protection::ContentFilterProfile => is_on,
            // Such a rule acts only through a profile.
            Protection::ContentFilterRule => continue,
        };
        let title = entry.title(protection.noun());
        if acts {
            report.unsupported(&title, protection.advice());
        } else {
            report.warn(format!("{title} refuses no request, and is left out"));
        }
    }
    for (key, _) in active {
        let Some(location) = not_given.remove(&key) else {
            continue;
        };
        let (protection, id) = key;
        let what = format!(
            "the {} {id:?}, which {location} turns on",
            protection.noun()
        );
        if STOCK_PROFILES.contains(&id.as_str()) {
            report.warn(format!("{what}, was not given: {}", protection.advice()));
        } else {
            report.unsupported(&what, protection.advice());
        }
    }
}
