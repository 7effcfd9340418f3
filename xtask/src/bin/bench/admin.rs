//! How long a listing of limited instances keeps a worker from its other requests.

use std::time::{Duration, Instant};

use ratewall_testkit::prelude::*;

use crate::{
    filters,
    load::{Load, browser_request},
    machine, median,
};

const TRACKED: u32 = 250_000;
const LIMITED: u32 = 10_000;
const KEY: &str = "a key for this benchmark only";

pub fn run(rounds: usize) {
    let rule = acl::rule("rate", acl::rate(1, 3600, json!({})), acl::count());
    let settings = json!({ "Settings": { "Admin": { "Key": KEY } } });
    let rules = acl::with(acl::of([rule]), settings);
    let envoy = filters::answering(filters::ratewall(rules)).start();
    machine::pin_envoy(&envoy, 1);
    for clients in [TRACKED, LIMITED] {
        Load::new(&envoy, Box::new(browser_request), 200).run(|sent| sent < clients);
    }
    let request = Request::get("/.ratewall/admin/instances?rule=rate");
    let request = request.header("authorization", format!("Bearer {KEY}"));
    let time = |_| {
        let start = Instant::now();
        let response = envoy.send(&request);
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        let listed = response.json()["Instances"].as_array().unwrap().len();
        assert_eq!(listed, LIMITED as usize);
        milliseconds
    };
    let listing = median((0..rounds).map(time));
    let longest_wait = |with_listing: bool| {
        let mut operator = envoy.connect();
        let mut client = envoy.connect();
        if with_listing {
            operator.submit(&request);
        }
        let (start, mut longest) = (Instant::now(), Duration::ZERO);
        while start.elapsed().as_secs_f64() * 1e3 < 4.0 * listing {
            let sent = Instant::now();
            assert_eq!(client.send(&browser_request(0)).status, 200);
            longest = longest.max(sent.elapsed());
        }
        assert!(!with_listing || operator.response().status == 200);
        longest.as_secs_f64() * 1e3
    };
    let [during, otherwise] =
        [true, false].map(|with_listing| median((0..rounds).map(|_| longest_wait(with_listing))));
    println!(
        "| tracked | limited | listing in ms | longest wait of another request | the same without a listing |"
    );
    println!("|---|---|---|---|---|");
    println!("| {TRACKED} | {LIMITED} | {listing:.0} | {during:.1} | {otherwise:.1} |");
}
