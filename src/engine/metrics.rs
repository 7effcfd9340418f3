//! Envoy's metrics. Requests are summed inside the module, and each tick passes the sums to Envoy.

use siphasher::sip::SipHasher13;

use super::gauges::Gauges;
use super::request_log::RequestLog;
use super::routes::Routes;
use super::traffic::Traffic;
use super::{Host, MetricKind};
use crate::acl::{Verdict, WebAcl};
use crate::admin::Admin;
use crate::fleet::FleetHealth;
use crate::store::Store;

pub(super) const EVICTIONS: &str = "ratewall.evictions";
const MISSING_SECRETS: &str = "ratewall.missing_secrets";

pub(super) struct Metrics {
    host: &'static dyn Host,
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
    pub(super) fn new(
        host: &'static dyn Host,
        acl: &WebAcl,
        configuration_id: u64,
        missing_secrets: usize,
    ) -> Self {
        let web_acl_id = SipHasher13::new().hash(acl.name.as_bytes()) ^ u64::from(acl.is_shadow);
        Self {
            host,
            traffic: Traffic::new(acl),
            missing_keys: 0,
            waits_started: 0,
            waits_expired: 0,
            unreadable_costs: 0,
            missing_secrets: missing_secrets as u64,
            gauges: Gauges::new(host, web_acl_id),
            configuration_gauges: Gauges::new(host, configuration_id),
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

    pub(super) fn flush(
        &mut self,
        (acl, routes): (&WebAcl, &Routes),
        store: &mut Store,
        request_log: &mut RequestLog,
    ) {
        let (host, is_new) = (self.host, std::mem::take(&mut self.is_new));
        let fleet = store.take_fleet_health();
        self.take_counts(
            (acl, routes),
            store,
            request_log,
            fleet,
            &mut |name, count| {
                if is_new || count > 0 {
                    let _ = host.add_to_metric(MetricKind::Counter, name, count.cast_signed());
                }
            },
        );
        for (name, value) in gauges(acl, store, fleet) {
            self.gauges.report(store.shared(), name, value);
        }
        self.configuration_gauges.report(
            store.shared(),
            MISSING_SECRETS,
            Some(self.missing_secrets),
        );
    }

    /// It drops what has been counted since the last flush.
    pub(super) fn names(
        &mut self,
        (acl, routes): (&WebAcl, &Routes),
        store: &mut Store,
        request_log: &mut RequestLog,
    ) -> Vec<(MetricKind, String)> {
        let fleet = store.take_fleet_health();
        let gauges = gauges(acl, store, fleet).map(|(name, _)| name);
        let gauges = gauges.chain([MISSING_SECRETS]);
        let mut names = Vec::from_iter(gauges.map(|name| (MetricKind::Gauge, name.into())));
        self.take_counts((acl, routes), store, request_log, fleet, &mut |name, _| {
            names.push((MetricKind::Counter, name.into()));
        });
        names
    }

    /// Gives `each` the name of every counter, and its growth since the last call.
    fn take_counts(
        &mut self,
        (acl, routes): (&WebAcl, &Routes),
        store: &mut Store,
        request_log: &mut RequestLog,
        fleet: Option<FleetHealth>,
        each: &mut dyn FnMut(&str, u64),
    ) {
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
            (EVICTIONS, health.evictions),
            ("ratewall.damaged_shards", health.damaged_shards),
            ("ratewall.contention", health.contention),
            ("ratewall.queue_messages", health.queue_messages),
            ("ratewall.host_call_failures", self.host.take_failures()),
        ];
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
            .chain(routes.admin.iter().flat_map(Admin::take_counts))
            .chain(acl.take_counts())
            .chain(fixed)
            .chain(of_fleet)
        {
            each(name, count);
        }
    }

    /// Call this when the root is deleted.
    pub(super) fn withdraw_gauges(&mut self, store: &Store) {
        self.gauges.withdraw(store.shared());
        self.configuration_gauges.withdraw(store.shared());
    }
}

/// The web ACL's gauges. One that only the elected root knows has no value in the others.
fn gauges(
    acl: &WebAcl,
    store: &Store,
    fleet: Option<FleetHealth>,
) -> impl Iterator<Item = (&'static str, Option<u64>)> + use<> {
    let of_fleet = fleet.into_iter().flat_map(|fleet| {
        [
            (
                "ratewall.fleet.connected",
                fleet.is_connected.map(u64::from),
            ),
            ("ratewall.fleet.backlog", fleet.backlog),
        ]
    });
    let of_rules = acl.gauges().into_iter();
    of_rules
        .chain([("ratewall.instances", store.instances())])
        .map(|(name, value)| (name, Some(value)))
        .chain(of_fleet)
}
