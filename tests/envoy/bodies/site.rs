//! An Envoy with body rules, in front of the recording origin and one that does not wait for bodies.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use ratewall_testkit::Seen;
use ratewall_testkit::prelude::*;

/// Longer than a test's patience, so that a request which waits it out fails the test.
pub const FOR_EVER: u32 = 600_000;

/// Blocks a body with `evil` in it, except under `/unread`, and one path's without `signature`; then blocks the header `x-bad`.
pub fn rules(limit: &str, wait_ms: u32) -> Value {
    let in_body = |text| acl::byte_match(json!({ "Body": {} }), "CONTAINS", text);
    let unsigned = json!({ "AndStatement": { "Statements": [
        acl::path_starts_with("/eager/whole/signed"),
        { "NotStatement": { "Statement": in_body("signature") } },
    ] } });
    let rules = acl::of([
        acl::rule("unsigned", unsigned, acl::block_with(401)),
        acl::rule("unread", acl::path_starts_with("/unread"), acl::allow()),
        acl::rule("evil", in_body("evil"), acl::block()),
        acl::rule("note", in_body("note"), acl::count_inserting("body", "1")),
        acl::rule("bad", acl::header_is("x-bad", "1"), acl::block_with(418)),
        acl::rule(
            "all",
            acl::path_starts_with("/"),
            acl::count_inserting("path", "1"),
        ),
    ]);
    let limit = json!({ "ELB_PROXY": { "DefaultSizeInspectionLimit": limit } });
    acl::with(
        rules,
        json!({ "AssociationConfig": { "RequestBody": limit }, "Settings": { "BodyWaitMs": wait_ms } }),
    )
}

/// With the 32 KiB buffers of an Istio gateway, and a filter before ratewall that delays a request on demand.
pub fn start(holds_headers: bool) -> Envoy {
    let to = |prefix, cluster| json!({ "match": { "prefix": prefix }, "route": { "cluster": cluster, "timeout": "0s" } });
    let direct = json!({ "match": { "prefix": "/direct" }, "direct_response": { "status": 200 } });
    let routes = [to("/eager", "eager"), direct, to("/", "origin")];
    let delay = json!({ "name": "delay", "typed_config": {
        "@type": "type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault",
        "delay": { "header_delay": {}, "percentage": { "numerator": 100 } },
    } });
    Envoy::builder(rules("KB_16", FOR_EVER))
        .hold_headers(holds_headers)
        .cluster("eager", eager_origin())
        .filter_before(delay)
        .connection_manager(json!({
            "route_config": { "virtual_hosts": [{ "name": "all", "domains": ["*"], "routes": routes }] },
            "upgrade_configs": [{ "upgrade_type": "websocket" }],
        }))
        .edit_bootstrap(|bootstrap| {
            bootstrap["static_resources"]["listeners"][0]["per_connection_buffer_limit_bytes"] =
                json!(32 << 10);
        })
        .start()
}

/// What the origin has of the request for this path.
pub fn seen(envoy: &Envoy, path: &str) -> Option<Seen> {
    let mut requests = envoy.origin().requests().into_iter();
    requests.rfind(|request| request.path == path)
}

/// Answers on the headers alone: `/eager/whole` in full, and any other path with an echo of what follows them.
fn eager_origin() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            thread::spawn(|| answer(socket));
        }
    });
    port
}

fn answer(mut socket: TcpStream) -> io::Result<u64> {
    let (mut reader, mut head) = (BufReader::new(socket.try_clone()?), String::new());
    while reader.read_line(&mut head)? > 2 {}
    if head.contains("/eager/whole") {
        socket.write_all(
            b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 6\r\n\r\nsecret",
        )?;
        return io::copy(&mut reader, &mut io::sink());
    }
    socket.write_all(if head.contains("websocket") {
        b"HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n"
    } else {
        b"HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n"
    })?;
    io::copy(&mut reader, &mut socket)
}
