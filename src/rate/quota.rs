//! A limit that `RateLimit` headers tell clients about.

use crate::store::Standing;

/// What the headers say about one rate rule.
pub(crate) struct Quota {
    /// The rule's name, made safe to stand between quotes in a header.
    pub(crate) name: String,
    /// The index of the rule's lowest tier that refuses requests.
    pub(crate) threshold: usize,
    pub(crate) window_seconds: u32,
    pub(crate) only_on_refusals: bool,
}

/// How much of a quota one request's instance has used.
pub(crate) struct QuotaUse<'a> {
    pub(crate) quota: &'a Quota,
    /// The limit that applied to the request.
    pub(crate) limit: u64,
    pub(crate) standing: Standing,
}

impl QuotaUse<'_> {
    pub(crate) fn is_passed(&self) -> bool {
        self.standing.passed >= Some(self.quota.threshold)
    }

    pub(crate) fn remaining(&self) -> u64 {
        if self.is_passed() {
            0
        } else {
            self.limit.saturating_sub(self.standing.count)
        }
    }
}
