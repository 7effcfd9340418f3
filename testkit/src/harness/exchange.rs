//! One request as Envoy's filter manager holds it: what is paused, buffered and passed on.

use std::{collections::BTreeMap, mem};

use super::{Host, Options, vm::Vm};
use crate::{Headers, Request, Response, Seen, message::FROM_ORIGIN};

const CONTINUE: u32 = 0;
/// The SDK's pause on a body: each callback shows all that is held, and too much is a 413. With
/// Envoy's other pause, each chunk is shown once, and too much stops the reading.
const STOP_AND_BUFFER: u32 = 1;
/// The pause on headers after which no callback comes, whatever the plugin's settings.
const STOP_ALL: u32 = 4;

/// Envoy joins repeats of these with commas. It has more of them; these are the ones rules name.
const INLINE_HEADERS: &[&str] = &[
    "accept",
    "accept-encoding",
    "authorization",
    "cache-control",
    "content-type",
    "origin",
    "referer",
    "user-agent",
    "via",
    "x-forwarded-for",
    "x-forwarded-proto",
    "x-request-id",
];

#[derive(Default)]
pub(super) struct Exchange {
    pub root: u32,
    source: String,
    protocol: &'static str,
    pub headers: Headers,
    pub headers_readable: bool,
    /// The part of the body that has arrived and not gone on.
    pub buffer: Vec<u8>,
    /// Where in `buffer` the part that the module may read now begins.
    pub shown_from: Option<usize>,
    pub trailers: Option<Headers>,
    received: usize,
    ended: bool,
    /// Paused on headers without `allow_on_headers_stop_iteration`: no callback until it resumes.
    pub stopped: bool,
    /// The module has asked to go on.
    pub resumed: bool,
    /// In nginx, the module has made an HTTP call for this request.
    pub has_called: bool,
    pub forwarded: Option<Seen>,
    pub properties: BTreeMap<String, Vec<u8>>,
    pub response: Option<Response>,
    pub response_headers: Option<Headers>,
    /// The chunk of the origin's response that the module is being shown.
    pub response_chunk: Vec<u8>,
    /// The response has been through the module.
    pub answered: bool,
}

impl Exchange {
    pub(super) fn new(root: u32, request: &Request, port: u16) -> Self {
        let mut headers = Headers::default();
        headers.add(":authority", &request.host);
        if !request.path.is_empty() {
            headers.add(":path", &request.path);
        }
        headers.add(":method", &request.method);
        headers.add(":scheme", "http");
        for (name, value) in &request.headers.0 {
            match headers.0.iter_mut().find(|(earlier, _)| earlier == name) {
                Some((_, joined)) if INLINE_HEADERS.contains(&name.as_str()) => {
                    joined.push(b',');
                    joined.extend(value);
                }
                _ => headers.add(name, value),
            }
        }
        let source = match &request.client {
            Some(client) if client.contains(':') => format!("[{client}]:{port}"),
            Some(client) => format!("{client}:{port}"),
            // A loopback peer with a port would mean that Envoy has appended to X-Forwarded-For.
            None => "127.0.0.1:0".into(),
        };
        let protocol = request.protocol;
        Self {
            root,
            source,
            protocol,
            headers,
            headers_readable: true,
            ..Self::default()
        }
    }

    pub(super) fn property(&self, path: &str) -> Option<Vec<u8>> {
        let integer = |value: usize| (value as u64).to_le_bytes().to_vec();
        let headers = self.headers_readable.then_some(&self.headers);
        Some(match path {
            "source.address" => self.source.clone().into_bytes(),
            "request.protocol" => self.protocol.into(),
            "request.id" => headers?.bytes("x-request-id")?.to_vec(),
            "request.total_size" => {
                let pairs = headers.iter().flat_map(|headers| &headers.0);
                let size: usize = pairs.map(|(name, value)| name.len() + value.len()).sum();
                integer(size + self.received)
            }
            "response.code" => integer(self.response.as_ref()?.status.into()),
            "response.code_details" => self.response.as_ref()?.details.clone().into_bytes(),
            _ => self.properties.get(path)?.clone(),
        })
    }

    /// Shapes a local reply as Envoy does. Only the first counts.
    pub(super) fn reply_locally(&mut self, mut reply: Response, grpc_status: Option<u32>) {
        let content_type = self.headers.bytes("content-type").unwrap_or_default();
        if content_type == b"application/grpc" || content_type.starts_with(b"application/grpc+") {
            let status = grpc_status.unwrap_or(match reply.status {
                400 => 13,
                401 => 16,
                403 => 7,
                404 => 12,
                429 | 502..=504 => 14,
                _ => 2,
            });
            reply.status = 200;
            reply.headers.set("content-type", "application/grpc");
            if reply.headers.bytes("grpc-status").is_none() {
                reply.headers.add("grpc-status", status.to_string());
            }
            if !reply.body.is_empty() {
                let message = mem::take(&mut reply.body);
                reply.headers.set("grpc-message", percent_encode(&message));
            }
        } else if reply.body.is_empty() {
            reply.headers.remove("content-type");
        } else if reply.headers.bytes("content-type").is_none() {
            reply.headers.add("content-type", "text/plain");
        }
        if !reply.body.is_empty() {
            reply
                .headers
                .set("content-length", reply.body.len().to_string());
        }
        if self.headers.bytes(":method") == Some(b"HEAD") {
            reply.body.clear();
        }
        self.response.get_or_insert(reply);
    }

    /// Sends the origin all that was held back.
    fn forward(&mut self) {
        let forwarded = self.forwarded.get_or_insert_with(|| seen(&self.headers));
        forwarded.body.append(&mut self.buffer);
        forwarded.trailers = self.trailers.take().unwrap_or_default();
        forwarded.complete = self.ended;
        self.shown_from = None;
    }
}

fn percent_encode(text: &[u8]) -> String {
    let encode = |&byte: &u8| match byte {
        b' '..=b'~' if byte != b'%' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    text.iter().map(encode).collect()
}

/// The head of a request, as an HTTP/1.1 server gets it.
pub(super) fn seen(headers: &Headers) -> Seen {
    let text = |name| String::from_utf8_lossy(headers.bytes(name).unwrap_or_default()).into_owned();
    let mut plain = Headers::default();
    plain.add("host", text(":authority"));
    plain.0.extend(
        headers
            .0
            .iter()
            .filter(|(name, _)| !name.starts_with(':'))
            .cloned(),
    );
    Seen {
        method: text(":method"),
        path: text(":path"),
        headers: plain,
        ..Seen::default()
    }
}

impl Vm {
    pub(super) fn exchange(&mut self, id: u32) -> &mut Exchange {
        self.state()
            .exchanges
            .get_mut(&id)
            .expect("the request's VM is gone")
    }

    /// Runs a request callback, and says whether the request goes on.
    fn goes_on(&mut self, name: &str, arguments: &[u32]) -> bool {
        let action = self.call(name, arguments).unwrap_or(CONTINUE);
        action == CONTINUE && self.exchange(arguments[0]).response.is_none()
    }

    pub(super) fn receive_headers(&mut self, id: u32, end: bool, options: &Options) {
        let exchange = self.exchange(id);
        exchange.ended = end;
        let (root, count) = (exchange.root, exchange.headers.0.len() as u32);
        self.call("proxy_on_context_create", &[id, root]);
        let action = if options.host == Host::Nginx {
            self.show_headers_in_nginx(id)
        } else {
            self.call("proxy_on_request_headers", &[id, count, end.into()])
        };
        let exchange = self.exchange(id);
        if action.unwrap_or(CONTINUE) == CONTINUE && exchange.response.is_none() {
            exchange.headers_readable = false;
            exchange.forward();
        } else {
            exchange.stopped = !options.hold_headers || action == Some(STOP_ALL);
        }
    }

    pub(super) fn receive_data(&mut self, id: u32, chunk: &[u8], end: bool, options: &Options) {
        let exchange = self.exchange(id);
        if exchange.response.is_some() {
            return;
        }
        let (was_buffering, held) = (exchange.shown_from.is_some(), exchange.buffer.len());
        exchange.received += chunk.len();
        exchange.buffer.extend(chunk);
        exchange.ended = end;
        if exchange.stopped {
            return;
        }
        // Envoy adds a chunk to what it holds, and checks the size, before it calls the module.
        if !was_buffering {
            self.offer_body(id, held);
        } else if exchange.buffer.len() <= options.buffer_limit {
            self.offer_body(id, 0);
        }
        let exchange = self.exchange(id);
        if exchange.shown_from.is_some() && exchange.buffer.len() > options.buffer_limit {
            let mut reply = Response::new(413, "Payload Too Large");
            reply.details = "request_payload_too_large".into();
            exchange.reply_locally(reply, None);
        }
    }

    pub(super) fn receive_trailers(&mut self, id: u32, trailers: &Headers) {
        let exchange = self.exchange(id);
        exchange.trailers = Some(trailers.clone());
        exchange.ended = true;
        if !exchange.stopped && exchange.response.is_none() {
            self.offer_trailers(id);
        }
    }

    fn offer_body(&mut self, id: u32, from: usize) {
        let exchange = self.exchange(id);
        exchange.shown_from = Some(from);
        let size = (exchange.buffer.len() - from) as u32;
        // Trailers that came while the request was stopped get their turn after the body.
        let (trailers, ended) = (exchange.trailers.take(), exchange.ended);
        exchange.ended &= trailers.is_none();
        let arguments = [id, size, exchange.ended.into()];
        let action = self.call("proxy_on_request_body", &arguments);
        let exchange = self.exchange(id);
        match action.unwrap_or(CONTINUE) {
            _ if exchange.response.is_some() => {}
            CONTINUE => exchange.forward(),
            STOP_AND_BUFFER => exchange.shown_from = Some(0),
            _ => exchange.shown_from = None,
        }
        (exchange.trailers, exchange.ended) = (trailers, ended);
    }

    fn offer_trailers(&mut self, id: u32) {
        let count = self
            .exchange(id)
            .trailers
            .as_ref()
            .map_or(0, |trailers| trailers.0.len());
        if self.goes_on("proxy_on_request_trailers", &[id, count as u32]) {
            self.exchange(id).forward();
        }
    }

    /// What follows any callback: requests that it resumed go on, and responses come back.
    pub(super) fn carry_out_requests(&mut self, options: &Options) {
        let ids: Vec<u32> = self.state().exchanges.keys().copied().collect();
        for id in ids {
            while mem::take(&mut self.exchange(id).resumed) {
                self.resume(id);
            }
            self.respond(id, options);
        }
    }

    fn resume(&mut self, id: u32) {
        let exchange = self.exchange(id);
        if exchange.response.is_some() {
            return;
        }
        let has_body = !exchange.buffer.is_empty();
        let has_trailers = exchange.trailers.is_some();
        if !mem::take(&mut exchange.stopped) || !(has_body || has_trailers) {
            return exchange.forward();
        }
        // The headers go on, and the module now sees what arrived while it was stopped.
        exchange.forwarded = Some(seen(&exchange.headers));
        if has_body {
            self.offer_body(id, 0);
        }
        let exchange = self.exchange(id);
        if has_trailers && exchange.response.is_none() {
            // If the module has paused on that body, Envoy shows it the trailers twice.
            let count = exchange
                .trailers
                .as_ref()
                .map_or(0, |trailers| trailers.0.len());
            if !exchange.buffer.is_empty()
                && !self.goes_on("proxy_on_request_trailers", &[id, count as u32])
            {
                return;
            }
            self.offer_trailers(id);
        }
    }

    /// The module sees every response, its own local replies too.
    fn respond(&mut self, id: u32, options: &Options) {
        let exchange = self.exchange(id);
        let whole_request = exchange
            .forwarded
            .as_ref()
            .filter(|request| request.complete);
        if let (None, Some(request)) = (&exchange.response, whole_request) {
            let mut response = (options.origin)(request).with_header(FROM_ORIGIN, "true");
            response.details = "via_upstream".into();
            exchange.response = Some(response);
        }
        let Some(response) = exchange.response.as_mut().filter(|_| !exchange.answered) else {
            return;
        };
        let mut headers = mem::take(&mut response.headers);
        headers.0.insert(
            0,
            (":status".into(), response.status.to_string().into_bytes()),
        );
        let arguments = [id, headers.0.len() as u32, response.body.is_empty().into()];
        exchange.response_headers = Some(headers);
        let action = self
            .call("proxy_on_response_headers", &arguments)
            .unwrap_or(CONTINUE);
        assert_eq!(
            action, CONTINUE,
            "the harness does not model a paused response"
        );

        let exchange = self.exchange(id);
        let mut headers = exchange.response_headers.take().unwrap();
        headers.remove(":status");
        exchange.response.as_mut().unwrap().headers = headers;
        exchange.answered = true;
        let response = exchange
            .response
            .as_ref()
            .filter(|it| it.details == "via_upstream");
        let body = response.map(|it| it.body.clone()).unwrap_or_default();
        let mut chunks = body.chunks(RESPONSE_CHUNK_BYTES).peekable();
        while let Some(chunk) = chunks.next() {
            self.exchange(id).response_chunk = chunk.into();
            let arguments = [id, chunk.len() as u32, chunks.peek().is_none().into()];
            let action = self.call("proxy_on_response_body", &arguments);
            assert_eq!(action.unwrap_or(CONTINUE), CONTINUE, "a chunk was held");
        }
    }
}

const RESPONSE_CHUNK_BYTES: usize = 4096;
