//! One thread's copy of the rules, and its requests that are not finished.

use std::sync::Arc;

use ratewall::address::Tables;
use ratewall::engine::{Abilities, Configuration, Flow, Host, MetricKind, Root, Stream, StreamId};
use ratewall::features::Features;
use ratewall::request::Headers;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::envoy::{self, Confined};
use crate::host::{self, Native, Step};
use crate::options::Options;
use crate::pacer::Schedule;

/// What each copy is made from.
pub(crate) struct Source {
    pub rules: Box<[u8]>,
    pub addresses: Arc<[u8]>,
    pub options: Options,
}

/// A panic in one of its methods spoils it, and from then on they return `None`.
pub(crate) struct Worker {
    state: Confined<State>,
    schedule: Arc<Schedule>,
    /// Whether pages must be kept from Envoy's `local_reply_config`.
    pub protects_documents: bool,
}

pub(crate) struct State {
    streams: FxHashMap<StreamId, Stream>,
    /// Those that only a tick may be able to move on.
    waiting: FxHashSet<StreamId>,
    root: Root,
}

/// What has come of showing the engine a part of a request.
pub(crate) struct Outcome {
    pub flow: Flow,
    /// Whether the worker still has the request, and must be told of its end.
    pub is_kept: bool,
    pub steps: Vec<(StreamId, Step)>,
}

impl Worker {
    pub(crate) fn new(
        source: &Source,
        schedule: Arc<Schedule>,
        is_first: bool,
    ) -> Result<Self, String> {
        let is_plain = source.options.is_plain;
        let abilities = Abilities {
            features: Features::ALL - Features::REDIRECTS.when(is_plain),
            holds_requests: true,
            shows_body_early: Some(true),
        };
        let mut protects_documents = false;
        let state = Confined::new(source.addresses.clone(), |addresses| {
            let rules = Configuration::load(&source.rules, Tables::parse(addresses)?)?;
            if rules.features().contains(Features::METADATA) {
                return Err(ratewall::request::NATIVE_CLAIMS.into());
            }
            if is_first {
                rules.log_problems();
            }
            protects_documents = !is_plain && rules.replies_with_bodies();
            Ok(State {
                streams: FxHashMap::default(),
                waiting: FxHashSet::default(),
                root: Root::new(&Native, abilities, rules),
            })
        })?;
        Ok(Self {
            state,
            schedule,
            protects_documents,
        })
    }

    pub(crate) fn has_panicked(&self) -> bool {
        self.state.has_panicked()
    }

    pub(crate) fn metric_names(&self) -> Vec<(MetricKind, String)> {
        let names = self.state.with(|state| state.root.metric_names());
        names.unwrap_or_default()
    }

    /// Starts on the current request.
    pub(crate) fn begin(&self, id: StreamId, is_last: bool) -> Option<Outcome> {
        self.state.with(|state| {
            #[cfg(feature = "faults")]
            inject_fault();
            let mut stream = state.root.stream(id);
            let flow = stream.on_request_headers(is_last);
            self.keep_if_unfinished(state, id, stream, flow)
        })
    }

    /// Goes on with the current request, which has been kept.
    pub(crate) fn go_on(
        &self,
        id: StreamId,
        step: impl FnOnce(&mut Stream) -> Flow,
    ) -> Option<Outcome> {
        let outcome = self.state.with(|state| {
            let mut stream = state.streams.remove(&id)?;
            let flow = step(&mut stream);
            Some(self.keep_if_unfinished(state, id, stream, flow))
        });
        outcome.flatten()
    }

    fn keep_if_unfinished(
        &self,
        state: &mut State,
        id: StreamId,
        stream: Stream,
        flow: Flow,
    ) -> Outcome {
        let steps = host::take_deferred();
        let is_waiting = stream.is_waiting() || flow != Flow::Continue && steps.is_empty();
        if is_waiting && envoy::keep_reachable().is_ok() {
            state.waiting.insert(id);
            self.schedule.add(id, state.root.tick_period());
        } else {
            self.stop_waiting(state, id);
        }
        let is_kept = is_waiting || !stream.is_finished();
        if is_kept {
            state.streams.insert(id, stream);
        }
        Outcome {
            flow,
            is_kept,
            steps,
        }
    }

    fn stop_waiting(&self, state: &mut State, id: StreamId) {
        if state.waiting.remove(&id) {
            self.schedule.remove(id);
        }
    }

    /// Forgets the current request, which has been kept.
    pub(crate) fn end(&self, id: StreamId) {
        let ended = self.state.with(|state| {
            self.stop_waiting(state, id);
            state.streams.remove(&id);
        });
        if ended.is_none() {
            self.schedule.remove(id);
        }
    }

    /// Goes on with the requests that wait. It runs on their thread.
    pub(crate) fn on_wake(&self) -> Option<Vec<(StreamId, Step)>> {
        self.state.with(|state| {
            if let Ok(now) = Native.now() {
                state.root.tick_requests(now);
            }
            let steps = host::take_deferred();
            for (id, _) in &steps {
                if !state.streams.get(id).is_some_and(Stream::is_waiting) {
                    self.stop_waiting(state, *id);
                }
            }
            self.schedule.on_wake(state.root.tick_period());
            steps
        })
    }

    /// Runs on Envoy's main thread.
    pub(crate) fn tick(&self) {
        self.state.with(|state| {
            let Ok(now) = Native.now() else { return };
            // With no request to reach, that only frees what ended requests have left behind.
            if state.root.tick_counts(now) && state.waiting.is_empty() {
                state.root.tick_requests(now);
            }
        });
    }

    pub(crate) fn on_call_response(&self, token: u64, headers: Option<&Headers>, body: &[&[u8]]) {
        let size = body.iter().map(|chunk| chunk.len()).sum();
        self.state.with(|state| {
            let body = || Ok(body.concat());
            state.root.on_call_response(token, headers, size, &body);
        });
    }
}

#[cfg(feature = "faults")]
fn inject_fault() {
    let headers = ratewall::request::Fetch::headers(&Native);
    assert!(
        headers.values("x-ratewall-fault").next().is_none(),
        "an injected fault"
    );
}
