//! Actions, and the metrics that count them.

use std::collections::BTreeMap;

use super::settings::within;
use super::{Compiler, Owner, header_name};
use crate::acl::Outcome;
use crate::acl::action::{Action, Header, Response, TokenRequirement};
use crate::acl::template::Template;
use crate::config::model::{self, CustomHeader, CustomResponseBodies, DefaultAction};
use crate::config::problem::{Path, Problem, suggest};
use crate::terminal::quoted;
use crate::token::Proof;

/// Envoy drops all of a reply's headers if they are too many or too long.
const MAX_HEADERS: usize = 100;
const MAX_VALUE_BYTES: usize = 4096;
/// Each name costs every request a search, to remove a forged header of that name.
const MAX_INSERTED_NAMES: usize = 1000;

/// The names of the metrics that actions count in, each with its index.
#[derive(Default)]
pub(super) struct Counters(BTreeMap<String, usize>);

impl Counters {
    /// The index of a metric, which is added if it is new.
    pub(super) fn index(&mut self, name: String) -> usize {
        let next = self.0.len();
        *self.0.entry(name).or_insert(next)
    }

    /// The names, in the order of their indexes.
    pub(super) fn into_names(self) -> Vec<String> {
        let mut counters: Vec<_> = self.0.into_iter().collect();
        counters.sort_by_key(|(_, index)| *index);
        counters.into_iter().map(|(name, _)| name).collect()
    }
}

/// Makes a name fit to be one segment of a metric's name, in which a dot would start another.
pub(super) fn metric_segment(name: &str) -> String {
    name.replace(
        |character: char| !character.is_ascii_alphanumeric() && character != '-',
        "_",
    )
}

impl Compiler<'_> {
    /// Compiles a rule's action. `bodies` are those of the web ACL or rule group that the rule is in.
    pub(super) fn action(
        &mut self,
        path: &Path,
        action: &model::Action,
        bodies: &CustomResponseBodies,
    ) -> Result<Action, Problem> {
        let path = &self.only_member(path);
        let body = body_key(action).and_then(|key| bodies.get(key));
        self.count_copy(path, body.map_or(0, |body| body.content.len()))?;
        match action {
            model::Action::Allow(allow) => self.headers_to_insert(path, allow).map(Action::Allow),
            model::Action::Count(count) => self.headers_to_insert(path, count).map(Action::Count),
            model::Action::Block(block) => {
                if let Some(key) = body_key(action).filter(|key| !bodies.contains_key(*key)) {
                    let path = path
                        .member("CustomResponse")
                        .member("CustomResponseBodyKey");
                    let advice = suggest(key, bodies.keys().map(String::as_str));
                    let key = quoted(key);
                    self.warn(&path, format!("CustomResponseBodies has no {key}, so the response has no body; {advice}"));
                }
                response(path, block, bodies).map(Action::Block)
            }
            model::Action::Challenge(settings) => {
                self.requirement(path, Proof::Challenge, settings)
            }
            model::Action::Captcha(settings) => self.requirement(path, Proof::Captcha, settings),
            model::Action::Monetize(_) => {
                self.unsupported(path, "the Monetize action", "use another action")?;
                Ok(Action::Count(Vec::new()))
            }
        }
    }

    /// Compiles `DefaultAction`.
    #[inline(never)]
    pub(super) fn default_outcome(&mut self, owner: &Owner) -> Result<Outcome, Problem> {
        let path = &self.only_member(&self.document.path.member("DefaultAction"));
        let action = match &self.document.acl.default_action {
            None => Action::Allow(Vec::new()),
            Some(DefaultAction::Allow(allow)) => {
                Action::Allow(self.headers_to_insert(path, allow)?)
            }
            Some(DefaultAction::Block(block)) => {
                Action::Block(response(path, block, owner.bodies)?)
            }
        };
        let counter = format!("ratewall.default_action.{}", action.kind().past_tense());
        Ok(Outcome {
            action,
            overridden: None,
            labels: Vec::new(),
            counters: vec![self.counters.index(counter)],
        })
    }

    /// A Challenge or Captcha action with the web ACL's immunity time. Compiling the rule later sets
    /// the counters, and the rule's own immunity time if it has one.
    fn requirement(
        &mut self,
        path: &Path,
        proof: Proof,
        settings: &model::Allow,
    ) -> Result<Action, Problem> {
        Ok(Action::RequireToken(TokenRequirement {
            proof,
            immunity: self.immunity(proof)?,
            headers: self.headers_to_insert(path, settings)?,
            counters: Vec::new(),
        }))
    }

    fn headers_to_insert(
        &mut self,
        path: &Path,
        action: &model::Allow,
    ) -> Result<Vec<Header>, Problem> {
        let Some(handling) = &action.custom_request_handling else {
            return Ok(Vec::new());
        };
        let path = path.member("CustomRequestHandling").member("InsertHeaders");
        let mut headers = headers(&path, &handling.insert_headers)?;
        for header in &mut headers {
            header.name.insert_str(0, "x-amzn-waf-");
            if !self.inserted_headers.contains(&header.name) {
                self.inserted_headers.push(header.name.clone());
            }
        }
        let message =
            format_args!("more different inserted headers than the limit of {MAX_INSERTED_NAMES}");
        path.ensure(self.inserted_headers.len() <= MAX_INSERTED_NAMES, message)?;
        Ok(headers)
    }
}

fn body_key(action: &model::Action) -> Option<&str> {
    let model::Action::Block(block) = action else {
        return None;
    };
    block
        .custom_response
        .as_ref()?
        .custom_response_body_key
        .as_deref()
}

fn response(
    path: &Path,
    block: &model::Block,
    bodies: &CustomResponseBodies,
) -> Result<Response, Problem> {
    let Some(custom) = &block.custom_response else {
        return Ok(Response {
            status: 403,
            headers: Vec::new(),
            body: None,
        });
    };
    let path = path.member("CustomResponse");
    within(
        &path.member("ResponseCode"),
        custom.response_code.into(),
        200,
        599,
    )?;
    let list = path.member("ResponseHeaders");
    let headers = headers(&list, &custom.response_headers)?;
    for (index, Header { name, .. }) in headers.iter().enumerate() {
        let is_reserved =
            ["content-type", "content-length", "transfer-encoding"].contains(&&**name);
        let message = format_args!("{name} is set from the response's body; remove this header");
        list.index(index).ensure(!is_reserved, message)?;
    }
    let body = custom
        .custom_response_body_key
        .as_ref()
        .and_then(|key| bodies.get(key));
    let body = body.map(|body| (body.content_type, Template::new(&body.content)));
    // These statuses allow no body, and a client would take one for the start of the next response.
    let allows_body = !matches!(custom.response_code, 204 | 304);
    Ok(Response {
        status: custom.response_code,
        headers,
        body: body.filter(|_| allows_body),
    })
}

fn headers(list: &Path, given: &[CustomHeader]) -> Result<Vec<Header>, Problem> {
    list.ensure(
        given.len() <= MAX_HEADERS,
        format_args!("more headers than the limit of {MAX_HEADERS}"),
    )?;
    let mut headers: Vec<Header> = Vec::new();
    for (index, header) in given.iter().enumerate() {
        let path = list.index(index);
        let name = header_name(&path.member("Name"), &header.name)?;
        let is_new = headers.iter().all(|other| other.name != name);
        path.member("Name")
            .ensure(is_new, format_args!("{name} is given twice; keep one"))?;
        let is_one_line = !header
            .value
            .contains(|character: char| character.is_control() && character != '\t');
        let message =
            format_args!("a header's value must be one line, of {MAX_VALUE_BYTES} bytes at most");
        path.member("Value").ensure(
            is_one_line && header.value.len() <= MAX_VALUE_BYTES,
            message,
        )?;
        let value = Template::new(header.value.trim());
        headers.push(Header { name, value });
    }
    Ok(headers)
}
