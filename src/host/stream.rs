//! The HTTP context: one for each request.

use std::cell::RefCell;
use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::abi::{self, HeaderMap};
use super::body::{Wait, Waits};
use super::exchange::{Exchange, ResponsePlan};
use super::filter::Filter;
use super::reply::SentBody;
use super::{header_maps, passes};
use crate::acl::{Decision, OnBody};
use crate::features::{Features, with_request_bodies};
use crate::rate::Ending;
use crate::request::{Body, Request};
use crate::store::AwaitedCount;

pub(super) struct Stream {
    id: u32,
    filter: Rc<Filter>,
    waits: Rc<Waits>,
    /// Only if a rule that this request reached needs its body.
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
        if verdict
            .as_ref()
            .is_some_and(|verdict| matches!(verdict.decision, Decision::AwaitBody(_)))
        {
            if !is_tunnel(&exchange.request) {
                let begun = with_request_bodies(|| self.waits.begin(filter, self.id, exchange));
                let (wait, action) = begun.unzip();
                self.wait = wait;
                return action.unwrap_or(Action::Continue);
            }
            exchange.request.set_body(Some(Body::default()));
            verdict = filter.evaluate(&mut exchange, OnBody::Stop);
        }
        let action = filter.conclude(&mut exchange, verdict);
        self.response = exchange.take_response_plan();
        action
    }

    fn waiting(&mut self, step: impl FnOnce(&mut Wait, &Filter) -> Action) -> Action {
        let Some(wait) = &self.wait else {
            return Action::Continue;
        };
        let action = with_request_bodies(|| step(&mut wait.borrow_mut(), &self.filter));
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
            let ending = if sees_redirects && passes::is_starting_again() {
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
            self.filter.settle(
                &awaited,
                headers.as_ref().map_or(Ending::Abandoned, Ending::Response),
            );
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
