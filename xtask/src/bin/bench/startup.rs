//! The module's size, and what loading it adds to Envoy's start.

use std::{fs, time::Instant};

use ratewall_fit::Deployment;
use ratewall_testkit::{
    envoy::{Builder, native},
    module_path,
    prelude::*,
};

use crate::{filters, median};

pub fn run(rounds: usize) {
    let rules = filters::one_ip_rule();
    let fitted = filters::fitted(&module_path(), &rules, Deployment::Run);
    println!("| module | bytes | added start-up in seconds | added memory in MB |");
    println!("|---|---|---|---|");
    let library = native::library_path();
    for (label, module) in [
        ("fitted to rate rules", fitted),
        ("whole", module_path()),
        ("native", library.clone()),
    ] {
        let envoy = || filters::with_module(&module, rules.clone());
        let (mut times, mut sizes) = (Vec::new(), Vec::new());
        for _ in 0..rounds.min(3) {
            let (bare_time, bare_size) = start(Envoy::without_ratewall());
            let (time, size) = start(if module == library {
                filters::natively(envoy)
            } else {
                envoy()
            });
            times.push(time - bare_time);
            sizes.push(size - bare_size);
        }
        println!(
            "| {label} | {} | {:.2} | {:.0} |",
            fs::metadata(module).unwrap().len(),
            median(times),
            median(sizes) / 1e6
        );
    }
}

/// The seconds until Envoy has answered a request, on one core, and its resident bytes then.
fn start(envoy: Builder) -> (f64, f64) {
    let start = Instant::now();
    let envoy = envoy.start();
    assert!(envoy.send(&Request::get("/")).passed());
    (start.elapsed().as_secs_f64(), envoy.resident_size() as f64)
}
