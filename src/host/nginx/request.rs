//! A request in nginx, which may pass through the filter several times, and sends replies late.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::Action;

use super::random;
use crate::SECOND;
use crate::acl::Reply;
use crate::engine::{DETAILS_PREFIX, Flow, Root, Stream};
use crate::host::abi::{self, HeaderMap};
use crate::request::Headers;
use crate::store::Unavailable;

/// nginx shows a filter 100 headers, four of them pseudo-headers, and forwards the rest unseen.
const MOST_HEADERS: usize = 96;
/// An internal redirect starts a new context, and the request's headers are all that it is sure to
/// keep. So this one holds a random mark by which the later passes find the first.
const MARK_HEADER: &str = "x-ratewall-pass";
const MARK_PROPERTY: &str = "ngx\0http_x_ratewall_pass";
/// This is not a socket, so a call to it fails at once and reaches nobody.
const NOWHERE: &str = "unix:/dev/null";
const SET_COOKIE: &str = "set-cookie";

type Mark = u128;
/// The streams that a request has: one for each root that it has passed.
type Streams = Vec<(Rc<Root>, Rc<RefCell<Stream>>)>;

thread_local! {
    /// Requests that have gone on and have no response yet. A mark is thus void before an origin
    /// can show it to a client.
    static UNANSWERED: RefCell<BTreeMap<Mark, Streams>> = const { RefCell::new(BTreeMap::new()) };
    /// Whether the current request has been answered by the filter.
    static HAS_REPLIED: Cell<bool> = const { Cell::new(false) };
    /// That reply's cookies. nginx keeps one value of each header of a reply, so these are added
    /// when the reply comes back through the filter.
    static COOKIES: Cell<Vec<String>> = const { Cell::new(Vec::new()) };
}

/// Answers the current request, whose callback must then pause it.
///
/// nginx keeps a reply until its content phase, so `return`, `auth_basic` and `try_files` would
/// come first, and answer in its place or drop it. But a request that is paused for an HTTP call
/// goes straight to its reply when that call ends.
pub(in crate::host) fn reply(reply: &Reply) -> Result<(), Unavailable> {
    let is_cookie = |(name, _): &(String, String)| name == SET_COOKIE;
    let (cookies, headers): (Vec<_>, Vec<_>) = reply.headers.iter().cloned().partition(is_cookie);
    // The details would become the status line's reason phrase, and show the rule's name.
    abi::reply(reply.status, "", &Headers::new(&headers), &reply.body, None)?;
    COOKIES.set(cookies.into_iter().map(|(_, value)| value).collect());
    HAS_REPLIED.set(true);
    let call = Headers::new(&[(":method", "GET"), (":path", "/")]);
    // The reply stands even if this fails.
    let _ = abi::http_call(NOWHERE, &call, &[], SECOND);
    Ok(())
}

/// nginx does not say who made a response, so only the filter's own replies have details.
pub(in crate::host) fn response_details() -> Option<Vec<u8>> {
    HAS_REPLIED.get().then(|| DETAILS_PREFIX.into())
}

/// The host and the path as the client sent them. nginx's `:authority` is its own `server_name`,
/// and its `:path` has been decoded and rewritten.
pub(in crate::host) fn host_and_path() -> Result<[Option<Vec<u8>>; 2], Unavailable> {
    // `$host` is what nginx routes by: a name in the request line wins over the header. It has no port.
    let routed = abi::property("ngx\0host")?;
    let header = abi::property("ngx\0http_host")?.filter(|header| {
        let routed = routed.as_deref().unwrap_or_default();
        let parts = header.split_at_checked(routed.len());
        parts.is_some_and(|(name, port)| {
            name.eq_ignore_ascii_case(routed) && matches!(port, [] | [b':', ..])
        })
    });
    Ok([header.or(routed), abi::property("request\0path")?])
}

/// One pass of a request through one root.
pub(in crate::host) struct Pass {
    id: u32,
    root: Rc<Root>,
    /// `None` in a subrequest, and if nginx answered before the filter saw the request.
    stream: Option<Rc<RefCell<Stream>>>,
    mark: Option<Mark>,
    has_replied: bool,
    cookies: Vec<String>,
}

impl Pass {
    pub(in crate::host) fn new(id: u32, root: Rc<Root>) -> Self {
        Self {
            id,
            root,
            stream: None,
            mark: None,
            has_replied: false,
            cookies: Vec::new(),
        }
    }

    /// Takes over the mark of an earlier pass, and its stream if that was of this root.
    fn find_earlier_pass(&mut self) -> Option<()> {
        let text = abi::property(MARK_PROPERTY).ok()??;
        let mark = Mark::from_str_radix(str::from_utf8(&text).ok()?, 16).ok()?;
        UNANSWERED.with_borrow(|requests| {
            let mut streams = requests.get(&mark)?.iter();
            self.mark = Some(mark);
            let (_, stream) = streams.find(|(root, _)| Rc::ptr_eq(root, &self.root))?;
            self.stream = Some(stream.clone());
            Some(())
        })
    }

    fn leave_for_later_passes(&mut self, stream: Rc<RefCell<Stream>>) -> Option<()> {
        let drawn = || {
            let mut bytes = [0; size_of::<Mark>()];
            random::fill(&mut bytes).ok()?;
            Some(Mark::from_le_bytes(bytes))
        };
        let mark = *self.mark.insert(self.mark.or_else(drawn)?);
        abi::set_header(HeaderMap::Request, MARK_HEADER, format!("{mark:032x}"));
        let entry = (self.root.clone(), stream);
        UNANSWERED.with_borrow_mut(|requests| requests.entry(mark).or_default().push(entry));
        Some(())
    }

    fn void_mark(&mut self) {
        if let Some(mark) = self.mark.take() {
            UNANSWERED.with_borrow_mut(|requests| requests.remove(&mark));
        }
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.void_mark();
    }
}

impl Context for Pass {}

impl HttpContext for Pass {
    fn on_http_request_headers(&mut self, headers: usize, end_of_stream: bool) -> Action {
        // Such as `auth_request`'s. The request that it serves has been evaluated.
        let is_subrequest = abi::property("request\0is_subrequest") == Ok(Some(b"true".into()));
        if is_subrequest || self.find_earlier_pass().is_some() {
            return Action::Continue;
        }
        if headers > MOST_HEADERS {
            let _ = reply(&Reply::new(431));
            return Action::Pause;
        }
        HAS_REPLIED.set(false);
        let mut stream = self.root.stream(self.id.into());
        let flow = stream.on_request_headers(end_of_stream);
        (self.has_replied, self.cookies) = (HAS_REPLIED.get(), COOKIES.take());
        let stream = self.stream.insert(Rc::new(stream.into())).clone();
        if flow != Flow::Continue {
            return Action::Pause;
        }
        self.leave_for_later_passes(stream);
        Action::Continue
    }

    fn on_http_response_headers(&mut self, _: usize, _: bool) -> Action {
        self.void_mark();
        HAS_REPLIED.set(self.has_replied);
        for cookie in self.cookies.drain(..) {
            abi::add_header(HeaderMap::Response, SET_COOKIE, cookie);
        }
        if let Some(stream) = &self.stream {
            // Only a request that has been held is answered this late, and nginx holds none.
            stream.borrow_mut().on_response_headers(false);
        }
        Action::Continue
    }
}
