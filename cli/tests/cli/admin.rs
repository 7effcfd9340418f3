//! `ratewall keys` and `ratewall unban`, against real Envoy.

use std::process::Command;

use ratewall_testkit::{Origin, prelude::*};

const KEY: &str = "an admin key for tests only";

/// The exit status, standard output and standard error.
fn run(key: &str, url: &str, command: &str, arguments: &[&str]) -> (i32, String, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_ratewall"))
        .args([command, "--url", url])
        .args(arguments)
        .env("RATEWALL_ADMIN_KEY", key)
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    (output.status.code().unwrap(), out, err)
}

fn start() -> Envoy {
    let by_user = acl::rate_by(1, 3600, [acl::named_key("Header", "x-user")]);
    let rules = [
        acl::rule("by user", by_user, acl::block()),
        acl::with(acl::ip_limit("login", 20, 3600), json!({ "BanSec": 7200 })),
    ];
    let settings = json!({ "Settings": { "Admin": { "KeyEnv": "ADMIN" } } });
    Envoy::builder(acl::with(acl::of(rules), settings))
        .env("ADMIN", KEY)
        .workers(2)
        .start()
}

#[test]
fn a_banned_address_is_listed_and_passes_once_it_is_released() {
    let envoy = start();
    let call = |command, arguments: &[&str]| run(KEY, &envoy.url(""), command, arguments);
    let request = Request::get("/").client("192.0.2.1");
    assert_eq!(envoy.statuses(&request, 21)[19..], [200, 403]);

    let (status, table, _) = call("keys", &["--rule", "login"]);
    let row: Vec<_> = table
        .lines()
        .nth(1)
        .expect(&table)
        .split_whitespace()
        .collect();
    assert_eq!(
        (status, &row[1..5], row[6]),
        (0, &["21", "20", "BLOCK", "banned"][..], "192.0.2.1")
    );
    let listing: Value =
        serde_json::from_str(&call("keys", &["--rule", "login", "--json"]).1).unwrap();
    assert_eq!(listing["Instances"][0]["Id"], row[0]);
    let managed = Request::get("/.ratewall/admin/managed-keys?rule=login");
    let managed = envoy.send(&managed.header("authorization", format!("Bearer {KEY}")));
    assert_eq!(
        managed.json()["ManagedKeysIPV4"]["Addresses"],
        json!(["192.0.2.1/32"])
    );

    assert_eq!(call("unban", &["--rule", "login", "192.0.2.1"]).0, 0);
    let (status, table, remark) = call("keys", &["--rule", "login"]);
    assert_eq!(
        (status, &*table, &*remark),
        (0, "", "login is limiting no instance.\n")
    );
    assert_eq!(envoy.send(&request).status, 200);

    for (key, command, arguments, why) in [
        (
            KEY,
            "unban",
            &["--rule", "login", "192.0.2.9"][..],
            "not limiting that instance",
        ),
        (
            KEY,
            "unban",
            &["--rule", "login", "a", "b"],
            "one value for each",
        ),
        (KEY, "keys", &["--rule", "logn"], "--rule login"),
        (
            "another key",
            "keys",
            &["--rule", "login"],
            "refused the key",
        ),
        ("", "keys", &["--rule", "login"], "set RATEWALL_ADMIN_KEY"),
    ] {
        let (status, out, error) = run(key, &envoy.url("/.ratewall/admin/"), command, arguments);
        assert!(
            status == 1 && out.is_empty() && error.contains(why),
            "{error}"
        );
    }
    assert_eq!(envoy.origin().request_count(), 21);
}

#[test]
fn an_operator_bans_an_address_and_lists_all_rules_under_another_base_path() {
    let rules = [
        acl::ip_limit("first", 100, 60),
        acl::ip_limit("second", 100, 60),
    ];
    let settings = json!({ "Settings": { "Admin": { "Key": KEY }, "BasePath": "/waf" } });
    let envoy = Envoy::builder(acl::with(acl::of(rules), settings))
        .workers(2)
        .start();
    let call = |command, rest: &[&str]| {
        run(
            KEY,
            &envoy.url(""),
            command,
            &[&["--base-path", "/waf"], rest].concat(),
        )
    };
    let (status, said, _) = call("ban", &["--rule", "second", "--for", "10m", "192.0.2.1"]);
    assert!(
        status == 0 && said.ends_with("from second for 10m00s, with the action BLOCK.\n"),
        "{said}"
    );
    assert_eq!(envoy.status(&Request::get("/").client("192.0.2.1")), 403);

    let (_, table, remark) = call("keys", &[]);
    assert!(
        table.starts_with("--rule second\nID ") && table.ends_with(" 192.0.2.1\n"),
        "{table}"
    );
    assert_eq!(remark, "first is limiting no instance.\n");
    let all: Value =
        serde_json::from_str(&run(KEY, &envoy.url("/waf/admin/"), "keys", &["--json"]).1).unwrap();
    assert_eq!(all["Rules"][1]["Instances"][0]["Banned"], true);
    assert_eq!(
        call("ban", &["--rule", "second", "--for", "soon", "192.0.2.1"]).0,
        2
    );
    assert!(
        call("ban", &["--rule", "second", "--for", "1h", "ann"])
            .2
            .contains("neither a key")
    );
}

#[test]
fn a_clients_text_stays_text_in_the_terminal_and_can_be_released() {
    let envoy = start();
    let call = |command, rest: &[&str]| {
        run(
            KEY,
            &envoy.url("/"),
            command,
            &[&["--rule", "by user"], rest].concat(),
        )
    };
    let users = ["a,b+c %41 'd' $(e)", "\u{9b}2J\t\u{202e}", ""];
    let from = |user: &str| Request::get("/").header("x-user", user);
    for user in users {
        assert_eq!(envoy.statuses(&from(user), 2), [200, 403]);
    }
    let (_, table, _) = call("keys", &[]);
    assert!(table.contains(r"'a,b+c %41 '\''d'\'' $(e)'"), "{table}");
    let escaped = table
        .lines()
        .find(|it| it.ends_with(r"'\u{9b}2J\x09\u{202e}'"))
        .expect(&table);
    for key in [users[0], &escaped[..16], users[2]] {
        let (status, _, error) = call("unban", &[key]);
        assert_eq!(status, 0, "{error}");
    }
    assert_eq!(users.map(|it| envoy.send(&from(it)).status), [200; 3]);
}

#[test]
fn an_answer_that_is_not_the_filters_is_an_error_and_no_redirect_is_followed() {
    let origin = Origin::start(|_| Response::new(302, "").with_header("location", "/login"));
    let url = format!("http://127.0.0.1:{}", origin.port());
    let (status, _, error) = run(KEY, &url, "unban", &["--rule", "login", "192.0.2.1"]);
    assert!(status == 1 && error.contains("Settings.Admin"), "{error}");
    assert_eq!(origin.request_count(), 1);
    for url in [
        "127.0.0.1:1",
        "http://user:word@127.0.0.1:1",
        "http://127.0.0.1:1/shop",
    ] {
        assert_eq!(run(KEY, url, "keys", &["--rule", "login"]).0, 2, "{url}");
    }
}

#[test]
fn the_key_goes_to_another_machine_without_tls_only_when_that_is_asked_for() {
    // The request would go through this proxy, so the name is never looked up.
    let proxy = Origin::start(|_| Response::new(403, ""));
    let error = |arguments: &str| {
        let output = Command::new(env!("CARGO_BIN_EXE_ratewall"))
            .args(arguments.split(' '))
            .args(["--url", "http://shop.invalid"])
            .env_clear()
            .env("ALL_PROXY", format!("http://127.0.0.1:{}", proxy.port()))
            .env("RATEWALL_ADMIN_KEY", KEY)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    for command in [
        "keys",
        "ban --rule a --for 1h b",
        "unban --rule a b",
        "event",
        "top",
        "why a",
        "usage --rule a",
        "ban --for 1h 192.0.2.1",
        "bans",
        "console",
    ] {
        assert!(error(command).contains("nothing was sent"), "{command}");
    }
    assert_eq!(proxy.request_count(), 0);
    error("keys --allow-plain-http");
    assert_eq!(proxy.request_count(), 1);
}
