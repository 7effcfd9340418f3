//! One configuration in one worker. It evaluates requests, and carries out the verdicts.

use std::cell::{Cell, RefCell};

use super::admin_jobs::AdminJobs;
use super::answers::Patience;
use super::exchange::Exchange;
use super::metrics::Metrics;
use super::no_address::NoAddressWarning;
use super::request_log::{self, RequestLog};
use super::response_body::DecoderPermit;
use super::routes::{Route, Routes};
use super::timer::Timer;
use super::{Abilities, Configuration, DETAILS_PREFIX, Flow, Host, MetricKind, StreamId, passes};
use crate::Micros;
use crate::acl::shortcut::Shortcut;
use crate::acl::{Decision, OnBody, Reply, Traffic, Verdict, WebAcl};
use crate::admin::Served;
use crate::features::{Features, with_admin, with_fleet, with_responses};
use crate::rate::Ending;
use crate::request::Request;
use crate::store::address_bans::AddressBans;
use crate::store::{AwaitedCount, Store};

const QUEUE: &str = "ratewall/1/deltas";
/// A failed try of the shortcut is wasted work, and during a flood most tries would fail.
const SHORTCUT_PAUSE: u8 = 8;

/// One thread uses it at a time, and no call to the host comes back into it, so no borrow can clash.
pub(super) struct Filter {
    pub host: &'static dyn Host,
    pub acl: WebAcl,
    /// What both this module and its host can do.
    pub features: Features,
    pub holds_requests: bool,
    /// Whether any rule may need a request's body.
    pub reads_bodies: bool,
    /// Or a response's.
    pub reads_response_bodies: bool,
    pub decoders: DecoderPermit,
    pub timer: Timer,
    pub routes: Routes,
    pub jobs: AdminJobs,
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
    pub(super) fn new(host: &'static dyn Host, abilities: Abilities, rules: Configuration) -> Self {
        let (acl, configuration_id) = (rules.acl, rules.id);
        let shared = host.shared(QUEUE.into());
        let mut store = Store::for_web_acl(shared.clone(), &acl.table_name(), acl.max_instances);
        if acl.has_supervisor() {
            // `ratewall run` has one web ACL, so its address bans can outlive even a new name.
            store.address_bans = AddressBans::new(shared, "");
        }
        store.address_bans.reads_head_for_each_request = acl.bans_addresses();
        acl.rate_statements()
            .for_each(|it| store.adopt_former_records(&it.policy));
        if let Some(fleet) = &acl.fleet {
            with_fleet(|| {
                store.join_fleet(fleet, |name| host.shared(name));
                acl.rate_statements()
                    .for_each(|statement| store.register_policy(&statement.policy));
            });
        }
        Self {
            host,
            features: abilities.features,
            holds_requests: abilities.holds_requests,
            reads_bodies: acl.features().contains(Features::REQUEST_BODIES),
            reads_response_bodies: acl.features().contains(Features::RESPONSE_BODIES),
            decoders: DecoderPermit::default(),
            timer: Timer::start(host, abilities.holds_requests),
            routes: Routes::of(&acl),
            jobs: AdminJobs::default(),
            store: store.into(),
            metrics: Metrics::new(host, &acl, configuration_id, rules.missing_secrets.len()).into(),
            configuration_id,
            no_address_warning: NoAddressWarning::default(),
            shortcut: Shortcut::of(&acl).filter(|_| !acl.logging.feeds_access_log),
            shortcut_pause: Cell::new(0),
            request_log: RequestLog::new(host, &acl).into(),
            acl,
        }
    }

    /// Starts on the current stream's request. `None` if this pass fetches the error page for a
    /// request that has been refused: no rule runs on that.
    pub(super) fn exchange(&self) -> Option<Exchange> {
        self.host.take_fetch_failure();
        let request = Request::fetched(self.acl.sources.clone(), self.host);
        let mut exchange = Exchange::new(request);
        if self.features.contains(Features::REDIRECTS)
            && let Some(earlier) = passes::read(self.host)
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
            request_log::set_client(self.host, &route);
        }
        Some(exchange)
    }

    /// Answers a request for one of the filter's own paths. `None` for any other.
    pub(super) fn serve(&self, stream: StreamId, exchange: &Exchange) -> Option<Flow> {
        let request = &exchange.request;
        let route = self.routes.find(&self.acl, request)?;
        let served = self.host.now().map(|now| {
            let store = &mut *self.store.borrow_mut();
            // A record draws the hash key, which must not happen before the saved one is restored.
            if self.acl.logging.feeds_access_log && matches!(route, Route::Public(_)) {
                let record = |version: &[u8]| self.acl.log_record_of_route(request, now, version);
                request_log::feed_access_log(self.host, &self.acl, store, &record);
            }
            self.routes.serve(&self.acl, route, request, store, now)
        });
        let reply = match served {
            Ok(Served::Done(reply)) => Some(reply),
            Ok(Served::Later(job)) => with_admin(|| self.jobs.begin(self, stream, job)).flatten(),
            Err(_) => Some(Reply::new(503)),
        };
        if let Some(reply) = reply {
            self.reply(reply, DETAILS_PREFIX);
        }
        // No rule has seen it, so it must not go on even if the reply cannot be sent.
        Some(Flow::Pause)
    }

    /// Answers the current request. Returns `Pause` if the reply is on its way.
    pub(super) fn reply(&self, mut reply: Reply, details: &str) -> Flow {
        // Envoy turns a reply into a gRPC one only if the client's own content type was plain gRPC.
        // After the `grpc_web` filter, a gRPC-Web request looks the same to us, so we do it for all.
        if let Some(grpc_status) = reply.grpc_status {
            reply.status = 200;
            reply = reply.header("grpc-status", grpc_status.to_string());
        }
        let sent = self.host.reply(reply, details);
        sent.map_or(Flow::Continue, |()| Flow::Pause)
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
        let is_allowed = self.host.now().is_ok_and(|now| {
            let store = &mut *self.store.borrow_mut();
            self.acl
                .take_shortcut(shortcut, &exchange.request, store, ledger, now)
        });
        if !is_allowed {
            self.shortcut_pause.set(SHORTCUT_PAUSE);
            return false;
        }
        if !self.host.take_fetch_failure() {
            self.metrics.borrow_mut().record_unmatched();
            self.show_to_admin(&exchange.request, None);
        }
        if exchange.request.lacked_an_address() {
            self.no_address_warning
                .give_once(&self.store, self.configuration_id);
        }
        self.remember_pass(exchange, false);
        self.release_headers(exchange, &[]);
        true
    }

    /// `None` if the host failed to give the time or a part of the request. The request is then let through.
    pub(super) fn evaluate(&self, exchange: &mut Exchange, on_body: OnBody) -> Option<Verdict<'_>> {
        let now = self.host.now().ok()?;
        let waits_since = exchange.patience.waits_since(now);
        exchange.ledger.waits_since = waits_since.filter(|_| self.holds_requests);
        let counts = (&mut *self.store.borrow_mut(), &mut exchange.ledger);
        let verdict = self.acl.evaluate(&exchange.request, counts, now, on_body);
        if !matches!(verdict.decision, Decision::AwaitAnswers(_)) {
            exchange.patience = Patience::NotWaiting;
        } else if exchange.patience == Patience::NotWaiting {
            exchange.patience = Patience::WaitingSince(now);
            self.metrics.borrow_mut().record_wait();
        }
        (!self.host.take_fetch_failure()).then_some(verdict)
    }

    /// Carries out a final verdict. `Pause` means that the request has been answered.
    pub(super) fn conclude(&self, exchange: &mut Exchange, verdict: Option<Verdict>) -> Flow {
        let Some(mut verdict) = verdict else {
            self.remember_pass(exchange, false);
            self.release_headers(exchange, &[]);
            return Flow::Continue;
        };
        if exchange.request.lacked_an_address() {
            self.no_address_warning
                .give_once(&self.store, self.configuration_id);
        }
        let is_refusal = matches!(verdict.decision, Decision::Refuse(_));
        // A request that passes again is already in the metrics and the log.
        if is_refusal || !exchange.evaluated_by.contains(&self.configuration_id) {
            self.metrics.borrow_mut().record(&verdict);
            self.show_to_admin(&exchange.request, Some(&verdict));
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
                let flow = self.reply(reply, &request_log::details(&verdict));
                exchange.response.is_own_reply = flow == Flow::Pause;
                flow
            }
            Decision::Forward(headers) | Decision::AwaitBody(headers) => {
                exchange.response.rate_limit_headers = limits;
                self.release_headers(exchange, headers);
                Flow::Continue
            }
            // That is never final.
            Decision::AwaitAnswers(_) => Flow::Pause,
        }
    }

    /// For `top` and `why`. A request that took the shortcut has no verdict.
    fn show_to_admin(&self, request: &Request, verdict: Option<&Verdict>) {
        if let Some(admin) = &self.routes.admin {
            with_admin(|| admin.note(request, verdict));
            // What could not be fetched for that must not void another request's verdict.
            self.host.take_fetch_failure();
        }
    }

    /// Makes the counts that waited for a request to end.
    pub(super) fn settle(&self, awaited: Vec<AwaitedCount>, ending: Ending) {
        if let (Ok(now), Ok(mut store)) = (self.host.now(), self.store.try_borrow_mut()) {
            self.acl
                .settle(&mut store, awaited, (ending, Traffic::Real), now);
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
            self.host,
            exchange.request.peer(),
            is_refusal,
            configurations,
            &exchange.ledger,
        );
    }

    /// Whether saved state is still to be restored. No tick may run until it has been.
    pub(super) fn awaits_state(&self) -> bool {
        let supervisor = self.routes.supervisor.as_ref();
        supervisor.is_some_and(|supervisor| !supervisor.has_restored(&self.store.borrow()))
    }

    #[inline(never)]
    pub(super) fn tick(&self, now: Micros) {
        let store = &mut *self.store.borrow_mut();
        // A failure has been counted, and the next tick tries again.
        let _ = store.tick(now);
        self.acl.tick(store, now);
        with_responses(|| self.acl.log_blind_rules(store.shared()));
        if let Some(admin) = &self.routes.admin {
            with_admin(|| admin.tick(&self.acl, store, now));
        }
        self.flush_metrics(store);
    }

    pub(super) fn leave(&self, now: Micros) {
        let store = &mut *self.store.borrow_mut();
        let _ = store.leave(now);
        self.acl.leave(store);
        if let Some(admin) = &self.routes.admin {
            with_admin(|| admin.leave(&self.acl, store, now));
        }
        self.flush_metrics(store);
        self.metrics.borrow_mut().withdraw_gauges(store);
    }

    pub(super) fn metric_names(&self) -> Vec<(MetricKind, String)> {
        let (store, log) = (
            &mut self.store.borrow_mut(),
            &mut self.request_log.borrow_mut(),
        );
        self.metrics
            .borrow_mut()
            .names((&self.acl, &self.routes), store, log)
    }

    fn flush_metrics(&self, store: &mut Store) {
        let request_log = &mut *self.request_log.borrow_mut();
        self.metrics
            .borrow_mut()
            .flush((&self.acl, &self.routes), store, request_log);
    }
}
