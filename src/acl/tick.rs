//! What the rules do between requests: Bot Control's models learn, and metrics are handed over.

use super::WebAcl;
use crate::Micros;
use crate::admin::Admin;
use crate::store::Store;
use crate::token::Tokens;

impl WebAcl {
    /// Call this every [`crate::store::TICK`], or in a replay before each request. It costs next to
    /// nothing when no work is due.
    pub fn tick(&self, store: &Store, now: Micros) {
        for targeted in &self.targeted {
            // A failure is the host's to count, and the next period tries again.
            let _ = targeted.tick(store.shared(), now);
        }
    }

    /// Hands in what this root has seen, before it goes.
    pub fn leave(&self, store: &Store) {
        for targeted in &self.targeted {
            let _ = targeted.leave(store.shared());
        }
    }

    /// What the filter's own routes have done since this was last asked, by the names of their metrics.
    pub fn take_counts<'a>(&self) -> impl Iterator<Item = (&'a str, u64)> {
        let of_admin = self.admin.iter().flat_map(Admin::take_counts);
        of_admin.chain(self.tokens.iter().flat_map(Tokens::take_counts))
    }

    /// What the models know, by the names of their metrics. None without the targeted level.
    pub fn gauges(&self) -> Vec<(&'static str, u64)> {
        let outlooks = self.targeted.iter().map(|it| it.outlook());
        let gauges = [
            (
                "ratewall.bots.usual_session_requests",
                outlooks.clone().map(|it| it.usual_session).max(),
            ),
            (
                "ratewall.bots.coordination_ready",
                outlooks
                    .clone()
                    .filter_map(|it| it.is_ready)
                    .min()
                    .map(u64::from),
            ),
            (
                "ratewall.bots.coordinated_addresses",
                outlooks.map(|it| it.coordinated_addresses).max(),
            ),
        ];
        gauges
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }
}
