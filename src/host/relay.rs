//! Calls to the fleet's relay.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::abi::{self, Buffer, HeaderMap};
use super::filter::Filter;
use crate::Micros;
use crate::fleet::{CALL_TIMEOUT, Failure, MAX_REPLY_BYTES, SYNC_PATH};
use crate::request::Headers;

thread_local! {
    /// The latest call of each root in this VM, by its token.
    static CALLS: RefCell<Vec<(u32, Weak<Filter>)>> = const { RefCell::new(Vec::new()) };
}

/// Calls the relay if a call is due. It must run in a tick, so that the call belongs to the root.
pub(super) fn call(filter: &Rc<Filter>, now: Micros) {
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
    let (ours, called) = (
        Rc::downgrade(filter),
        abi::http_call(&fleet.cluster, &headers, &body, CALL_TIMEOUT),
    );
    CALLS.with_borrow_mut(|calls| {
        calls.retain(|(_, root)| root.strong_count() > 0 && !root.ptr_eq(&ours));
        calls.extend(called.map(|token| (token, ours)));
    });
    if called.is_err() {
        let mut store = filter.store.borrow_mut();
        store.take_answer(Err(Failure::NotSent), now);
    }
}

/// Istio's clusters are named `outbound|PORT|SUBSET|HOST`.
fn authority(cluster: &str) -> &str {
    cluster.rsplit_once('|').map_or("relay", |(_, host)| host)
}

/// Hands the answer to the root that made the call. `headers` is their number, and `body` its length.
pub(super) fn on_response(token: u32, headers: usize, body: usize) {
    let caller = CALLS.with_borrow_mut(|calls| {
        let at = calls.iter().position(|(known, _)| *known == token)?;
        calls.swap_remove(at).1.upgrade()
    });
    if let (Some(filter), Ok(now)) = (caller, abi::now()) {
        let answer = answer(headers, body);
        let mut store = filter.store.borrow_mut();
        store.take_answer(answer.as_deref().map_err(|failure| *failure), now);
    }
}

fn answer(headers: usize, body: usize) -> Result<Vec<u8>, Failure> {
    // A call that was reset has no headers, and Envoy must not be asked for them.
    let headers = (headers > 0).then(|| abi::headers(HeaderMap::CallResponse));
    let headers = headers.and_then(Result::ok).ok_or(Failure::NoAnswer)?;
    match headers.status() {
        Some(200) if body <= MAX_REPLY_BYTES => {
            abi::buffer(Buffer::CallResponseBody, body).or(Err(Failure::NoAnswer))
        }
        Some(200) | None => Err(Failure::Unreadable),
        Some(status) => Err(Failure::Status(status)),
    }
}
