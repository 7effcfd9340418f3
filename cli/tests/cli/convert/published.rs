//! Other people's real files: Curiefense's own test suite, and published web ACLs.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ratewall_testkit::prelude::*;
use ratewall_testkit::test_data;

use super::Folder;

fn files(folder: &str) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(test_data().join(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.retain(|file| {
        file.extension()
            .is_some_and(|extension| extension == "json" || extension == "yaml")
    });
    files.sort();
    files
}

/// The suite's configuration. Every response tells the request's tags, and a header tells its country.
fn suite_configuration() -> Value {
    let folder = Folder::new().with(
        "settings.yaml",
        "Settings: {Geo: {CountryHeader: x-country}}",
    );
    let mut acl = folder
        .convert(&[
            "--skip-unsupported",
            test_data()
                .join("curiefense/v1.5.0/config")
                .to_str()
                .unwrap(),
        ])
        .json();
    let tags =
        json!([{ "Name": "tags", "Value": "${awswaf:000000000000:webacl:curiefense:tag:}" }]);
    acl["LabelNamespace"] = "awswaf:000000000000:webacl:curiefense:".into();
    acl["DefaultAction"] =
        json!({ "Allow": { "CustomRequestHandling": { "InsertHeaders": tags } } });
    for rule in acl["Rules"].as_array_mut().unwrap() {
        for place in ["", "/Tiers/0", "/Tiers/1"] {
            if let Some(response) =
                rule.pointer_mut(&format!("{place}/Action/Block/CustomResponse"))
            {
                response["ResponseHeaders"] = tags.clone();
            }
        }
    }
    acl
}

fn echo_tags(seen: &ratewall_testkit::Seen) -> Response {
    Response::new(200, "").with_header("tags", seen.header("x-amzn-waf-tags").unwrap_or_default())
}

fn steps(file: &Path) -> Vec<Value> {
    serde_json::from_slice(&fs::read(file).unwrap()).unwrap()
}

/// Returns the first step that goes otherwise than the file says.
fn run_sequence(
    file: &Path,
    server: &impl Server,
    mut wait: impl FnMut(Duration),
) -> Option<usize> {
    steps(file).iter().position(|step| {
        let header = |name: &str| step["headers"][name].as_str().unwrap();
        let client = header("x-forwarded-for");
        let mut request = Request::new(header(":method"), header(":path"))
            .host(header(":authority"))
            .client(client);
        request = request.header("x-country", if client == "199.0.0.1" { "US" } else { "NL" });
        for name in step["headers"]
            .as_object()
            .unwrap()
            .keys()
            .filter(|name| !name.starts_with(':') && *name != "x-forwarded-for")
        {
            request = request.header(name, header(name));
        }
        let response = server.send(&request);
        wait(seconds(step["delay"].as_u64().unwrap()));
        let has_tag = |tag| {
            response
                .header("tags")
                .is_some_and(|tags| tags.split(',').any(|found| found == tag))
        };
        response.passed() != step["pass"] || !step["tag"].as_str().is_none_or(has_tag)
    })
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn curiefenses_sixteen_sequences_pass_on_a_fake_clock() {
    let (acl, sequences) = (suite_configuration(), files("curiefense/v1.5.0/ratelimit"));
    assert_eq!(sequences.len(), 16);
    for file in sequences {
        let proxy = Proxy::builder(&acl).workers(3).origin(echo_tags).start();
        assert_eq!(
            run_sequence(&file, &proxy, |time| proxy.advance(time)),
            None,
            "{}",
            file.display()
        );
    }
}

/// Makes every window and ban ten minutes long, so that none ends while a slow machine runs a sequence.
fn lengthen_times(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(lengthen_times),
        Value::Object(members) => {
            for (name, member) in members {
                match name.as_str() {
                    "EvaluationWindowSec" | "BanSec" => *member = 600.into(),
                    _ => lengthen_times(member),
                }
            }
        }
        _ => {}
    }
}

/// The sequences that wait for a window or a ban to end run only on the fake clock.
#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn curiefenses_sequences_without_a_pause_pass_in_envoy() {
    let mut sequences = files("curiefense/v1.5.0/ratelimit");
    sequences.retain(|file| steps(file).iter().all(|step| step["delay"] == 0));
    assert_eq!(sequences.len(), 13);
    let mut acl = suite_configuration();
    lengthen_times(&mut acl);
    let envoy = Envoy::builder(&acl).workers(3).origin(echo_tags).start();
    for (index, file) in sequences.iter().enumerate() {
        // Another name starts from no counts.
        acl["Name"] = format!("suite-{index}").into();
        envoy.reload(&acl);
        let failure = run_sequence(file, &envoy, |_| {});
        assert_eq!(failure, None, "{}", file.display());
    }
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn curiefenses_shipped_defaults_convert() {
    let convert = |version: &str| {
        Folder::new().run(&[
            "convert",
            test_data()
                .join(format!("curiefense/{version}/shipped-defaults"))
                .to_str()
                .unwrap(),
        ])
    };
    assert_eq!(super::rule_names(&convert("main").json()).len(), 3);
    convert("v1.5.0")
        .says(&["is in no security policy's limit_ids"])
        .json();
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn every_published_web_acl_converts_once_what_its_message_asks_for_is_supplied() {
    let files = files("acls");
    assert!(files.len() >= 20);
    for file in files {
        let mut arguments = vec!["convert".to_owned(), file.to_str().unwrap().to_owned()];
        let outcome = loop {
            let outcome =
                Folder::new().run(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
            if outcome.status == Some(0) {
                break outcome;
            }
            let asked = advice(&outcome.stderr);
            assert!(
                outcome.status == Some(1) && !asked.is_empty() && arguments.len() < 100,
                "{arguments:?}\n{}",
                outcome.stderr
            );
            arguments.extend(asked);
        };
        let mut acl = outcome.json();
        acl["Settings"]["Geo"] = json!({ "CountryHeader": "x-country" });
        Proxy::start(acl);
    }
}

/// The flags that an error message asks for, with values of the kinds that it describes.
fn advice(message: &str) -> Vec<String> {
    if let Some((_, choices)) = message.split_once("Choose one with --web-acl:") {
        return vec![format!(
            "--web-acl={}",
            choices.split_whitespace().next().unwrap()
        )];
    }
    if message.contains("pass --skip-unsupported") {
        return vec!["--skip-unsupported".to_owned()];
    }
    let asked = message.lines().filter_map(|line| {
        line.trim()
            .strip_prefix("--parameter ")?
            .split_once("=VALUE")
    });
    let flag = |(name, about): (&str, &str)| {
        let examples = [("Number", "100"), ("list", ""), ("BLOCK", "BLOCK")];
        let example = examples
            .iter()
            .find(|(word, _)| about.contains(word))
            .map(|(_, example)| *example);
        let fallback = if name.contains("Sensitivity") {
            "LOW"
        } else {
            "yes"
        };
        format!(
            "--parameter={name}={}",
            about.split('"').nth(1).or(example).unwrap_or(fallback)
        )
    };
    asked.map(flag).collect()
}
