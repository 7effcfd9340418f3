//! One request, from its headers to its end.

use std::cell::RefCell;
use std::rc::Rc;

use super::exchange::{Exchange, ResponsePlan};
use super::filter::Filter;
use super::response_body::Reading;
use super::wait::Wait;
use super::waits::Waits;
use super::{DETAILS_PREFIX, Flow, Host, StreamId, passes};
use crate::acl::{Decision, OnBody, Verdict};
use crate::features::{Features, with_request_bodies, with_response_bodies, with_responses};
use crate::rate::Ending;
use crate::request::{Body, Headers, Request};
use crate::store::AwaitedCount;

/// What follows that status is no body.
const SWITCHING_PROTOCOLS: u16 = 101;

/// The host calls its methods, and drops it, while its request is the current one.
pub struct Stream {
    id: StreamId,
    filter: Rc<Filter>,
    waits: Rc<Waits>,
    /// Only if a rule that this request reached needs its body, or the answers to earlier requests.
    wait: Option<Rc<RefCell<Wait>>>,
    response: ResponsePlan,
    /// Only while a rule reads the response's body.
    reading: Option<Box<Reading>>,
}

impl Stream {
    pub(super) fn new(id: StreamId, filter: Rc<Filter>, waits: Rc<Waits>) -> Self {
        Self {
            id,
            filter,
            waits,
            wait: None,
            response: ResponsePlan::default(),
            reading: None,
        }
    }

    /// `is_last` if the request has no body.
    pub fn on_request_headers(&mut self, is_last: bool) -> Flow {
        let filter = &*self.filter;
        let Some(mut exchange) = filter.exchange() else {
            return Flow::Continue;
        };
        if let Some(flow) = filter.serve(self.id, &exchange) {
            return flow;
        }
        if !is_last {
            exchange.request.set_body(None);
        }
        if filter.take_shortcut(&mut exchange) {
            return Flow::Continue;
        }
        self.evaluate(exchange)
    }

    /// `size` is that of the new chunk alone. Trailers are a last chunk of no bytes.
    pub fn on_request_body(&mut self, size: usize, is_last: bool) -> Flow {
        self.waiting(|wait, filter| wait.on_chunk(filter, size, is_last))
    }

    /// `Pause` means that the filter has only now answered the request, in this response's place.
    pub fn on_response_headers(&mut self, is_last: bool) -> Flow {
        if self.waiting(Wait::on_response) == Flow::Pause {
            return Flow::Pause;
        }
        let (host, mut awaited) = (self.filter.host, self.take_awaited());
        // A place is held until the stream ends.
        self.response.awaited = Vec::from_iter(awaited.extract_if(.., |it| it.place.is_some()));
        if !awaited.is_empty() {
            let headers = host.response_headers();
            let ending = headers.as_ref().map(|headers| ending(host, headers));
            if let (Ok(Ending::Response(headers)), false) = (ending, is_last)
                && self.filter.reads_response_bodies
                && headers.status() != Some(SWITCHING_PROTOCOLS)
            {
                let begin = || {
                    Reading::begin(
                        &self.filter,
                        &mut awaited,
                        headers,
                        self.response.decoder.take(),
                    )
                };
                self.reading = with_response_bodies(begin).flatten();
            }
            self.filter
                .settle(awaited, ending.unwrap_or(Ending::Abandoned));
            if self.filter.features.contains(Features::REDIRECTS) {
                passes::mark_answered(host);
            }
        }
        self.response.decoder = None;
        let limits = self.response.rate_limit_headers.take();
        for (name, value) in limits.into_iter().flatten() {
            host.add_response_header(name, value.as_bytes());
        }
        Flow::Continue
    }

    /// `size` is that of the new chunk alone. Trailers are a last chunk of no bytes. The chunk always goes on.
    pub fn on_response_body(&mut self, size: usize, is_last: bool) {
        let filter = &*self.filter;
        let has_enough = |reading: &mut Box<Reading>| {
            with_response_bodies(|| reading.read(filter, size)) == Some(true) || is_last
        };
        if let Some(reading) = self.reading.take_if(has_enough) {
            with_response_bodies(|| reading.settle(filter, true));
        }
    }

    /// Decides a request whose body is at hand, and shows the verdict to `observe`. False if the
    /// request is for one of the filter's own paths, which no rule sees.
    #[cfg(feature = "tools")]
    pub(super) fn on_whole_request<'a>(
        &mut self,
        filter: &'a Filter,
        body: Body,
        observe: impl FnOnce(&Request, &Verdict<'a>),
    ) -> bool {
        let Some(mut exchange) = filter
            .exchange()
            .filter(|it| filter.routes.find(&filter.acl, &it.request).is_none())
        else {
            return false;
        };
        exchange.request.set_body(Some(body));
        let verdict = filter.evaluate(&mut exchange, OnBody::Stop);
        if let Some(verdict) = &verdict {
            observe(&exchange.request, verdict);
        }
        filter.conclude(&mut exchange, verdict);
        self.response = exchange.take_response_plan();
        true
    }

    /// Whether nothing is left to do for this request, so that the host need not keep it.
    pub fn is_finished(&self) -> bool {
        let response = &self.response;
        self.wait.is_none()
            && self.reading.is_none()
            && response.awaited.is_empty()
            && response.rate_limit_headers.is_none()
    }

    /// Whether the verdict is still to come.
    pub fn is_waiting(&self) -> bool {
        let wait = self.wait.as_ref();
        wait.is_some_and(|wait| !wait.borrow().is_done())
    }

    /// Not inlined, so that the code of the shortcut lies close together.
    #[inline(never)]
    fn evaluate(&mut self, mut exchange: Exchange) -> Flow {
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
                let (wait, flow) = begun.unzip();
                self.wait = wait;
                return flow.unwrap_or(Flow::Continue);
            }
            exchange.request.set_body(Some(Body::default()));
            verdict = filter.evaluate(&mut exchange, OnBody::Stop);
        }
        if let Some(&Decision::AwaitAnswers(instance)) = verdict.as_ref().map(|it| &it.decision) {
            self.wait = with_responses(|| {
                self.waits
                    .await_answers(filter, self.id, exchange, instance)
            });
            return Flow::Hold;
        }
        let flow = filter.conclude(&mut exchange, verdict);
        self.response = exchange.take_response_plan();
        flow
    }

    fn waiting(&mut self, step: impl FnOnce(&mut Wait, &Filter) -> Flow) -> Flow {
        let Some(wait) = &self.wait else {
            return Flow::Continue;
        };
        let flow = with_responses(|| step(&mut wait.borrow_mut(), &self.filter));
        // A stream can last for hours, and its headers need not be kept for all of them.
        if let Some(done) = self.wait.take_if(|wait| wait.borrow().is_done()) {
            self.response = done.borrow_mut().exchange.take_response_plan();
        }
        flow.unwrap_or(Flow::Continue)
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
        if let Some(reading) = self.reading.take() {
            with_response_bodies(|| reading.settle(&self.filter, false));
        }
        let awaited = self.take_awaited();
        if !awaited.is_empty() {
            let sees_redirects = self.filter.features.contains(Features::REDIRECTS);
            let was_stopped = |wait: &Rc<RefCell<Wait>>| {
                let wait = wait.borrow();
                wait.is_held() || wait.exchange.response.is_own_reply
            };
            let ending = if self.response.is_own_reply
                || self.wait.as_ref().is_some_and(was_stopped)
                || sees_redirects && passes::is_starting_again(self.filter.host)
            {
                Ending::Withdrawn
            } else {
                Ending::Abandoned
            };
            self.filter.settle(awaited, ending);
        }
    }
}

/// How the current stream's request ended, given its response. A refusal by a later filter, such as
/// Envoy's own authentication, counts as the origin's answer.
fn ending<'a>(host: &dyn Host, response: &'a Headers) -> Ending<'a> {
    let Some(status @ 400..) = response.status() else {
        return Ending::Response(response);
    };
    match host.response_details() {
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
