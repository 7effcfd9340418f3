//! Admin requests that are answered in short steps.

use super::{Admin, Failure, RateRule, Served, rate_rules, reply};
use crate::Micros;
use crate::acl::{Reply, WebAcl};
use crate::store::Store;

/// What one step of a job works with.
pub(super) struct Step<'a> {
    pub admin: &'a Admin,
    pub acl: &'a WebAcl,
    pub store: &'a mut Store,
    /// `None` in a host that cannot hold a request, where no time passes between steps.
    pub now: Option<Micros>,
}

pub(super) trait Job {
    /// Does a bounded part of the work. Returns the answer once it is complete.
    fn step(&mut self, step: Step) -> Result<Option<String>, Failure>;
}

/// A job that has steps left.
pub(crate) struct Pending(Box<dyn Job>);

pub(super) fn later(job: impl Job + 'static) -> Served {
    Served::Later(Pending(Box::new(job)))
}

impl<'a> Step<'a> {
    pub(super) fn rule(&self, position: usize) -> Result<RateRule<'a>, Failure> {
        rate_rules(self.acl)
            .nth(position)
            .ok_or(Failure(404, "the web ACL has no such rate rule"))
    }
}

impl Pending {
    /// The reply to a request that would make one more job wait.
    pub(crate) fn too_many() -> Reply {
        reply(Err(Failure(
            503,
            "too many listings are being made; try again",
        )))
    }

    /// Does all that is left.
    pub(crate) fn finish(&mut self, admin: &Admin, acl: &WebAcl, store: &mut Store) -> Reply {
        loop {
            if let Some(reply) = self.step_at(admin, acl, store, None) {
                return reply;
            }
        }
    }

    /// Returns the reply once it is complete.
    pub(crate) fn step(
        &mut self,
        admin: &Admin,
        acl: &WebAcl,
        store: &mut Store,
        now: Micros,
    ) -> Option<Reply> {
        self.step_at(admin, acl, store, Some(now))
    }

    fn step_at(
        &mut self,
        admin: &Admin,
        acl: &WebAcl,
        store: &mut Store,
        now: Option<Micros>,
    ) -> Option<Reply> {
        self.0
            .step(Step {
                admin,
                acl,
                store,
                now,
            })
            .transpose()
            .map(reply)
    }
}
