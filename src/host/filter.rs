//! One configuration in one worker. It evaluates requests, and carries out the verdicts.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use proxy_wasm::types::Action;

use super::abi::{self, HeaderMap};
use super::answers::Patience;
use super::exchange::Exchange;
use super::header_maps;
use super::kind::Host;
use super::listings::Listings;
use super::metrics::Metrics;
use super::no_address::NoAddressWarning;
use super::passes;
use super::reply::{DETAILS_PREFIX, SentBody, send_reply};
use super::request_log::{self, RequestLog};
use super::services::{CurrentRequest, SharedData};
use super::timer::Timer;
use crate::Micros;
use crate::acl::shortcut::Shortcut;
use crate::acl::{Decision, HeaderChange, OnBody, Reply, Route, Verdict, WebAcl};
use crate::admin::Served;
use crate::features::{Features, with_admin, with_fleet};
use crate::rate::Ending;
use crate::request::Request;
use crate::store::{AwaitedCount, Store};

/// What the name of every inserted header starts with.
const INSERTED_PREFIX: &[u8] = b"x-amzn-waf-";
/// A failed try of the shortcut is wasted work, and during a flood most tries would fail.
const SHORTCUT_PAUSE: u8 = 8;

/// A VM has one thread, and Envoy does not call back into it during a host call, so no borrow can clash.
pub(super) struct Filter {
    pub acl: WebAcl,
    /// What both this module and its host can do.
    pub features: Features,
    can_hold_requests: bool,
    /// Whether any rule may need a request's body.
    pub reads_bodies: bool,
    pub timer: Timer,
    pub listings: Listings,
    /// The body of the last reply that a tick sent, and the id of its stream.
    late_body: RefCell<Option<(u32, SentBody)>>,
    /// A hash of the configuration's text.
    configuration_id: u64,
    no_address_warning: NoAddressWarning,
    shortcut: Option<Shortcut>,
    /// How many more requests skip the shortcut, because one could not take it.
    shortcut_pause: Cell<u8>,
    pub store: RefCell<Store>,
    metrics: RefCell<Metrics>,
    request_log: RefCell<RequestLog>,
}

impl Filter {
    /// Also starts the current root's ticks.
    #[inline(never)]
    pub(super) fn new(acl: WebAcl, configuration_id: u64, missing_secrets: usize) -> Self {
        let shared = Rc::new(SharedData::default());
        let mut store = Store::for_web_acl(shared, &acl.table_name(), acl.max_instances);
        if let Some(fleet) = &acl.fleet {
            with_fleet(|| {
                store.join_fleet(fleet, |name| Rc::new(SharedData::with_queue(name)));
                acl.rate_statements()
                    .for_each(|statement| store.register_policy(&statement.policy));
            });
        }
        Self {
            features: Host::current().features(),
            can_hold_requests: Host::current().has_full_ticks(),
            reads_bodies: acl.features().contains(Features::REQUEST_BODIES),
            timer: Timer::start(),
            listings: Listings::default(),
            late_body: RefCell::default(),
            store: store.into(),
            metrics: Metrics::new(&acl, configuration_id, missing_secrets).into(),
            configuration_id,
            no_address_warning: NoAddressWarning::default(),
            shortcut: Shortcut::of(&acl).filter(|_| !acl.logging.feeds_access_log),
            shortcut_pause: Cell::new(0),
            request_log: RequestLog::new(&acl).into(),
            acl,
        }
    }

    /// Starts on the current stream's request. `None` if this pass fetches the error page for a
    /// request that has been refused: no rule runs on that.
    pub(super) fn exchange(&self) -> Option<Exchange> {
        CurrentRequest::take_failure();
        let request = Request::fetched(self.acl.sources.clone(), &CurrentRequest);
        let mut exchange = Exchange::new(request);
        if self.features.contains(Features::REDIRECTS)
            && let Some(earlier) = passes::read()
        {
            if earlier.was_refused {
                self.release_headers(&mut exchange, &[]);
                return None;
            }
            exchange.request.set_peer(earlier.peer);
            exchange.ledger = earlier.ledger;
            exchange.evaluated_by = earlier.configurations;
        }
        if let Some(route) = exchange.request.trusted_route() {
            request_log::set_client(&route);
        }
        Some(exchange)
    }

    /// Answers a request for one of the filter's own paths. `None` for any other.
    pub(super) fn serve(&self, stream: u32, exchange: &mut Exchange) -> Option<Action> {
        let request = &exchange.request;
        let route = self.acl.route(request)?;
        let served = abi::now().map(|now| {
            let store = &mut *self.store.borrow_mut();
            // A record draws the hash key, which must not happen before the saved one is restored.
            if self.acl.logging.feeds_access_log && matches!(route, Route::Public(_)) {
                let record = |version: &[u8]| self.acl.log_record_of_route(request, now, version);
                request_log::feed_access_log(&self.acl, store, &record);
            }
            self.acl.begin_serving(route, request, store, now)
        });
        let reply = match served {
            Ok(Served::Done(reply)) => Some(reply),
            Ok(Served::Listing(listing)) => {
                with_admin(|| self.listings.begin(self, stream, *listing)).flatten()
            }
            Err(_) => Some(Reply::new(503)),
        };
        exchange.response.sent_body = reply.and_then(|reply| send_reply(reply, DETAILS_PREFIX).1);
        // No rule has seen it, so it must not go on even if the reply cannot be sent.
        Some(Action::Pause)
    }

    /// Keeps the body of a reply that a tick has sent, until its stream sees the response.
    pub(super) fn keep_late_body(&self, stream: u32, body: Option<SentBody>) {
        let body = body.filter(|_| self.features.contains(Features::REPLY_BODIES));
        self.late_body.replace(body.map(|body| (stream, body)));
    }

    pub(super) fn take_late_body(&self, stream: u32) -> Option<SentBody> {
        let kept = self.late_body.borrow_mut().take_if(|(id, _)| *id == stream);
        kept.map(|(_, body)| body)
    }

    /// True if the request has been counted and is to be forwarded. Otherwise it must be evaluated.
    pub(super) fn take_shortcut(&self, exchange: &mut Exchange) -> bool {
        let is_paused = self
            .shortcut_pause
            .replace(self.shortcut_pause.get().saturating_sub(1))
            > 0;
        let is_first_pass = exchange.evaluated_by.is_empty();
        let Some(shortcut) = self
            .shortcut
            .as_ref()
            .filter(|_| is_first_pass && !is_paused)
        else {
            return false;
        };
        let ledger = self
            .features
            .contains(Features::REDIRECTS)
            .then_some(&mut exchange.ledger);
        let is_allowed = abi::now().is_ok_and(|now| {
            let store = &mut *self.store.borrow_mut();
            self.acl
                .take_shortcut(shortcut, &exchange.request, store, ledger, now)
        });
        if !is_allowed {
            self.shortcut_pause.set(SHORTCUT_PAUSE);
            return false;
        }
        if !CurrentRequest::take_failure() {
            self.metrics.borrow_mut().record_unmatched();
        }
        if exchange.request.lacked_an_address() {
            self.no_address_warning.give_once(self.configuration_id);
        }
        self.remember_pass(exchange, false);
        self.release_headers(exchange, &[]);
        true
    }

    /// `None` if the host failed to give the time or a part of the request. The request is then let through.
    pub(super) fn evaluate(&self, exchange: &mut Exchange, on_body: OnBody) -> Option<Verdict<'_>> {
        let now = abi::now().ok()?;
        let waits_since = exchange.patience.waits_since(now);
        exchange.ledger.waits_since = waits_since.filter(|_| self.can_hold_requests);
        let counts = (&mut *self.store.borrow_mut(), &mut exchange.ledger);
        let verdict = self.acl.evaluate(&exchange.request, counts, now, on_body);
        if !matches!(verdict.decision, Decision::AwaitAnswers(_)) {
            exchange.patience = Patience::NotWaiting;
        } else if exchange.patience == Patience::NotWaiting {
            exchange.patience = Patience::WaitingSince(now);
            self.metrics.borrow_mut().record_wait();
        }
        (!CurrentRequest::take_failure()).then_some(verdict)
    }

    /// Carries out a final verdict. `Pause` means that the request has been answered.
    pub(super) fn conclude(&self, exchange: &mut Exchange, verdict: Option<Verdict>) -> Action {
        let Some(mut verdict) = verdict else {
            self.remember_pass(exchange, false);
            self.release_headers(exchange, &[]);
            return Action::Continue;
        };
        if exchange.request.lacked_an_address() {
            self.no_address_warning.give_once(self.configuration_id);
        }
        let is_refusal = matches!(verdict.decision, Decision::Refuse(_));
        // A request that passes again is already in the metrics and the log.
        if is_refusal || !exchange.evaluated_by.contains(&self.configuration_id) {
            self.metrics.borrow_mut().record(&verdict);
            self.request_log
                .borrow_mut()
                .note(&self.acl, &self.store, &exchange.request, &verdict);
        }
        self.remember_pass(exchange, is_refusal);
        let limits = verdict.rate_limit_headers();
        match &mut verdict.decision {
            Decision::Refuse(reply) => {
                let (mut reply, limits) = (std::mem::take(reply), limits.into_iter().flatten());
                reply
                    .headers
                    .extend(limits.map(|(name, value)| (name.into(), value)));
                let (action, sent_body) = send_reply(reply, &request_log::details(&verdict));
                exchange.response.sent_body = sent_body;
                action
            }
            Decision::Forward(headers) | Decision::AwaitBody(headers) => {
                exchange.response.rate_limit_headers = limits;
                self.release_headers(exchange, headers);
                Action::Continue
            }
            // That is never final.
            Decision::AwaitAnswers(_) => Action::Pause,
        }
    }

    /// Makes the counts that waited for a request to end.
    pub(super) fn settle(&self, awaited: &[AwaitedCount], ending: Ending) {
        if let (Ok(now), Ok(mut store)) = (abi::now(), self.store.try_borrow_mut()) {
            self.acl.settle(&mut store, awaited, ending, now);
        }
    }

    fn remember_pass(&self, exchange: &Exchange, is_refusal: bool) {
        if !self.features.contains(Features::REDIRECTS) {
            return;
        }
        let others = exchange.evaluated_by.iter().copied();
        let others = others.filter(|id| *id != self.configuration_id);
        let configurations = others.chain([self.configuration_id]);
        passes::write(
            exchange.request.peer(),
            is_refusal,
            configurations,
            &exchange.ledger,
        );
    }

    /// Makes the last changes to a request's headers before they are forwarded.
    pub(super) fn release_headers(&self, exchange: &mut Exchange, inserted: &[(String, String)]) {
        if std::mem::replace(&mut exchange.has_left, true) {
            return;
        }
        let headers = || exchange.request.headers();
        for name in &self.acl.inserted_headers {
            for (spelling, _) in headers().alike(name) {
                abi::remove_header(HeaderMap::Request, &String::from_utf8_lossy(spelling));
            }
        }
        for (name, value) in inserted {
            header_maps::set_in_request(name, value);
        }
        // Envoy forwards an upgrade's Connection header, and the next proxy drops what that names.
        let names_ours = |line: &[u8]| {
            let mut pieces = line.windows(INSERTED_PREFIX.len());
            pieces.any(|piece| piece.eq_ignore_ascii_case(INSERTED_PREFIX))
        };
        if !inserted.is_empty() && headers().values("connection").any(names_ours) {
            header_maps::set_in_request("connection", "upgrade");
        }
        for HeaderChange { name, value } in self.acl.corrections_after_challenge(&exchange.request)
        {
            match value {
                Some(value) => header_maps::set_in_request(name, value),
                None => abi::remove_header(HeaderMap::Request, name),
            }
        }
    }

    /// Whether saved state is still to be restored. No tick may run until it has been.
    pub(super) fn awaits_state(&self) -> bool {
        let supervisor = self.acl.supervisor.as_ref();
        supervisor.is_some_and(|supervisor| !supervisor.has_restored(&self.store.borrow()))
    }

    #[inline(never)]
    pub(super) fn tick(&self, now: Micros) {
        let store = &mut *self.store.borrow_mut();
        // A failure has been counted, and the next tick tries again.
        let _ = store.tick(now);
        self.acl.tick(store, now);
        self.flush_metrics(store);
    }

    pub(super) fn leave(&self, now: Micros) {
        let store = &mut *self.store.borrow_mut();
        let _ = store.leave(now);
        self.acl.leave(store);
        self.flush_metrics(store);
        self.metrics.borrow_mut().withdraw_gauges();
    }

    fn flush_metrics(&self, store: &mut Store) {
        let request_log = &mut *self.request_log.borrow_mut();
        self.metrics
            .borrow_mut()
            .flush(&self.acl, store, request_log);
    }
}
