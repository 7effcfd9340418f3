//! Peaks, and the limits that replay suggests, checked by replaying at the suggestion.

use ratewall_testkit::Random;

use super::*;

/// 30 light clients, of which some hang up, and `heavy` ones that fail at 40 names in 40 seconds.
fn logins(heavy: u32) -> String {
    let mut random = Random::new(1);
    let mut lines = Vec::new();
    for client in 0..30 + heavy {
        let is_heavy = client >= 30;
        for second in 0..if is_heavy { 40 } else { 1 + client % 4 } {
            let status = if is_heavy {
                401
            } else {
                *random.pick(&[200, 200, 401, 499])
            };
            lines.push(json!({
                "time": format!("2025-03-01T00:00:{second:02}Z"), "client_ip": address(client),
                "method": "POST", "path": format!("/login?user={second}"), "status": status,
                "x_cost": "3", "x_plan": if client == 30 { "pro" } else { "free" },
            }));
        }
    }
    lines.iter().map(|line| format!("{line}\n")).collect()
}

/// The number after these words, if they are in the text.
fn number_after(text: &str, words: &str) -> Option<u64> {
    let word = text.split_once(words)?.1.split(' ').next()?;
    word.replace([',', '.'], "").parse().ok()
}

#[test]
fn every_kind_of_rule_shows_true_peaks_and_limits_as_many_clients_as_its_suggestion_says() {
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401] } } });
    let distinct = json!({ "DistinctKey": acl::named_key("QueryArgument", "user") });
    let cost = json!({ "Cost": { "Header": { "Name": "x-cost" } } });
    let response_cost = json!({ "Cost": { "ResponseHeader": { "Name": "x-used" }, "Default": 2 } });
    let plan = |limit| json!({ "LimitOverrides": [{ "Statement": acl::header_is("x-plan", "pro"), "Limit": limit }] });
    let (none, ban, unrefused) = (
        json!({}),
        json!({ "BanSec": 600 }),
        json!({ "CountRefused": false }),
    );
    let tier = json!({ "Tiers": [{ "Limit": 29, "BanSec": 600, "Action": acl::block() }] });
    let kinds = [
        (none.clone(), &none, 40),
        (none.clone(), &ban, 40),
        (none.clone(), &tier, 40),
        (json!({ "WindowType": "FIXED" }), &ban, 40),
        (unrefused.clone(), &none, 40),
        (failures.clone(), &none, 40),
        (failures.clone(), &ban, 40),
        (distinct.clone(), &none, 40),
        (acl::with(distinct, failures), &ban, 40),
        (acl::with(cost, unrefused), &none, 120),
        (response_cost, &none, 80),
        (plan(19), &none, 40),
        (plan(999), &none, 40),
    ];
    // One heavy client among too few to tell is taken as usual, and several are not.
    let few: String = logins(1).split_inclusive('\n').skip(50).collect();
    for log in [few, logins(3)] {
        for (options, members, highest) in &kinds {
            let replay = |limit| {
                let rule = acl::rule("login", acl::rate(limit, 60, options.clone()), acl::block());
                let acl = acl::of([acl::with(rule, (*members).clone())]);
                let replayed = folder(&acl, &log).replay(&[]);
                replayed.prints(&[&format!("highest {highest}.")]);
                replayed.stdout
            };
            let first = replay(2);
            let promised = match number_after(&first, "which would limit ") {
                None if first.contains("which would limit nobody") => 0,
                clients => clients.expect(&first),
            };
            let second = replay(number_after(&first, "Suggested limit: ").unwrap());
            let limited = second.split_once("Limited ").unwrap().1.lines().next();
            let limited = number_after(limited.unwrap(), " from ").unwrap_or(0);
            assert_eq!(limited, promised, "{options} {members}\n{first}\n{second}");
        }
    }
}

#[test]
fn a_client_that_never_failed_has_a_peak_of_no_failures() {
    failures_of(&[("-", 200); 3]).prints(&["192.0.2.1 0 ", "highest 0."]);
}

/// A limit of two failures a minute, on one client's requests with these users and statuses.
fn failures_of(requests: &[(&str, u16)]) -> Outcome {
    let line = |(user, status): &(&str, u16)| {
        format!("192.0.2.1 - {user} [01/Mar/2025:00:00:00 +0000] \"GET / HTTP/1.1\" {status} 5\n")
    };
    let folder = Folder::new()
        .with(
            "rules.yaml",
            "limits: [{name: login, failures: 401, limit: 2/minute}]",
        )
        .with("access.log", String::from_iter(requests.iter().map(line)));
    folder.run(&["replay", "rules.yaml", "access.log"])
}

#[test]
fn a_401_that_only_asked_for_credentials_is_no_failure() {
    let opened = [("-", 401), ("ann", 200)].repeat(5);
    failures_of(&opened).prints(&["Limited no request", "highest 0."]);
    failures_of(&[("-", 401), ("ann", 401)].repeat(5)).prints(&["highest 5."]);
    failures_of(&[("-", 401); 5]).prints(&["highest 5."]);
}

#[test]
fn a_suggestion_allows_for_hang_ups() {
    failures_of(&[("-", 499); 50]).prints(&["highest 0.", "limit: 5, which would limit nobody"]);
    failures_of(&[("-", 499); 51]).prints(&["highest 0.", "limit: 5, which would limit 1 client"]);
}

/// The store handles this many counts of one key in another way than a few.
#[test]
fn each_of_many_rules_with_one_key_counts_as_it_would_alone() {
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401] } } });
    let rule = |limit: u64| {
        let options = if limit.is_multiple_of(2) {
            failures.clone()
        } else {
            json!({})
        };
        acl::rule(
            &format!("r{limit}"),
            acl::rate(limit, 60, options),
            acl::count(),
        )
    };
    let replayed = folder(&acl::of((0..80).map(rule)), logins(1)).replay(&["--top", "1"]);
    let sections: Vec<_> = replayed.stdout.split("\n\nr").skip(1).collect();
    assert_eq!(sections.len(), 80);
    for (limit, section) in (0..).zip(sections).skip(4) {
        let limited = number_after(section, "Limited ").unwrap_or(0);
        assert_eq!(limited, 40_u64.saturating_sub(limit), "{section}");
        assert!(section.contains("highest 40."), "{section}");
    }
}
