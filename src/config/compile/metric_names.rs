//! Keeps the names of rules' metrics distinct in Prometheus.
//!
//! Prometheus spells both `-` and `.` as `_`, and rejects a whole scrape that has one name twice.

use std::collections::BTreeMap;

use super::Compiler;
use crate::config::problem::Path;

/// The name prefixes that rules and tiers have been given so far.
#[derive(Default)]
pub(super) struct MetricNames {
    /// From the prefix that a rule asked for to the one that it got.
    given: BTreeMap<String, String>,
    /// From a prefix as Prometheus spells it to the same prefix as Envoy spells it.
    taken: BTreeMap<String, String>,
}

impl Compiler<'_> {
    /// Returns `wanted`, or if Prometheus would confuse that with an earlier name, a numbered form.
    pub(super) fn distinct_metric_name(&mut self, wanted: String) -> String {
        let names = &mut self.metric_names;
        if let Some(given) = names.given.get(&wanted) {
            return given.clone();
        }
        let in_prometheus = |name: &str| name.replace(['-', '.'], "_");
        let earlier = names.taken.get(&in_prometheus(&wanted)).cloned();
        let (mut name, mut number) = (wanted.clone(), 1);
        while names.taken.contains_key(&in_prometheus(&name)) {
            number += 1;
            name = format!("{wanted}_{number}");
        }
        names.taken.insert(in_prometheus(&name), name.clone());
        names.given.insert(wanted.clone(), name.clone());
        if let Some(earlier) = earlier {
            let message = format!(
                "the metrics {earlier} and {wanted} have one name in Prometheus, so the second is \
                 named {name}; to choose its name, set the rule's VisibilityConfig.MetricName"
            );
            self.warn(&Path::default(), message);
        }
        name
    }
}
