//! The `RateLimit-Policy` and `RateLimit` response headers of draft-ietf-httpapi-ratelimit-headers.

use std::fmt::Write;

use super::{Decision, Verdict};
use crate::SECOND;
use crate::rate::QuotaUse;

/// Proxies and clients bound the size of a response's headers.
const MAX_QUOTAS: usize = 8;

impl Verdict<'_> {
    /// Each advertised limit that the request was counted against, the one with the least room first.
    pub fn rate_limit_headers(&mut self) -> Option<[(&'static str, String); 2]> {
        let is_refusal = matches!(self.decision, Decision::Refuse(_));
        self.quotas
            .retain(|used| is_refusal || !used.quota.only_on_refusals);
        if self.quotas.is_empty() {
            return None;
        }
        self.quotas.sort_by_key(QuotaUse::remaining);
        let (mut policies, mut limits) = (String::with_capacity(64), String::with_capacity(64));
        for used in self.quotas.iter().take(MAX_QUOTAS) {
            let (name, limit, window) = (&used.quota.name, used.limit, used.quota.window_seconds);
            let comma = if limits.is_empty() { "" } else { ", " };
            let left = used.remaining();
            let wait = used
                .standing
                .clear_at
                .saturating_sub(self.time)
                .div_ceil(SECOND);
            let _ = write!(policies, "{comma}\"{name}\";q={limit};w={window}");
            let _ = write!(limits, "{comma}\"{name}\";r={left};t={}", wait.max(1));
        }
        Some([("ratelimit-policy", policies), ("ratelimit", limits)])
    }
}
