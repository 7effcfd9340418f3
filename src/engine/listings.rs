//! Admin requests that list instances. A large table is read a part in each tick, so that the worker
//! goes on serving its other requests.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::filter::Filter;
use super::{DETAILS_PREFIX, StreamId};
use crate::Micros;
use crate::acl::Reply;
use crate::admin::PendingListing;

/// The period of ticks while a listing is being made.
pub(super) const LISTING_TICK: Micros = 1_000;
/// Each can hold 10,000 instances and their text.
const MAX_WAITING: usize = 8;

/// The listings of one root, each with its stream's id. The oldest is worked on.
#[derive(Default)]
pub(super) struct Listings(RefCell<VecDeque<(StreamId, PendingListing)>>);

impl Listings {
    /// Returns the reply if it is ready at once. Otherwise a later tick sends it.
    pub(super) fn begin(
        &self,
        filter: &Filter,
        stream: StreamId,
        mut listing: PendingListing,
    ) -> Option<Reply> {
        let mut waiting = self.0.borrow_mut();
        if waiting.len() >= MAX_WAITING {
            return Some(PendingListing::too_many());
        }
        let store = &mut *filter.store.borrow_mut();
        if !filter.holds_requests {
            return Some(listing.finish(&filter.acl, store));
        }
        let reply = listing.step(&filter.acl, store);
        if reply.is_none() {
            waiting.push_back((stream, listing));
            filter.timer.hurry(LISTING_TICK);
        }
        reply
    }

    /// Does one part of the work. Returns whether more is left.
    pub(super) fn tick(&self, filter: &Filter) -> bool {
        let mut waiting = self.0.borrow_mut();
        while let Some((stream, listing)) = waiting.front_mut() {
            // That fails if the client has gone away.
            if filter.host.enter(*stream).is_err() {
                waiting.pop_front();
                continue;
            }
            let reply = listing.step(&filter.acl, &mut filter.store.borrow_mut());
            if let Some(reply) = reply {
                filter.reply(reply, DETAILS_PREFIX);
                waiting.pop_front();
            }
            break;
        }
        !waiting.is_empty()
    }
}
