//! proxy-wasm's contexts: a root for each configuration in each VM, and one for each request.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::{Action, ContextType};

use super::abi::{self, Buffer, HeaderMap};
use super::calls::{self, ProxyWasm, STREAM};
use super::kind::Kind;
use super::nginx::{self, request::Pass};
use super::sent_body::SentBody;
use crate::address::{Tables, packed};
use crate::config;
use crate::engine::{Configuration, Flow, Root, Stream};
use crate::features::Features;

thread_local! {
    /// Set when a pause on headers must hold the body too, which the SDK has no action for.
    pub(super) static HOLDS_WHOLE_REQUEST: Cell<bool> = const { Cell::new(false) };
    /// This VM's roots. The response to an HTTP call does not say whose call it was.
    static ROOTS: RefCell<Vec<Weak<Root>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Plugin {
    /// `None` if the configuration was refused.
    root: Option<Rc<Root>>,
}

fn load(size: usize) -> Result<Root, String> {
    let tables = Tables::parse(packed::packed())?;
    // One byte past the limit is enough for it to be refused.
    let bytes = abi::buffer(Buffer::Configuration, size.min(config::MAX_BYTES + 1))
        .map_err(|_| "the host did not provide it")?;
    let (rules, kind) = (Configuration::load(&bytes, tables)?, Kind::current());
    kind.check(rules.features())?;
    rules.log_problems();
    if kind.features().contains(Features::REDIRECTS) {
        calls::declare_passes();
    }
    Ok(Root::new(&ProxyWasm, kind.abilities(), rules))
}

/// `headers` is their number, and `size` the length of the body.
pub(super) fn on_call_response(token: u32, headers: usize, size: usize) {
    // A call that was reset has no headers, and Envoy must not be asked for them.
    let headers = (headers > 0).then(|| abi::headers(HeaderMap::CallResponse));
    let headers = headers.and_then(Result::ok);
    let body = || abi::buffer(Buffer::CallResponseBody, size);
    ROOTS.with_borrow(|roots| {
        for root in roots.iter().filter_map(Weak::upgrade) {
            root.on_call_response(token.into(), headers.as_ref(), size, &body);
        }
    });
}

impl Context for Plugin {}

impl RootContext for Plugin {
    /// Must write nothing shared: Envoy first runs this in a throwaway VM, whose writes are real.
    fn on_configure(&mut self, size: usize) -> bool {
        let refuse = |problem| log::error!("ratewall: the configuration is refused: {problem}");
        let Ok(root) = load(size).map(Rc::new).map_err(refuse) else {
            return false;
        };
        ROOTS.with_borrow_mut(|roots| {
            roots.retain(|root| root.strong_count() > 0);
            roots.push(Rc::downgrade(&root));
        });
        self.root = Some(root);
        true
    }

    fn on_tick(&mut self) {
        if let Some(root) = &self.root {
            root.tick();
        }
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    /// The SDK panics on `None`.
    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        let in_nginx = || Some(Box::new(Pass::new(id, self.root.clone()?)) as Box<dyn HttpContext>);
        if let Some(pass) = nginx::only(in_nginx).flatten() {
            return Some(pass);
        }
        Some(match &self.root {
            Some(root) => Box::new(RequestContext {
                id,
                stream: root.stream(id.into()),
                sent_body: None,
            }),
            None => Box::new(Unconfigured),
        })
    }
}

/// This does not use `on_done`, which a fitted module does not export.
impl Drop for Plugin {
    fn drop(&mut self) {
        // Envoy's timer outlives its root. nginx traps on this call while it shuts down.
        if self.root.is_some() && Kind::current().has_full_ticks() {
            abi::set_tick_period(0);
        }
    }
}

pub(super) struct RequestContext {
    id: u32,
    stream: Stream,
    /// Present while the body of the filter's own reply is being put back.
    sent_body: Option<SentBody>,
}

impl RequestContext {
    fn stream(&mut self) -> &mut Stream {
        STREAM.set(self.id);
        &mut self.stream
    }
}

impl Drop for RequestContext {
    fn drop(&mut self) {
        SentBody::take(self.id);
    }
}

fn action(flow: Flow) -> Action {
    match flow {
        Flow::Continue => Action::Continue,
        Flow::Pause => Action::Pause,
        Flow::Hold => {
            HOLDS_WHOLE_REQUEST.set(Kind::current() == Kind::Envoy);
            Action::Pause
        }
    }
}

impl Context for RequestContext {}

impl HttpContext for RequestContext {
    fn on_http_request_headers(&mut self, _: usize, end_of_stream: bool) -> Action {
        action(self.stream().on_request_headers(end_of_stream))
    }

    fn on_http_request_body(&mut self, size: usize, end_of_stream: bool) -> Action {
        action(self.stream().on_request_body(size, end_of_stream))
    }

    fn on_http_request_trailers(&mut self, _: usize) -> Action {
        action(self.stream().on_request_body(0, true))
    }

    fn on_http_response_headers(&mut self, _: usize, end_of_stream: bool) -> Action {
        let flow = self.stream().on_response_headers(end_of_stream);
        // A reply that has only now been sent will come through here in this response's place.
        if flow == Flow::Continue {
            let sent_body = SentBody::take(self.id).filter(|_| !end_of_stream);
            self.sent_body = sent_body.and_then(SentBody::restore_headers);
        }
        action(flow)
    }

    fn on_http_response_trailers(&mut self, _: usize) -> Action {
        self.stream().on_response_body(0, true);
        Action::Continue
    }

    fn on_http_response_body(&mut self, size: usize, end_of_stream: bool) -> Action {
        self.stream().on_response_body(size, end_of_stream);
        if let Some(sent_body) = &mut self.sent_body {
            sent_body.replace_chunk(size);
        }
        Action::Continue
    }
}

/// A request to a root whose configuration was refused. Envoy never sends one.
struct Unconfigured;

impl Context for Unconfigured {}

impl HttpContext for Unconfigured {}
