//! Sends requests that are written as text through the engine, as a proxy's worker does.

use std::cell::Cell;

use ratewall::acl::Reply;
use ratewall::address::Tables;
use ratewall::engine::{Abilities, Configuration, Flow, Root, StreamId};
use ratewall::features::Features;
use ratewall::request::Headers;
use ratewall::{Micros, SECOND};

use crate::host::{Exchange, host};

pub const NOW: Micros = 1_800_000_000 * SECOND;
pub const SECRET: &str = "a secret for fuzzing, and for nothing else";
/// A listing of instances is the only reply that takes ticks here, and it takes far fewer.
const MOST_TICKS: usize = 1000;

/// Empties the shared data, and sets the clock.
pub fn reset(now: Micros) {
    let host = host();
    host.data.take();
    host.relay_call.take();
    host.now.set(now);
}

/// Lines of `name value`, then an empty line and a body. Like Envoy, it lets no line break or NUL
/// into a header.
pub fn parse(text: &[u8]) -> (Headers, &[u8]) {
    let (head, body) = match memchr::memmem::find(text, b"\n\n") {
        Some(at) => (&text[..at], &text[at + 2..]),
        None => (text, &[][..]),
    };
    let header = |line| {
        let mut halves = <[u8]>::splitn(line, 2, |&byte| byte == b' ');
        Some((halves.next()?, halves.next()?))
    };
    let lines = head.split(|byte| b"\n\r\0".contains(byte));
    let headers: Vec<_> = lines.filter_map(header).take(100).collect();
    (Headers::new(&headers), body)
}

/// One of the proxy's threads. All workers have the same shared data.
pub struct Worker {
    root: Root,
    requests: Cell<StreamId>,
}

impl Worker {
    pub fn start(rules: &str) -> Self {
        Self::try_start(rules.as_bytes()).unwrap_or_else(|problem| panic!("{problem}"))
    }

    pub fn try_start(rules: &[u8]) -> Result<Self, String> {
        let abilities = Abilities {
            features: Features::ALL,
            holds_requests: true,
            shows_body_early: Some(true),
        };
        let rules = Configuration::load(rules, Tables::default())?;
        Ok(Self {
            root: Root::new(host(), abilities, rules),
            requests: Cell::new(0),
        })
    }

    /// Empties the shared data for another input, which is far quicker than loading the rules again.
    pub fn reset(&self) {
        // Log records have a quota for each second, so each input gets another second than the last.
        reset(NOW + self.requests.get() % 60 * SECOND);
    }

    /// Sends a request in the form of [`parse`]. `None` if it is forwarded.
    pub fn send(&self, text: &[u8]) -> Option<Reply> {
        let (headers, body) = parse(text);
        self.send_parts(headers, body)
    }

    /// A body that ends in `...` is cut short: the origin answers before the rest has come.
    pub fn send_parts(&self, headers: Headers, body: &[u8]) -> Option<Reply> {
        let host = host();
        host.exchange.replace(Exchange {
            headers,
            body: body.into(),
            ..Exchange::default()
        });
        let is_answered = || host.exchange.borrow().reply.is_some();
        self.requests.set(self.requests.get() + 1);
        let mut stream = self.root.stream(self.requests.get());
        let flow = stream.on_request_headers(body.is_empty());
        if flow == Flow::Pause && !stream.is_waiting() {
            for _ in (0..MOST_TICKS).take_while(|_| !is_answered()) {
                self.root.tick_requests(host.now.get());
            }
            assert!(is_answered(), "a request was held, and never answered");
        }
        if !is_answered() && !body.is_empty() {
            stream.on_request_body(body.len(), !body.ends_with(b"..."));
        }
        if !is_answered() {
            stream.on_response_headers(false);
            // The request's body stands in for the response's.
            stream.on_response_body(body.len(), true);
        }
        drop(stream);
        host.exchange.take().reply
    }

    /// Does the periodic work, and returns the body of the call to the relay if that made one.
    pub fn tick(&self) -> Option<Vec<u8>> {
        self.root.tick();
        host().relay_call.take()
    }

    pub fn take_relays_answer(&self, body: &[u8]) {
        let headers = Headers::new(&[(":status", "200")]);
        self.root
            .on_call_response(0, Some(&headers), body.len(), &|| Ok(body.into()));
    }
}
