//! Runs a web ACL as the filter does, on requests written as text.

use std::rc::Rc;

use ratewall::acl::{Decision, OnBody, Reply, WebAcl};
use ratewall::config::{self, Environment};
use ratewall::request::{Body, Headers, Request};
use ratewall::store::{InMemory, Ledger, Store};
use ratewall::{Micros, SECOND};
use serde_json::Value;

pub const NOW: Micros = 1_800_000_000 * SECOND;
pub const SECRET: &str = "a secret for fuzzing, and for nothing else";

pub fn load(acl: &Value) -> WebAcl {
    let loaded = config::load(acl.to_string().as_bytes(), Environment::default());
    loaded.unwrap_or_else(|problem| panic!("{problem}")).acl
}

pub fn store() -> Store {
    Store::new(Rc::new(InMemory::default()), 64)
}

/// Lines of `name value`, then an empty line and a body. Like Envoy, it lets no line break or NUL
/// into a header.
pub fn request(acl: &WebAcl, text: &[u8]) -> Request {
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
    let peer = "192.0.2.1:4711".parse().ok();
    let mut request = Request::new(acl.sources.clone(), Headers::new(&headers), peer);
    request.set_body(Some(Body {
        prefix: body.into(),
        oversize: body.ends_with(b"..."),
    }));
    request
}

/// `None` if the request is forwarded.
pub fn judge(acl: &WebAcl, store: &mut Store, request: &Request, now: Micros) -> Option<Reply> {
    let (reply, inserted) = match acl.route(request) {
        Some(route) => (Some(acl.serve(route, request, store, now)), Vec::new()),
        None => {
            let counts = (store, &mut Ledger::default());
            let verdict = acl.evaluate(request, counts, now, OnBody::Stop);
            let record = acl.log_record(request, &verdict, b"HTTP/1.1");
            assert!(!record.contains(char::is_control), "{record:?}");
            serde_json::from_str::<Value>(&record).unwrap();
            match verdict.decision {
                Decision::Refuse(reply) => (Some(reply), Vec::new()),
                Decision::Forward(headers) | Decision::AwaitBody(headers) => (None, headers),
                Decision::AwaitAnswers(_) => panic!("a request that cannot wait was told to"),
            }
        }
    };
    for (_, value) in reply
        .iter()
        .flat_map(|reply| &reply.headers)
        .chain(&inserted)
    {
        assert!(!value.contains(['\r', '\n', '\0']), "{value:?}");
    }
    reply
}

/// Sends one request to a proxy that has seen no other.
pub fn judge_text(acl: &WebAcl, text: &[u8]) {
    judge(acl, &mut store(), &request(acl, text), NOW);
}
