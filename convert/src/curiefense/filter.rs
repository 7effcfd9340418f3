//! Global filters: rules that tag a request, and may act on it before any limit counts it.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::Value;

use super::action::Action;
use super::documents::Entry;
use super::{Converter, DeferredAction, tag};
use crate::native::Match;
use crate::value::{boolean, has, items, members, text};

/// Kinds of condition that need address data in the module.
const NEEDING_DATA: [&str; 5] = ["asn", "country", "region", "subregion", "company"];

impl Converter<'_> {
    pub(super) fn add_filters(&mut self) {
        let wanted = self.referenced_tags();
        let mut deferred = Vec::new();
        for filter in &self.documents.filters {
            let title = filter.title("global filter");
            if boolean(&filter.value["active"]) == Some(false) {
                self.report
                    .warn(format!("{title} is not active, and is left out"));
                continue;
            }
            let tags = tag::list(&filter.value["tags"]);
            let action = match &filter.value["action"] {
                Value::Null => Ok(Action::monitor()),
                action => self.action(action, &filter.location),
            };
            let only_tags = action
                .as_ref()
                .is_ok_and(|action| action.native == Action::monitor().native);
            let has_no_effect = only_tags
                && !tags
                    .iter()
                    .any(|tag| wanted.contains(&tag::normalized(tag)));
            if has_no_effect
                && comparisons(&filter.value["rule"])
                    .iter()
                    .any(|comparison| NEEDING_DATA.iter().any(|kind| comparison[0] == *kind))
            {
                self.report.warn(format!(
                    "{title} is left out: it would need address data, and nothing uses its tags"
                ));
                continue;
            }
            match action.and_then(|action| self.add_filter(filter, &tags, action)) {
                Ok(action) => deferred.extend(action),
                Err(error) if has_no_effect => self.report.warn(format!(
                    "{title} is left out, and nothing uses its tags: {error:#}"
                )),
                Err(error) => {
                    self.report.failed(&title, &error);
                    tags.iter()
                        .for_each(|tag| self.tags.mark_unavailable(tag, &title));
                }
            }
        }
        self.add_deferred(deferred);
    }

    fn add_filter(
        &mut self,
        filter: &Entry,
        tags: &[String],
        mut action: Action,
    ) -> Result<Option<DeferredAction>> {
        let name = format!("filter-{}", filter.name());
        let matched = self.condition(&filter.value["rule"], &filter.name())?;
        if matched == Match::Never {
            self.report.warn(format!(
                "{} matches nothing, and is left out",
                filter.title("global filter")
            ));
            return Ok(None);
        }
        let mut labels: Vec<_> = tags
            .iter()
            .chain(&action.tags)
            .map(|tag| self.tags.set(tag))
            .collect();
        // 1.5 stops at the first filter that does more than tag. Later, all run and the action of the highest rank is taken.
        if !self.is_after_1_5 && has(&action.native["Count"], "CustomRequestHandling") {
            action.native = serde_json::json!({ "Allow": action.native["Count"] });
        }
        if !self.is_after_1_5 || !action.can_terminate() {
            self.add_rule(&name, matched, action.native, labels);
            return Ok(None);
        }
        let label = format!("filter:{}", self.set_names.reserve(&filter.id()));
        labels.push(label.clone());
        self.add_rule(&name, matched, Action::monitor().native, labels);
        Ok(Some(DeferredAction {
            name: format!("{name}-action"),
            matched: Match::label(&label),
            action,
        }))
    }

    /// Every tag that something looks for.
    fn referenced_tags(&self) -> BTreeSet<String> {
        let documents = self.documents;
        let by_limits = documents
            .limits
            .iter()
            .flat_map(|limit| ["include", "exclude"].map(|member| tag::list(&limit.value[member])))
            .flatten();
        let comparisons = documents
            .filters
            .iter()
            .flat_map(|filter| comparisons(&filter.value["rule"]));
        let by_filters = comparisons
            .filter(|comparison| comparison[0] == "tag")
            .filter_map(|comparison| text(&comparison[1]));
        let matches = documents
            .virtual_tags
            .iter()
            .flat_map(|entry| items(&entry.value["vmatch"]));
        let by_virtual_tags = matches.flat_map(|entry| tag::list(&entry["tags"]));
        by_limits
            .chain(by_filters)
            .chain(by_virtual_tags)
            .map(|tag| tag::normalized(tag.trim_start_matches('!')))
            .collect()
    }
}

fn comparisons(rule: &Value) -> Vec<&Value> {
    if rule.is_array() {
        return vec![rule];
    }
    members(rule)
        .flat_map(|(_, inner)| items(inner))
        .flat_map(comparisons)
        .collect()
}
