//! `--access-log`.

use std::fs;

use ratewall_testkit::Connection;

use super::*;

#[test]
fn every_request_has_a_line_without_secrets_which_replay_reads_and_sighup_starts_a_new_file() {
    let rules = "limits: [{name: login, when: {path: /login}, by: ip, failures: 401, limit: 2/hour}, {name: all, by: ip, limit: 100/hour}]";
    let home = Home::with("rules.json", rules);
    let origin =
        Origin::start(|seen| Response::new(if seen.path == "/login" { 401 } else { 200 }, "body"));
    let arguments = format!(
        "--upstream 127.0.0.1:{} --access-log access.log",
        origin.port()
    );
    let mut run = Running::start(&home, &mut command(&home, &arguments));
    let lines = |name: &str| -> Vec<Value> {
        let text = home.read(name);
        let whole = text
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        whole
            .map(|line| serde_json::from_str(line).expect(line))
            .collect()
    };

    let with_secrets = Request::get("/reset/hush4f9c2e7b1d8a4f9c2e7b1d8a?token=hush")
        .header("cookie", "id=hush")
        .header("x-internal", "hush")
        .header("user-agent", b"\"}\\ \xff<b>%REQ(cookie)%");
    assert!(run.send(&with_secrets.client("192.0.2.1")).passed());
    assert_eq!(
        run.statuses(&Request::post("/login").client("192.0.2.2"), 3),
        [401, 401, 429]
    );
    wait_until("all four are logged", || lines("access.log").len() == 4);
    assert!(!home.read("access.log").contains("hush"));
    let summary = |line: &Value| {
        json!([
            line["httpRequest"]["clientIp"],
            line["action"],
            line["status"]
        ])
    };
    let (allowed, failed) = (
        json!(["192.0.2.1", "ALLOW", 200]),
        json!(["192.0.2.2", "ALLOW", 401]),
    );
    let logged: Vec<_> = lines("access.log").iter().map(summary).collect();
    assert_eq!(
        logged,
        [
            allowed,
            failed.clone(),
            failed,
            json!(["192.0.2.2", "BLOCK", 429])
        ]
    );

    // Only the origin's statuses in the log can tell `replay` that these were failures.
    let (replayed, _) = home.exits(0, "replay rules.json access.log --json");
    let action = |line: &str| serde_json::from_str::<Value>(line).unwrap()["action"].clone();
    assert_eq!(
        replayed.lines().map(action).collect::<Vec<_>>(),
        ["ALLOW", "ALLOW", "ALLOW", "BLOCK"]
    );

    fs::rename(home.path("access.log"), home.path("access.log.1")).unwrap();
    run.after(|| run.signal("HUP"));
    let mut malformed = Connection::to(run.port);
    malformed.write(b"\"nonsense\r\n\r\n").unwrap();
    assert_eq!(malformed.response().status, 400);
    assert_eq!(run.status(&Request::get("/last")), 200);
    run.signal("TERM");
    run.child.wait().unwrap();
    let statuses: Vec<_> = lines("access.log")
        .iter()
        .map(|line| line["status"].clone())
        .collect();
    assert_eq!(statuses, [400, 200]);
    assert_eq!(lines("access.log.1").len(), 4);
}
