//! What a client asks of a rate rule, whatever the rule's limits are.
//!
//! A rule's own count often stops at its limit: refused requests are no failures, a ban counts nothing, and only
//! so many distinct values are kept. So such a rule is run a second time, in another store, where it refuses nobody.

use crate::acl::{ActionKind, Rule, RuleKind, Traffic, Verdict, WebAcl};
use crate::rate::options::{MAX_LIMIT, RequestTerms};
use crate::rate::{Counted, Ending, RateStatement};
use std::rc::Rc;

use crate::request::Request;
use crate::request::basic::BasicAttempt;
use crate::request::credentials::Credentials;
use crate::statement::Subject;
use crate::statement::inspection::Inspector;
use crate::store::{Ledger, Store, Threshold, TierEffects, Timing};

/// Up to this many, distinct values are counted exactly.
pub const EXACT_DISTINCT_VALUES: u64 = 4000;

/// One instance after one request, had its rule refused nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// Its count in the window, once the request has been answered.
    pub count: u64,
    /// The lowest limit that would have let the request through. A request is judged before its answer is known,
    /// so this can differ from `count`. For a request with a limit of its own, it is 0 or the highest number.
    pub needed_limit: u64,
}

/// A rule's second run.
struct Rerun<'a> {
    /// Its place among the verdict's instances.
    position: usize,
    statement: &'a RateStatement,
    /// With limits that no count passes.
    terms: RequestTerms,
    /// From `LimitOverrides` or `LimitHeader`.
    own_limit: Option<u64>,
}

impl WebAcl {
    /// One for each of [`Verdict::instances`]. `store` must serve for nothing else, and `ending` is how the
    /// request ended or would have, had it been forwarded.
    pub fn demands(
        &self,
        request: &Request,
        verdict: &Verdict,
        ending: Ending,
        store: &mut Store,
    ) -> Vec<Demand> {
        let inspector = std::cell::LazyCell::new(|| Inspector::new(&self.inspections, request));
        let subject = || Subject {
            inspector: &inspector,
            labels: &verdict.labels,
        };
        let (mut demands, mut reruns) = (Vec::with_capacity(verdict.instances.len()), Vec::new());
        for (position, (rule, instance)) in verdict.instances.iter().enumerate() {
            let count = instance.as_ref().map_or(0, |it| it.standing.count);
            demands.push(Demand {
                count,
                needed_limit: count,
            });
            reruns.extend(
                instance
                    .as_ref()
                    .and_then(|_| Rerun::of(position, rule, subject)),
            );
        }
        if reruns.is_empty() {
            return demands;
        }
        let (mut ledger, now) = (Ledger::default(), verdict.time);
        ledger.is_preflight = self
            .cors
            .as_ref()
            .is_some_and(|it| it.is_preflight(request));
        let counted = store.count(now, &mut ledger, |counting| {
            Vec::from_iter(reruns.iter().map(|it| {
                (it.statement).count_on_terms(
                    subject(),
                    counting,
                    Some(&it.terms),
                    TierEffects::default(),
                )
            }))
        });
        let instances = reruns
            .iter()
            .zip(counted)
            .filter_map(|(rerun, counted)| match counted {
                Ok(Counted::In(instance)) => Some((rerun, instance)),
                _ => None,
            });
        let instances: Vec<_> = instances.collect();
        let mut awaited = std::mem::take(&mut ledger.awaited);
        // For each instance whose count waits for the answer, that count and its hang-ups.
        let mut stored = |store: &mut Store| {
            store.count(now, &mut ledger, |counting| {
                Vec::from_iter(instances.iter().map(|(rerun, instance)| {
                    let key = instance.key.as_bytes();
                    rerun.awaits_answer().then(|| {
                        counting
                            .stored_counts(&rerun.terms.policy, key)
                            .unwrap_or_default()
                    })
                }))
            })
        };
        let before = stored(store);
        if !awaited.is_empty() {
            let (credentials, basic) = (
                Credentials::of(request),
                BasicAttempt::of(request).map(Rc::new),
            );
            for awaited in &mut awaited {
                (awaited.credentials, awaited.basic) = (credentials, basic.clone());
            }
            // Only a refusal by the rule itself is undone.
            let refusing = verdict.terminating().and_then(|it| match &it.rule.kind {
                RuleKind::Rate(statement, _) => Some(statement.policy.id),
                _ => None,
            });
            let is_allowed = verdict.action() == ActionKind::Allow;
            let (forwarded, withdrawn): (Vec<_>, Vec<_>) =
                (awaited.into_iter()).partition(|it| is_allowed || Some(it.rule_id) == refusing);
            self.settle(store, forwarded, (ending, Traffic::Supposed), now);
            self.settle(
                store,
                withdrawn,
                (Ending::Withdrawn, Traffic::Supposed),
                now,
            );
        }
        let after = stored(store);
        for ((rerun, instance), (before, after)) in instances.iter().zip(before.iter().zip(after)) {
            let judged = instance.standing.count;
            let needed = before.map_or(judged, |(_, hang_ups)| judged.max(hang_ups + 1));
            if let Some(demand) = demands.get_mut(rerun.position) {
                demand.count = after.map_or(judged, |(count, _)| count);
                demand.needed_limit = match rerun.own_limit {
                    Some(limit) if needed > limit => u64::MAX,
                    Some(_) => 0,
                    None => needed,
                };
            }
        }
        demands
    }
}

impl<'a> Rerun<'a> {
    /// `None` for a rule whose own count goes on past its limits.
    fn of<'s, 'r: 's>(
        position: usize,
        rule: &'a Rule,
        subject: impl Fn() -> Subject<'s, 'r>,
    ) -> Option<Self> {
        let RuleKind::Rate(statement, _) = &rule.kind else {
            return None;
        };
        let policy = &statement.policy;
        let has_ban = policy.thresholds.iter().any(|it| it.ban_seconds.is_some());
        let mut terms = match &statement.options {
            Some(options) => options.terms(policy, subject()).ok()?,
            None if has_ban || statement.distinct.is_some() => RequestTerms {
                policy: policy.clone(),
                cost: 1,
                is_cost_unreadable: false,
            },
            None => return None,
        };
        let own_limit =
            (terms.policy.thresholds != policy.thresholds).then(|| terms.policy.lowest());
        let limits = match statement.distinct {
            Some(_) => &[
                EXACT_DISTINCT_VALUES,
                policy.highest().max(EXACT_DISTINCT_VALUES),
            ][..],
            None => &[MAX_LIMIT],
        };
        let unbanning = |&limit| Threshold {
            limit,
            ban_seconds: None,
        };
        terms.policy.thresholds = limits.iter().map(unbanning).collect();
        Some(Self {
            position,
            statement,
            terms,
            own_limit,
        })
    }

    fn awaits_answer(&self) -> bool {
        let options = self.statement.options.as_ref();
        options.is_some_and(|it| matches!(it.timing, Timing::OnResponse { .. }))
    }
}
