//! How much Envoy's resident memory grows for each client that it tracks.

use ratewall_testkit::{envoy::Builder, prelude::*};

use crate::{
    filters,
    load::{Load, browser_request},
    machine,
};

pub fn ratewall(clients: u32) {
    let settings = json!({ "Settings": { "MaxInstances": clients } });
    // The window must outlast the run.
    let rules = acl::with(acl::of([acl::ip_limit("rate", 1000, 3600)]), settings);
    let envoy = measure("ratewall", filters::ratewall(rules), clients);
    // The figure would flatter a table that had dropped its clients.
    let is_full = |instances| instances >= u64::from(clients) * 999 / 1000;
    wait_until("the clients are tracked", || {
        envoy.metric("ratewall.instances").is_some_and(is_full)
    });
}

pub fn local_ratelimit(clients: u32) {
    measure("`local_ratelimit`", filters::local_ratelimit(&[]), clients);
}

fn measure(label: &str, envoy: Builder, clients: u32) -> Envoy {
    let envoy = filters::answering(envoy).start();
    machine::pin_envoy(&envoy, 1);
    // A few clients first, so that connections and buffers are not charged to the rest.
    let mut warm_up = Load::new(
        &envoy,
        Box::new(|number| browser_request(number % 100)),
        200,
    );
    warm_up.run(|sent| sent < 5000);
    let mut load = Load::new(&envoy, Box::new(browser_request), 200);
    load.run(|sent| sent < 100);
    let before = envoy.resident_size();
    load.run(|sent| sent < clients - 100);
    let growth = envoy.resident_size().saturating_sub(before) as f64;
    println!("| filter | clients | growth in MB | bytes a client |\n|---|---|---|---|");
    println!(
        "| {label} | {clients} | {:.1} | {:.0} |",
        growth / 1e6,
        growth / f64::from(clients)
    );
    envoy
}
