//! The filter's own routes: the paths under `Settings.BasePath`, which it answers itself.
//!
//! They are checked before the rules, so that a client over a limit can still solve its challenge, and
//! is not counted for that. This does not bypass a rule, because none of them reaches the origin.

use super::{Reply, WebAcl};
use crate::Micros;
use crate::admin::{Admin, Served};
use crate::features::{with_admin, with_tokens};
use crate::request::Request;
use crate::saved_state::Supervisor;
use crate::store::Store;
use crate::token::{HeaderChange, header_changes, route_in_header};

const ADMIN: &[u8] = b"admin";

/// One of the filter's own paths, without its base path.
#[derive(Clone, Copy)]
pub enum Route<'r> {
    /// Any client can ask for it.
    Public(&'r [u8]),
    /// See [`crate::saved_state`].
    OfSupervisor(&'r [u8]),
}

impl WebAcl {
    /// The route to pass to [`Self::serve`], if the filter answers this request itself.
    pub fn route<'r>(&self, request: &'r Request) -> Option<Route<'r>> {
        let of_supervisor = |supervisor: &Supervisor| with_admin(|| supervisor.route(request))?;
        match self.supervisor.as_ref().and_then(of_supervisor) {
            Some(route) => Some(Route::OfSupervisor(route)),
            None => self.public_route(request).map(Route::Public),
        }
    }

    fn public_route<'r>(&self, request: &'r Request) -> Option<&'r [u8]> {
        let under_base_path = || {
            let rest = request.path()?.strip_prefix(self.base_path.as_bytes())?;
            rest.strip_prefix(b"/")
        };
        if self.tokens.is_some() {
            route_in_header(request).or_else(under_base_path)
        } else if self.public_admin().is_some() {
            // The token routes may belong to another web ACL, later in the filter chain.
            under_base_path().filter(|route| route.starts_with(ADMIN))
        } else {
            // A web ACL with no routes does not pay for reading the path.
            None
        }
    }

    fn public_admin(&self) -> Option<&Admin> {
        self.admin.as_ref().filter(|_| self.has_admin_routes)
    }

    /// The changes that make a request which the challenge page has sent again look like the first.
    /// Make them before the request is forwarded.
    pub fn corrections_after_challenge(&self, request: &Request) -> Vec<HeaderChange> {
        let changes = |_| with_tokens(|| header_changes(request));
        self.tokens.as_ref().and_then(changes).unwrap_or_default()
    }

    /// Answers a request for which [`Self::route`] returned `route`. An unknown route gets a 404.
    pub fn serve(&self, route: Route, request: &Request, store: &mut Store, now: Micros) -> Reply {
        match self.begin_serving(route, request, store, now) {
            Served::Done(reply) => reply,
            Served::Later(mut job) => job.finish(self, store),
        }
    }

    /// Like [`Self::serve`], but leaves long work to the caller.
    pub(crate) fn begin_serving(
        &self,
        route: Route,
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Served {
        let route = match route {
            Route::Public(route) => route,
            Route::OfSupervisor(route) => {
                let serve =
                    |it: &Supervisor| with_admin(|| it.serve(route, self, request, store, now));
                let served = self.supervisor.as_ref().and_then(serve);
                return served.unwrap_or(Served::Done(Reply::new(404)));
            }
        };
        if let (Some(admin), Some(route)) = (self.public_admin(), route.strip_prefix(ADMIN))
            && let Some(served) = with_admin(|| admin.serve(route, self, request, store, now))
        {
            return served;
        }
        let tokens = self.tokens.as_ref();
        let reply =
            tokens.and_then(|tokens| with_tokens(|| tokens.serve(route, request, store, now))?);
        Served::Done(reply.unwrap_or_else(|| Reply::new(404).header("cache-control", "no-store")))
    }
}
