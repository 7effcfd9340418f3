//! Bot Control's common level, with as many ranges packed as the publishers list.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::{fs, process::Command};

use ratewall_testkit::{module_path, prelude::*, repository};

use crate::cpu::Setup;

const CHROME: &str = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) \
                      Chrome/140.0.0.0 Mobile Safari/537.36";
/// The last list's first range.
const IN_A_CLOUD: &str = "36.0.0.1";
const LISTS: [(&str, u32); 8] = [
    ("crawlers/googlebot", 100),
    ("cloud/aws", 4000),
    ("cloud/azure", 4500),
    ("cloud/digitalocean", 250),
    ("cloud/gcp", 500),
    ("cloud/linode", 300),
    ("cloud/oracle", 800),
    ("cloud/vultr", 150),
];

/// The rules of `others`, then the group. Every request is a person's, so no rule ends the work early.
pub fn common_level(others: Value) -> Setup {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesBotControlRuleSet" });
    let statement = json!({ "ManagedRuleGroupStatement": group });
    let rule = json!({ "Name": "bots", "Priority": 1000, "Statement": statement, "OverrideAction": { "None": {} } });
    let mut rules = others;
    rules["Rules"].as_array_mut().unwrap().push(rule);
    let module = crate::filters::fitted(packed(), &rules, ratewall_fit::Deployment::Run);
    Setup {
        request: Box::new(|number| request(CHROME, number)),
        check: |envoy| {
            let status = |agent, client| {
                envoy.status(&Request::get("/").header("user-agent", agent).client(client))
            };
            assert_eq!(status("curl/8.5.0", "192.0.2.1"), 403);
            assert_eq!(status(CHROME, IN_A_CLOUD), 403);
        },
        ..Setup::new(crate::filters::with_module(&module, rules))
    }
}

/// A worker remembers what it made of the latest user agents, which is no help here.
pub fn new_agents() -> Setup {
    let agent = |number| CHROME.replace("140.0.0.0", &format!("140.0.{number}.0"));
    Setup {
        request: Box::new(move |number| request(&agent(number), number)),
        ..common_level(acl::of([]))
    }
}

fn request(agent: &str, number: u32) -> Request {
    let request = Request::get("/api/v1/items?page=2").header("user-agent", agent);
    let client = address(number % crate::cpu::CLIENTS);
    request.header("accept", "*/*").client(client)
}

/// The module, with made-up lists.
fn packed() -> &'static PathBuf {
    static MODULE: OnceLock<PathBuf> = OnceLock::new();
    MODULE.get_or_init(|| {
        let folder = repository().join("target/bench-ranges");
        for (octet, (name, count)) in (29_u32..).zip(LISTS) {
            let range =
                |number: u32| format!("{}/24\n", Ipv4Addr::from_bits(octet << 24 | number << 9));
            let path = folder.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, (0..count).map(range).collect::<String>()).unwrap();
        }
        let module = folder.with_extension("wasm");
        let mut pack = Command::new(env!("CARGO"));
        pack.args(["run", "--quiet", "--package", "ratewall-cli", "--", "pack"]);
        pack.arg("--ranges")
            .arg(&folder)
            .arg("--wasm")
            .arg(module_path());
        let output = pack.arg("-o").arg(&module).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        module
    })
}
