//! The HTTP context: one for each request.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::abi::{self, HeaderMap};
use super::body::{Wait, Waits};
use super::exchange::{Exchange, ResponsePlan};
use super::filter::Filter;
use super::kind::Host;
use super::reply::{DETAILS_PREFIX, SentBody};
use super::{header_maps, passes};
use crate::acl::{Decision, OnBody, Verdict};
use crate::features::{Features, with_request_bodies, with_responses};
use crate::rate::Ending;
use crate::request::{Body, Headers, Request};
use crate::store::AwaitedCount;

thread_local! {
    /// Set when a pause on headers must hold the body too, which the SDK has no action for.
    pub(super) static HOLDS_WHOLE_REQUEST: Cell<bool> = const { Cell::new(false) };
}

pub(super) struct Stream {
    id: u32,
    filter: Rc<Filter>,
    waits: Rc<Waits>,
    /// Only if a rule that this request reached needs its body, or the answers to earlier requests.
    wait: Option<Rc<RefCell<Wait>>>,
    response: ResponsePlan,
}

impl Stream {
    pub(super) fn new(id: u32, filter: Rc<Filter>, waits: Rc<Waits>) -> Self {
        Self {
            id,
            filter,
            waits,
            wait: None,
            response: ResponsePlan::default(),
        }
    }

    /// Not inlined, so that the code of the shortcut lies close together.
    #[inline(never)]
    fn evaluate(&mut self, mut exchange: Exchange) -> Action {
        let filter = &*self.filter;
        let mut verdict = filter.evaluate(&mut exchange, OnBody::Stop);
        let needs_body = |verdict: &Option<Verdict>| match verdict.as_ref().map(|it| &it.decision) {
            Some(Decision::AwaitBody(_)) => true,
            // A later rule may need it, and a request that waits in a queue is shown no chunks.
            Some(Decision::AwaitAnswers(_)) => {
                filter.reads_bodies && exchange.request.body().is_err()
            }
            _ => false,
        };
        if needs_body(&verdict) {
            if !is_tunnel(&exchange.request) {
                let begun =
                    with_request_bodies(|| self.waits.await_body(filter, self.id, exchange));
                let (wait, action) = begun.unzip();
                self.wait = wait;
                return action.unwrap_or(Action::Continue);
            }
            exchange.request.set_body(Some(Body::default()));
            verdict = filter.evaluate(&mut exchange, OnBody::Stop);
        }
        if let Some(&Decision::AwaitAnswers(instance)) = verdict.as_ref().map(|it| &it.decision) {
            self.wait = with_responses(|| {
                self.waits
                    .await_answers(filter, self.id, exchange, instance)
            });
            HOLDS_WHOLE_REQUEST.set(Host::current() == Host::Envoy);
            return Action::Pause;
        }
        let action = filter.conclude(&mut exchange, verdict);
        self.response = exchange.take_response_plan();
        action
    }

    fn waiting(&mut self, step: impl FnOnce(&mut Wait, &Filter) -> Action) -> Action {
        let Some(wait) = &self.wait else {
            return Action::Continue;
        };
        let action = with_responses(|| step(&mut wait.borrow_mut(), &self.filter));
        // A stream can last for hours, and its headers need not be kept for all of them.
        if let Some(done) = self.wait.take_if(|wait| wait.borrow().is_done()) {
            self.response = done.borrow_mut().exchange.take_response_plan();
        }
        action.unwrap_or(Action::Continue)
    }

    /// The counts that depend on the response. A request that still waits for its body may have some too.
    fn take_awaited(&mut self) -> Vec<AwaitedCount> {
        let mut awaited = std::mem::take(&mut self.response.awaited);
        if let Some(wait) = &self.wait {
            awaited.append(&mut wait.borrow_mut().exchange.ledger.awaited);
        }
        awaited
    }
}

/// A stream that still awaits a response here has been reset, or replaced by another pass.
impl Drop for Stream {
    fn drop(&mut self) {
        let awaited = self.take_awaited();
        if !awaited.is_empty() {
            let sees_redirects = self.filter.features.contains(Features::REDIRECTS);
            let is_held = |wait: &Rc<RefCell<Wait>>| wait.borrow().is_held();
            let was_held = self.wait.as_ref().is_some_and(is_held);
            let ending = if was_held || sees_redirects && passes::is_starting_again() {
                Ending::Withdrawn
            } else {
                Ending::Abandoned
            };
            self.filter.settle(&awaited, ending);
        }
    }
}

impl Context for Stream {}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, end_of_stream: bool) -> Action {
        let filter = &*self.filter;
        let Some(mut exchange) = filter.exchange() else {
            return Action::Continue;
        };
        if let Some(action) = filter.serve(self.id, &mut exchange) {
            self.response = exchange.response;
            return action;
        }
        if !end_of_stream {
            exchange.request.set_body(None);
        }
        if filter.take_shortcut(&mut exchange) {
            return Action::Continue;
        }
        self.evaluate(exchange)
    }

    fn on_http_request_body(&mut self, size: usize, end_of_stream: bool) -> Action {
        self.waiting(|wait, filter| wait.on_chunk(filter, size, end_of_stream))
    }

    fn on_http_request_trailers(&mut self, _: usize) -> Action {
        self.waiting(|wait, filter| wait.on_chunk(filter, 0, true))
    }

    fn on_http_response_headers(&mut self, _: usize, end_of_stream: bool) -> Action {
        let action = self.waiting(Wait::on_response);
        // The reply has only now been sent. It will come through here in this response's place.
        if action == Action::Pause {
            return action;
        }
        let awaited = self.take_awaited();
        if !awaited.is_empty() {
            let headers = header_maps::of_response();
            self.filter
                .settle(&awaited, headers.as_ref().map_or(Ending::Abandoned, ending));
            if self.filter.features.contains(Features::REDIRECTS) {
                passes::mark_answered();
            }
        }
        let response = &mut self.response;
        for (name, value) in response.rate_limit_headers.take().into_iter().flatten() {
            abi::add_header(HeaderMap::Response, name, &value);
        }
        let can_restore = !end_of_stream && self.filter.features.contains(Features::REPLY_BODIES);
        let sent_body = response.sent_body.take();
        let sent_body = sent_body.or_else(|| self.filter.take_late_body(self.id));
        let sent_body = sent_body.filter(|_| can_restore);
        response.sent_body = sent_body.and_then(SentBody::restore_headers);
        action
    }

    fn on_http_response_body(&mut self, size: usize, _: bool) -> Action {
        if let Some(sent_body) = &mut self.response.sent_body {
            sent_body.replace_chunk(size);
        }
        Action::Continue
    }
}

/// How the current stream's request ended, given its response. A refusal by a later filter, such as
/// Envoy's own authentication, counts as the origin's answer.
fn ending(response: &Headers) -> Ending<'_> {
    let Some(status @ 400..) = response.status() else {
        return Ending::Response(response);
    };
    match abi::property("response\0code_details").ok().flatten() {
        Some(details) if details.starts_with(DETAILS_PREFIX.as_bytes()) => Ending::Withdrawn,
        Some(details) if status >= 500 && !matches!(&details[..], b"" | b"via_upstream") => {
            Ending::ProxyError
        }
        _ => Ending::Response(response),
    }
}

/// What follows the headers of a CONNECT or a WebSocket handshake is not a body, and comes only after the response.
fn is_tunnel(request: &Request) -> bool {
    let lists_upgrade = |line: &[u8]| {
        let mut options = line.split(|&byte| byte == b',');
        options.any(|option| option.trim_ascii().eq_ignore_ascii_case(b"upgrade"))
    };
    let is_upgrade = request.header("upgrade").is_some()
        && request.header("connection").is_some_and(lists_upgrade);
    request.method() == Some(b"CONNECT") || is_upgrade && !request.declares_body()
}

/// A request to a root whose configuration was refused. Envoy never sends one.
pub(super) struct Unconfigured;

impl Context for Unconfigured {}

impl HttpContext for Unconfigured {}
