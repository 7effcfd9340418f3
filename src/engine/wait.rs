//! One request whose verdict waits: for the start of its body, or in one of the [`Queues`] for the
//! answers to earlier requests. `docs/transformations.md` says what the origin sees meanwhile.
//!
//! Envoy shows a wasm module the body of a request whose headers are held only with
//! `allow_on_headers_stop_iteration`, and no call says whether that is set. So a worker holds its first
//! such request to find out: either a chunk is shown, or Envoy has received one and shows none.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use super::answers::{ANSWERS_TICK, Patience, Queues, Waiter};
use super::exchange::Exchange;
use super::filter::Filter;
use super::{DETAILS_PREFIX, Flow, Host, StreamId};
use crate::Micros;
use crate::acl::{Decision, OnBody, Reply};
use crate::request::{Body, Request};

pub(super) const PROBING_TICK: Micros = 5_000;
/// How long a worker that does not yet know whether it can hold headers waits for a first chunk.
/// An empty streamed body adds nothing to the request's size, so it would never find out.
const FIRST_CHUNK_WAIT: Micros = 100_000;
/// Envoy stops reading once it holds its buffer limit, which is this on Istio's gateways. A body that
/// has come so far and then pauses is not waited for.
const SMALL_BUFFER: usize = 32 << 10;
const FULL_BUFFER_WAIT: Micros = 100_000;

/// What all of one root's waiting requests share.
pub(super) struct Room {
    /// `None` until this worker has found out.
    pub shows_body_early: Cell<Option<bool>>,
    pub queues: Queues,
}

pub(super) struct Wait {
    stream: StreamId,
    this: Weak<RefCell<Self>>,
    room: Rc<Room>,
    /// The instance in whose queue it is.
    queued_for: Option<u64>,
    /// Set while it waits for answers: the step to take again.
    retry: Option<Step>,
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

impl Wait {
    /// Holds the current request's headers.
    pub(super) fn begin(
        filter: &Filter,
        room: Rc<Room>,
        stream: StreamId,
        exchange: Exchange,
        longest_wait: Micros,
    ) -> Rc<RefCell<Self>> {
        let now = filter.host.now().unwrap_or(0);
        Rc::new_cyclic(|this| {
            RefCell::new(Self {
                stream,
                this: this.clone(),
                room,
                queued_for: None,
                retry: None,
                exchange,
                phase: Phase::HoldingHeaders,
                started_at: now,
                deadline: now + longest_wait,
                last_chunk_at: 0,
                prefix: Vec::new(),
            })
        })
    }

    /// Waits until the instance's earlier requests are answered. No rule reads this one's body.
    pub(super) fn await_answers(&mut self, filter: &Filter, instance: u64) {
        self.join_queue(filter, instance, Step::Decide);
    }

    pub(super) fn await_body(&mut self, filter: &Filter) -> Flow {
        // Envoy leaves this header in only if it is the origin that must ask for the body.
        let expectation = self.exchange.request.header("expect");
        let awaits_origin = expectation.is_some_and(|it| it.eq_ignore_ascii_case(b"100-continue"));
        match self.room.shows_body_early.get() {
            _ if awaits_origin => self.forward_headers(filter, Phase::HoldingBody),
            Some(true) => Flow::Pause,
            Some(false) => self.forward_headers(filter, Phase::HoldingBody),
            None => {
                self.phase = Phase::Probing;
                filter.timer.hurry(PROBING_TICK);
                Flow::Pause
            }
        }
    }

    pub(super) fn is_probing(&self) -> bool {
        self.phase == Phase::Probing
    }

    pub(super) fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// Whether the origin cannot have acted on the request, since it has not got all of it.
    pub(super) fn is_held(&self) -> bool {
        !self.exchange.has_left || self.retry.is_some()
    }

    pub(super) fn on_chunk(&mut self, filter: &Filter, size: usize, is_last: bool) -> Flow {
        match self.phase {
            Phase::Done => return Flow::Continue,
            _ if self.retry == Some(Step::Decide) => return Flow::Pause,
            Phase::Probing => {
                self.room.shows_body_early.set(Some(true));
                self.phase = Phase::HoldingHeaders;
            }
            _ => {}
        }
        let wanted = (filter.acl.body_limit + 1).saturating_sub(self.prefix.len());
        let Ok(chunk) = filter.host.request_chunk(size.min(wanted)) else {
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
            return Flow::Continue;
        }
        self.last_chunk_at = filter.host.now().unwrap_or(0);
        Flow::Pause
    }

    /// An origin that has the headers can answer before the verdict. The answer cannot wait for the
    /// body, since Envoy shows no more of that once an answer is complete.
    pub(super) fn on_response(&mut self, filter: &Filter) -> Flow {
        if self.is_done() {
            return Flow::Continue;
        }
        // Envoy's own replies are always complete.
        let details = filter.host.response_details();
        let is_from_origin = details.is_some_and(|details| details == b"via_upstream");
        let is_all = !is_from_origin || self.retry == Some(Step::Decide);
        self.exchange.patience = Patience::Spent;
        self.decide(filter, is_all)
    }

    fn join_queue(&mut self, filter: &Filter, instance: u64, step: Step) -> Flow {
        self.retry = Some(step);
        if let Patience::WaitingSince(since) = self.exchange.patience
            && self.queued_for.replace(instance) != Some(instance)
        {
            let waiter = Waiter {
                order: (since, self.stream),
                bytes: self.bytes(),
                wait: self.this.clone(),
            };
            self.room.queues.add(instance, waiter);
            filter.timer.hurry(ANSWERS_TICK);
        }
        Flow::Pause
    }

    /// Runs the rules again, once it has been taken from that instance's queue. True if it is back there.
    pub(super) fn try_again(&mut self, filter: &Filter, instance: u64) -> bool {
        let was_queued = self.queued_for.take_if(|its| *its == instance).is_some();
        let Some(step) = self.retry.take_if(|_| was_queued) else {
            return false;
        };
        if filter.host.enter(self.stream).is_err() {
            return false;
        }
        let action = match step {
            Step::ForwardHeaders(next) => self.forward_headers(filter, next),
            Step::Decide => self.decide(filter, true),
        };
        if action == Flow::Continue {
            filter.host.resume_request();
        }
        self.queued_for == Some(instance)
    }

    pub(super) fn on_tick(&mut self, filter: &Filter, now: Micros) {
        // A deadline further off than any is set means that the clock has stepped back.
        let is_late = now >= self.deadline
            || self.deadline - now > filter.acl.body_wait
            || self.prefix.len() >= SMALL_BUFFER && now >= self.last_chunk_at + FULL_BUFFER_WAIT;
        let is_due = match self.phase {
            Phase::Probing => true,
            Phase::HoldingHeaders | Phase::HoldingBody => is_late,
            Phase::Streaming | Phase::Done => false,
        };
        if !is_due || self.retry.is_some() || filter.host.enter(self.stream).is_err() {
            return;
        }
        let shows_body_early = &self.room.shows_body_early;
        if self.phase == Phase::Probing && has_received_body(filter.host, &self.exchange.request) {
            shows_body_early.set(Some(false));
        }
        let action = match self.phase {
            Phase::HoldingBody => {
                self.phase = Phase::Streaming;
                Flow::Continue
            }
            _ if is_late => self.forward_headers(filter, Phase::Streaming),
            _ if shows_body_early.get() == Some(false)
                || shows_body_early.get().is_none()
                    && now >= self.started_at + FIRST_CHUNK_WAIT =>
            {
                self.forward_headers(filter, Phase::HoldingBody)
            }
            _ => Flow::Pause,
        };
        if action == Flow::Continue {
            filter.host.resume_request();
        }
    }

    /// Forwards the headers without the body, unless a rule that does not depend on the body refuses the request.
    fn forward_headers(&mut self, filter: &Filter, next: Phase) -> Flow {
        let verdict = filter.evaluate(&mut self.exchange, OnBody::Skip);
        match verdict.as_ref().map(|verdict| &verdict.decision) {
            Some(Decision::AwaitBody(headers)) => {
                self.exchange.leaves_undecided = true;
                filter.release_headers(&mut self.exchange, headers);
                self.phase = next;
                return Flow::Continue;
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
    fn decide(&mut self, filter: &Filter, is_all: bool) -> Flow {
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
            _ => Flow::Continue,
        };
        self.exchange.request.set_body(None);
        action
    }

    pub(super) fn give_up(&mut self, filter: &Filter) {
        let is_held = self.phase != Phase::Streaming;
        self.finish();
        if filter.host.enter(self.stream).is_err() {
            return;
        }
        if !filter.acl.is_shadow {
            let mut reply = Reply::new(408);
            if let Some(cors) = &filter.acl.cors {
                cors.make_readable(&mut reply, &self.exchange.request);
            }
            filter.reply(reply, DETAILS_PREFIX);
            self.exchange.response.is_own_reply = true;
            return;
        }
        filter.conclude(&mut self.exchange, None);
        if is_held {
            filter.host.resume_request();
        }
    }

    fn finish(&mut self) {
        (self.phase, self.retry) = (Phase::Done, None);
        self.prefix = Vec::new();
    }

    pub(super) fn bytes(&self) -> usize {
        let headers = self.exchange.request.headers().as_bytes();
        size_of::<Self>() + headers.len() + self.prefix.capacity()
    }
}

/// For the current stream. The body may have come before the headers reached this filter.
fn has_received_body(host: &dyn Host, request: &Request) -> bool {
    let size = host.request_size();
    size.is_some_and(|size| size > request.headers().text_size() as u64)
}
