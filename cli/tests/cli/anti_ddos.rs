//! The anti-DDoS group on the command line: `ratewall event` against real Envoy, and `replay`'s report.

use std::process::Command;

use ratewall_testkit::browser::Browser;
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::CHROME;

use crate::folder::Folder;

const KEY: &str = "an admin key for tests only";

fn web_acl() -> Value {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" });
    let rule = json!({
        "Name": "<ddos>",
        "Statement": { "ManagedRuleGroupStatement": group },
        "OverrideAction": { "None": {} },
    });
    let settings = json!({ "Admin": { "Key": KEY }, "Challenge": { "Difficulty": 8 } });
    acl::with(acl::of([rule]), json!({ "Settings": settings }))
}

#[test]
fn an_event_that_is_started_by_hand_challenges_on_every_worker_and_chromium_passes() {
    let envoy = Envoy::builder(web_acl())
        .origin(|_| Response::new(200, "the page"))
        .workers(3)
        .start();
    let event = |arguments: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ratewall"));
        command
            .args(["event", "--url", &envoy.url("")])
            .args(arguments);
        let output = command.env("RATEWALL_ADMIN_KEY", KEY).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.code().unwrap(), text)
    };
    let all_get = |status| envoy.statuses(&Request::get("/"), 20) == [status; 20];
    assert_eq!(
        event(&[]).1,
        "<ddos>: no event; detection is still in its warm-up.\n"
    );
    assert!(
        event(&["start", "--for", "2d"])
            .1
            .contains("cause manual; set by hand until")
    );
    wait_until("every worker challenges", || all_get(403));
    wait_until("the gauge shows it", || {
        envoy.metric("ratewall.anti_ddos.event") == Some(1)
    });
    Browser::start()
        .visit(&format!("http://localhost:{}/", envoy.port()))
        .wait_for_text("the page");
    assert!(event(&["end"]).1.contains("no event"));
    wait_until("no worker challenges", || all_get(200));
    wait_until("the log has its end", || {
        envoy.log().contains("anti-DDoS event ended")
    });

    assert_eq!(event(&["start", "--for", "soon"]).0, 2);
    let unknown = event(&["start", "--rule", "other"]);
    assert!(
        unknown.0 == 1 && unknown.1.contains("no rule of that name"),
        "{unknown:?}"
    );
}

/// A person every 20 seconds, and from 01:30 to 01:40 a scraper with a new address every second.
fn log(length: u32) -> String {
    let line = |second: u32, client, path: &str| {
        let time = format!(
            "{:02}:{:02}:{:02}",
            second / 3600,
            second / 60 % 60,
            second % 60
        );
        format!(
            "{} - - [01/Mar/2025:{time} +0000] \"GET {path} HTTP/1.1\" 200 1 \"-\" \"{CHROME}\"\n",
            address(client)
        )
    };
    let mut log = String::new();
    for second in 0..length {
        if second % 20 == 0 {
            log += &(line(second, second, "/") + &line(second, second, "/site.css"));
        }
        if (5400..6000).contains(&second) {
            log += &line(second, 100_000 + second, &format!("/articles/{second}"));
        }
    }
    log
}

#[test]
fn replay_reports_each_event_or_says_that_the_log_is_too_short() {
    let replay = |length| {
        let folder = Folder::new()
            .with("acl.json", web_acl())
            .with("access.log", log(length));
        let outcome = folder.run(&["replay", "acl.json", "access.log", "--html", "report.html"]);
        (
            outcome.stdout,
            std::fs::read_to_string(folder.path("report.html")).unwrap(),
        )
    };
    let (text, html) = replay(7200);
    for report in [&text, &html] {
        for part in [
            "1 anti-DDoS event.",
            "scraping",
            "2025-03-01 01:30:",
            " to 01:50:",
        ] {
            assert!(report.contains(part), "{part:?} is not in:\n{text}");
        }
    }
    assert!(!html.contains("<ddos>"));
    assert!(replay(5000).0.contains("No anti-DDoS event."));
    assert!(replay(600).0.contains("ends within the group's warm-up"));
}
