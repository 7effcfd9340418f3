//! A shortcut for the commonest request: one that matches no rule, and that only rules by address count.
//!
//! A proxy runs so much other code between two requests that the filter's has left the processor's
//! caches each time. So a request costs in proportion to the amount of code that it runs, and this
//! runs half of what [`WebAcl::evaluate`] does. It either has the same effect as that, or none.

use super::action::Action;
use super::{Rule, RuleKind, WebAcl};
use crate::Micros;
use crate::rate::RateStatement;
use crate::rate::key::InstanceKey;
use crate::rate::part::KeyPart;
use crate::request::{NeedsBody, Request};
use crate::statement::inspection::Inspector;
use crate::statement::label::Labels;
use crate::statement::{Statement, Subject};
use crate::store::{Ledger, Store};

/// A request that is in the scope of more rules than this takes the full evaluation.
const MAX_COUNTS: usize = 8;

/// The rules of a web ACL, as [`WebAcl::take_shortcut`] needs them.
pub(crate) struct Shortcut {
    /// For each rule, whether it only adds a request to the count of its address.
    counts_by_address: Vec<bool>,
    ipv6_prefix_length: u8,
}

impl Shortcut {
    /// `None` if no request could take the shortcut, or if finding out would repeat much of an evaluation.
    pub(crate) fn of(acl: &WebAcl) -> Option<Self> {
        let mut statements = acl.rate_statements().filter(|rate| counts_by_address(rate));
        let ipv6_prefix_length = statements.next()?.reader.ipv6_prefix_length;
        let is_plain = |rule: &Rule| {
            matches!(&rule.kind, RuleKind::Rate(rate, _)
                if counts_by_address(rate) && rate.reader.ipv6_prefix_length == ipv6_prefix_length)
        };
        let suits = |(rule, prefilter): (&Rule, &Option<_>)| {
            let is_quickly_ruled_out = match &rule.kind {
                RuleKind::Rate(rate, _) => rate.scope.is_some(),
                RuleKind::Match(Statement::Address(_), _) => true,
                _ => prefilter.is_some(),
            };
            rule.geo_labels.is_empty() && (is_plain(rule) || is_quickly_ruled_out)
        };
        let only_allows =
            matches!(&acl.default.action, Action::Allow(headers) if headers.is_empty());
        let is_possible = only_allows && acl.rules.iter().zip(&acl.prefilters).all(suits);
        is_possible.then(|| Self {
            counts_by_address: acl.rules.iter().map(is_plain).collect(),
            ipv6_prefix_length,
        })
    }
}

fn counts_by_address(rate: &RateStatement) -> bool {
    matches!(rate.parts[..], [KeyPart::Address])
        && rate.distinct.is_none()
        && rate.options.is_none()
        && rate
            .quota
            .as_ref()
            .is_none_or(|quota| quota.only_on_refusals)
}

impl WebAcl {
    /// True if the request has been counted, and is allowed by the default action with no rule matching.
    /// Otherwise nothing has been counted. The counts are added to `ledger`, which must be empty.
    pub(crate) fn take_shortcut(
        &self,
        shortcut: &Shortcut,
        request: &Request,
        store: &mut Store,
        ledger: Option<&mut Ledger>,
        now: Micros,
    ) -> bool {
        if self
            .cors
            .as_ref()
            .is_some_and(|cors| cors.is_preflight(request))
        {
            return false;
        }
        if self.address_ban_on(request, store, now).is_some() {
            return false;
        }
        let inspector = Inspector::new(&self.inspections, request);
        let (mut policies, mut found) = ([None; MAX_COUNTS], 0);
        let rules = self.rules.iter().zip(&self.prefilters);
        for ((rule, prefilter), counts) in rules.zip(&shortcut.counts_by_address) {
            if prefilter
                .as_ref()
                .is_some_and(|prefilter| prefilter.rules_out(&inspector))
            {
                continue;
            }
            match (
                applies(rule, &inspector),
                &rule.kind,
                policies.get_mut(found),
            ) {
                (Ok(false), ..) => {}
                (Ok(true), RuleKind::Rate(rate, _), Some(free)) if *counts => {
                    *free = Some(&rate.policy);
                    found += 1;
                }
                _ => return false,
            }
        }
        found == 0
            || request.client().is_some_and(|client| {
                let key = InstanceKey::address(client, shortcut.ipv6_prefix_length);
                let policies = policies.iter().map_while(|policy| *policy);
                store.count_within_limits(policies, key.as_bytes(), ledger, now)
            })
    }
}

/// Whether the rule matches the request, or has it in scope. No earlier rule has matched, so there are no labels.
fn applies(rule: &Rule, inspector: &Inspector) -> Result<bool, NeedsBody> {
    let statement = match &rule.kind {
        RuleKind::Match(statement, _) => Some(statement),
        RuleKind::Rate(rate, _) => rate.scope.as_ref(),
        RuleKind::Group(group) => group.scope.as_ref(),
        RuleKind::Bot(_) => None,
    };
    statement.map_or(Ok(true), |statement| {
        let labels = &Labels::default();
        statement.matches(Subject { inspector, labels })
    })
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::SECOND;
    use crate::acl::{Decision, OnBody};
    use crate::config::{self, Environment};
    use crate::request::Headers;
    use crate::store::InMemory;

    /// The statement and the action of rules of every kind that the shortcut must tell apart.
    fn kinds_of_rule() -> Vec<(Value, &'static str)> {
        let path = |prefix: &str| {
            json!({ "ByteMatchStatement": {
                "FieldToMatch": { "UriPath": {} }, "PositionalConstraint": "STARTS_WITH", "SearchString": prefix,
                "TextTransformations": [{ "Priority": 0, "Type": "LOWERCASE" }],
            } })
        };
        let rate = |limit: u64, member: &str, value: Value| {
            let mut statement = json!({ "Limit": limit, "AggregateKeyType": "IP" });
            statement[member] = value;
            json!({ "RateBasedStatement": statement })
        };
        let mut constant = rate(6, "ScopeDownStatement", path("/b/"));
        constant["RateBasedStatement"]["AggregateKeyType"] = json!("CONSTANT");
        vec![
            (rate(12, "EvaluationWindowSec", json!(60)), "Block"),
            (rate(3, "ScopeDownStatement", path("/a/")), "Block"),
            (rate(2, "ScopeDownStatement", path("/b/")), "Count"),
            (rate(9, "CountRefused", json!(false)), "Block"),
            (constant, "Block"),
            (path("/a/a"), "Allow"),
            (path("/b/b"), "Count"),
        ]
    }

    fn web_acl(rules: Vec<(Value, &str)>) -> WebAcl {
        let rule = |(number, (statement, action)): (usize, (Value, &str))| json!({ "Name": format!("rule{number}"), "Priority": number, "Statement": statement, "Action": { action: {} } });
        let rules = Vec::from_iter(rules.into_iter().enumerate().map(rule));
        let settings = json!({ "Cors": { "AllowOrigins": ["*"] } });
        let text = json!({ "Rules": rules, "Settings": settings }).to_string();
        config::load(text.as_bytes(), Environment::default())
            .unwrap()
            .acl
    }

    fn request(acl: &WebAcl, client: u8, path: &str, is_preflight: bool) -> Request {
        let headers = Headers::new(&[
            (":method", if is_preflight { "OPTIONS" } else { "GET" }),
            (":path", path),
            ("origin", "https://example.com"),
            ("access-control-request-method", "GET"),
        ]);
        Request::new(
            acl.sources.clone(),
            headers,
            Some(([192, 0, 2, client], 1).into()),
        )
    }

    fn store() -> Store {
        Store::new(Rc::new(InMemory::default()), 100)
    }

    #[test]
    fn a_client_takes_it_until_the_request_that_passes_a_limit() {
        let (acl, mut store) = (web_acl(kinds_of_rule()[..2].to_vec()), store());
        let (shortcut, request) = (Shortcut::of(&acl).unwrap(), request(&acl, 1, "/A/", false));
        let taken =
            [(); 4].map(|()| acl.take_shortcut(&shortcut, &request, &mut store, None, SECOND));
        assert_eq!(taken, [true, true, true, false]);
    }

    proptest! {
        #![proptest_config(crate::arbitrary::seeded(300))]
        #[test]
        fn every_request_is_decided_and_counted_as_without_it(
            rules in prop::collection::vec(prop::sample::select(kinds_of_rule()), 1..11),
            requests in prop::collection::vec((0..3_u8, "/[abAc]/[abc]", prop::bool::weighted(0.1)), 1..80),
        ) {
            let (acl, mut with, mut without) = (web_acl(rules), store(), store());
            let shortcut = Shortcut::of(&acl);
            for (second, (client, path, is_preflight)) in (1000..).zip(requests) {
                let (request, now) = (request(&acl, client, &path, is_preflight), second * SECOND);
                let evaluate = |store: &mut Store, ledger: &mut Ledger| {
                    let verdict = acl.evaluate(&request, (store, ledger), now, OnBody::Stop);
                    let matched = Vec::from_iter(verdict.matches.iter().map(|matched| &matched.rule.name));
                    (matched, matches!(verdict.decision, Decision::Forward(_)))
                };
                let [mut ledger, mut expected_ledger] = [(); 2].map(|()| Ledger::default());
                let is_taken = shortcut.as_ref().is_some_and(|shortcut| {
                    acl.take_shortcut(shortcut, &request, &mut with, Some(&mut ledger), now)
                });
                let result = if is_taken { (Vec::new(), true) } else { evaluate(&mut with, &mut ledger) };
                prop_assert_eq!(result, evaluate(&mut without, &mut expected_ledger));
                let [counts, expected_counts] = [ledger, expected_ledger].map(|ledger| {
                    let mut bytes = Vec::new();
                    ledger.write_for_next_pass(&mut bytes);
                    bytes
                });
                prop_assert_eq!(counts, expected_counts);
            }
        }
    }
}
