//! Gauges that several ratewall filters in one Envoy report to together.
//!
//! Envoy has one gauge for each name, whatever the `vm_id`, and the last write wins. So each
//! filter adds its own value to a running total in the gauge `ratewall.internal.NAME`, and then
//! writes the combined value to the public gauge. Shared data records what each filter has added,
//! so that any of its workers can correct that, even after another has trapped.

use super::{Host, MetricKind};
use crate::store::{Shared, Unavailable};

/// A total holds the sum of the values below this, and the number of filters in the bits above.
const ONE_FILTER: u64 = 1 << 48;

/// These show the mean over the filters, rounded down, so a flag is 1 only if it is 1 in all.
/// Every other gauge shows the sum.
const AVERAGED: [&str; 4] = [
    "ratewall.anti_ddos.ready",
    "ratewall.fleet.connected",
    "ratewall.bots.coordination_ready",
    "ratewall.bots.usual_session_requests",
];

/// One filter's part in the gauges.
pub(super) struct Gauges {
    host: &'static dyn Host,
    /// The same in all workers of the filter, and different for other filters.
    filter_id: u64,
    /// The gauges that this root has reported to.
    reported: Vec<&'static str>,
}

impl Gauges {
    pub(super) fn new(host: &'static dyn Host, filter_id: u64) -> Self {
        Self {
            host,
            filter_id,
            reported: Vec::new(),
        }
    }

    /// Sets this filter's value. Without a value, the gauge is only defined.
    pub(super) fn report(&mut self, shared: &dyn Shared, gauge: &'static str, value: Option<u64>) {
        let Some(value) = value else {
            let _ = self.host.add_to_metric(MetricKind::Gauge, gauge, 0);
            return;
        };
        if !self.reported.contains(&gauge) {
            self.reported.push(gauge);
        }
        let counts_filters = AVERAGED.contains(&gauge);
        let part = value.min(u32::MAX.into()) + if counts_filters { ONE_FILTER } else { 0 };
        // A failure has been counted, and the next tick tries again.
        let _ = self
            .set_part(shared, gauge, part)
            .and_then(|total| self.publish(gauge, &total));
    }

    /// Takes this filter's values out of the totals. If another root of the filter lives on, its
    /// next tick puts them back, so the public gauges are left as they are.
    pub(super) fn withdraw(&mut self, shared: &dyn Shared) {
        for gauge in std::mem::take(&mut self.reported) {
            let _ = self.set_part(shared, gauge, 0);
        }
    }

    /// Changes what this filter has added to the total. Returns the total's name.
    fn set_part(&self, shared: &dyn Shared, gauge: &str, part: u64) -> Result<String, Unavailable> {
        let name = gauge.trim_start_matches("ratewall.");
        let total = format!("ratewall.internal.{name}");
        let key = format!("ratewall/1/gauge/{name}/{:x}", self.filter_id);
        let entry = shared.get(&key)?;
        let previous = entry.value.try_into().map_or(0, u64::from_le_bytes);
        // Of several workers that see the same change, only the one whose write succeeds adds it.
        if part != previous && shared.swap(&key, &part.to_le_bytes(), entry.version)? {
            let change = part.wrapping_sub(previous).cast_signed();
            self.host.add_to_metric(MetricKind::Gauge, &total, change)?;
        }
        Ok(total)
    }

    fn publish(&self, gauge: &str, total: &str) -> Result<(), Unavailable> {
        let total = self.host.gauge(total)?;
        // Two workers' changes can reach the total out of order, and leave it negative for a moment.
        if total.cast_signed() < 0 {
            return Ok(());
        }
        let (filters, sum) = (total / ONE_FILTER, total % ONE_FILTER);
        self.host.set_gauge(gauge, sum / filters.max(1))
    }
}
