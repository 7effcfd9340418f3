//! How long each of an operator's commands keeps a worker from its other requests.

use std::thread;
use std::time::{Duration, Instant};

use ratewall_testkit::prelude::*;

use crate::load::{Load, browser_request};
use crate::{filters, machine, median};

const TRACKED: u32 = 1_000_000;
const LIMITED: u32 = 10_000;
const BANNED: u32 = 100_000;
pub const KEY: &str = "a key for this benchmark only";

fn call(method: &str, route: &str) -> Request {
    let request = Request::new(method, format!("/.ratewall/admin/{route}"));
    request.header("authorization", format!("Bearer {KEY}"))
}

/// Bans a hundred addresses that no client has.
fn ban(first: u32) -> Request {
    let addresses = Vec::from_iter((first..first + 100).map(|number| address(TRACKED + number)));
    call("POST", "address-bans?seconds=3600").header("ratewall-key", addresses.join(","))
}

pub fn run(rounds: usize) {
    println!("{TRACKED} clients tracked, {LIMITED} limited, {BANNED} addresses banned\n");
    println!(
        "| module | command | its time in ms | longest wait of another request in ms |\n|---|---|---|---|"
    );
    measure("wasm", rounds);
    filters::natively(|| measure("native", rounds));
}

fn measure(module: &str, rounds: usize) {
    let rule = acl::rule("rate", acl::rate(1, 3600, json!({})), acl::count());
    let refusing = acl::rule("refusing", acl::path_starts_with("/refused"), acl::block());
    let settings = json!({ "Settings": { "Admin": { "Key": KEY } } });
    let envoy = filters::answering(filters::ratewall(acl::with(
        acl::of([refusing, rule]),
        settings,
    )))
    .start();
    machine::pin_envoy(&envoy, 1);
    for clients in [TRACKED, LIMITED] {
        Load::new(&envoy, Box::new(browser_request), 200).run(|sent| sent < clients);
    }
    let refused = |number: u32| Request::get("/refused").client(address(number / 4));
    Load::new(&envoy, Box::new(refused), 403).run(|sent| sent < 10 * LIMITED);
    for first in (0..BANNED).step_by(100) {
        assert_eq!(envoy.send(&ban(first)).json()["Banned"], 100);
    }
    for (name, request, status) in [
        ("none", None, 0),
        ("keys", Some(call("GET", "instances?rule=rate")), 200),
        (
            "unban by id",
            Some(call("DELETE", "instances?rule=rate&key=0123456789abcdef")),
            404,
        ),
        ("top", Some(call("GET", "top")), 200),
        ("why", Some(call("GET", "refusals?id=absent")), 200),
        ("ban, 100 ranges", Some(ban(BANNED)), 200),
        ("bans, one page", Some(call("GET", "address-bans")), 200),
    ] {
        let command = || match &request {
            Some(request) => assert_eq!(envoy.send(request).status, status),
            None => thread::sleep(millis(300)),
        };
        let results = Vec::from_iter((0..rounds).map(|_| beside_requests(&envoy, command)));
        let [time, wait] =
            [0, 1].map(|column| median(results.iter().map(|it| it[column].as_secs_f64() * 1e3)));
        println!("| {module} | {name} | {time:.0} | {wait:.1} |");
    }
}

/// The command's time, and the longest that a request took meanwhile.
fn beside_requests(envoy: &Envoy, command: impl Fn() + Send) -> [Duration; 2] {
    let mut client = envoy.connect();
    thread::scope(|scope| {
        let (start, mut longest) = (Instant::now(), Duration::ZERO);
        let operator = scope.spawn(command);
        while !operator.is_finished() {
            let sent = Instant::now();
            assert_eq!(client.send(&browser_request(0)).status, 200);
            longest = longest.max(sent.elapsed());
        }
        [start.elapsed(), longest]
    })
}
