//! Mixed traffic for minutes, with aborted streams, reloads and a swap of the binary.
//! It fails on a trap, a 5xx, a failed host call, or memory that keeps growing.

mod traffic;

use std::{collections::BTreeMap, fs, path::Path, time::Instant};

use ratewall_fit::Deployment;
use ratewall_testkit::{Connection, module_path, prelude::*};

use crate::filters;

const CONNECTIONS: usize = 32;
const REQUESTS_FOR_AN_ABORT: u64 = 500;
const RELOADS: u64 = 100;
/// The binary is swapped after this tenth. The next one settles, and the rest must be flat.
const SWAP_AFTER: usize = 3;
const GROWTH_PERCENT_ALLOWED: u64 = 5;

/// The rules of a soak, which runs the module that `ratewall run` would fit to them.
pub struct Rules {
    edition: fn(u64) -> Value,
    /// Each of these must have been the status of some response.
    statuses: &'static [u16],
}

pub const ALL_RULES: Rules = Rules {
    edition: traffic::rules,
    statuses: &[200, 403, 429],
};

/// Only the first rule, so that the module has no optional feature.
pub const RATE_RULES: Rules = Rules {
    edition: |edition| {
        let mut rules = traffic::rules(edition);
        let edited = acl::with(
            acl::ip_limit("edited", 1000 + edition, 10),
            json!({ "Priority": 1 }),
        );
        rules["Rules"] = json!([rules["Rules"][0], edited]);
        rules["Settings"] = json!({ "MaxInstances": rules["Settings"]["MaxInstances"] });
        rules
    },
    statuses: &[200, 403, 429],
};

struct Client<'a> {
    envoy: &'a Envoy,
    connections: Vec<Connection>,
    /// Each is dropped a little later, so that Envoy has seen its start.
    abandoned: Option<Connection>,
    random: Random,
    sent: u64,
    statuses: BTreeMap<u16, u64>,
}

impl Client<'_> {
    fn send_until(&mut self, total: u64) {
        while self.sent < total {
            for connection in &mut self.connections {
                connection.submit(&traffic::request(&mut self.random));
            }
            for connection in &mut self.connections {
                let response = connection.response();
                assert!(response.status < 500, "{}", response.text());
                *self.statuses.entry(response.status).or_default() += 1;
                if response.header("connection") == Some("close") {
                    *connection = self.envoy.connect();
                }
                self.sent += 1;
                if self.sent.is_multiple_of(REQUESTS_FOR_AN_ABORT) {
                    let start = traffic::unfinished_login(&mut self.random);
                    let connection = self.abandoned.insert(self.envoy.connect());
                    connection.write(&start).unwrap();
                }
            }
        }
    }
}

pub fn run(requests: u64, rules: &Rules) {
    let module = filters::fitted(&module_path(), &(rules.edition)(0), Deployment::Run);
    let origin = filters::answering(Envoy::without_ratewall()).start();
    let routes = json!([
        { "match": { "prefix": "/login" }, "route": { "cluster": "site" } },
        { "match": { "prefix": "/" }, "direct_response": { "status": 200 } },
    ]);
    let host = json!({ "name": "all", "domains": ["*"], "routes": routes });
    let mut envoy = Envoy::builder((rules.edition)(0)).module(&module);
    if filters::is_native() {
        envoy = envoy.native(filters::AS_IN_RUN);
    }
    let envoy = envoy
        .workers(2)
        .cluster("site", origin.port())
        .connection_manager(json!({ "route_config": { "virtual_hosts": [host] } }))
        .start();
    crate::machine::pin_envoy(&envoy, 2);
    let mut client = Client {
        envoy: &envoy,
        connections: (0..CONNECTIONS).map(|_| envoy.connect()).collect(),
        abandoned: None,
        random: Random::new(1),
        sent: 0,
        statuses: BTreeMap::new(),
    };

    // Envoy reads it again at every later reload.
    let swapped = module_path().with_file_name("soak.wasm");
    println!("| requests | seconds | resident MB | instances |\n|---|---|---|---|");
    let (start, mut sizes) = (Instant::now(), Vec::new());
    for edition in 1..=RELOADS {
        client.send_until(requests * edition / RELOADS);
        if edition.is_multiple_of(RELOADS / 10) {
            sizes.push(envoy.resident_size());
            println!(
                "| {} | {} | {:.1} | {} |",
                client.sent,
                start.elapsed().as_secs(),
                envoy.resident_size() as f64 / 1e6,
                envoy.metric("ratewall.instances").unwrap(),
            );
            if sizes.len() == SWAP_AFTER && !filters::is_native() {
                swap_binary(&envoy, &module, &swapped);
            }
        }
        envoy.reload((rules.edition)(edition));
    }
    drop(fs::remove_file(swapped));
    println!("\nStatuses: {:?}", client.statuses);

    assert!(!envoy.log().contains("panicked"));
    assert_eq!(envoy.metric("ratewall.host_call_failures"), Some(0));
    assert_eq!(envoy.metric("ratewall.damaged_shards"), Some(0));
    assert!(envoy.metric("ratewall.evictions") > Some(0));
    for status in rules.statuses {
        assert!(client.statuses.contains_key(status), "no {status}");
    }
    // What Envoy refuses as malformed never reaches the filter.
    assert!(client.statuses.get(&400).unwrap_or(&0) * 50 < requests);
    let (settled, last) = (sizes[SWAP_AFTER + 1], sizes[sizes.len() - 1]);
    assert!(last * 100 <= settled * (100 + GROWTH_PERCENT_ALLOWED));
}

/// The same code with an empty custom section added, which to Envoy is another module.
fn swap_binary(envoy: &Envoy, running: &Path, path: &Path) {
    let module = [fs::read(running).unwrap(), vec![0, 2, 1, b'x']].concat();
    fs::write(path, module).unwrap();
    envoy
        .try_update(|plugin| plugin["vm_config"]["code"]["local"]["filename"] = json!(path))
        .unwrap();
}
