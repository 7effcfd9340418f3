//! A limit that `RateLimit` headers tell clients about.

use crate::store::Standing;

/// What the headers say about one rate rule.
pub(crate) struct Quota {
    /// The rule's name, made safe to stand between quotes in a header.
    pub(crate) name: String,
    /// The index and limit of the rule's lowest threshold that refuses requests.
    pub(crate) threshold: usize,
    pub(crate) limit: u64,
    pub(crate) window_seconds: u32,
    pub(crate) only_on_refusals: bool,
}

impl Quota {
    pub(crate) fn is_passed(&self, standing: &Standing) -> bool {
        standing.passed >= Some(self.threshold)
    }

    pub(crate) fn remaining(&self, standing: &Standing) -> u64 {
        if self.is_passed(standing) {
            0
        } else {
            self.limit.saturating_sub(standing.count)
        }
    }
}
