//! Envoy's metrics. Requests are summed inside the module, and each tick passes the sums to Envoy.

use std::cell::RefCell;
use std::collections::BTreeMap;

use siphasher::sip::SipHasher13;

use super::abi::{self, MetricKind};
use super::gauges::Gauges;
use super::request_log::RequestLog;
use super::traffic::Traffic;
use crate::acl::{Verdict, WebAcl};
use crate::store::Store;

thread_local! {
    /// Metric ids by name. They are kept for the whole VM, because each definition takes memory in Envoy, even of a known name.
    static IDS: RefCell<BTreeMap<String, u32>> = const { RefCell::new(BTreeMap::new()) };
}

pub(super) struct Metrics {
    traffic: Traffic,
    missing_keys: u64,
    waits_started: u64,
    waits_expired: u64,
    unreadable_costs: u64,
    missing_secrets: u64,
    /// For what outlives a reload. An old and a new configuration of one web ACL report as one.
    gauges: Gauges,
    /// For what belongs to this configuration alone.
    configuration_gauges: Gauges,
    /// Until the first flush, which defines every metric so that it shows as 0.
    is_new: bool,
}

impl Metrics {
    pub(super) fn new(acl: &WebAcl, configuration_id: u64, missing_secrets: usize) -> Self {
        let web_acl_id = SipHasher13::new().hash(acl.name.as_bytes()) ^ u64::from(acl.is_shadow);
        Self {
            traffic: Traffic::new(acl),
            missing_keys: 0,
            waits_started: 0,
            waits_expired: 0,
            unreadable_costs: 0,
            missing_secrets: missing_secrets as u64,
            gauges: Gauges::new(web_acl_id),
            configuration_gauges: Gauges::new(configuration_id),
            is_new: true,
        }
    }

    pub(super) fn record(&mut self, verdict: &Verdict) {
        self.missing_keys += verdict.missing_keys;
        self.waits_expired += u64::from(verdict.has_waited_in_vain);
        self.unreadable_costs += verdict.unreadable_costs;
        self.traffic.record(verdict);
    }

    /// Records that a request has begun to wait for the answers to earlier ones.
    pub(super) fn record_wait(&mut self) {
        self.waits_started += 1;
    }

    pub(super) fn record_unmatched(&mut self) {
        self.traffic.record_unmatched();
    }

    pub(super) fn flush(&mut self, acl: &WebAcl, store: &mut Store, request_log: &mut RequestLog) {
        let is_new = std::mem::take(&mut self.is_new);
        let health = store.take_health();
        let fixed = [
            (
                "ratewall.missing_key",
                std::mem::take(&mut self.missing_keys),
            ),
            (
                "ratewall.unreadable_cost",
                std::mem::take(&mut self.unreadable_costs) + acl.unreadable_costs.take(),
            ),
            (
                "ratewall.waits.started",
                std::mem::take(&mut self.waits_started),
            ),
            (
                "ratewall.waits.expired",
                std::mem::take(&mut self.waits_expired),
            ),
            ("ratewall.evictions", health.evictions),
            ("ratewall.damaged_shards", health.damaged_shards),
            ("ratewall.contention", health.contention),
            ("ratewall.queue_messages", health.queue_messages),
            ("ratewall.host_call_failures", abi::take_failures()),
        ];
        let fleet = store.take_fleet_health();
        let of_fleet = fleet.into_iter().flat_map(|fleet| {
            [
                ("ratewall.fleet.syncs", fleet.syncs),
                ("ratewall.fleet.failures", fleet.failures),
                ("ratewall.fleet.dropped", fleet.dropped),
            ]
        });
        for (name, count) in self
            .traffic
            .take_counts()
            .chain(request_log.take_counts())
            .chain(acl.take_counts())
            .chain(fixed)
            .chain(of_fleet)
            .filter(|(_, count)| is_new || *count > 0)
        {
            // Envoy refuses to add 0.
            if let Some(id) = metric_id(MetricKind::Counter, name).filter(|_| count > 0) {
                let _ = abi::increment_metric(id, count.cast_signed());
            }
        }
        for (name, value) in acl.gauges() {
            self.gauges.report(name, Some(value));
        }
        self.gauges
            .report("ratewall.instances", Some(store.instances()));
        if let Some(fleet) = fleet {
            let is_connected = fleet.is_connected.map(u64::from);
            self.gauges.report("ratewall.fleet.connected", is_connected);
            self.gauges.report("ratewall.fleet.backlog", fleet.backlog);
        }
        self.configuration_gauges
            .report("ratewall.missing_secrets", Some(self.missing_secrets));
    }

    /// Call this when the root is deleted.
    pub(super) fn withdraw_gauges(&mut self) {
        self.gauges.withdraw();
        self.configuration_gauges.withdraw();
    }
}

/// Defines the metric the first time that this VM asks for it.
pub(super) fn metric_id(kind: MetricKind, name: &str) -> Option<u32> {
    IDS.with_borrow_mut(|ids| {
        ids.get(name).copied().or_else(|| {
            let id = abi::define_metric(kind, name).ok()?;
            ids.insert(name.into(), id);
            Some(id)
        })
    })
}
