//! `/.ratewall/admin/`: the routes for the person on call. `docs/on-call.md` gives them.

mod activity;
mod address_bans;
mod ban;
mod by_id;
mod event;
mod guesses;
mod instance_key;
mod job;
mod listing;
mod refusals;
mod release;
mod usage;

use std::cell::{Cell, RefCell};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::acl::{Outcome, Reply, Rule, RuleKind, Verdict, WebAcl};
use crate::rate::RateStatement;
use crate::request::bearer::AdminKey;
use crate::request::form::percent_decode;
use crate::request::{Request, query};
use crate::store::{Store, Unavailable};
use crate::{Micros, json_line};
use activity::Activity;
pub use address_bans::MAX_RANGES_IN_CALL;
pub use by_id::id_among;
pub(crate) use job::Pending;
use listing::Format;
use refusals::Refusals;

/// What comes of a request for one of the filter's own routes.
pub(crate) enum Served {
    Done(Reply),
    Later(Pending),
}

impl From<String> for Served {
    fn from(json: String) -> Self {
        Self::Done(reply(Ok(json)))
    }
}

/// In every answer, so that a client can tell it from the origin's.
const VERSION: (&str, &str) = ("ratewall-admin-version", "1");

pub(crate) struct Admin {
    /// `None` if the proxy's environment lacks the key. No request is admitted then.
    key: Option<AdminKey>,
    denied: Cell<u64>,
    released: Cell<u64>,
    banned: Cell<u64>,
    activity: RefCell<Activity>,
    refusals: RefCell<Refusals>,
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
    pub(crate) fn new(key: Option<AdminKey>) -> Self {
        Self {
            key,
            denied: Cell::new(0),
            released: Cell::new(0),
            banned: Cell::new(0),
            activity: RefCell::default(),
            refusals: RefCell::default(),
        }
    }

    /// Notes a request for `top` and `why`. One that took the shortcut has no verdict.
    pub(crate) fn note(&self, request: &Request, verdict: Option<&Verdict>) {
        if self.key.is_some() {
            self.activity.borrow_mut().note(request, verdict);
            if let Some(verdict) = verdict {
                self.refusals.borrow_mut().note(request, verdict);
            }
        }
    }

    /// The host has counted any failure, and only figures for an operator are lost.
    pub(crate) fn tick(&self, acl: &WebAcl, store: &mut Store, now: Micros) {
        let _ = self.activity.borrow_mut().tick(acl, store, now);
        let _ = self.refusals.borrow_mut().flush(self, acl, store);
    }

    /// Call it before the root is deleted.
    pub(crate) fn leave(&self, acl: &WebAcl, store: &mut Store, now: Micros) {
        let _ = self.activity.borrow_mut().leave(acl, store, now);
        let _ = self.refusals.borrow_mut().flush(self, acl, store);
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
        let served = match (request.method().unwrap_or_default(), route) {
            (b"GET", b"" | b"/" | b"/rules") => Ok(call.rules().into()),
            (b"GET", b"/event") => call.events().map(Served::from),
            (b"POST", b"/event") => call.override_events().map(Served::from),
            (_, b"/event") => return only("GET, POST"),
            (b"GET", b"/managed-keys") => call.list(Format::ManagedKeys),
            (b"GET", b"/instances") => call.list(Format::Instances),
            (b"DELETE", b"/instances") => call.release(),
            (_, b"/instances") => return only("GET, DELETE"),
            (b"POST", b"/bans") => call.ban(),
            (_, b"/bans") => return only("POST"),
            (b"GET", b"/address-bans") => call.address_bans().map(Served::from),
            (b"POST", b"/address-bans") => call.ban_addresses().map(Served::from),
            (b"DELETE", b"/address-bans") => call.unban_addresses().map(Served::from),
            (_, b"/address-bans") => return only("GET, POST, DELETE"),
            (b"GET", b"/top") => call.top(),
            (b"GET", b"/usage") => call.usage().map(Served::from),
            (b"GET", b"/totals") => call.totals().map(Served::from),
            (b"GET", b"/refusals") => call.refusals(),
            (
                _,
                b"" | b"/" | b"/rules" | b"/managed-keys" | b"/top" | b"/usage" | b"/totals"
                | b"/refusals",
            ) => return only("GET"),
            _ => Err(Failure(
                404,
                "the routes are rules, managed-keys, instances, bans, address-bans, top, usage, totals, refusals and event",
            )),
        };
        served.unwrap_or_else(|failure| Served::Done(reply(Err(failure))))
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

    fn number(&self, name: &str) -> Option<u64> {
        str::from_utf8(&self.parameter(name)?).ok()?.parse().ok()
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

impl RateRule<'_> {
    /// Its position in [`rate_rules`], by which a job finds it again.
    fn position(&self, acl: &WebAcl) -> usize {
        rate_rules(acl)
            .take_while(|other| !std::ptr::eq(other.statement, self.statement))
            .count()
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
