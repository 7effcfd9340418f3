//! What a web ACL has decided about one request.

use super::action::{Action, ActionKind, Header, Response, TokenRequirement};
use super::template::ContentType;
use super::{Outcome, Rule};
use crate::rate::options::RequestTerms;
use crate::rate::{Instance, QuotaUse, RateStatement};
use crate::reply::Reply;
use crate::request::Request;
use crate::statement::label::Labels;
use crate::store::Policy;
use crate::store::address_bans::AddressBan;
use crate::token::{Presented, Status};
use crate::{Micros, SECOND};

const GRPC_PERMISSION_DENIED: u8 = 7;
const GRPC_RESOURCE_EXHAUSTED: u8 = 8;

/// The result of [`super::WebAcl::evaluate`].
pub struct Verdict<'a> {
    /// What to do with the request.
    pub decision: Decision,
    /// The time of the request.
    pub time: Micros,
    /// The rules that matched, in order. The last one ended the evaluation, unless `default` is set.
    pub matches: Vec<Match<'a>>,
    /// The default action, if the request reached it.
    pub default: Option<&'a Outcome>,
    /// The address ban that refused it, before any rule ran.
    pub(crate) address_ban: Option<Box<AddressBan>>,
    /// How many rate rules skipped the request because it lacks a part of their key.
    pub missing_keys: u64,
    /// How many rate rules found a cost in the request that is no number.
    pub(crate) unreadable_costs: u64,
    /// Whether it is refused only because it could wait no longer for earlier requests' answers.
    pub(crate) has_waited_in_vain: bool,
    /// Each rate rule that had the request in scope, with its instance unless the key was missing.
    /// Empty unless [`super::WebAcl::lists_instances`] is set.
    pub instances: Vec<(&'a Rule, Option<Instance>)>,
    /// The request's token, if a rule asked for it.
    pub(crate) token: Option<Presented>,
    pub(crate) labels: Labels<'a>,
    /// The limits to tell the client about.
    pub(super) quotas: Vec<QuotaUse<'a>>,
    /// The limits and cost that applied, for each rate rule with options that had the request in scope.
    pub(super) terms: Vec<RequestTerms>,
}

/// What the host must do with a request.
pub enum Decision {
    /// Send it on, with these headers set.
    Forward(Vec<(String, String)>),
    /// Send this reply, and do not forward the request.
    Refuse(Reply),
    /// A rule needs the body. These are the headers to set if the request must be sent on without waiting.
    AwaitBody(Vec<(String, String)>),
    /// Hold it, and evaluate it again soon: a rule on failures needs the answers to earlier requests
    /// of the instance with this fingerprint. Only a host that can hold requests gets this.
    AwaitAnswers(u64),
}

/// A rule that matched.
pub struct Match<'a> {
    /// The rule.
    pub rule: &'a Rule,
    /// The web ACL's rule that refers to its group.
    pub group: Option<&'a Rule>,
    /// Its action and labels. For a rate rule, those of the tier that acted.
    pub outcome: &'a Outcome,
    /// The action that took effect. It is `Count` in a group that only counts, with a valid token, and
    /// within an allowance for requests that cannot run a challenge.
    pub action: ActionKind,
    /// Present for a rate rule.
    pub instance: Option<Instance>,
    /// For a Challenge or Captcha action. If it is `Accepted`, `action` is `Count`.
    pub(crate) token: Option<Status>,
}

impl Match<'_> {
    /// Its Challenge or Captcha action, if the request's token passed it.
    fn passed(&self) -> Option<&TokenRequirement> {
        match &self.outcome.action {
            Action::RequireToken(requirement) if self.token == Some(Status::Accepted) => {
                Some(requirement)
            }
            _ => None,
        }
    }
}

impl Verdict<'_> {
    /// The rule name in log records of requests that reached the default action.
    pub const DEFAULT_ACTION: &'static str = "Default_Action";

    /// The match that ended the evaluation, unless the default action did.
    pub fn terminating(&self) -> Option<&Match<'_>> {
        let last = self.matches.last();
        last.filter(|last| last.action != ActionKind::Count)
    }

    /// The final action. In shadow mode it is the one that would have been taken. It is never `Count`.
    pub fn action(&self) -> ActionKind {
        let by_rule = || self.terminating().map(|last| last.action);
        let by_default = self.default.map(|default| default.action.kind());
        by_default.or_else(by_rule).unwrap_or(ActionKind::Allow)
    }

    /// The full names of the labels that rules added.
    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.labels.iter()
    }

    /// The outcome of each match, then the default action's if that was reached.
    pub fn outcomes(&self) -> impl Iterator<Item = &Outcome> {
        self.matches
            .iter()
            .map(|matched| matched.outcome)
            .chain(self.default)
    }

    /// The metrics that the request counts in, as indexes into [`super::WebAcl::counters`].
    pub fn counters(&self) -> impl Iterator<Item = usize> {
        let matches = self.matches.iter();
        let of_matches =
            matches.flat_map(|matched| match (&matched.outcome.action, matched.action) {
                (Action::RequireToken(requirement), ActionKind::Count) => &requirement.counters,
                _ => &matched.outcome.counters,
            });
        of_matches
            .chain(self.default.iter().flat_map(|default| &default.counters))
            .copied()
    }

    /// What applied to this request, if the statement has options.
    pub(crate) fn terms_of(&self, statement: &RateStatement) -> Option<&RequestTerms> {
        self.terms
            .iter()
            .find(|terms| terms.policy.id == statement.policy.id)
    }

    /// The statement's policy, with the limits that applied to this request.
    pub(crate) fn policy_of<'s>(&'s self, statement: &'s RateStatement) -> &'s Policy {
        self.terms_of(statement)
            .map_or(&statement.policy, |terms| &terms.policy)
    }

    /// The last rule to set a header wins.
    pub(super) fn inserted_headers(&self, request: &Request) -> Vec<(String, String)> {
        let mut inserted: Vec<(String, String)> = Vec::new();
        for (index, outcome) in self.outcomes().enumerate() {
            let passed = self.matches.get(index).and_then(Match::passed);
            let headers = match (&outcome.action, passed) {
                (Action::Allow(headers) | Action::Count(headers), _) => headers,
                (_, Some(requirement)) => &requirement.headers,
                _ => continue,
            };
            inserted.retain(|(name, _)| headers.iter().all(|header| header.name != *name));
            inserted.extend(headers.iter().map(|header| self.fill(header, request)));
        }
        inserted
    }

    /// The reply of a Block action. `retry_at` is for its `Retry-After`.
    pub(super) fn refusal(
        &self,
        response: &Response,
        request: &Request,
        retry_at: Option<Micros>,
    ) -> Reply {
        let headers = response
            .headers
            .iter()
            .map(|header| self.fill(header, request));
        let mut reply = Reply {
            status: response.status,
            headers: headers.collect(),
            ..Reply::default()
        };
        self.complete_refusal(&mut reply, request, retry_at);
        if reply.grpc_status.is_none()
            && let Some((content_type, body)) = &response.body
        {
            let media_type = content_type.media_type();
            reply
                .headers
                .push(("content-type".into(), media_type.into()));
            reply.body = body.fill(request, &self.labels, *content_type).into();
        }
        reply
    }

    /// Adds what every refusal has. A rule's own response headers take precedence.
    pub(super) fn complete_refusal(
        &self,
        reply: &mut Reply,
        request: &Request,
        retry_at: Option<Micros>,
    ) {
        if let Some(retry_at) = retry_at {
            let seconds = retry_at.saturating_sub(self.time).div_ceil(SECOND).max(1);
            reply.default_header("retry-after", &seconds.to_string());
        }
        // A cache in front would serve one client's refusal to the others.
        reply.default_header("cache-control", "no-store");
        reply.grpc_status = self.grpc_status(request);
    }

    /// The gRPC status of a refusal. `None` if the client is not a gRPC caller.
    fn grpc_status(&self, request: &Request) -> Option<u8> {
        request.is_grpc().then(|| {
            if self.is_by_rate_rule() {
                GRPC_RESOURCE_EXHAUSTED
            } else {
                GRPC_PERMISSION_DENIED
            }
        })
    }

    pub(super) fn is_by_rate_rule(&self) -> bool {
        self.terminating()
            .is_some_and(|last| last.instance.is_some())
    }

    fn fill(&self, header: &Header, request: &Request) -> (String, String) {
        let value = header
            .value
            .fill(request, &self.labels, ContentType::TextPlain);
        (header.name.clone(), value)
    }
}
