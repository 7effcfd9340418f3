//! `--native`, in `run` and `render`.

use std::process::Command;

use ratewall_testkit::envoy::{native, oldest_program, program};
use ratewall_testkit::{Origin, prelude::*};

use super::running::Running;
use super::{Home, assert_says, exits, limit_on};

fn command(home: &Home, arguments: &str) -> Command {
    let mut command = home.command(arguments);
    if !command.get_args().any(|argument| argument == "--native") {
        command.arg("--native");
    }
    command.env("RATEWALL_LIBRARY", native::library_path());
    command
}

/// Blocks a listed address, and limits `/login`. The module `packed.wasm` has that list.
fn home_with_a_list() -> Home {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAmazonIpReputationList" });
    let statement = json!({ "ManagedRuleGroupStatement": group });
    let listed =
        json!({ "Name": "listed", "Statement": statement, "OverrideAction": { "None": {} } });
    let client = json!({ "ClientIP": { "HeaderName": "X-Forwarded-For" } });
    let rules = acl::of([listed, limit_on("login", 2)]);
    let home = Home::with(
        "rules.json",
        acl::with(rules, json!({ "Settings": client })),
    );
    home.write("lists/reputation/a.txt", "8.0.1.0/24\n");
    home.exits(0, "pack --ranges lists --output packed.wasm");
    home
}

#[test]
fn run_limits_reads_address_data_and_keeps_counts_that_the_wasm_module_saved() {
    let (home, origin) = (
        home_with_a_list(),
        Origin::start(|_| Response::new(200, "")),
    );
    let (port, envoy) = (origin.port(), program().display());
    let run = format!(
        "run rules.json --wasm packed.wasm --upstream http://localhost:{port} --envoy {envoy}"
    );
    let login = Request::get("/login").client("198.51.100.1");
    let mut first = Running::start(&home, &mut home.command(&run));
    assert_eq!(first.status(&login), 200);
    first.signal("TERM");
    assert!(first.child.wait().unwrap().success());

    let second = Running::start(&home, &mut command(&home, &run));
    assert_eq!(second.statuses(&login, 2), [200, 403]);
    assert_eq!(second.status(&Request::get("/").client("8.0.1.1")), 403);
    assert_says(&home.exits(0, "keys").0, "198.51.100.1");
    wait_until("the metric has its usual name", || {
        let text = second.metrics(&Request::get("/stats/prometheus")).text();
        text.contains("\nratewall_requests_blocked{} 2\n")
    });
    wait_until("the records are logged", || {
        second.said().contains(r#""terminatingRuleId":"listed""#)
    });
    let edited = acl::of([limit_on("login", 2), limit_on("shop", 0)]);
    assert_says(&second.save("rules.json", edited), "Applied");
    assert_eq!(second.status(&Request::get("/shop")), 403);
}

#[test]
fn the_bootstrap_runs_as_printed() {
    let (home, origin) = (
        home_with_a_list(),
        Origin::start(|_| Response::new(200, "")),
    );
    let port = origin.port();
    let render = format!(
        "render envoy rules.json --wasm packed.wasm --upstream http://127.0.0.1:{port} --listen 0 --admin 0"
    );
    let (bootstrap, notes) = exits(0, command(&home, &render).output().unwrap());
    assert_says(&notes, "must find the address data at");
    let envoy = Envoy::from_bootstrap(&bootstrap, 2);
    assert_eq!(envoy.statuses(&Request::get("/login"), 3), [200, 200, 403]);
    assert_eq!(envoy.status(&Request::get("/").client("8.0.1.1")), 403);
    assert!(envoy.stats("wasm.envoy.wasm.runtime").is_empty());
}

#[test]
fn a_missing_library_or_an_old_envoy_is_named() {
    let home = Home::with("rules.json", limit_on("login", 2));
    let run = "run rules.json --upstream http://localhost:1 --listen 0";
    let without_library = command(&home, run).env_remove("RATEWALL_LIBRARY").output();
    assert_says(
        &exits(1, without_library.unwrap()).1,
        "from the release archive",
    );
    let on_oldest = command(&home, run)
        .arg("--envoy")
        .arg(oldest_program())
        .output();
    assert_says(&exits(1, on_oldest.unwrap()).1, "--native needs 1.39");
}

#[test]
fn envoy_gateways_policy_names_the_dynamic_module() {
    let rules = acl::of([limit_on("login", 2)]);
    let home = Home::with("rules.json", &rules);
    let render = "render envoy-gateway rules.json --gateway edge --native --on-failure open";
    let (policy, notes) = home.exits(0, render);
    let policy: Value = serde_norway::from_str(&policy).unwrap();
    let module = json!({ "name": "ratewall", "filterName": "ratewall;fail-open", "config": rules });
    assert_eq!(policy["spec"]["dynamicModule"], json!([module]));
    assert_eq!(policy["spec"].get("wasm"), None);
    assert_says(&notes, "spec.dynamicModules");
    let with_image = format!("{render} --image oci://registry.test/ratewall:1");
    assert_says(&home.exits(1, &with_image).1, "leave out --image");
}
