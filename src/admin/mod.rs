//! `/.ratewall/admin/`: routes that list, ban and release instances. `docs/operating.md` gives the routes.

mod ban;
mod event;
mod guesses;
mod instance_key;
mod key;
mod listing;
mod release;

use std::cell::Cell;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::acl::{Outcome, Reply, Rule, RuleKind, WebAcl};
use crate::rate::RateStatement;
use crate::request::form::percent_decode;
use crate::request::{Request, query};
use crate::store::{Store, Unavailable};
use crate::{Micros, json_line};
pub(crate) use key::AdminKey;
use listing::Format;
pub(crate) use listing::PendingListing;

/// What comes of a request for one of the filter's own routes.
pub(crate) enum Served {
    Done(Reply),
    Listing(Box<PendingListing>),
}

/// In every answer, so that a client can tell it from the origin's.
const VERSION: (&str, &str) = ("ratewall-admin-version", "1");

pub(crate) struct Admin {
    /// `None` if the proxy's environment lacks the key. No request is admitted then.
    key: Option<AdminKey>,
    denied: Cell<u64>,
    released: Cell<u64>,
    banned: Cell<u64>,
}

/// A rate rule, wherever it is in the web ACL.
struct RateRule<'a> {
    name: &'a str,
    /// The name of the rule that refers to its group.
    group: Option<&'a str>,
    only_counts: bool,
    statement: &'a RateStatement,
    outcomes: &'a [Outcome],
}

/// A request that has presented the admin key.
struct Call<'a> {
    admin: &'a Admin,
    acl: &'a WebAcl,
    request: &'a Request,
    store: &'a mut Store,
    now: Micros,
}

/// An HTTP status, and the message for the operator.
struct Failure(u16, &'static str);

impl From<Unavailable> for Failure {
    fn from(_: Unavailable) -> Self {
        Self(
            503,
            "the proxy's shared data could not be reached; try again",
        )
    }
}

impl Admin {
    pub(crate) fn new(key: Option<&str>) -> Self {
        Self {
            key: key.map(AdminKey::new),
            denied: Cell::new(0),
            released: Cell::new(0),
            banned: Cell::new(0),
        }
    }

    /// The name of each counter, and its growth since the last call.
    pub(crate) fn take_counts<'a>(&self) -> [(&'a str, u64); 3] {
        [
            ("ratewall.admin.banned", self.banned.take()),
            ("ratewall.admin.denied", self.denied.take()),
            ("ratewall.admin.released", self.released.take()),
        ]
    }

    /// `route` is the path after `/.ratewall/admin`.
    pub(crate) fn serve(
        &self,
        route: &[u8],
        acl: &WebAcl,
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Served {
        let Some(key) = &self.key else {
            let why = "the proxy's environment lacks the admin key; its log says more";
            return Served::Done(reply(Err(Failure(503, why))));
        };
        let is_right = key.is_in(request);
        if let Some(seconds) = guesses::seconds_to_wait(request, is_right, store, now) {
            self.denied.update(|count| count + 1);
            let failure = Failure(
                429,
                "too many wrong keys have come from this address; wait a minute",
            );
            return Served::Done(reply(Err(failure)).header("retry-after", seconds.to_string()));
        }
        if !is_right {
            self.denied.update(|count| count + 1);
            let failure = Failure(401, "send the admin key as Authorization: Bearer KEY");
            return Served::Done(reply(Err(failure)).header("www-authenticate", "Bearer"));
        }
        self.answer(route, acl, request, store, now)
    }

    /// Like [`Admin::serve`], for a request that has been admitted.
    pub(crate) fn answer(
        &self,
        route: &[u8],
        acl: &WebAcl,
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Served {
        let mut call = Call {
            admin: self,
            acl,
            request,
            store,
            now,
        };
        let only = |methods| {
            let failure = Failure(405, "this route does not take that method");
            Served::Done(reply(Err(failure)).header("allow", methods))
        };
        Served::Done(reply(match (request.method().unwrap_or_default(), route) {
            (b"GET", b"" | b"/" | b"/rules") => Ok(call.rules()),
            (b"GET", b"/event") => call.events(),
            (b"POST", b"/event") => call.override_events(),
            (_, b"/event") => return only("GET, POST"),
            (b"GET", b"/managed-keys") => return call.begin_listing(Format::ManagedKeys),
            (b"GET", b"/instances") => return call.begin_listing(Format::Instances),
            (b"DELETE", b"/instances") => call.release(),
            (b"POST", b"/bans") => call.ban(),
            (_, b"/bans") => return only("POST"),
            (_, b"/instances") => return only("GET, DELETE"),
            (_, b"" | b"/" | b"/rules" | b"/managed-keys") => return only("GET"),
            _ => Err(Failure(
                404,
                "the routes are rules, managed-keys, instances, bans and event",
            )),
        }))
    }

    /// Names an instance in a URL or a ticket. It is keyed, since a key can hold a password.
    fn instance_id(&self, rule: &RateRule, key: &[u8]) -> String {
        let policy = rule.statement.policy.id.to_le_bytes();
        let digest = Sha256::digest([&self.key.unwrap_or_default().0[..], &policy, key].concat());
        digest
            .iter()
            .take(8)
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }
}

fn reply(answer: Result<String, Failure>) -> Reply {
    let (status, json) = match answer {
        Ok(json) => (200, json),
        Err(Failure(status, why)) => (status, json_line::to_string(&json!({ "Message": why }))),
    };
    Reply::new(status)
        .header(VERSION.0, VERSION.1)
        .header("cache-control", "no-store")
        .header("x-content-type-options", "nosniff")
        .body("application/json", json + "\n")
}

impl<'a> Call<'a> {
    fn parameter(&self, name: &str) -> Option<Vec<u8>> {
        let mut values = query::values(self.request.query(), name.as_bytes());
        values.next().map(percent_decode)
    }

    fn rules(&self) -> String {
        let rules: Vec<Value> = rate_rules(self.acl).map(|rule| rule.describe()).collect();
        let (name, shadow) = (&self.acl.name, self.acl.is_shadow);
        json_line::to_string(&json!({ "Name": name, "Shadow": shadow, "Rules": rules }))
    }

    /// Without `group`, a name means the web ACL's own rule, or else the only one so named in a group.
    fn rule(&self) -> Result<RateRule<'a>, Failure> {
        let name = self.parameter("rule");
        let name = name.ok_or(Failure(400, "name a rate rule with ?rule=NAME"))?;
        let group = self.parameter("group");
        let named = rate_rules(self.acl).filter(|rule| rule.name.as_bytes() == name);
        let (mut exact, mut others): (Vec<_>, Vec<_>) =
            named.partition(|rule| rule.group.map(str::as_bytes) == group.as_deref());
        if exact.is_empty() && group.is_none() && others.len() > 1 {
            let why = "several rule groups have a rule of that name; name the rule that refers to the group too";
            return Err(Failure(400, why));
        }
        let found = exact.pop().or(others.pop().filter(|_| group.is_none()));
        found.ok_or(Failure(404, "the web ACL has no such rate rule"))
    }
}

fn rate_rules(acl: &WebAcl) -> impl Iterator<Item = RateRule<'_>> {
    acl.rules.iter().flat_map(|rule| {
        let (members, group, only_counts) = match &rule.kind {
            RuleKind::Group(group) => (&group.rules[..], Some(&*rule.name), group.only_counts),
            _ => (std::slice::from_ref(rule), None, false),
        };
        members
            .iter()
            .filter_map(move |Rule { name, kind, .. }| match kind {
                RuleKind::Rate(statement, outcomes) => Some(RateRule {
                    name,
                    group,
                    only_counts,
                    statement,
                    outcomes,
                }),
                _ => None,
            })
    })
}
