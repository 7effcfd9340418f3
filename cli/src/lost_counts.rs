//! Which rules lose their counts and bans when one configuration replaces another.

use std::collections::{HashMap, HashSet};

use ratewall::acl::WebAcl;
use ratewall::inspect::Outline;
use ratewall::terminal::printable;

/// What decides whether a rate rule keeps its counts when the configuration is replaced.
#[derive(Clone)]
pub(crate) struct RateRule {
    /// With that of its group, if it is in one.
    name: String,
    /// It finds counts under each of these, and stores them under the first.
    count_ids: Vec<u64>,
    /// Whether it has `KeepCounts`, or the web ACL has `KeepCountsOnLimitChange`.
    outlives_edits: bool,
}

impl RateRule {
    pub(crate) fn all_in(acl: &WebAcl) -> Vec<RateRule> {
        let rate_rule = |outline: Outline| {
            let group = outline.group.map(|group| format!(" in {}", group.name));
            let count_ids = outline.rate?.count_ids();
            Some(RateRule {
                name: outline.rule.name.clone() + &group.unwrap_or_default(),
                outlives_edits: count_ids.len() > 1,
                count_ids,
            })
        };
        acl.outline().into_iter().filter_map(rate_rule).collect()
    }
}

/// The name of each such rule, safe to print, and the reason.
pub(crate) fn between(before: &[RateRule], after: &[RateRule]) -> Vec<(String, &'static str)> {
    let found: HashSet<_> = after.iter().flat_map(|new| &new.count_ids).collect();
    let by_name: HashMap<_, _> = after.iter().map(|new| (&new.name, new)).collect();
    let is_lost = |old: &&RateRule| old.count_ids.first().is_some_and(|id| !found.contains(id));
    let why = |old: &RateRule| match by_name.get(&old.name) {
        None => "it was removed or renamed",
        Some(new) if !new.outlives_edits => {
            "its statement, the web ACL's name or Settings.Shadow has changed; \
             \"KeepCounts\": true in the statement keeps them through any edit but one of its keys or window"
        }
        Some(_) if !old.outlives_edits => {
            "its statement, the web ACL's name or Settings.Shadow has changed, and it did not have KeepCounts yet; \
             first apply the rules with that alone added, as the short form does by itself"
        }
        Some(_) => {
            "its keys, its window, the web ACL's name or Settings.Shadow has changed; \
             a rule without KeepCounts also loses them when its scope changes"
        }
    };
    before
        .iter()
        .filter(is_lost)
        .map(|old| (printable(&old.name), why(old)))
        .collect()
}
