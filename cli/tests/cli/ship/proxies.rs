//! `--trusted-hops` and `--trusted-ranges`: <https://github.com/envoyproxy/envoy/issues/25517>.

use std::process::Command;

use ratewall_testkit::{Origin, prelude::*};

use super::{Home, assert_says, exits, limit_on, with_settings};

/// An Envoy from `render envoy` with these flags, which lets each client log in once.
fn start(flags: &str) -> (Envoy, Origin) {
    let home = Home::with("rules.json", limit_on("login", 1));
    let origin = Origin::start(|_| Response::new(200, ""));
    let upstream = format!("http://127.0.0.1:{}", origin.port());
    let (bootstrap, _) = home.exits(
        0,
        &format!("render envoy rules.json --upstream {upstream} --listen 0 --admin 0 {flags}"),
    );
    (Envoy::from_bootstrap(&bootstrap, 1), origin)
}

/// Each group holds the X-Forwarded-For values of one client, and no two groups are the same client.
#[track_caller]
fn assert_clients(envoy: &Envoy, groups: &[&[&str]]) {
    for group in groups {
        for (index, value) in group.iter().enumerate() {
            // A line break starts another header of the same name.
            let lines = value.lines();
            let request = lines.fold(Request::get("/login"), |request, line| {
                request.header("x-forwarded-for", line)
            });
            let expected = if index == 0 { 200 } else { 403 };
            assert_eq!(envoy.status(&request), expected, "{value:?}");
        }
    }
}

/// The origin gets the trusted proxies' entries and `X-Forwarded-Proto`, and nothing that the client wrote.
fn assert_the_proxys_headers_reach_the_origin(envoy: &Envoy, origin: &Origin) {
    let request = Request::get("/").header("x-forwarded-proto", "https");
    let request = request.header("x-real-ip", "203.0.113.9");
    assert!(
        envoy
            .send(&request.client("203.0.113.9,192.0.2.1:80,10.0.0.1"))
            .passed()
    );
    let seen = origin.last_request();
    assert_eq!(seen.header("x-forwarded-proto"), Some("https"));
    assert_eq!(seen.headers.all("x-forwarded-for"), ["192.0.2.1,10.0.0.1"]);
    assert_eq!(seen.headers.all("x-real-ip"), ["192.0.2.1"]);
}

#[test]
fn behind_two_hops_every_spelling_of_an_entry_is_its_address() {
    let (envoy, origin) = start("--trusted-hops 2");
    assert_clients(
        &envoy,
        &[
            &[
                "192.0.2.1, 10.0.0.1",
                "192.0.2.1:5001,10.0.0.1:80",
                "forged, 198.51.100.1 , \t192.0.2.1:5002 \t, 10.0.0.2",
                "[::ffff:192.0.2.1]:5003, 10.0.0.1",
                "198.51.100.2\n192.0.2.1\n10.0.0.1",
            ],
            &["192.0.2.2:5001, 10.0.0.1", "192.0.2.2, 10.0.0.1"],
            &[
                "[2001:db8::1]:443, 10.0.0.1",
                "[2001:db8::1], 10.0.0.1",
                "2001:DB8:0::1, 10.0.0.1",
            ],
            // Without a usable entry, the client is the peer.
            &["", "192.0.2.3", "unknown, 10.0.0.1", "127.0.0.1, 10.0.0.1"],
        ],
    );
    assert_the_proxys_headers_reach_the_origin(&envoy, &origin);
    let client = origin.last_request();
    assert_eq!(client.header("x-envoy-external-address"), Some("192.0.2.1"));
}

#[test]
fn only_a_peer_in_the_trusted_ranges_names_the_client() {
    let (envoy, origin) =
        start("--trusted-ranges 127.0.0.1,10.0.0.0/8 --trusted-ranges 10.1.2.3/16,fd00::/8");
    assert_clients(
        &envoy,
        &[
            &[
                "192.0.2.1",
                "192.0.2.1:5001",
                "198.51.100.1, 192.0.2.1, 10.0.0.1",
                "forged, 192.0.2.1:5002 , [fd00::1]:80, 10.9.9.9:80",
                "198.51.100.2\n192.0.2.1\nfd00::2",
            ],
            &["192.0.2.2, 10.0.0.1", "192.0.2.1, 192.0.2.2:1"],
            &[
                "[2001:db8::1]:443",
                "[2001:db8::1], 10.0.0.1",
                "2001:db8::1",
            ],
            &["", "unknown"],
        ],
    );
    assert_the_proxys_headers_reach_the_origin(&envoy, &origin);

    let from_outside = |forged: &str| {
        let mut curl = Command::new("curl");
        curl.args([
            "--disable",
            "--silent",
            "--noproxy",
            "*",
            "--interface",
            "127.0.0.2",
        ])
        .args(["--output", "/dev/null", "--write-out", "%{http_code}"])
        .args(["--header", "x-forwarded-proto: https"])
        .args(["--header", &format!("x-forwarded-for: {forged}")]);
        exits(0, curl.arg(envoy.url("/login")).output().unwrap()).0
    };
    assert_eq!(
        ["192.0.2.7", "192.0.2.8, 10.0.0.1"].map(from_outside),
        ["200", "403"]
    );
    let seen = origin.last_request();
    assert_eq!(seen.header("x-forwarded-proto"), Some("http"));
    assert_eq!(seen.headers.all("x-forwarded-for"), ["127.0.0.2"]);
}

#[test]
fn on_kubernetes_the_flags_become_the_setting_and_contradictions_are_reported() {
    let home = Home::with(
        "plain.json",
        json!({ "WebACL": acl::of([limit_on("login", 1)]) }),
    );
    let cdn = json!({ "HeaderName": "cf-connecting-ip" });
    home.write(
        "cdn.json",
        with_settings(limit_on("login", 1), json!({ "ClientIP": cdn })),
    );
    let setting = |arguments: &str| {
        let (manifest, notes) = home.exits(
            0,
            &format!("render istio {arguments} --image registry.test/r:1"),
        );
        let manifest: Value = serde_norway::from_str(&manifest).unwrap();
        let rules = &manifest["spec"]["pluginConfig"];
        home.write("rendered.json", rules);
        home.exits(0, "check rendered.json");
        (rules["Settings"]["ClientIP"].clone(), notes)
    };
    assert_eq!(setting("plain.json --trusted-hops 0").0, Value::Null);
    assert_eq!(
        setting("plain.json --trusted-ranges 10.1.2.3/8,2001:db8::1").0,
        json!({ "HeaderName": "x-forwarded-for", "TrustedRanges": ["10.0.0.0/8", "2001:db8::1/128"] })
    );
    let (kept, notes) = setting("cdn.json --trusted-hops 1");
    assert_eq!(kept, cdn);
    assert_says(&notes, "the rules use Settings.ClientIP");

    for (status, arguments, cause) in [
        (1, "cdn.json --trusted-ranges 10.0.0.0/8", "remove one"),
        (2, "plain.json --trusted-ranges 10.0.0.0/33", "10.0.0.0/8"),
        (
            2,
            "plain.json --trusted-ranges 0.0.0.0/0",
            "trusts everyone",
        ),
        (
            2,
            "plain.json --trusted-ranges 10.0.0.0/8 --trusted-hops 1",
            "cannot be used with",
        ),
    ] {
        assert_says(
            &home.exits(status, &format!("render envoy {arguments}")).1,
            cause,
        );
    }
}
