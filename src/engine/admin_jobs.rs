//! Admin requests that are answered from ticks: those that read a large table a part at a time, so
//! that the worker goes on serving its other requests, and those that wait for the other workers.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::filter::Filter;
use super::{DETAILS_PREFIX, StreamId};
use crate::Micros;
use crate::acl::Reply;
use crate::admin::Pending;

/// The period of ticks while there is a job.
pub(super) const JOB_TICK: Micros = 1_000;
/// A listing can hold 10,000 instances and their text.
const MAX_WAITING: usize = 8;

/// The jobs of one root, each with its stream's id. They take turns.
#[derive(Default)]
pub(super) struct AdminJobs(RefCell<VecDeque<(StreamId, Pending)>>);

impl AdminJobs {
    /// Returns the reply if it is ready at once. Otherwise a later tick sends it.
    pub(super) fn begin(
        &self,
        filter: &Filter,
        stream: StreamId,
        mut job: Pending,
    ) -> Option<Reply> {
        let mut waiting = self.0.borrow_mut();
        if waiting.len() >= MAX_WAITING {
            return Some(Pending::too_many());
        }
        let (admin, store) = (
            filter.routes.admin.as_ref()?,
            &mut *filter.store.borrow_mut(),
        );
        if !filter.holds_requests {
            return Some(job.finish(admin, &filter.acl, store));
        }
        let reply = job.step(admin, &filter.acl, store, filter.host.now().unwrap_or(0));
        if reply.is_none() {
            waiting.push_back((stream, job));
            filter.timer.hurry(JOB_TICK);
        }
        reply
    }

    /// Does one part of one job. Returns whether more is left.
    pub(super) fn tick(&self, filter: &Filter, now: Micros) -> bool {
        let mut waiting = self.0.borrow_mut();
        while let Some((stream, mut job)) = waiting.pop_front() {
            // That fails if the client has gone away.
            if let (Some(admin), Ok(())) = (&filter.routes.admin, filter.host.enter(stream)) {
                let reply = job.step(admin, &filter.acl, &mut filter.store.borrow_mut(), now);
                match reply {
                    Some(reply) => drop(filter.reply(reply, DETAILS_PREFIX)),
                    None => waiting.push_back((stream, job)),
                }
                break;
            }
        }
        !waiting.is_empty()
    }
}
