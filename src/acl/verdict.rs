//! What a web ACL has decided about one request.

use super::action::{Action, ActionKind, Demand, Header, Response};
use super::template::ContentType;
use super::{Outcome, Rule};
use crate::rate::{Instance, Quota};
use crate::reply::Reply;
use crate::request::Request;
use crate::statement::label::Labels;
use crate::store::Standing;
use crate::token::{Presented, Status};
use crate::{Micros, SECOND};

const GRPC_PERMISSION_DENIED: u8 = 7;
const GRPC_RESOURCE_EXHAUSTED: u8 = 8;

pub struct Verdict<'a> {
    pub decision: Decision,
    /// When it was reached.
    pub time: Micros,
    /// In the order of evaluation. The last one ended it, unless `default` did.
    pub matches: Vec<Match<'a>>,
    /// The default action, if the request reached it.
    pub default: Option<&'a Outcome>,
    /// How many rate rules skipped the request because it lacks a part of their key.
    pub missing_keys: u64,
    /// Each rate rule that had the request in scope, with its instance unless the key was missing.
    /// Empty unless [`super::WebAcl::lists_instances`] is set.
    pub instances: Vec<(&'a Rule, Option<Instance>)>,
    /// The request's token, if a rule asked for it.
    pub(crate) token: Option<Presented>,
    pub(crate) labels: Labels<'a>,
    /// The limits to tell the client about.
    pub(super) quotas: Vec<(&'a Quota, Standing)>,
}

pub enum Decision {
    /// Send it on, with these headers set.
    Forward(Vec<(String, String)>),
    Refuse(Reply),
    /// A rule needs the body. These are the headers to set if the request must be sent on without waiting.
    AwaitBody(Vec<(String, String)>),
}

/// A rule that matched.
pub struct Match<'a> {
    pub rule: &'a Rule,
    /// The web ACL's rule that refers to its group.
    pub group: Option<&'a Rule>,
    pub outcome: &'a Outcome,
    /// What came of it, which is `Count` in a group that only counts.
    pub action: ActionKind,
    /// For a rate rule.
    pub instance: Option<Instance>,
    /// For a Challenge or Captcha action. If it is `Accepted`, `action` is `Count`.
    pub(crate) token: Option<Status>,
}

impl Match<'_> {
    /// Its Challenge or Captcha action, if the request's token passed it.
    fn passed(&self) -> Option<&Demand> {
        match &self.outcome.action {
            Action::Demand(demand) if self.token == Some(Status::Accepted) => Some(demand),
            _ => None,
        }
    }
}

impl Verdict<'_> {
    /// What logs give as the rule, where none ended the evaluation.
    pub const DEFAULT_ACTION: &'static str = "Default_Action";

    /// The match that ended the evaluation, unless the default action did.
    pub fn terminating(&self) -> Option<&Match<'_>> {
        let last = self.matches.last();
        last.filter(|it| it.action != ActionKind::Count)
    }

    /// What became of the request, or in shadow, what would have. It is never `Count`.
    pub fn action(&self) -> ActionKind {
        let by_rule = || self.terminating().map(|it| it.action);
        let by_default = self.default.map(|it| it.action.kind());
        by_default.or_else(by_rule).unwrap_or(ActionKind::Allow)
    }

    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.labels.iter()
    }

    /// Those of the matches, then the default's if that was reached.
    pub fn outcomes(&self) -> impl Iterator<Item = &Outcome> {
        self.matches.iter().map(|it| it.outcome).chain(self.default)
    }

    /// The metrics that the request counts in, as indexes into [`super::WebAcl::counters`].
    pub fn counters(&self) -> impl Iterator<Item = usize> {
        let matches = self.matches.iter();
        let of_matches =
            matches.flat_map(|it| it.passed().map_or(&it.outcome.counters, |it| &it.counters));
        of_matches
            .chain(self.default.iter().flat_map(|it| &it.counters))
            .copied()
    }

    /// The last rule to set a header wins.
    pub(super) fn inserted_headers(&self, request: &Request) -> Vec<(String, String)> {
        let mut inserted: Vec<(String, String)> = Vec::new();
        for (index, outcome) in self.outcomes().enumerate() {
            let passed = self.matches.get(index).and_then(Match::passed);
            let headers = match (&outcome.action, passed) {
                (Action::Allow(headers) | Action::Count(headers), _) => headers,
                (_, Some(demand)) => &demand.headers,
                _ => continue,
            };
            inserted.retain(|(name, _)| headers.iter().all(|header| header.name != *name));
            inserted.extend(headers.iter().map(|it| self.fill(it, request)));
        }
        inserted
    }

    /// The reply of a Block action. `retry_at` is for the `Retry-After` of a block by a rate rule.
    pub(super) fn refusal(
        &self,
        response: &Response,
        request: &Request,
        retry_at: Micros,
    ) -> Reply {
        let headers = response.headers.iter().map(|it| self.fill(it, request));
        let mut reply = Reply {
            status: response.status,
            headers: headers.collect(),
            ..Reply::default()
        };
        if self.is_by_rate_rule() && reply.headers.iter().all(|(name, _)| name != "retry-after") {
            let seconds = retry_at.saturating_sub(self.time).div_ceil(SECOND).max(1);
            reply
                .headers
                .push(("retry-after".into(), seconds.to_string()));
        }
        reply.grpc_status = self.grpc_status(request);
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

    /// How a refusal is told to a gRPC caller. `None` for any other.
    pub(super) fn grpc_status(&self, request: &Request) -> Option<u8> {
        request.is_grpc().then(|| match self.is_by_rate_rule() {
            true => GRPC_RESOURCE_EXHAUSTED,
            false => GRPC_PERMISSION_DENIED,
        })
    }

    fn is_by_rate_rule(&self) -> bool {
        self.terminating().is_some_and(|it| it.instance.is_some())
    }

    fn fill(&self, header: &Header, request: &Request) -> (String, String) {
        let value = header
            .value
            .fill(request, &self.labels, ContentType::TextPlain);
        (header.name.clone(), value)
    }
}
