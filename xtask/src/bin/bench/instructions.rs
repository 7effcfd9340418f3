//! Envoy's instructions for one request, by callgrind. Unlike times, these repeat, so they can
//! decide between two versions of the filter.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use ratewall_testkit::envoy::{self, Builder};
use ratewall_testkit::prelude::*;

use crate::filters::{answering, local_ratelimit, natively, one_ip_rule, ratewall};
use crate::load::{Load, browser_request};

const CLIENTS: u32 = 2000;

pub fn run(_: usize) {
    let folder = tempfile::tempdir().unwrap();
    // A rule on a label keeps every request from the shortcut, and costs little itself.
    let without_shortcut = || {
        let mut rules = one_ip_rule();
        let rule = acl::rule("label", acl::has_label("absent"), acl::count());
        let rule = acl::with(rule, json!({ "Priority": 1 }));
        rules["Rules"].as_array_mut().unwrap().push(rule);
        ratewall(rules)
    };
    println!("| 1 rule by address | instructions for a request |\n|---|---|");
    for (name, envoy) in [
        ("no filter", Envoy::without_ratewall()),
        ("`local_ratelimit`", local_ratelimit(&[])),
        ("fitted", ratewall(one_ip_rule())),
        ("fitted, without the shortcut", without_shortcut()),
        ("native", natively(|| ratewall(one_ip_rule()))),
        ("native, without the shortcut", natively(without_shortcut)),
    ] {
        println!("| {name} | {} |", count(envoy, folder.path()));
    }
}

fn count(envoy: Builder, folder: &Path) -> u64 {
    let (script, out) = (folder.join("envoy"), folder.join("out"));
    let text = format!(
        "#!/bin/sh\nexec valgrind -q --tool=callgrind --instr-atstart=no --callgrind-out-file='{}' '{}' \"$@\"\n",
        out.display(),
        envoy::program().display()
    );
    fs::write(&script, text).unwrap();
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    let envoy = answering(envoy).program(script.leak()).start();
    let control = |argument: &str| {
        let mut command = Command::new("callgrind_control");
        command.args([argument, &envoy.process_id().to_string()]);
        let status = command.stdout(Stdio::null()).stderr(Stdio::null()).status();
        assert!(status.expect("this needs valgrind").success());
    };
    let request = Box::new(|number| browser_request(number % CLIENTS));
    let mut load = Load::new(&envoy, request, 200);
    load.run(|sent| sent < CLIENTS);
    control("--instr=on");
    let sent = load.run(|sent| sent < 2 * CLIENTS);
    control("--dump");
    let dump = fs::read_to_string(out.with_extension("1")).unwrap();
    let total = dump.lines().find_map(|line| line.strip_prefix("totals: "));
    total.unwrap().parse::<u64>().unwrap() / u64::from(sent)
}
