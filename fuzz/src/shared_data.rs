//! Shared data and queues, which outlive the binary and which any plugin of the proxy can write.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::LazyLock;

use ratewall::acl::WebAcl;
use ratewall::store::{Entry, InMemory, Shared, Store, TICK, Unavailable};
use ratewall::{Micros, SECOND};
use serde_json::{Value, json};

use crate::engine::{self, NOW, SECRET};
use crate::{Target, acl, requests};

/// The first byte chooses a key of a busy proxy, or its queue, and the rest takes that value's place.
pub const SHARED_DATA: Target = Target {
    name: "shared-data",
    run: damaged,
    seeds: || {
        let numbered = |(number, value): (u8, &Vec<u8>)| [&[number], &value[..]].concat();
        (0..).zip(BUSY.values()).map(numbered).collect()
    },
};

const QUEUE: &str = "the queue";

thread_local!(pub static ACL: WebAcl = engine::load(&everything()));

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
    acl["Settings"]["Admin"] = json!({ "Key": SECRET });
    acl["Settings"]["Fleet"] = json!({ "Cluster": "relay", "Key": SECRET });
    acl
}

/// Keeps the last value written under each key.
#[derive(Default)]
struct Recording(InMemory, RefCell<BTreeMap<String, Vec<u8>>>);

impl Shared for Recording {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        self.0.get(key)
    }

    fn swap(&self, key: &str, value: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        self.1.borrow_mut().insert(key.into(), value.into());
        self.0.swap(key, value, version)
    }

    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        self.1.borrow_mut().insert(QUEUE.into(), message.into());
        self.0.enqueue(message)
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        self.0.dequeue()
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        self.0.fill_random(buffer)
    }
}

static BUSY: LazyLock<BTreeMap<String, Vec<u8>>> = LazyLock::new(|| {
    let shared = Rc::new(Recording::default());
    let acl = engine::load(&everything());
    let mut workers = [0, 1].map(|_| Store::new(shared.clone(), 64));
    for now in [NOW - 15 * SECOND, NOW - TICK] {
        workers
            .iter_mut()
            .for_each(|store| work(&acl, store, now, 20));
    }
    work(&acl, &mut member(&acl, shared.clone()), NOW - TICK, 1);
    shared.1.take()
});

pub fn member(acl: &WebAcl, shared: Rc<dyn Shared>) -> Store {
    let mut store = Store::new(shared.clone(), 64);
    store.join_fleet(acl.fleet.as_ref().unwrap(), |_| shared.clone());
    store
}

pub fn work(acl: &WebAcl, store: &mut Store, now: Micros, requests: usize) {
    let listing = format!(
        ":method GET\n:path /.ratewall/admin/instances?rule=ban\nauthorization Bearer {SECRET}"
    );
    let texts = (0..requests).map(|number| format!(":method GET\n:path /{}", number % 4));
    for text in texts.chain([listing]) {
        engine::judge(acl, store, &engine::request(acl, text.as_bytes()), now);
    }
    store.tick(now).unwrap();
    acl.tick(store, now);
}

fn damaged(input: &[u8]) {
    let Some((&choice, value)) = input.split_first() else {
        return;
    };
    let shared = Rc::new(InMemory::default());
    for (number, (key, sound)) in BUSY.iter().enumerate() {
        let is_chosen = number == usize::from(choice) % BUSY.len();
        let value = if is_chosen { value } else { sound };
        match key.as_str() {
            QUEUE => shared.enqueue(value).unwrap(),
            key => drop(shared.swap(key, value, None).unwrap()),
        }
    }
    ACL.with(|acl| {
        let mut store = Store::new(shared.clone(), 64);
        work(acl, &mut store, NOW, 2);
        work(acl, &mut store, NOW + 25 * SECOND, 1);
        let mut store = member(acl, shared);
        work(acl, &mut store, NOW + 26 * SECOND, 1);
        store.call_relay(NOW + 26 * SECOND);
    });
}
