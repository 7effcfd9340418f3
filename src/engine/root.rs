//! One configuration in one of the proxy's threads, as its host sees it.

use std::cell::Cell;
use std::rc::Rc;

use super::admin_jobs::JOB_TICK;
use super::filter::Filter;
use super::relay::RelayCalls;
use super::waits::Waits;
use super::{Abilities, Configuration, Host, MetricKind, Stream, StreamId};
use crate::Micros;
use crate::features::{with_admin, with_fleet, with_responses};
use crate::request::Headers;
use crate::store::{TICK, Unavailable};

/// Dropping it writes its unreported counts to shared data.
pub struct Root {
    pub(super) filter: Rc<Filter>,
    waits: Rc<Waits>,
    relay_calls: RelayCalls,
    /// When the periodic work last ran, if ticks have been faster than that needs since then.
    hurried_since: Cell<Option<Micros>>,
}

impl Root {
    /// Asks the host for ticks. It writes nothing shared, since a host may make a root only to try the rules.
    pub fn new(host: &'static dyn Host, abilities: Abilities, rules: Configuration) -> Self {
        Self {
            filter: Rc::new(Filter::new(host, abilities, rules)),
            waits: Rc::new(Waits::new(abilities.shows_body_early)),
            relay_calls: RelayCalls::default(),
            hurried_since: Cell::new(None),
        }
    }

    /// The state of a new request.
    pub fn stream(&self, id: StreamId) -> Stream {
        Stream::new(id, self.filter.clone(), self.waits.clone())
    }

    /// Both kinds of tick, for a host that has one timer. It leaves the host in some request's context.
    pub fn tick(&self) {
        let Ok(now) = self.filter.host.now() else {
            return;
        };
        let hurried_since = self.hurried_since.get();
        let hurried_since = hurried_since.filter(|last| now.abs_diff(*last) < TICK);
        if hurried_since.is_none() && !self.tick_counts(now) {
            return;
        }
        self.tick_requests(now);
        let is_hurried = self.tick_period() < TICK;
        self.hurried_since
            .set(is_hurried.then(|| hurried_since.unwrap_or(now)));
    }

    /// The work that is due every [`TICK`], which touches no request. It does nothing, and returns
    /// false, while saved state is still to be restored.
    pub fn tick_counts(&self, now: Micros) -> bool {
        if self.filter.awaits_state() {
            return false;
        }
        self.filter.tick(now);
        with_fleet(|| self.relay_calls.make_if_due(&self.filter, now));
        true
    }

    /// Goes on with the requests that wait. It must run on their thread, every [`Root::tick_period`].
    pub fn tick_requests(&self, now: Micros) {
        let filter = &*self.filter;
        let has_jobs = with_admin(|| filter.jobs.tick(filter, now)) == Some(true);
        let period = with_responses(|| self.waits.tick(filter, now)).unwrap_or(TICK);
        let period = if has_jobs { JOB_TICK } else { period };
        filter.timer.set(period);
    }

    /// What was last given to [`Host::set_tick_period`].
    pub fn tick_period(&self) -> Micros {
        self.filter.timer.period()
    }

    /// Takes the response to a [`Host::call`], unless another root has made that call. A call that
    /// failed has no headers. `body` is asked only for a body of an acceptable `size`.
    pub fn on_call_response(
        &self,
        token: u64,
        headers: Option<&Headers>,
        size: usize,
        body: &dyn Fn() -> Result<Vec<u8>, Unavailable>,
    ) {
        self.relay_calls
            .on_response(&self.filter, token, headers, size, body);
    }

    /// Every public metric that this root will report, for a host that must define them in advance.
    /// Call it before the first request.
    pub fn metric_names(&self) -> Vec<(MetricKind, String)> {
        self.filter.metric_names()
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        if let Ok(now) = self.filter.host.now() {
            self.filter.leave(now);
        }
    }
}
