//! Responses that are read as they pass, and places that are held until a stream ends.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use flate2::Compression;
use flate2::write::GzEncoder;
use ratewall_testkit::prelude::*;

use crate::on_call::{admin, with_admin_key};

const START: &str =
    "data: {\"message\": {\"usage\": {\"input_tokens\": 25, \"output_tokens\": 1}}}\n\n";
const END: &str = "data: {\"usage\": {\"output_tokens\": 75}}\n\n";

/// An Envoy whose requests to `/stream` the test answers by hand. Others get 200 at once.
struct Site {
    envoy: Envoy,
    origin: TcpListener,
}

/// Both ends of one request whose response has begun.
struct Call {
    client: BufReader<TcpStream>,
    origin: TcpStream,
}

impl Site {
    fn start(statement: Value) -> Self {
        let statement = acl::with(json!({ "AggregateKeyType": "IP" }), statement);
        let rule = acl::rule(
            "rate",
            json!({ "RateBasedStatement": statement }),
            acl::block_with(429),
        );
        let origin = TcpListener::bind("127.0.0.1:0").unwrap();
        let routes = json!([
            { "match": { "prefix": "/stream" }, "route": { "cluster": "by-hand" } },
            { "match": { "prefix": "/" }, "direct_response": { "status": 200 } },
        ]);
        let hosts = json!([{ "name": "all", "domains": ["*"], "routes": routes }]);
        let envoy = Envoy::builder(with_admin_key([rule]))
            .workers(2)
            .cluster("by-hand", origin.local_addr().unwrap().port());
        let envoy = envoy
            .connection_manager(json!({ "route_config": { "virtual_hosts": hosts } }))
            .start();
        Self { envoy, origin }
    }

    fn call(&self) -> Call {
        let mut client = TcpStream::connect(("127.0.0.1", self.envoy.port())).unwrap();
        client.set_read_timeout(Some(seconds(20))).unwrap();
        client
            .write_all(b"GET /stream HTTP/1.1\r\nhost: a\r\nx-forwarded-for: 192.0.2.1\r\n\r\n")
            .unwrap();
        let (mut origin, _) = self.origin.accept().unwrap();
        assert!(origin.read(&mut [0; 4096]).unwrap() > 0);
        let head = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n";
        origin.write_all(head.as_bytes()).unwrap();
        let mut call = Call {
            client: BufReader::new(client),
            origin,
        };
        call.pass(START);
        call
    }

    fn count(&self) -> Value {
        admin(&self.envoy, "GET", "usage?rule=rate&key=192.0.2.1")["Count"].take()
    }
}

impl Call {
    /// Returns once the client has the event. The origin sends nothing meanwhile, so no chunk may be held.
    fn pass(&mut self, event: &str) {
        write!(self.origin, "{:x}\r\n{event}\r\n", event.len()).unwrap();
        self.read_until(event.trim_end());
    }

    fn end(mut self) {
        self.origin.write_all(b"0\r\n\r\n").unwrap();
        self.read_until("0");
    }

    fn read_until(&mut self, line: &str) {
        assert!((&mut self.client).lines().any(|it| it.unwrap() == line));
    }
}

#[test]
fn streamed_tokens_are_counted_and_a_hang_up_pays_for_what_is_known() {
    let site = Site::start(
        json!({ "Limit": 120, "WindowType": "CALENDAR", "Period": "MONTH", "Cost": { "LlmTokens": {} } }),
    );
    let mut call = site.call();
    call.pass(END);
    call.end();
    assert_eq!(site.count(), 100);
    let Call {
        client,
        origin: _origin,
    } = site.call();
    drop(client);
    wait_until("the hang-up is charged", || site.count() == 126);
    assert_eq!(
        site.envoy.status(&Request::get("/").client("192.0.2.1")),
        429
    );
}

#[test]
fn a_place_is_held_until_the_response_ends_or_either_side_resets() {
    let site = Site::start(json!({ "Limit": 3, "WindowType": "CONCURRENT" }));
    let [ended, left_by_client, left_by_origin] = [(); 3].map(|()| site.call());
    let quick = Request::get("/").client("192.0.2.1");
    assert_eq!(site.envoy.statuses(&quick, 4), [429; 4]);
    ended.end();
    assert_eq!(site.envoy.statuses(&quick, 30), [200; 30]);
    drop(left_by_client.client);
    wait_until("the client's place is free", || site.count() == 1);
    drop(left_by_origin.origin);
    wait_until("the origin's reset frees a place", || site.count() == 0);
}

#[test]
fn a_failure_is_found_in_a_large_compressed_page_which_arrives_unchanged() {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder
        .write_all(&[Random::new(1).bytes(200_000), b"is incorrect".into()].concat())
        .unwrap();
    let page = encoder.finish().unwrap();
    let inspection =
        json!({ "ResponseInspection": { "BodyContains": { "FailureStrings": ["is incorrect"] } } });
    let rules = acl::of([acl::rule(
        "rate",
        acl::rate(3, 600, inspection),
        acl::block_with(429),
    )]);
    let answer = Response::new(200, &page).with_header("content-encoding", "gzip");
    let envoy = Envoy::builder(rules)
        .workers(2)
        .origin(move |_| answer.clone())
        .start();
    let guess = Request::post("/login")
        .header("accept-encoding", "br, gzip")
        .body("password=x");
    assert!(envoy.send(&guess).body == page);
    assert_eq!(
        envoy.origin().last_request().header("accept-encoding"),
        Some("gzip")
    );
    assert_eq!(envoy.statuses(&guess, 3), [200, 200, 429]);
}
