//! The limit on wrong admin keys. The admin routes come before the rules, so no rule can be that limit.

use crate::rate::key::InstanceKey;
use crate::request::Request;
use crate::store::{Event, Ledger, Policy, Store};
use crate::{Micros, SECOND};

const WRONG_KEYS_IN_A_MINUTE: u64 = 10;
const POLICY_ID: u64 = u64::from_be_bytes(*b"adminkey");

/// Counts a wrong key. `None` unless the client's address has used up its wrong keys. The right key
/// is then refused too, or its answer would still tell a guesser that it is right.
pub(super) fn seconds_to_wait(
    request: &Request,
    is_right: bool,
    store: &mut Store,
    now: Micros,
) -> Option<u64> {
    let policy = Policy::sliding(POLICY_ID, 60, WRONG_KEYS_IN_A_MINUTE);
    let key = request
        .client()
        .map(|client| InstanceKey::address(client, 64));
    let key = key.unwrap_or_default();
    let event = if is_right {
        Event::Look
    } else {
        Event::Request
    };
    let standing = store.count(now, &mut Ledger::default(), |counting| {
        counting.add(&policy, key.as_bytes(), event)
    })?;
    let earlier_wrong_keys = standing.count.saturating_sub(u64::from(!is_right));
    let seconds = standing.clear_at.saturating_sub(now).div_ceil(SECOND);
    (earlier_wrong_keys >= WRONG_KEYS_IN_A_MINUTE).then_some(seconds.max(1))
}
