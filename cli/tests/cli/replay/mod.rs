//! `ratewall replay`.

mod agreement;
mod files;
mod formats;
mod lines;
mod published;
mod report;
mod suggestions;

use std::fs;

use ratewall_testkit::prelude::*;

use crate::folder::{Folder, Outcome};
use lines::{Format, Visit};

/// The rules are `acl.json`, and the log is `access.log`.
fn folder(acl: &Value, log: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new().with("acl.json", acl);
    fs::write(folder.path("access.log"), log).unwrap();
    folder
}

impl Folder {
    fn replay(&self, flags: &[&str]) -> Outcome {
        self.run(&[&["replay", "acl.json", "access.log"], flags].concat())
    }
}

impl Outcome {
    #[track_caller]
    fn records(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        let lines = self.stdout.lines();
        lines.map(|it| serde_json::from_str(it).unwrap()).collect()
    }

    /// However its columns are spaced.
    #[track_caller]
    fn prints(&self, parts: &[&str]) -> &Outcome {
        let words: Vec<_> = self.stdout.split_whitespace().collect();
        for part in parts {
            let (stdout, stderr) = (&self.stdout, &self.stderr);
            let is_found = words.join(" ").contains(part);
            assert!(is_found, "{part:?} is not in:\n{stdout}{stderr}");
        }
        self
    }
}

fn one_limit(limit: u64) -> Value {
    acl::of([acl::ip_limit("all", limit, 60)])
}

fn bot_control(name: &str, overriding: &str) -> Value {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesBotControlRuleSet" });
    json!({
        "Name": name,
        "Statement": { "ManagedRuleGroupStatement": group },
        "OverrideAction": { overriding: {} },
    })
}

/// One request a second from one client.
fn burst(client: &str, seconds: std::ops::Range<u64>) -> Vec<Visit> {
    let visit = |second| Visit::new(second * 1000, client);
    seconds.map(visit).collect()
}

#[test]
fn failures_are_counted_by_the_status_in_the_log() {
    let line = |(second, (client, status)): (usize, &(u8, u16))| {
        format!(
            "192.0.2.{client} - - [01/Mar/2024:00:00:{second:02} +0000] \"POST /login HTTP/1.1\" {status} 5\n"
        )
    };
    let requests = [
        (1, 200),
        (1, 200),
        (1, 200),
        (1, 200),
        (2, 401),
        (2, 499),
        (2, 401),
        (2, 200),
    ];
    let log: String = requests.iter().enumerate().map(line).collect();
    let folder = crate::folder::Folder::new()
        .with(
            "rules.yaml",
            "limits: [{name: login, failures: 401, limit: 2/minute}]",
        )
        .with("access.log", log);
    let records = folder
        .run(&["replay", "rules.yaml", "access.log", "--json"])
        .stdout;
    let is_blocked: Vec<_> = records
        .lines()
        .map(|record| record.contains(r#""action":"BLOCK""#))
        .collect();
    assert_eq!(
        is_blocked,
        [false, false, false, false, false, false, false, true]
    );
    assert!(
        folder
            .run(&["replay", "rules.yaml", "access.log"])
            .stdout
            .contains("over 2 failures in")
    );
}

#[test]
fn rules_that_a_log_cannot_judge_or_that_see_no_failure_are_named() {
    let rules = "
limits:
  - {name: blind, failures: 401, limit: 5/minute}
  - {name: text, failures: {unless: {contains: Welcome}}, limit: 5/minute}
  - {name: exports, concurrent: 2}";
    let line = "192.0.2.1 - - [01/Mar/2024:00:00:00 +0000] \"POST /login HTTP/1.1\" 200 5\n";
    let folder = Folder::new()
        .with("rules.yaml", rules)
        .with("access.log", line.repeat(60));
    let outcome = folder.run(&["replay", "rules.yaml", "access.log"]);
    outcome.prints(&["allowed 60 100%"]).says(&[
        "the rule \"blind\" has seen 60 answers and never a failure",
        "text reads the response's body",
        "exports limits the requests under way",
    ]);
    assert_eq!(outcome.stderr.matches("has seen").count(), 1);
    assert_eq!(outcome.stdout.matches("Suggested limit").count(), 2);
}
