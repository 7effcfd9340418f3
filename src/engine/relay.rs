//! Calls to the fleet's relay.

use std::cell::Cell;

use super::filter::Filter;
use crate::Micros;
use crate::fleet::{CALL_TIMEOUT, Failure, MAX_REPLY_BYTES, SYNC_PATH};
use crate::request::Headers;
use crate::store::Unavailable;

#[derive(Default)]
pub(super) struct RelayCalls {
    /// The token of this root's latest call, until it has been answered.
    awaited: Cell<Option<u64>>,
}

impl RelayCalls {
    /// It must run in a tick, so that the call belongs to the root and not to a request.
    pub(super) fn make_if_due(&self, filter: &Filter, now: Micros) {
        let Some(fleet) = &filter.acl.fleet else {
            return;
        };
        let Some(body) = filter.store.borrow_mut().call_relay(now) else {
            return;
        };
        let headers = Headers::new(&[
            (":method", "POST"),
            (":path", SYNC_PATH),
            (":authority", authority(&fleet.cluster)),
            ("content-type", "application/octet-stream"),
        ]);
        let called = filter
            .host
            .call(&fleet.cluster, &headers, &body, CALL_TIMEOUT);
        self.awaited.set(called.ok());
        if called.is_err() {
            let mut store = filter.store.borrow_mut();
            store.take_answer(Err(Failure::NotSent), now);
        }
    }

    pub(super) fn on_response(
        &self,
        filter: &Filter,
        token: u64,
        headers: Option<&Headers>,
        size: usize,
        body: &dyn Fn() -> Result<Vec<u8>, Unavailable>,
    ) {
        if self.awaited.get() != Some(token) {
            return;
        }
        self.awaited.set(None);
        let answer = match headers.map(Headers::status) {
            None => Err(Failure::NoAnswer),
            Some(Some(200)) if size <= MAX_REPLY_BYTES => body().or(Err(Failure::NoAnswer)),
            Some(Some(200) | None) => Err(Failure::Unreadable),
            Some(Some(status)) => Err(Failure::Status(status)),
        };
        if let Ok(now) = filter.host.now() {
            let mut store = filter.store.borrow_mut();
            store.take_answer(answer.as_deref().map_err(|failure| *failure), now);
        }
    }
}

/// Istio's clusters are named `outbound|PORT|SUBSET|HOST`.
fn authority(cluster: &str) -> &str {
    cluster.rsplit_once('|').map_or("relay", |(_, host)| host)
}
