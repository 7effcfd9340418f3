//! Logs a request that a rule acted on: a record in Envoy's log, and fields for its access log.

use std::cell::RefCell;

use super::{DETAILS_PREFIX, Host};
use crate::SECOND;
use crate::acl::{ActionKind, Verdict, WebAcl};
use crate::request::Request;
use crate::store::Store;

/// Samples log records. Each rule has its own quota, so that a flood on one rule does not hide another's rare match.
pub(super) struct RequestLog {
    host: &'static dyn Host,
    /// For each of the web ACL's counters: the current second, and the records asked for in it.
    quotas: Vec<(u64, u32)>,
    written: u64,
    dropped: u64,
}

impl RequestLog {
    pub(super) fn new(host: &'static dyn Host, acl: &WebAcl) -> Self {
        Self {
            host,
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
            feed_access_log(self.host, acl, &mut store.borrow_mut(), &record);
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
            set_filter_state(self.host, acl, verdict);
        }
        if !self.take_quota(verdict, acl.logging.max_per_second) {
            self.dropped += 1;
            return;
        }
        let record = |version: &[u8]| acl.log_record(request, verdict, version);
        let record = make_record(self.host, acl, store, &record);
        self.host.log(acl.logging.level, &record);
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

fn make_record(host: &dyn Host, acl: &WebAcl, store: &mut Store, record: Record) -> String {
    let version = host.protocol();
    acl.logging.redaction.share_key(store);
    let record = record(&version.unwrap_or_default());
    // What could not be fetched for a record must not void another request's verdict.
    host.take_fetch_failure();
    record
}

/// Envoy gets the record's members, each with a comma after it, so that a format can add its own.
#[inline(never)]
pub(super) fn feed_access_log(host: &dyn Host, acl: &WebAcl, store: &mut Store, record: Record) {
    let record = make_record(host, acl, store, record);
    let members = record
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    if let Some(members) = members {
        host.set_filter_state("ratewall.access_log", [members, ","].concat().as_bytes());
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

/// `route` is a [`Request::trusted_route`].
#[inline(never)]
pub(super) fn set_client(host: &dyn Host, route: &[std::net::IpAddr]) {
    let route: Vec<_> = route.iter().map(ToString::to_string).collect();
    if let Some(client) = route.first() {
        host.set_filter_state("ratewall.client", client.as_bytes());
        if route.len() > 1 {
            host.set_filter_state("ratewall.forwarded_for", route.join(",").as_bytes());
        }
    }
}

fn set_filter_state(host: &dyn Host, acl: &WebAcl, verdict: &Verdict) {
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
    host.set_filter_state(at_action, action.name().as_bytes());
    host.set_filter_state(at_rule, deciding_rule(verdict).concat().as_bytes());
    let labels: Vec<_> = verdict.labels().collect();
    if !labels.is_empty() {
        host.set_filter_state(at_labels, labels.join(",").as_bytes());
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
