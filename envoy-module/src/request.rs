//! What the hooks do for one request.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use ratewall::acl::Reply;
use ratewall::engine::{Flow, Stream, StreamId};
use ratewall::request::Headers;

use crate::config::Config;
use crate::envoy::{self, HeaderMap};
use crate::host::{self, Step};
use crate::worker::{Outcome, Worker};

thread_local! {
    static LAST_ID: Cell<StreamId> = const { Cell::new(0) };
}

pub(crate) struct Request {
    pub id: StreamId,
    /// Only while that has something left to do for this request.
    worker: RefCell<Option<Arc<Worker>>>,
}

/// What a hook does last. Envoy may destroy the request meanwhile, so this does not borrow it.
pub(crate) struct Finish {
    pub flow: Flow,
    steps: Vec<(StreamId, Step)>,
    /// Whether a page can be sent as a filter's own response, which Envoy does not reformat.
    sends_documents: bool,
}

impl Request {
    pub(crate) fn new() -> Self {
        LAST_ID.set(LAST_ID.get() + 1);
        Self {
            id: LAST_ID.get(),
            worker: RefCell::default(),
        }
    }

    /// Whether the later hooks have nothing to do.
    pub(crate) fn is_finished(&self) -> bool {
        self.worker.borrow().is_none()
    }

    /// `None` if the filter has failed.
    pub(crate) fn begin(&self, config: &Config, is_last: bool) -> Option<Finish> {
        let worker = config.worker()?;
        let (outcome, sends_documents) =
            (worker.begin(self.id, is_last)?, worker.protects_documents);
        let mut finish = self.note(worker, outcome);
        // Unlike a local reply, such a response does not stop the request's later parts by itself.
        if sends_documents && !finish.steps.is_empty() {
            (finish.flow, finish.sends_documents) = (Flow::Hold, true);
        }
        Some(finish)
    }

    /// `None` if the filter has failed.
    pub(crate) fn go_on(&self, step: impl FnOnce(&mut Stream) -> Flow) -> Option<Finish> {
        let worker = self.worker.borrow().clone()?;
        let outcome = worker.go_on(self.id, step)?;
        Some(self.note(worker, outcome))
    }

    fn note(&self, worker: Arc<Worker>, outcome: Outcome) -> Finish {
        self.worker.replace(outcome.is_kept.then_some(worker));
        Finish::new(outcome.flow, outcome.steps)
    }

    /// The pacer has woken this request's thread. `None` if the filter has failed.
    pub(crate) fn on_wake(&self) -> Option<Finish> {
        let steps = match &*self.worker.borrow() {
            Some(worker) => worker.on_wake()?,
            None => Vec::new(),
        };
        Some(Finish::new(Flow::Continue, steps))
    }

    /// Gives the request up after a panic. `is_held` if no hook's result can send it on.
    pub(crate) fn fail(&self, config: &Config, is_held: bool) -> Finish {
        drop(host::take_deferred());
        self.end();
        let _ = envoy::keep_reachable();
        if config.source.options.fails_open {
            let resume = is_held.then_some((self.id, Step::Resume));
            return Finish::new(Flow::Continue, Vec::from_iter(resume));
        }
        let reply = Reply {
            status: 503,
            ..Reply::default()
        };
        let step = Step::Reply(reply, "ratewall:failure".into());
        Finish::new(Flow::Pause, vec![(self.id, step)])
    }

    pub(crate) fn end(&self) {
        if let Some(worker) = self.worker.take() {
            worker.end(self.id);
        }
    }
}

impl Finish {
    fn new(flow: Flow, steps: Vec<(StreamId, Step)>) -> Self {
        Self {
            flow,
            steps,
            sends_documents: false,
        }
    }

    /// Each step can end any request, so the next one looks its own up again.
    pub(crate) fn run(self) {
        for (stream, step) in self.steps {
            match step {
                _ if envoy::enter(stream).is_err() => {}
                Step::Resume => envoy::resume_request(),
                Step::Reply(reply, _)
                    if self.sends_documents && reply.document_type().is_some() =>
                {
                    send_document(stream, reply);
                }
                Step::Reply(reply, details) => {
                    let headers = Headers::new(&reply.headers);
                    envoy::send_local_reply(reply.status, &headers, &reply.body, &details);
                }
            }
        }
    }
}

fn send_document(stream: StreamId, reply: Reply) {
    let request = envoy::headers(HeaderMap::Request).unwrap_or_default();
    let is_head = request.values(":method").eq([b"HEAD"]);
    let mut headers = vec![(":status".to_owned(), reply.status.to_string())];
    headers.extend(reply.headers);
    headers.push(("content-length".into(), reply.body.len().to_string()));
    envoy::send_response_headers(&Headers::new(&headers), is_head);
    if !is_head && envoy::enter(stream).is_ok() {
        envoy::send_response_body(&reply.body);
    }
}
