//! Request bodies. Starting Envoy is dear, so each of its two modes runs every case in one process.

pub mod http2;
mod site;

use ratewall_testkit::Connection;
use ratewall_testkit::prelude::*;

use site::{FOR_EVER, rules, seen};

/// The flag is `allow_on_headers_stop_iteration`.
const CASES: &[fn(&Envoy, bool)] = &[
    // First, while the worker does not yet know whether it can hold headers.
    an_empty_streamed_body_does_not_stall,
    a_body_that_came_while_an_earlier_filter_held_the_request_does_not_stall,
    a_refused_body_never_reaches_the_origin,
    an_allowed_body_arrives_whole_with_the_inserted_headers,
    a_body_that_no_reached_rule_needs_is_not_held,
    a_later_rule_on_headers_refuses_before_the_origin_hears_of_the_request,
    trailers_end_a_body_and_are_forwarded,
    http2_bodies_are_inspected,
    expect_100_continue_gets_its_go_ahead,
    a_websocket_is_not_taken_for_a_body,
    a_grpc_stream_is_answered_while_it_is_open_and_still_inspected,
    an_early_answer_is_judged_on_the_body_so_far,
    a_direct_response_is_judged_on_its_body_only_if_headers_are_held,
    aborted_uploads_leave_the_filter_working,
    inspecting_more_than_the_buffer_holds_does_not_stall,
    a_slow_body_streams_but_is_never_completed_if_refused,
    // Last, since each look at the origin's requests would copy this one.
    an_upload_of_100_mb_passes_a_small_buffer,
];

fn run_cases(holds_headers: bool) {
    let envoy = site::start(holds_headers);
    for (index, case) in CASES.iter().enumerate() {
        eprintln!("case {index}");
        case(&envoy, holds_headers);
    }
    assert_eq!(
        envoy
            .stats("http.front.downstream_rq_too_large")
            .values()
            .sum::<u64>(),
        0
    );
}

#[test]
fn only_in_wasm_bodies_are_inspected_where_envoy_cannot_hold_headers() {
    run_cases(false);
}

#[test]
fn bodies_are_inspected_where_envoy_holds_headers() {
    run_cases(true);
}

/// Sends the headers of a POST, and no body.
fn begin(envoy: &Envoy, path: &str, headers: &str) -> Connection {
    let mut connection = envoy.connect();
    let head = format!("POST {path} HTTP/1.1\r\nhost: example.com\r\n{headers}\r\n\r\n");
    connection.write(head.as_bytes()).unwrap();
    connection
}

fn wait_for_body(envoy: &Envoy, path: &str, body: &str) {
    wait_until("the origin has the body so far", || {
        seen(envoy, path).is_some_and(|request| request.body == body.as_bytes())
    });
}

/// `text` ends at byte `end` of a body of 200,000 bytes.
fn with_text_at(path: &str, text: &str, end: usize) -> Request {
    let mut body = vec![b'.'; 200_000];
    body[end - text.len()..end].copy_from_slice(text.as_bytes());
    Request::post(path).body(body)
}

fn an_empty_streamed_body_does_not_stall(envoy: &Envoy, _: bool) {
    let mut connection = begin(envoy, "/empty", "transfer-encoding: chunked");
    connection.write(b"0\r\n\r\n").unwrap();
    assert!(connection.response().passed());
    let mut stream = http2::Stream::post(envoy, "/empty", "text/plain");
    stream.last_data("");
    assert!(stream.is_ok());
}

/// With `proxy_100_continue` the client waits for the origin, which must therefore get the headers.
#[test]
fn a_request_that_expects_the_origins_go_ahead_does_not_stall() {
    let envoy = Envoy::builder(rules("KB_16", FOR_EVER))
        .hold_headers(true)
        .connection_manager(json!({ "proxy_100_continue": true }))
        .start();
    for (body, status) in [("fine", 200), ("evil", 403)] {
        let path = format!("/{body}");
        let mut connection = begin(&envoy, &path, "expect: 100-continue\r\ncontent-length: 4");
        wait_for_body(&envoy, &path, "");
        connection.write(body.as_bytes()).unwrap();
        assert_eq!(connection.response().status, status);
    }
}

fn a_body_that_came_while_an_earlier_filter_held_the_request_does_not_stall(
    envoy: &Envoy,
    _: bool,
) {
    let delayed = Request::post("/delayed").header("x-envoy-fault-delay-request", "50");
    assert_eq!(envoy.status(&delayed.clone().body("evil")), 403);
    assert!(envoy.send(&delayed.body("fine")).passed());
}

fn a_refused_body_never_reaches_the_origin(envoy: &Envoy, holds_headers: bool) {
    let mut connection = begin(envoy, "/evil", "content-length: 7");
    connection.write(b"an ev").unwrap();
    if !holds_headers {
        wait_for_body(envoy, "/evil", "");
    }
    // Another request's round trip gives the first part time to go wherever it will.
    assert!(envoy.send(&Request::get("/")).passed());
    connection.write(b"il").unwrap();
    assert_eq!(connection.response().status, 403);
    assert!(envoy.send(&Request::get("/")).passed());
    let leaked = seen(envoy, "/evil");
    assert!(!holds_headers || leaked.is_none(), "{leaked:?}");
    assert!(leaked.is_none_or(|it| it.body.is_empty() && !it.complete));
}

fn an_allowed_body_arrives_whole_with_the_inserted_headers(envoy: &Envoy, holds_headers: bool) {
    let request = Request::post("/allowed").header("x-amzn-waf-body", "forged");
    assert!(envoy.send(&request.body("a note")).passed());
    let request = seen(envoy, "/allowed").unwrap();
    assert_eq!(request.body, b"a note");
    assert_eq!(request.header("x-amzn-waf-path"), Some("1"));
    assert_eq!(
        request.header("x-amzn-waf-body"),
        holds_headers.then_some("1")
    );
}

fn a_body_that_no_reached_rule_needs_is_not_held(envoy: &Envoy, _: bool) {
    let mut connection = begin(envoy, "/unread", "content-length: 5");
    connection.write(b"evil").unwrap();
    wait_for_body(envoy, "/unread", "evil");
    connection.write(b"!").unwrap();
    assert!(connection.response().passed());
}

fn a_later_rule_on_headers_refuses_before_the_origin_hears_of_the_request(
    envoy: &Envoy,
    holds_headers: bool,
) {
    let mut connection = begin(envoy, "/bad", "x-bad: 1\r\ncontent-length: 4");
    if holds_headers {
        connection.write(b"fine").unwrap();
    }
    assert_eq!(connection.response().status, 418);
    assert!(envoy.send(&Request::get("/")).passed());
    assert!(seen(envoy, "/bad").is_none());
}

fn trailers_end_a_body_and_are_forwarded(envoy: &Envoy, _: bool) {
    let request = |body| Request::post("/trailers").chunk(body).trailer("sum", "1");
    assert!(envoy.send(&request("fine")).passed());
    let forwarded = seen(envoy, "/trailers").unwrap();
    assert_eq!(forwarded.body, b"fine");
    assert_eq!(forwarded.trailers.get("sum"), Some("1"));
    assert_eq!(envoy.status(&request("evil")), 403);
}

fn http2_bodies_are_inspected(envoy: &Envoy, _: bool) {
    for (end, has_trailer) in [("il", false), ("il", true), ("en", false), ("en", true)] {
        let path = format!("/http2/{end}/{has_trailer}");
        let mut stream = http2::Stream::post(envoy, &path, "text/plain");
        stream.data("ev");
        if has_trailer {
            stream.data(end);
            stream.trailer("sum", "1");
        } else {
            stream.last_data(end);
        }
        assert_eq!(stream.is_ok(), end == "en", "{path}");
        let body = seen(envoy, &path).unwrap_or_default().body;
        assert_eq!(body, if end == "en" { &b"even"[..] } else { b"" });
    }
}

fn expect_100_continue_gets_its_go_ahead(envoy: &Envoy, _: bool) {
    for (body, status) in [(b"fine", 200), (b"evil", 403)] {
        let mut connection = begin(
            envoy,
            "/expect",
            "expect: 100-continue\r\ncontent-length: 4",
        );
        assert_eq!(connection.response().status, 100);
        connection.write(body).unwrap();
        assert_eq!(connection.response().status, status);
    }
}

fn a_websocket_is_not_taken_for_a_body(envoy: &Envoy, _: bool) {
    let handshake = Request::get("/eager/socket")
        .header("connection", "keep-alive, Upgrade")
        .header("upgrade", "websocket");
    let mut connection = envoy.connect();
    assert_eq!(connection.send(&handshake).status, 101);
    // The origin echoes the tunnel's bytes, and in this shape the client can read them.
    connection.write(b"HTTP/1.1 299 evil\r\n\r\n").unwrap();
    assert_eq!(connection.response().status, 299);
    assert_eq!(envoy.status(&handshake.header("x-bad", "1")), 418);
}

fn a_grpc_stream_is_answered_while_it_is_open_and_still_inspected(envoy: &Envoy, _: bool) {
    let mut stream = http2::Stream::post(envoy, "/eager/echo", "application/grpc");
    assert!(stream.is_ok());
    for message in ["ping", "pong", "evil"] {
        stream.data(message);
        assert_eq!(stream.text(), message);
    }
    stream.last_data("end");
    assert!(stream.is_cut_off());
}

fn an_early_answer_is_judged_on_the_body_so_far(envoy: &Envoy, holds_headers: bool) {
    let refusal = "Request blocked. This site's security rules did not allow your request.\n";
    for (path, status, text) in [
        ("/eager/whole", 200, "secret"),
        ("/eager/whole/signed", 401, refusal),
    ] {
        let mut connection = begin(envoy, path, "content-length: 4");
        // Where headers are not held, no more of the body may be needed for an answer.
        connection
            .write(if holds_headers { b"fine" } else { b"fi" })
            .unwrap();
        let response = connection.response();
        assert_eq!((response.status, &*response.text()), (status, text));
    }
}

fn a_direct_response_is_judged_on_its_body_only_if_headers_are_held(
    envoy: &Envoy,
    holds_headers: bool,
) {
    let request = Request::post("/direct");
    assert_eq!(envoy.status(&request.clone().body("fine")), 200);
    assert_eq!(
        envoy.status(&request.clone().header("x-bad", "1").body("fine")),
        418
    );
    assert_eq!(
        envoy.status(&request.body("evil")),
        if holds_headers { 403 } else { 200 }
    );
}

fn aborted_uploads_leave_the_filter_working(envoy: &Envoy, _: bool) {
    for length in 0..50 {
        let mut connection = begin(envoy, "/aborted", "content-length: 100");
        connection.write(&vec![b'.'; length]).unwrap();
    }
    wait_until("Envoy has dropped them", || {
        envoy
            .stats("http.front.downstream_rq_active")
            .into_values()
            .eq([0])
    });
    assert_eq!(envoy.status(&Request::post("/").body("evil")), 403);
    assert!(seen(envoy, "/aborted").is_none_or(|it| it.body.is_empty()));
}

fn an_upload_of_100_mb_passes_a_small_buffer(envoy: &Envoy, _: bool) {
    envoy.reload(rules("KB_16", FOR_EVER));
    let megabyte = Random::new(1).bytes(1 << 20);
    let mut connection = begin(envoy, "/upload", &format!("content-length: {}", 100 << 20));
    (0..100).for_each(|_| connection.write(&megabyte).unwrap());
    assert!(connection.response().passed());
    let body = envoy.origin().last_request().body;
    assert!(body.len() == 100 << 20 && body.chunks(1 << 20).all(|part| part == megabyte));
}

fn inspecting_more_than_the_buffer_holds_does_not_stall(envoy: &Envoy, _: bool) {
    for (limit, bytes) in [("KB_16", 16 << 10), ("KB_64", 64 << 10)] {
        envoy.reload(rules(limit, FOR_EVER));
        for _ in 0..2 {
            assert_eq!(envoy.status(&with_text_at("/within", "evil", bytes)), 403);
            assert!(
                envoy
                    .send(&with_text_at("/beyond", "evil", bytes + 1))
                    .passed()
            );
            assert_eq!(seen(envoy, "/beyond").unwrap().body.len(), 200_000);
        }
    }
}

fn a_slow_body_streams_but_is_never_completed_if_refused(envoy: &Envoy, _: bool) {
    envoy.reload(rules("KB_16", 50));
    for (end, status) in [("il", 403), ("en", 200)] {
        let path = format!("/slow/{end}");
        let mut connection = begin(envoy, &path, "content-length: 4");
        connection.write(b"ev").unwrap();
        wait_for_body(envoy, &path, "ev");
        connection.write(end.as_bytes()).unwrap();
        assert_eq!(connection.response().status, status);
        assert_eq!(seen(envoy, &path).unwrap().complete, status == 200);
    }
}
