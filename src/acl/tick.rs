//! The periodic work of a web ACL: training the models of Bot Control and the anti-DDoS group, and reporting metrics.

use super::WebAcl;
use crate::Micros;
use crate::features::with_bots;
use crate::rate::RateStatement;
use crate::rate::options::Cost;
use crate::store::Store;
use crate::token::Tokens;

impl WebAcl {
    /// Call this every [`crate::store::TICK`], or in a replay before each request. It costs next to
    /// nothing when no work is due.
    pub fn tick(&self, store: &Store, now: Micros) {
        for targeted in &self.targeted {
            // Errors are ignored: the host has counted the failed call in a metric, and the next period tries again.
            let _ = with_bots(|| targeted.tick(store.shared(), now));
        }
        for detector in &self.ddos_detectors {
            let _ = with_bots(|| detector.tick(store.shared(), now));
        }
    }

    /// Writes this root's training samples to shared data. Call it before the root is deleted.
    pub fn leave(&self, store: &Store) {
        for targeted in &self.targeted {
            let _ = with_bots(|| targeted.leave(store.shared()));
        }
        for detector in &self.ddos_detectors {
            let _ = with_bots(|| detector.leave(store.shared()));
        }
    }

    /// The shared-data keys of the models that it trains.
    pub(crate) fn model_keys(&self) -> Vec<String> {
        let of_targeted = self.targeted.iter().flat_map(|it| it.saved_keys());
        let of_detectors = self.ddos_detectors.iter().flat_map(|it| it.saved_keys());
        of_targeted.chain(of_detectors).collect()
    }

    /// The counters that only some configurations have: each metric's name, and its growth since the last call.
    pub fn take_counts<'a>(&self) -> impl Iterator<Item = (&'a str, u64)> {
        let reads_costs = |it: &RateStatement| {
            it.options
                .as_ref()
                .and_then(|it| it.cost.as_ref())
                .is_some_and(Cost::is_in_body)
        };
        let of_rules = [
            self.rate_statements()
                .any(reads_costs)
                .then(|| ("ratewall.missing_usage", self.missing_usage.take())),
            self.bans_addresses().then(|| {
                (
                    "ratewall.address_bans.no_room",
                    self.unmade_address_bans.take(),
                )
            }),
        ];
        let of_tokens = self.tokens.iter().flat_map(Tokens::take_counts);
        of_tokens.chain(of_rules.into_iter().flatten())
    }

    /// The names and values of the gauges of the targeted level and the anti-DDoS group. Empty without those.
    pub fn gauges(&self) -> Vec<(&'static str, u64)> {
        let events = self
            .ddos_detectors
            .iter()
            .map(|detector| detector.had_event());
        let outlooks = self.targeted.iter().map(|targeted| targeted.outlook());
        let gauges = [
            ("ratewall.anti_ddos.event", events.max().map(u64::from)),
            (
                "ratewall.anti_ddos.ready",
                self.is_ddos_detection_ready().map(u64::from),
            ),
            (
                "ratewall.bots.usual_session_requests",
                outlooks.clone().map(|outlook| outlook.usual_session).max(),
            ),
            (
                "ratewall.bots.coordination_ready",
                outlooks
                    .clone()
                    .filter_map(|outlook| outlook.is_ready)
                    .min()
                    .map(u64::from),
            ),
            (
                "ratewall.bots.coordinated_addresses",
                outlooks.map(|outlook| outlook.coordinated_addresses).max(),
            ),
        ];
        gauges
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }
}
