//! What the groups match in other people's traffic. `docs/managed-groups.md` gives the figures.
//!
//! Run with `--include-ignored --nocapture` to see every match.

use std::collections::BTreeMap;
use std::fs;

use ratewall_testkit::{repository, test_data};

use super::*;

/// A line of a log in the combined format. `None` unless it holds an HTTP request.
fn logged_request(line: &str) -> Option<Request> {
    let line = line.replace("\\\"", "\x01");
    let fields: Vec<_> = line
        .split('"')
        .map(|field| field.replace('\x01', "\""))
        .collect();
    let mut words = fields.get(1)?.split(' ');
    let mut request = Request::new(words.next()?, words.next()?);
    words
        .next()
        .filter(|protocol| protocol.starts_with("HTTP/"))?;
    for (name, index) in [("referer", 3), ("user-agent", 5)] {
        if let Some(value) = fields.get(index).filter(|value| *value != "-") {
            request = request.header(name, value);
        }
    }
    Some(request)
}

/// Prints each match, and returns how many requests there were and how many got each label.
fn count_matches(requests: impl Iterator<Item = (String, Request)>) -> (usize, String) {
    let proxy = labelling(ratewall::managed::names());
    let (mut total, mut counts) = (0, BTreeMap::<String, usize>::new());
    for (description, request) in requests {
        total += 1;
        for label in labels(&proxy, &request) {
            println!("{label}\t{description}");
            *counts.entry(label).or_default() += 1;
        }
        proxy.clear_log();
    }
    let counts = counts
        .iter()
        .map(|(label, count)| format!("{label} {count}"));
    (total, counts.collect::<Vec<_>>().join("\n"))
}

/// Each of these matches was read. After a change to a rule, read the new ones before changing a count.
#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn real_logs_have_only_the_known_matches() {
    let found = ["elastic-2015.log", "rootly-2025.log"].map(|name| {
        let log = fs::read_to_string(test_data().join("logs").join(name)).unwrap();
        count_matches(
            log.lines()
                .filter_map(|line| Some((line.into(), logged_request(line)?))),
        )
    });
    let of_blog = "admin-protection:AdminProtection_URIPath 35\n\
        core-rule-set:NoUserAgent_Header 190\n\
        core-rule-set:RestrictedExtensions_URIPath 38";
    let of_wordpress_site = "admin-protection:AdminProtection_URIPath 120\n\
        core-rule-set:BadBots_Header 4\n\
        core-rule-set:NoUserAgent_Header 63\n\
        known-bad-inputs:ExploitablePaths_URIPath 35\n\
        wordpress-app:WordPressExploitablePaths_URIPATH 1539";
    assert_eq!(
        found,
        [(10_000, of_blog.into()), (4745, of_wordpress_site.into())]
    );
}

#[test]
#[ignore = "needs the examples that `scripts/setup test` installs if RATEWALL_TEST_DATA is set"]
fn githubs_webhooks_have_only_the_known_matches() {
    let folder = repository().join(".tools/webhooks-examples-7.6.1");
    let file = folder.join("node_modules/@octokit/webhooks-examples/api.github.com/index.json");
    assert!(
        file.exists(),
        "{} is missing: run `scripts/setup test` with RATEWALL_TEST_DATA set",
        file.display()
    );
    let events: Vec<Value> = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    let mut requests = Vec::new();
    for event in &events {
        for (index, example) in event["examples"].as_array().unwrap().iter().enumerate() {
            // GitHub sends either form.
            let (name, json) = (format!("{} {index}", event["name"]), example.to_string());
            requests.push((
                name.clone(),
                post(FORM, format!("payload={}", encoded(&json, "-_."))),
            ));
            requests.push((name, post("application/json", json)));
        }
    }
    let expected = "core-rule-set:SizeRestrictions_Body 417\n\
        php-app:PHPHighRiskMethodsVariables_Body 2\n\
        posix-os:UNIXShellCommandsVariables_Body 2";
    assert_eq!(count_matches(requests.into_iter()), (658, expected.into()));
}
