//! `run --download`, from a server on loopback.

use std::sync::atomic::{AtomicBool, Ordering};

use super::*;

#[test]
fn downloaded_lists_are_used_and_a_restart_without_the_publisher_still_has_them() {
    let is_up = Arc::new(AtomicBool::new(true));
    let answers = is_up.clone();
    let publisher = Origin::start(move |_| {
        Response::new(
            if answers.load(Ordering::SeqCst) {
                200
            } else {
                404
            },
            "8.0.1.0/24",
        )
    });
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAmazonIpReputationList" });
    let rule = json!({
        "Name": "reputation", "Priority": 0, "OverrideAction": { "None": {} },
        "Statement": { "ManagedRuleGroupStatement": group },
    });
    let home = Home::with("rules.json", rule);
    home.write(
        "feeds.txt",
        format!("reputation/a http://127.0.0.1:{}/", publisher.port()),
    );
    let arguments = format!(
        "--upstream 127.0.0.1:{} --download --feeds feeds.txt",
        echo_origin()
    );
    for said in ["Downloaded 1 address lists", "tried again in an hour"] {
        let run = Running::start(
            &home,
            command(&home, &arguments).env("NO_PROXY", "127.0.0.1"),
        );
        let from = |client| run.status(&Request::get("/").client(client));
        assert_eq!(["8.0.1.1", "8.0.2.1"].map(from), [403, 200]);
        wait_until(said, || run.said().contains(said));
        is_up.store(false, Ordering::SeqCst);
    }
}
