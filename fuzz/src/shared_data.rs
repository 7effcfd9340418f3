//! Shared data and queues, which outlive the binary and which any plugin of the proxy can write.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use ratewall::store::TICK;
use ratewall::{Micros, SECOND};
use serde_json::{Value, json};

use crate::host::{Place, host};
use crate::proxy::{self, NOW, SECRET, Worker};
use crate::{Target, acl, requests};

/// The first byte chooses a key or a queue of a busy proxy, and the rest takes that value's place.
pub const SHARED_DATA: Target = Target {
    name: "shared-data",
    run: damaged,
    seeds: || {
        let numbered = |(number, value): (u8, &Vec<u8>)| [&[number], &value[..]].concat();
        (0..).zip(BUSY.values()).map(numbered).collect()
    },
};

pub static IN_FLEET: LazyLock<String> = LazyLock::new(|| everything().to_string());
static ALONE: LazyLock<String> = LazyLock::new(|| {
    let mut acl = everything();
    acl["Settings"].as_object_mut().unwrap().remove("Fleet");
    acl.to_string()
});

/// One rule for each kind of record.
pub fn everything() -> Value {
    let rule = |name, limit, members| acl::rule(name, acl::rate(limit, 60, members), acl::count());
    let rules = acl::of([
        rule("sliding", 2, json!({})),
        rule("lent", 100_000, json!({})),
        rule("fixed", 3, json!({ "WindowType": "FIXED" })),
        rule("distinct", 2, json!({ "DistinctKey": { "UriPath": {} } })),
        acl::with(rule("ban", 4, json!({})), json!({ "BanSec": 60 })),
    ]);
    let mut acl = requests::bot_control();
    let all = acl["Rules"].as_array_mut().unwrap();
    all.extend(rules["Rules"].as_array().unwrap().clone());
    acl["Settings"]["MaxInstances"] = json!(64);
    acl["Settings"]["Admin"] = json!({ "Key": SECRET });
    acl["Settings"]["Fleet"] = json!({ "Cluster": "relay", "Key": SECRET });
    acl
}

/// The last value that a busy proxy wrote to each place.
static BUSY: LazyLock<BTreeMap<Place, Vec<u8>>> = LazyLock::new(|| {
    proxy::reset(NOW - 15 * SECOND);
    let workers = [0, 1].map(|_| Worker::start(&ALONE));
    for now in [NOW - 15 * SECOND, NOW - TICK] {
        for worker in &workers {
            work(worker, now, 20);
        }
    }
    let member = Worker::start(&IN_FLEET);
    work(&member, NOW - TICK, 1);
    host().data.borrow().written.clone()
});

/// Sends so many requests, lists a rule's instances, and ticks. Returns the tick's call to the relay.
pub fn work(worker: &Worker, now: Micros, requests: usize) -> Option<Vec<u8>> {
    host().now.set(now);
    for number in 0..requests {
        worker.send(format!(":method GET\n:path /{}", number % 4).as_bytes());
    }
    let listing = format!(
        ":method GET\n:path /.ratewall/admin/instances?rule=ban\nauthorization Bearer {SECRET}"
    );
    assert!(worker.send(listing.as_bytes()).is_some());
    worker.tick()
}

fn damaged(input: &[u8]) {
    let Some((&choice, value)) = input.split_first() else {
        return;
    };
    let busy = &*BUSY;
    proxy::reset(NOW);
    for (number, (place, sound)) in busy.iter().enumerate() {
        let is_chosen = number == usize::from(choice) % busy.len();
        let value = if is_chosen { value } else { sound };
        host().data.borrow_mut().put(place, value);
    }
    let worker = Worker::start(&ALONE);
    work(&worker, NOW, 2);
    work(&worker, NOW + 25 * SECOND, 1);
    work(&Worker::start(&IN_FLEET), NOW + 26 * SECOND, 1);
}
