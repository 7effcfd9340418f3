//! The process's metrics. Envoy's belong to one configuration and cannot be read, so the engine
//! reports here, and each configuration passes on those that it has defined.

use std::collections::BTreeMap;
use std::sync::Mutex;

use ratewall::engine::MetricKind;

use crate::envoy::{self, Loading, MetricId};
use crate::lock;

/// A gauge's value, or what has been added to a counter since Envoy was last told.
static VALUES: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());

/// Returns the new value.
pub(crate) fn update(name: &str, change: impl FnOnce(u64) -> u64) -> u64 {
    let mut values = lock(&VALUES);
    let value = match values.get_mut(name) {
        Some(value) => value,
        None => values.entry(name.into()).or_default(),
    };
    *value = change(*value);
    *value
}

/// One configuration's metrics in Envoy.
pub(crate) struct Defined(Vec<(String, MetricId)>);

impl Defined {
    pub(crate) fn new(loading: &Loading, names: Vec<(MetricKind, String)>) -> Self {
        let define = |(kind, name): (_, String)| {
            let id = loading.define_metric(kind, &name)?;
            Some((name, id))
        };
        Self(names.into_iter().filter_map(define).collect())
    }

    /// Call it in a tick of the configuration that has defined them.
    pub(crate) fn publish(&self) {
        let mut values = lock(&VALUES);
        for (name, id) in &self.0 {
            match (id.kind, values.get_mut(name)) {
                (MetricKind::Counter, Some(count @ 1..)) => {
                    envoy::report_metric(*id, std::mem::take(count));
                }
                (MetricKind::Gauge, Some(value)) => envoy::report_metric(*id, *value),
                _ => {}
            }
        }
    }
}
