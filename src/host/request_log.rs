//! Logs a request that a rule acted on: a record in Envoy's log, and fields for its access log.

use std::cell::RefCell;

use super::abi;
use super::kind::Host;
use super::reply::DETAILS_PREFIX;
use super::services::CurrentRequest;
use crate::SECOND;
use crate::acl::{ActionKind, Verdict, WebAcl};
use crate::request::Request;
use crate::store::Store;

/// Samples log records. Each rule has its own quota, so that a flood on one rule does not hide another's rare match.
pub(super) struct RequestLog {
    /// For each of the web ACL's counters: the current second, and the records asked for in it.
    quotas: Vec<(u64, u32)>,
    written: u64,
    dropped: u64,
}

impl RequestLog {
    pub(super) fn new(acl: &WebAcl) -> Self {
        Self {
            quotas: vec![(0, 0); acl.counters.len()],
            written: 0,
            dropped: 0,
        }
    }

    pub(super) fn note(
        &mut self,
        acl: &WebAcl,
        store: &RefCell<Store>,
        request: &Request,
        verdict: &Verdict,
    ) {
        if acl.logging.feeds_access_log {
            let record = |version: &[u8]| acl.log_record(request, verdict, version);
            feed_access_log(acl, &mut store.borrow_mut(), &record);
        }
        if verdict.matches.is_empty() && verdict.action() == ActionKind::Allow {
            return;
        }
        self.write(acl, &mut store.borrow_mut(), request, verdict);
    }

    /// Not inlined, to keep the code for ordinary requests small.
    #[inline(never)]
    fn write(&mut self, acl: &WebAcl, store: &mut Store, request: &Request, verdict: &Verdict) {
        if acl.logging.sets_filter_state {
            set_filter_state(acl, verdict);
        }
        if !self.take_quota(verdict, acl.logging.max_per_second) {
            self.dropped += 1;
            return;
        }
        let record = |version: &[u8]| acl.log_record(request, verdict, version);
        abi::log(acl.logging.level, &make_record(acl, store, &record));
        self.written += 1;
    }

    /// Counts a record against each rule that acted. True if any of them is within its quota.
    fn take_quota(&mut self, verdict: &Verdict, most: u32) -> bool {
        let default = verdict
            .default
            .filter(|_| verdict.action() != ActionKind::Allow);
        let outcomes = verdict
            .matches
            .iter()
            .map(|matched| matched.outcome)
            .chain(default);
        let (now, mut has_room) = (verdict.time / SECOND, false);
        // A tier's own counter comes last, so each tier has a quota too.
        for index in outcomes.filter_map(|outcome| outcome.counters.last()) {
            if let Some((second, taken)) = self.quotas.get_mut(*index) {
                if *second != now {
                    (*second, *taken) = (now, 0);
                }
                has_room |= *taken < most;
                *taken = taken.saturating_add(1);
            }
        }
        has_room
    }

    /// The name of each counter, and its growth since the last call.
    pub(super) fn take_counts<'a>(&mut self) -> [(&'a str, u64); 2] {
        [
            ("ratewall.log.written", std::mem::take(&mut self.written)),
            ("ratewall.log.dropped", std::mem::take(&mut self.dropped)),
        ]
    }
}

/// Makes a record from the request's HTTP version.
type Record<'a> = &'a dyn Fn(&[u8]) -> String;

fn make_record(acl: &WebAcl, store: &mut Store, record: Record) -> String {
    let version = abi::property("request\0protocol").ok().flatten();
    acl.logging.redaction.share_key(store);
    let record = record(&version.unwrap_or_default());
    // What could not be fetched for a record must not void another request's verdict.
    CurrentRequest::take_failure();
    record
}

/// Envoy gets the record's members, each with a comma after it, so that a format can add its own.
#[inline(never)]
pub(super) fn feed_access_log(acl: &WebAcl, store: &mut Store, record: Record) {
    let record = make_record(acl, store, record);
    let members = record
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    if let Some(members) = members.filter(|_| has_filter_state()) {
        abi::set_property("ratewall.access_log", [members, ","].concat());
    }
}

/// For `%RESPONSE_CODE_DETAILS%`, which goes with the reply and so costs no call.
pub(super) fn details(verdict: &Verdict) -> String {
    let [group, slash, rule] = deciding_rule(verdict);
    [
        DETAILS_PREFIX,
        ":",
        verdict.action().name(),
        ":",
        group,
        slash,
        rule,
    ]
    .concat()
}

/// Filter state is Envoy's, and these hosts have nothing like it.
fn has_filter_state() -> bool {
    !matches!(Host::current(), Host::Nginx | Host::TrafficServer)
}

/// `route` is a [`Request::trusted_route`].
#[inline(never)]
pub(super) fn set_client(route: &[std::net::IpAddr]) {
    let route: Vec<_> = route.iter().map(ToString::to_string).collect();
    if let Some(client) = route.first().filter(|_| has_filter_state()) {
        abi::set_property("ratewall.client", client);
        if route.len() > 1 {
            abi::set_property("ratewall.forwarded_for", route.join(","));
        }
    }
}

fn set_filter_state(acl: &WebAcl, verdict: &Verdict) {
    if !has_filter_state() {
        return;
    }
    let [at_action, at_rule, at_labels] = if acl.is_shadow {
        [
            "ratewall.shadow.action",
            "ratewall.shadow.rule",
            "ratewall.shadow.labels",
        ]
    } else {
        ["ratewall.action", "ratewall.rule", "ratewall.labels"]
    };
    let action = match (verdict.action(), verdict.terminating()) {
        (ActionKind::Allow, None) => ActionKind::Count,
        (action, _) => action,
    };
    abi::set_property(at_action, action.name());
    abi::set_property(at_rule, deciding_rule(verdict).concat());
    let labels: Vec<_> = verdict.labels().collect();
    if !labels.is_empty() {
        abi::set_property(at_labels, labels.join(","));
    }
}

/// The pieces of `group/rule`: what ended the evaluation, or if the request was only counted, the last rule to count it.
fn deciding_rule<'v>(verdict: &'v Verdict) -> [&'v str; 3] {
    let is_refused_by_default = verdict.default.is_some() && verdict.action() != ActionKind::Allow;
    let Some(last) = verdict.matches.last().filter(|_| !is_refused_by_default) else {
        return ["", "", Verdict::DEFAULT_ACTION];
    };
    match last.group {
        Some(group) => [&group.name, "/", &last.rule.name],
        None => ["", "", &last.rule.name],
    }
}
