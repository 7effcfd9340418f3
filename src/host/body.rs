//! Requests whose verdict waits: for the start of their body, or in one of the [`Queues`] for the
//! answers to earlier requests. `docs/bodies.md` says what the origin sees meanwhile.
//!
//! Envoy shows the body of a request whose headers are held only with `allow_on_headers_stop_iteration`,
//! and no call says whether that is set. So a worker holds its first such request to find out: either
//! a chunk is shown, or Envoy has received one and shows none.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use proxy_wasm::types::Action;

use super::abi::{self, Buffer};
use super::answers::{ANSWERS_TICK, Patience, Queues, Waiter};
use super::exchange::Exchange;
use super::filter::Filter;
use super::reply::{DETAILS_PREFIX, send_reply};
use crate::Micros;
use crate::acl::{Decision, OnBody, Reply};
use crate::features::with_request_bodies;
use crate::request::{Body, Request};
use crate::store::TICK;

const PROBING_TICK: Micros = 5_000;
/// How long a worker that does not yet know whether it can hold headers waits for a first chunk.
/// An empty streamed body adds nothing to the request's size, so it would never find out.
const FIRST_CHUNK_WAIT: Micros = 100_000;
/// A gRPC stream may send nothing more until it has an answer.
const GRPC_WAIT: Micros = 50_000;
/// Envoy stops reading once it holds its buffer limit, which is this on Istio's gateways. A body that
/// has come so far and then pauses is not waited for.
const SMALL_BUFFER: usize = 32 << 10;
const FULL_BUFFER_WAIT: Micros = 100_000;
/// Past this, for all of one root's waiting requests, the oldest are refused: a VM that runs out of memory traps.
const MAX_WAITING_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Waits {
    /// From the oldest to the newest. Each is owned by its stream.
    waits: RefCell<Vec<Weak<RefCell<Wait>>>>,
    /// `None` until this worker has found out. Each [`Wait`] has a reference to it.
    can_hold_headers: Rc<Cell<Option<bool>>>,
    queues: Rc<Queues>,
}

pub(super) struct Wait {
    stream: u32,
    this: Weak<RefCell<Self>>,
    queues: Rc<Queues>,
    /// The instance in whose queue it is.
    queued_for: Option<u64>,
    /// Set while it waits for answers: the step to take again.
    retry: Option<Step>,
    can_hold_headers: Rc<Cell<Option<bool>>>,
    pub exchange: Exchange,
    phase: Phase,
    started_at: Micros,
    deadline: Micros,
    last_chunk_at: Micros,
    /// Up to one byte more than rules inspect.
    prefix: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The headers are held, to find out whether chunks are shown.
    Probing,
    HoldingHeaders,
    HoldingBody,
    /// Past the deadline, chunks go on as they come, but the one that completes the prefix waits for the verdict.
    Streaming,
    Done,
}

/// The two points at which the rules run on a waiting request.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// Before its headers go on without the body. It then enters this phase.
    ForwardHeaders(Phase),
    /// With all of the body that rules inspect.
    Decide,
}

impl Waits {
    fn hold(&self, stream: u32, exchange: Exchange, longest_wait: Micros) -> Rc<RefCell<Wait>> {
        let now = abi::now().unwrap_or(0);
        Rc::new_cyclic(|this| {
            RefCell::new(Wait {
                stream,
                this: this.clone(),
                queues: self.queues.clone(),
                queued_for: None,
                retry: None,
                can_hold_headers: self.can_hold_headers.clone(),
                exchange,
                phase: Phase::HoldingHeaders,
                started_at: now,
                deadline: now + longest_wait,
                last_chunk_at: 0,
                prefix: Vec::new(),
            })
        })
    }

    /// Holds a request whose body no rule reads, until the instance's earlier ones are answered.
    pub(super) fn await_answers(
        &self,
        filter: &Filter,
        stream: u32,
        exchange: Exchange,
        instance: u64,
    ) -> Rc<RefCell<Wait>> {
        let wait = self.hold(stream, exchange, 0);
        wait.borrow_mut().join_queue(filter, instance, Step::Decide);
        wait
    }

    pub(super) fn await_body(
        &self,
        filter: &Filter,
        stream: u32,
        exchange: Exchange,
    ) -> (Rc<RefCell<Wait>>, Action) {
        let longest_wait = if exchange.request.is_grpc() {
            GRPC_WAIT.min(filter.acl.body_wait)
        } else {
            filter.acl.body_wait
        };
        // Envoy leaves this header in only if it is the origin that must ask for the body.
        let awaits_origin = exchange
            .request
            .header("expect")
            .is_some_and(|value| value.eq_ignore_ascii_case(b"100-continue"));
        let held = self.hold(stream, exchange, longest_wait);
        let mut wait = held.borrow_mut();
        let action = match self.can_hold_headers.get() {
            _ if awaits_origin => wait.forward_headers(filter, Phase::HoldingBody),
            Some(true) => Action::Pause,
            Some(false) => wait.forward_headers(filter, Phase::HoldingBody),
            None => {
                wait.phase = Phase::Probing;
                filter.timer.hurry(PROBING_TICK);
                Action::Pause
            }
        };
        self.waits.borrow_mut().push(wait.this.clone());
        drop(wait);
        (held, action)
    }

    /// Returns how soon the next tick is needed.
    pub(super) fn tick(&self, filter: &Filter, now: Micros) -> Micros {
        let period = with_request_bodies(|| self.tick_bodies(filter, now)).unwrap_or(TICK);
        if self.queues.tick(filter, now) {
            ANSWERS_TICK
        } else {
            period
        }
    }

    fn tick_bodies(&self, filter: &Filter, now: Micros) -> Micros {
        let is_waiting = |wait: &Rc<RefCell<Wait>>| !wait.borrow().is_done();
        let mut waits = self.waits.borrow_mut();
        waits.retain(|wait| wait.upgrade().as_ref().is_some_and(is_waiting));
        let (mut bytes, mut is_probing) = (0, false);
        for wait in waits.iter().rev().filter_map(Weak::upgrade) {
            let wait = &mut *wait.borrow_mut();
            bytes += wait.bytes();
            if bytes > MAX_WAITING_BYTES {
                wait.give_up(filter);
            } else {
                wait.on_tick(filter, now);
            }
            is_probing |= wait.phase == Phase::Probing;
        }
        if is_probing { PROBING_TICK } else { TICK }
    }
}

impl Wait {
    pub(super) fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// Whether the origin cannot have acted on the request, since it has not got all of it.
    pub(super) fn is_held(&self) -> bool {
        !self.exchange.has_left || self.retry.is_some()
    }

    pub(super) fn on_chunk(&mut self, filter: &Filter, size: usize, is_last: bool) -> Action {
        match self.phase {
            Phase::Done => return Action::Continue,
            _ if self.retry == Some(Step::Decide) => return Action::Pause,
            Phase::Probing => {
                self.can_hold_headers.set(Some(true));
                self.phase = Phase::HoldingHeaders;
            }
            _ => {}
        }
        let wanted = (filter.acl.body_limit + 1).saturating_sub(self.prefix.len());
        let Ok(chunk) = abi::buffer(Buffer::RequestBody, size.min(wanted)) else {
            self.finish();
            return filter.conclude(&mut self.exchange, None);
        };
        self.prefix.extend(chunk);
        // An origin acts once it has the declared length, whether or not the stream has ended.
        let declared = self.exchange.request.header("content-length");
        let declared = declared.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        if is_last || size >= wanted || declared.is_some_and(|length| self.prefix.len() >= length) {
            return self.decide(filter, true);
        }
        if self.phase == Phase::Streaming {
            return Action::Continue;
        }
        self.last_chunk_at = abi::now().unwrap_or(0);
        Action::Pause
    }

    /// An origin that has the headers can answer before the verdict. The answer cannot wait for the
    /// body, since Envoy shows no more of that once an answer is complete.
    pub(super) fn on_response(&mut self, filter: &Filter) -> Action {
        if self.is_done() {
            return Action::Continue;
        }
        // Envoy's own replies are always complete.
        let details = abi::property("response\0code_details").ok().flatten();
        let is_from_origin = details.is_some_and(|details| details == b"via_upstream");
        let is_all = !is_from_origin || self.retry == Some(Step::Decide);
        self.exchange.patience = Patience::Spent;
        self.decide(filter, is_all)
    }

    fn join_queue(&mut self, filter: &Filter, instance: u64, step: Step) -> Action {
        self.retry = Some(step);
        if let Patience::WaitingSince(since) = self.exchange.patience
            && self.queued_for.replace(instance) != Some(instance)
        {
            let waiter = Waiter {
                order: (since, self.stream),
                bytes: self.bytes(),
                wait: self.this.clone(),
            };
            self.queues.add(instance, waiter);
            filter.timer.hurry(ANSWERS_TICK);
        }
        Action::Pause
    }

    /// Runs the rules again, once it has been taken from that instance's queue. True if it is back there.
    pub(super) fn try_again(&mut self, filter: &Filter, instance: u64) -> bool {
        let was_queued = self.queued_for.take_if(|its| *its == instance).is_some();
        let Some(step) = self.retry.take_if(|_| was_queued) else {
            return false;
        };
        if abi::enter(self.stream).is_err() {
            return false;
        }
        let action = match step {
            Step::ForwardHeaders(next) => self.forward_headers(filter, next),
            Step::Decide => self.decide(filter, true),
        };
        if action == Action::Continue {
            abi::resume_request();
        }
        self.queued_for == Some(instance)
    }

    fn on_tick(&mut self, filter: &Filter, now: Micros) {
        // A deadline further off than any is set means that the clock has stepped back.
        let is_late = now >= self.deadline
            || self.deadline - now > filter.acl.body_wait
            || self.prefix.len() >= SMALL_BUFFER && now >= self.last_chunk_at + FULL_BUFFER_WAIT;
        let is_due = match self.phase {
            Phase::Probing => true,
            Phase::HoldingHeaders | Phase::HoldingBody => is_late,
            Phase::Streaming | Phase::Done => false,
        };
        if !is_due || self.retry.is_some() || abi::enter(self.stream).is_err() {
            return;
        }
        let can_hold_headers = &self.can_hold_headers;
        if self.phase == Phase::Probing && has_received_body(&self.exchange.request) {
            can_hold_headers.set(Some(false));
        }
        let action = match self.phase {
            Phase::HoldingBody => {
                self.phase = Phase::Streaming;
                Action::Continue
            }
            _ if is_late => self.forward_headers(filter, Phase::Streaming),
            _ if can_hold_headers.get() == Some(false)
                || can_hold_headers.get().is_none()
                    && now >= self.started_at + FIRST_CHUNK_WAIT =>
            {
                self.forward_headers(filter, Phase::HoldingBody)
            }
            _ => Action::Pause,
        };
        if action == Action::Continue {
            abi::resume_request();
        }
    }

    /// Forwards the headers without the body, unless a rule that does not depend on the body refuses the request.
    fn forward_headers(&mut self, filter: &Filter, next: Phase) -> Action {
        let verdict = filter.evaluate(&mut self.exchange, OnBody::Skip);
        match verdict.as_ref().map(|verdict| &verdict.decision) {
            Some(Decision::AwaitBody(headers)) => {
                filter.release_headers(&mut self.exchange, headers);
                self.phase = next;
                return Action::Continue;
            }
            Some(Decision::AwaitAnswers(instance)) => {
                return self.join_queue(filter, *instance, Step::ForwardHeaders(next));
            }
            _ => {}
        }
        self.finish();
        filter.conclude(&mut self.exchange, verdict)
    }

    /// Evaluates with the body so far. Unless that is all there will be, only a refusal is final.
    fn decide(&mut self, filter: &Filter, is_all: bool) -> Action {
        let limit = filter.acl.body_limit;
        self.exchange.request.set_body(Some(Body {
            prefix: self.prefix.get(..limit).unwrap_or(&self.prefix).to_vec(),
            oversize: self.prefix.len() > limit,
        }));
        let verdict = filter.evaluate(&mut self.exchange, OnBody::Stop);
        let action = match verdict.as_ref().map(|verdict| &verdict.decision) {
            Some(Decision::AwaitAnswers(instance)) => {
                self.join_queue(filter, *instance, Step::Decide)
            }
            decision if is_all || matches!(decision, Some(Decision::Refuse(_))) => {
                self.finish();
                filter.conclude(&mut self.exchange, verdict)
            }
            _ => Action::Continue,
        };
        self.exchange.request.set_body(None);
        action
    }

    fn give_up(&mut self, filter: &Filter) {
        let is_held = self.phase != Phase::Streaming;
        self.finish();
        if abi::enter(self.stream).is_err() {
            return;
        }
        if !filter.acl.is_shadow {
            let mut reply = Reply::new(408);
            if let Some(cors) = &filter.acl.cors {
                cors.make_readable(&mut reply, &self.exchange.request);
            }
            send_reply(reply, DETAILS_PREFIX);
            return;
        }
        filter.conclude(&mut self.exchange, None);
        if is_held {
            abi::resume_request();
        }
    }

    fn finish(&mut self) {
        (self.phase, self.retry) = (Phase::Done, None);
        self.prefix = Vec::new();
    }

    fn bytes(&self) -> usize {
        let headers = self.exchange.request.headers().as_bytes();
        size_of::<Self>() + headers.len() + self.prefix.capacity()
    }
}

/// For the current stream. The body may have come before the headers reached this filter.
fn has_received_body(request: &Request) -> bool {
    let size = abi::property("request\0total_size").ok().flatten();
    size.and_then(|bytes| bytes.try_into().ok())
        .is_some_and(|size| u64::from_le_bytes(size) > request.headers().text_size() as u64)
}
