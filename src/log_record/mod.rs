//! A verdict as a record in AWS WAF's log format. `docs/operating.md` lists the fields.

mod request;
mod rules;

use serde::Serialize;

use crate::acl::action::Action;
use crate::acl::{Decision, Verdict, WebAcl};
use crate::request::Request;
use crate::{Micros, json_line};
use request::{Pair, RequestFields};
use rules::{RuleFields, TokenResponses};

/// As in AWS.
const MAX_LABELS: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Record<'a> {
    timestamp: u64,
    format_version: u8,
    webacl_id: &'a str,
    terminating_rule_id: &'a str,
    terminating_rule_type: &'a str,
    action: &'a str,
    terminating_rule_match_details: [(); 0],
    http_source_name: &'a str,
    http_source_id: &'a str,
    #[serde(flatten)]
    rules: RuleFields<'a>,
    request_headers_inserted: Option<Vec<Pair<'a>>>,
    response_code_sent: Option<u16>,
    #[serde(flatten)]
    request: RequestFields<'a>,
    labels: Vec<Label<'a>>,
    #[serde(flatten)]
    token: TokenResponses,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    shadow: bool,
}

#[derive(Serialize)]
struct RouteRecord<'a> {
    timestamp: u64,
    #[serde(flatten)]
    request: RequestFields<'a>,
}

#[derive(Serialize)]
struct Label<'a> {
    name: &'a str,
}

impl WebAcl {
    /// One line of JSON in printable ASCII, with no line break at its end. Secrets are redacted, and
    /// what a client sent is cut to a bounded length. `http_version` is such as `HTTP/1.1`.
    pub fn log_record(&self, request: &Request, verdict: &Verdict, http_version: &[u8]) -> String {
        let (redaction, last) = (&self.logging.redaction, verdict.terminating());
        let (inserted, status) = match &verdict.decision {
            Decision::Forward(headers) | Decision::AwaitBody(headers) => (&headers[..], None),
            Decision::AwaitAnswers(_) => (&[][..], None),
            Decision::Refuse(reply) => (&[][..], Some(reply.status)),
        };
        let inserted = inserted.iter().map(|(name, value)| Pair {
            name: name.into(),
            value: redaction.inserted_header(name, value),
        });
        let labels = verdict.labels().take(MAX_LABELS);
        let token = last.map(|last| TokenResponses::of(last, verdict, status.unwrap_or(0)));
        json_line::to_string(&Record {
            timestamp: verdict.time / 1000,
            format_version: 1,
            webacl_id: &self.logging.web_acl_id,
            terminating_rule_id: last.map_or(Verdict::DEFAULT_ACTION, |last| {
                &last.group.unwrap_or(last.rule).name
            }),
            terminating_rule_type: last.map_or("REGULAR", rules::rule_type),
            action: verdict.action().name(),
            terminating_rule_match_details: [],
            http_source_name: "ENVOY",
            http_source_id: "-",
            rules: RuleFields::of(verdict, redaction),
            request_headers_inserted: Some(inserted.collect())
                .filter(|pairs| !Vec::is_empty(pairs)),
            response_code_sent: status.filter(|_| has_custom_response(verdict)),
            request: RequestFields::of(request, http_version, &self.sources, redaction),
            labels: labels.map(|name| Label { name }).collect(),
            token: token.unwrap_or_default(),
            shadow: self.is_shadow,
        })
    }

    /// As [`WebAcl::log_record`], for a request to one of the filter's own routes, which no rule sees.
    pub fn log_record_of_route(
        &self,
        request: &Request,
        time: Micros,
        http_version: &[u8],
    ) -> String {
        json_line::to_string(&RouteRecord {
            timestamp: time / 1000,
            request: RequestFields::of(
                request,
                http_version,
                &self.sources,
                &self.logging.redaction,
            ),
        })
    }
}

/// AWS logs `responseCodeSent` only for a block with a custom response.
fn has_custom_response(verdict: &Verdict) -> bool {
    match verdict.outcomes().last().map(|outcome| &outcome.action) {
        Some(Action::Block(response)) => {
            response.status != 403 || response.body.is_some() || !response.headers.is_empty()
        }
        _ => false,
    }
}
