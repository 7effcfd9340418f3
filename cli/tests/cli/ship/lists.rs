//! IP sets whose addresses are in a file or at a URL.

use std::fs;
use std::sync::{Arc, Mutex};

use ratewall_testkit::envoy::program;
use ratewall_testkit::{Origin, prelude::*};

use super::running::Running;
use super::{Home, assert_says, exits, limit_on};

/// Blocks each list's addresses, and limits `/login`.
fn blocking(sources: &[Value]) -> Value {
    let names = (0..sources.len()).map(|index| format!("list{index}"));
    let set =
        |(name, source)| json!({ "Name": name, "Addresses": ["203.0.113.9"], "Source": source });
    let rule = |name: String| {
        let statement = json!({ "IPSetReferenceStatement": { "ARN": name } });
        acl::rule(&name, statement, acl::block_with(451))
    };
    let rules = acl::of(names.clone().map(rule).chain([limit_on("login", 2)]));
    acl::with(
        rules,
        json!({ "IPSets": Vec::from_iter(names.zip(sources).map(set)) }),
    )
}

/// A server of a list, whose answer a test can change.
struct Publisher(Origin, Arc<Mutex<(u16, &'static str)>>);

impl Publisher {
    fn start(status: u16, body: &'static str) -> Publisher {
        let answer = Arc::new(Mutex::new((status, body)));
        let shared = answer.clone();
        let origin = Origin::start(move |_| {
            let (status, body) = *shared.lock().unwrap();
            Response::new(status, body)
        });
        Publisher(origin, answer)
    }

    fn answer(&self, status: u16, body: &'static str) {
        *self.1.lock().unwrap() = (status, body);
    }

    fn source(&self, refresh: u64) -> Value {
        let url = format!(
            "http://ann:hunter2@127.0.0.1:{}/list?key=hunter3",
            self.0.port()
        );
        json!({ "Url": url, "RefreshSec": refresh })
    }
}

/// Also checks that no part of a URL's secrets is printed.
#[track_caller]
fn ratewall(home: &Home, status: i32, arguments: &str) -> (String, String) {
    let output = home
        .command(arguments)
        .env("NO_PROXY", "127.0.0.1")
        .output();
    let (stdout, stderr) = exits(status, output.unwrap());
    assert!(!(stdout.clone() + &stderr).contains("hunter"), "{stderr}");
    (stdout, stderr)
}

fn converted_set(home: &Home, rules: &str) -> Value {
    let (text, _) = ratewall(home, 0, &format!("convert {rules}"));
    serde_json::from_str::<Value>(&text).unwrap()["IPSets"][0].take()
}

fn blocks(home: &Home, rules: &str, client: &str) -> bool {
    let (text, _) = ratewall(
        home,
        0,
        &format!("explain {rules} http://a.test/ --from {client}"),
    );
    text.contains("451")
}

#[test]
fn a_file_beside_the_rules_is_read_in_any_layout_and_packed_if_it_is_long() {
    let home = Home::with(
        "site/rules.json",
        blocking(&[json!({ "File": "spam.txt" })]),
    );
    for text in [
        "\u{feff}# Offices\r\n10.0.0.0/8 ; Berlin\r\n2001:db8::/32\r\n",
        r#"{"prefixes": [{"ipv4Prefix": "10.0.0.0/8"}, {"ipv6Prefix": "2001:db8::/32"}]}"#,
    ] {
        home.write("site/spam.txt", text);
        let addresses = ["203.0.113.9", "10.0.0.0/8", "2001:db8::/32"];
        assert_eq!(
            converted_set(&home, "site/rules.json"),
            json!({ "Name": "list0", "Addresses": addresses })
        );
    }
    assert_eq!(ratewall(&home, 0, "convert site").1, "");
    let lines = (0..5000).map(|index| format!("10.{}.{}.1\n", index / 256, index % 256));
    home.write("site/spam.txt", lines.collect::<String>());
    assert!(converted_set(&home, "site/rules.json")["PackedRanges"].is_string());
    let clients = ["10.19.135.1", "10.19.136.1", "203.0.113.9"];
    assert_eq!(
        clients.map(|it| blocks(&home, "site/rules.json", it)),
        [true, false, true]
    );
}

#[test]
fn a_bad_source_is_an_error_that_names_the_list() {
    let home = Home::with("systems.txt", "AS64496\n");
    home.write("typo.txt", "192.0.2.1\n192.0.2/24\n");
    home.write("words.txt", "Not Found\n");
    for (source, message) in [
        (json!({ "File": "systems.txt" }), "the condition `asn`"),
        (json!({ "File": "typo.txt" }), "typo.txt: line 2"),
        (json!({ "File": "words.txt" }), "lists no address"),
        (json!({ "File": "absent.txt" }), "cannot read absent.txt"),
        (json!({ "File": "tmp" }), "not a regular file"),
        (json!({}), "one of File and Url"),
        (json!({ "Url": "ftp://ann:hunter2@a.test/" }), "https://"),
        (
            json!({ "Url": "http://127.0.0.1:1/", "RefreshSec": 0 }),
            "at least 1",
        ),
    ] {
        home.write("rules.json", blocking(&[source]));
        let (_, error) = ratewall(&home, 1, "check rules.json");
        assert_says(&error, "rules.json: the list list0: ");
        assert_says(&error, message);
    }
    let misspelt = json!({ "Url": "https://a.test/?key=hunter2", "Refresh": 1 });
    home.write("rules.json", blocking(&[misspelt]));
    assert_says(&ratewall(&home, 1, "check rules.json").1, "RefreshSec");
}

#[test]
fn a_url_that_fails_stops_a_deployment_and_only_warns_a_check() {
    let publisher = Publisher::start(404, "");
    let home = Home::with("rules.json", blocking(&[publisher.source(3600)]));
    assert_says(&ratewall(&home, 0, "check rules.json").1, "taken as empty");

    publisher.answer(200, "192.0.2.0/24");
    assert_eq!(
        converted_set(&home, "rules.json")["Addresses"][1],
        "192.0.2.0/24"
    );
    let seen = publisher.0.last_request();
    assert_eq!(seen.header("authorization"), Some("Basic YW5uOmh1bnRlcjI="));

    publisher.answer(200, "192.0.2.1\nno list at /list?key=hunter3");
    assert!(blocks(&home, "rules.json", "192.0.2.7"));
    assert_eq!(publisher.0.request_count(), 2);
    for command in [
        "convert",
        "render envoy",
        "render istio --image oci://a.test/r:1",
    ] {
        let (_, error) = ratewall(&home, 1, &format!("{command} rules.json"));
        assert_says(&error, "/list: line 2");
    }
}

#[test]
fn run_keeps_lists_fresh_and_keeps_the_last_good_copy_and_the_counts() {
    let (publisher, origin) = (
        Publisher::start(404, ""),
        Origin::start(|_| Response::new(200, "")),
    );
    let mut sources = vec![json!({ "File": "spam.txt" }), publisher.source(1)];
    let home = Home::with("rules.json", blocking(&sources));
    home.write("spam.txt", "192.0.2.1");
    let start = || {
        let mut command = home.command(&format!(
            "run rules.json --workers 1 --upstream 127.0.0.1:{}",
            origin.port()
        ));
        Running::start(
            &home,
            command
                .env("NO_PROXY", "127.0.0.1")
                .arg("--envoy")
                .arg(program()),
        )
    };
    let blocked = |run: &Running| {
        let is_blocked =
            |last: &u8| run.status(&Request::get("/").client(format!("192.0.2.{last}"))) == 451;
        Vec::from_iter((1..=5).filter(is_blocked))
    };
    let run = start();
    assert_says(&run.said(), "the list list1 is EMPTY");
    assert_eq!(blocked(&run), [1]);
    assert_eq!(run.statuses(&Request::get("/login"), 2), [200, 200]);

    run.after(|| publisher.answer(200, "192.0.2.2"));
    run.save("spam.txt", "192.0.2.3");
    assert_eq!(blocked(&run), [2, 3]);

    publisher.answer(200, "# nothing");
    home.write("staged", "");
    fs::rename(home.path("staged"), home.path("spam.txt")).unwrap();
    for warning in [
        "spam.txt is empty",
        "it lists no address. Its last good copy",
    ] {
        wait_until(warning, || run.said().contains(warning));
    }
    let another = Publisher::start(200, "192.0.2.4");
    sources.push(another.source(3600));
    assert_says(&run.save("rules.json", blocking(&sources)), "Applied");
    assert_eq!(blocked(&run), [2, 3, 4]);

    sources.push(json!({ "File": "later.txt" }));
    assert_says(
        &run.save("rules.json", blocking(&sources)),
        "cannot read later.txt",
    );
    assert_says(&run.save("later.txt", "192.0.2.5"), "Applied");
    assert_eq!(blocked(&run), [2, 3, 4, 5]);
    assert_eq!(run.status(&Request::get("/login")), 403);
    assert!(!run.said().contains("hunter"));

    drop(run);
    another.answer(500, "");
    assert_eq!(blocked(&start()), [2, 4, 5]);
}
