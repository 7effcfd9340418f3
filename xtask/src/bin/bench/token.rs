//! What challenges cost: the filter for each step, and a browser for the work.

use std::time::Instant;

use ratewall_testkit::{
    browser::{Browser, Tab},
    prelude::*,
    visitor::Visitor,
};

use crate::{
    cpu::{CLIENTS, Setup},
    filters::{LIMIT, WINDOW, ratewall},
    load::browser_request,
    median, quantile,
};

const SECRET: &str = "a secret for benchmarks, and nothing else";
const THROUGH: &str = "The page that was asked for";

fn acl_of(rule: Value) -> Value {
    let members = json!({
        "ChallengeConfig": { "ImmunityTimeProperty": { "ImmunityTime": 86400 } },
        "Settings": { "Token": { "Secrets": [SECRET] } },
    });
    acl::with(acl::of([rule]), members)
}

fn for_every_request(action: &str) -> Value {
    let everything = acl::path_starts_with("/");
    acl_of(acl::rule("all", everything, json!({ action: {} })))
}

/// Like `cpu/rate-1`, with a challenge that no request reaches.
pub fn unreached() -> Setup {
    let rate = acl::rate(LIMIT, WINDOW, json!({}));
    let rule = acl::rule("rate", rate, json!({ "Challenge": {} }));
    Setup::limiting(ratewall(acl_of(rule)))
}

pub fn checked() -> Setup {
    let issuer = Envoy::builder(for_every_request("Challenge")).start();
    let token = Visitor::default().solved(&issuer).token.unwrap();
    let cookie = format!("aws-waf-token={token}");
    Setup {
        request: Box::new(move |number| {
            browser_request(number % CLIENTS).header("cookie", &cookie)
        }),
        ..Setup::new(ratewall(for_every_request("Challenge")))
    }
}

pub fn issued() -> Setup {
    Setup {
        request: Box::new(|_| Request::get("/.ratewall/challenge")),
        check: |envoy| {
            let issued = envoy.send(&Request::get("/.ratewall/challenge"));
            assert!(issued.json()["challenge"].is_string());
        },
        ..Setup::new(ratewall(for_every_request("Challenge")))
    }
}

/// Each step in the harness, beside a request that a Count rule matches.
pub fn steps(rounds: usize) {
    let counting = Proxy::start(for_every_request("Count"));
    let proxy = Proxy::start(for_every_request("Challenge"));
    let (stranger, holder) = (Visitor::default(), Visitor::default().solved(&proxy));
    let token = holder.token.as_deref().unwrap();
    let forger = Visitor::default().holding(&format!("{}AAAA{}", &token[..40], &token[44..]));
    let steps = [
        ("pass a valid token", holder.get("/"), 200),
        ("refuse a forged token", forger.get("/"), 403),
        (
            "send the page",
            stranger.get("/").header("accept", "text/html"),
            403,
        ),
        (
            "issue a challenge",
            stranger.get("/.ratewall/challenge"),
            200,
        ),
        (
            "check a solution",
            stranger.submission(&stranger.solve(&proxy)),
            200,
        ),
    ];
    println!("| step | µs in the harness | µs more than a Count rule |\n|---|---|---|");
    for (name, request, status) in steps {
        let round = |_| {
            let baseline = microseconds(&counting, &holder.get("/"), 200, 2000);
            (microseconds(&proxy, &request, status, 2000), baseline)
        };
        print_step(name, (0..rounds).map(round).collect());
    }
    for medium in ["picture", "sound"] {
        // Within a client's ration of puzzles.
        let round = |_| {
            proxy.skip(seconds(61));
            let taker = Visitor::default().solved(&proxy);
            let request = taker.request("POST", "/.ratewall/puzzle");
            let request = request.header("x-ratewall-medium", medium);
            let baseline = microseconds(&counting, &holder.get("/"), 200, 2000);
            (microseconds(&proxy, &request, 200, 10), baseline)
        };
        print_step(
            &format!("make a {medium}"),
            (0..rounds).map(round).collect(),
        );
    }
}

fn microseconds(proxy: &Proxy, request: &Request, status: u16, times: u32) -> f64 {
    let start = Instant::now();
    for _ in 0..times {
        assert_eq!(proxy.status(request), status);
    }
    start.elapsed().as_secs_f64() * 1e6 / f64::from(times)
}

/// Each round gives the step's time and the baseline's.
fn print_step(name: &str, rounds: Vec<(f64, f64)>) {
    println!(
        "| {name} | {:.1} | {:.1} |",
        median(rounds.iter().map(|(step, _)| *step)),
        median(rounds.iter().map(|(step, baseline)| step - baseline)),
    );
}

/// Chromium at the default difficulty.
pub fn solve(rounds: usize) {
    let envoy = Envoy::builder(for_every_request("Challenge"))
        .origin(|_| Response::new(200, THROUGH).with_header("content-type", "text/html"))
        .start();
    let url = format!("http://shop.test:{}/", envoy.port());
    println!("| browser | median solve in s | longest | median wait in s |\n|---|---|---|---|");
    for (name, flags, throttle, visits) in [
        ("as it is", &[][..], 1, rounds),
        ("sixfold CPU throttle", &[], 6, rounds),
        ("no JIT", &["--js-flags=--jitless"], 1, rounds.min(3)),
    ] {
        let browser = Browser::start_with(flags, "{}");
        let visit = |_| {
            browser.clear_cookies();
            let tab = browser.tab();
            tab.call(
                "Emulation.setCPUThrottlingRate",
                json!({ "rate": throttle }),
            );
            tab.go(&url);
            tab.wait_for_text(THROUGH);
            let solve = sent_at(&tab, "/token")[0] - sent_at(&tab, "/challenge")[0];
            let page = sent_at(&tab, &url);
            (solve, page[1] - page[0])
        };
        let (solves, waits): (Vec<f64>, Vec<f64>) = (0..visits).map(visit).unzip();
        println!(
            "| {name} | {:.2} | {:.2} | {:.2} |",
            median(solves.iter().copied()),
            quantile(solves, 1.0),
            median(waits),
        );
    }
}

/// When the tab sent each request whose address ends so, in seconds on Chromium's clock.
fn sent_at(tab: &Tab, ending: &str) -> Vec<f64> {
    let events = tab.events("Network.requestWillBeSent");
    let is_wanted = |event: &&Value| event["request"]["url"].as_str().unwrap().ends_with(ending);
    let wanted = events.iter().filter(is_wanted);
    wanted
        .map(|event| event["timestamp"].as_f64().unwrap())
        .collect()
}
