//! What one request has already been counted in, so that evaluating it again counts nothing twice.

use super::awaited::AwaitedCount;
use super::policy::Standing;
use crate::Micros;
use crate::wire;

/// What one request has already been counted in. Keep one for each request.
///
/// A request is evaluated again when another worker wrote a shard first, when its body arrives, while
/// it waits for earlier requests to be answered, and when the proxy sends it through its filters again, as after an internal redirect.
#[derive(Default)]
pub struct Ledger {
    /// The counts of this pass through the proxy's filters.
    pub(super) counted: Vec<LedgerEntry>,
    /// The rules that counted the request in an earlier pass, by policy id, with their results.
    earlier_passes: Vec<(u64, Standing)>,
    pub(super) unique_value: Option<[u8; 8]>,
    /// Whether the request is a CORS preflight, which every rule counts apart from other requests.
    pub(crate) is_preflight: bool,
    /// The counts that depend on the response.
    pub(crate) awaited: Vec<AwaitedCount>,
    /// Whether an earlier pass got a response, and so has made those counts.
    pub(crate) was_answered: bool,
    /// Set if the caller can hold the request until earlier ones are answered: when it began to
    /// wait, or the present if it has not.
    pub(crate) waits_since: Option<Micros>,
}

/// One count of a request in one instance.
#[derive(Clone, Copy)]
pub(super) struct LedgerEntry {
    pub(super) policy_id: u64,
    /// Identifies the instance, and the distinct values that were counted in it.
    pub(super) id: u64,
    pub(super) standing: Standing,
}

impl Ledger {
    /// Whether any rule has counted the request, in this pass or an earlier one.
    pub fn has_counts(&self) -> bool {
        !self.counted.is_empty() || !self.earlier_passes.is_empty()
    }

    /// Whether a count depends on the response. See [`crate::acl::WebAcl::count_ending`].
    pub fn awaits_response(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Appends what the request's next pass must know. [`Ledger::after_pass`] reads it.
    pub fn write_for_next_pass(&self, out: &mut Vec<u8>) {
        let this_pass = self
            .counted
            .iter()
            .map(|entry| (entry.policy_id, entry.standing));
        for (policy_id, standing) in self.earlier_passes.iter().copied().chain(this_pass) {
            out.extend(policy_id.to_le_bytes());
            wire::put(out, standing.count);
            wire::put(out, standing.passed.map_or(0, |tier| tier as u64 + 1));
            wire::put(out, standing.banned.into());
            wire::put(out, standing.clear_at);
        }
    }

    /// The ledger of a request that has been through the filter before. Damaged bytes end the list.
    pub fn after_pass(mut bytes: &[u8]) -> Self {
        let read_entry = || {
            let policy_id = wire::take_hash(&mut bytes)?;
            let standing = Standing {
                count: wire::take(&mut bytes)?,
                passed: wire::take(&mut bytes)?
                    .checked_sub(1)
                    .map(|tier| tier as usize),
                banned: wire::take(&mut bytes)? != 0,
                clear_at: wire::take(&mut bytes)?,
            };
            Some((policy_id, standing))
        };
        Self {
            earlier_passes: std::iter::from_fn(read_entry).collect(),
            ..Self::default()
        }
    }

    /// The rule's result in an earlier pass. It holds even if a redirect has changed the request's
    /// key since, because one request of a client counts once.
    pub(super) fn result_of_earlier_pass(&self, policy_id: u64) -> Option<Standing> {
        let of_rule = self
            .earlier_passes
            .iter()
            .filter(|(id, _)| *id == policy_id);
        of_rule
            .map(|(_, standing)| *standing)
            .max_by_key(|standing| (standing.passed, standing.clear_at))
    }
}
