//! The filter's own routes: the paths under `Settings.BasePath`, which it answers itself.
//!
//! They are checked before the rules, so that a client over a limit can still solve its challenge, and
//! is not counted for that. This does not bypass a rule, because none of them reaches the origin.

use crate::Micros;
use crate::acl::{Reply, WebAcl};
use crate::admin::{Admin, Served};
use crate::features::{with_admin, with_tokens};
use crate::request::Request;
use crate::saved_state::Supervisor;
use crate::store::Store;
use crate::token::route_in_header;

const ADMIN: &[u8] = b"admin";

/// One of the filter's own paths, without its base path.
#[derive(Clone, Copy)]
pub(super) enum Route<'r> {
    /// Any client can ask for it.
    Public(&'r [u8]),
    /// See [`crate::saved_state`].
    OfSupervisor(&'r [u8]),
}

/// What serves one root's private routes.
pub(super) struct Routes {
    pub admin: Option<Admin>,
    pub supervisor: Option<Supervisor>,
}

impl Routes {
    pub(super) fn of(acl: &WebAcl) -> Self {
        Self {
            admin: acl.access.admin_key.map(Admin::new),
            supervisor: acl.access.supervisor_key.map(Supervisor::new),
        }
    }

    /// The route to pass to [`Self::serve`], if the filter answers this request itself.
    pub(super) fn find<'r>(&self, acl: &WebAcl, request: &'r Request) -> Option<Route<'r>> {
        let of_supervisor = |supervisor: &Supervisor| with_admin(|| supervisor.route(request))?;
        match self.supervisor.as_ref().and_then(of_supervisor) {
            Some(route) => Some(Route::OfSupervisor(route)),
            None => self.public_route(acl, request).map(Route::Public),
        }
    }

    fn public_route<'r>(&self, acl: &WebAcl, request: &'r Request) -> Option<&'r [u8]> {
        let under_base_path = || {
            let rest = request.path()?.strip_prefix(acl.base_path.as_bytes())?;
            rest.strip_prefix(b"/")
        };
        if acl.tokens.is_some() {
            route_in_header(request).or_else(under_base_path)
        } else if self.public_admin(acl).is_some() {
            // The token routes may belong to another web ACL, later in the filter chain.
            under_base_path().filter(|route| route.starts_with(ADMIN))
        } else {
            // A web ACL with no routes does not pay for reading the path.
            None
        }
    }

    fn public_admin(&self, acl: &WebAcl) -> Option<&Admin> {
        self.admin.as_ref().filter(|_| acl.access.has_admin_routes)
    }

    /// An unknown route gets a 404.
    pub(super) fn serve(
        &self,
        acl: &WebAcl,
        route: Route,
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Served {
        let route = match route {
            Route::Public(route) => route,
            Route::OfSupervisor(route) => {
                let serve = |it: &Supervisor| {
                    with_admin(|| it.serve(route, (acl, self.admin.as_ref()), request, store, now))
                };
                let served = self.supervisor.as_ref().and_then(serve);
                return served.unwrap_or(Served::Done(Reply::new(404)));
            }
        };
        if let (Some(admin), Some(route)) = (self.public_admin(acl), route.strip_prefix(ADMIN))
            && let Some(served) = with_admin(|| admin.serve(route, acl, request, store, now))
        {
            return served;
        }
        let tokens = acl.tokens.as_ref();
        let reply =
            tokens.and_then(|tokens| with_tokens(|| tokens.serve(route, request, store, now))?);
        Served::Done(reply.unwrap_or_else(|| Reply::new(404).header("cache-control", "no-store")))
    }
}
