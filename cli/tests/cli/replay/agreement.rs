//! Replay says of each request what the module does with it.

use std::collections::BTreeSet;

use ratewall_testkit::prelude::*;

use super::lines::{BROWSER, START};
use super::{Format, Visit, bot_control, folder};

/// Each way to end has a status of its own.
pub fn rules() -> Value {
    let scoped = |prefix| json!({ "ScopeDownStatement": acl::path_starts_with(prefix) });
    let tiers = json!({ "Tiers": [{ "Limit": 8, "BanSec": 90, "Action": acl::block_with(451) }] });
    let login = acl::rate(3, 30, scoped("/login"));
    let by_user = json!({
        "AggregateKeyType": "CUSTOM_KEYS",
        "CustomKeys": [acl::named_key("QueryArgument", "user")],
        "DistinctKey": { "IP": {} },
    });
    let fixed = json!({ "WindowType": "FIXED", "IPv6PrefixLength": 64 });
    let labelling = json!({ "RuleLabels": [{ "Name": "busy" }] });
    let by_agent = acl::rate_by(25, 10, [acl::named_key("Header", "user-agent")]);
    let busy_feed = json!([acl::has_label("busy"), acl::path_starts_with("/feed")]);
    let busy_feed = json!({ "AndStatement": { "Statements": busy_feed } });
    acl::of([
        acl::rule("health", acl::path_starts_with("/health"), acl::allow()),
        acl::with(acl::rule("login", login, json!({ "Challenge": {} })), tiers),
        acl::rule("shared", acl::rate(3, 60, by_user), acl::block_with(452)),
        acl::rule("fixed", acl::rate(40, 20, fixed), acl::block_with(453)),
        acl::with(acl::rule("agents", by_agent, acl::count()), labelling),
        acl::rule("feed", busy_feed, acl::block_with(454)),
        bot_control("bots", "None"),
    ])
}

/// Crowds, floods and silences.
fn traffic(seed: u64, resolution: u64) -> Vec<Visit> {
    let mut random = Random::new(seed);
    let (mut now, mut visits) = (0, Vec::new());
    while visits.len() < 1500 {
        now += random.pick(&[0, 900, 5000, 29_000, 91_000]);
        let (clients, pause) = *random.pick(&[(1, 20), (2, 400), (12, 150), (40, 1500)]);
        for _ in 0..random.below(200) {
            now += random.below(pause);
            let client = match random.below(clients) {
                number if number % 3 == 2 => format!("2001:db8::{number}:1"),
                number => format!("192.0.2.{number}"),
            };
            let user = format!("/a?user={}", random.below(3));
            let targets = ["/", "/", "/", "/feed", "/login", "/health", &user];
            visits.push(Visit {
                method: ["GET", "POST"][random.below(2) as usize],
                target: random.pick(&targets).to_string(),
                agent: random.pick(&[BROWSER, BROWSER, "curl/8.5"]).to_string(),
                ..Visit::new(now - now % resolution, &client)
            });
        }
    }
    visits
}

/// Sends the requests through the module at their times, and returns the statuses that both gave.
pub fn agree(
    acl: &Value,
    requests: impl Iterator<Item = (std::time::Duration, Request)>,
    records: &[Value],
) -> BTreeSet<u16> {
    let requests: Vec<_> = requests.collect();
    assert_eq!(records.len(), requests.len());
    let proxy = Proxy::builder(acl).workers(2).time(requests[0].0).start();
    let mut random = Random::new(1);
    let compare = |((time, request), record): (&(_, Request), &Value)| {
        // A tick sweeps shards in every VM, which takes the harness longer than a request does.
        match random.below(10) {
            0 => proxy.jump(*time - proxy.now()),
            _ => proxy.skip(*time - proxy.now()),
        }
        let expected = match record["action"].as_str().unwrap() {
            "ALLOW" => 200,
            "CHALLENGE" => record["challengeResponse"]["responseCode"]
                .as_u64()
                .unwrap() as u16,
            _ => record["responseCodeSent"].as_u64().unwrap_or(403) as u16,
        };
        assert_eq!(record["timestamp"], proxy.now().as_millis() as u64);
        assert_eq!(proxy.send(request).status, expected, "{record}");
        expected
    };
    requests.iter().zip(records).map(compare).collect()
}

#[test]
fn replay_agrees_with_the_module_on_each_request_in_each_format() {
    for (seed, format) in (1..).zip(Format::ALL) {
        let mut visits = traffic(seed, if format == Format::Combined { 1000 } else { 1 });
        // A server logs a request when it ends.
        let mut random = Random::new(seed);
        visits.sort_by_cached_key(|visit| visit.millis + random.below(4000));
        let replayed = folder(&rules(), format.log(&visits)).replay(&["--json"]);
        visits.sort_by_key(|visit| visit.millis);
        let requests = visits.iter();
        let requests = requests.map(|it| (START + millis(it.millis), it.request()));
        let statuses = agree(&rules(), requests, &replayed.records());
        let all = [200, 403, 429, 451, 452, 453, 454];
        assert_eq!(Vec::from_iter(statuses), all, "{format:?}");
    }
}

#[test]
fn replay_of_a_real_envoys_own_logs_finds_what_its_filter_did() {
    let acl = acl::of([acl::ip_limit("all", 2, 3600)]);
    let folder = folder(&acl, "");
    let logger = |name: &str, format: Value| {
        let kind = "type.googleapis.com/envoy.extensions.access_loggers.file.v3.FileAccessLog";
        let config = json!({ "@type": kind, "path": folder.path(name) });
        json!({ "name": "file", "typed_config": acl::with(config, format) })
    };
    let members = json!({ "log_format": { "json_format": {
        "start_time": "%START_TIME%", "method": "%REQ(:METHOD)%", "path": "%REQ(:PATH)%",
        "user_agent": "%REQ(USER-AGENT)%", "downstream_remote_address": "%DOWNSTREAM_REMOTE_ADDRESS%",
    } } });
    let loggers = [logger("text.log", json!({})), logger("json.log", members)];
    let envoy = Envoy::builder(&acl).workers(1);
    let envoy = envoy.connection_manager(json!({ "access_log": loggers }));
    let envoy = envoy.start();
    let agent = r#"a "quoted" "agent" \"#;
    let clients = ["192.0.2.1", "2001:db8::1", "192.0.2.1", "192.0.2.1"];
    let passed = clients.map(|client| {
        let request = Request::get("/a?b=c").header("user-agent", agent);
        envoy.send(&request.client(client)).passed()
    });
    assert_eq!(passed, [true, true, true, false]);

    for log in ["text.log", "json.log"] {
        wait_until("Envoy has flushed its log", || {
            let text = std::fs::read_to_string(folder.path(log)).unwrap();
            text.matches("/a?b=c").count() == clients.len() && text.ends_with('\n')
        });
        let records = folder.run(&["replay", "acl.json", log, "--json"]).records();
        let allowed: Vec<_> = records.iter().map(|it| it["action"] == "ALLOW").collect();
        assert_eq!(allowed, passed, "{log}");
        let request = &records[1]["httpRequest"];
        assert_eq!(request["clientIp"], "2001:db8::1");
        let header = json!({ "name": "user-agent", "value": agent });
        assert!(request["headers"].as_array().unwrap().contains(&header));
    }
}

#[test]
fn the_client_behind_a_proxy_is_found_as_the_filter_finds_it() {
    let settings = json!({ "ClientIP": { "HeaderName": "X-Forwarded-For", "TrustedHops": 1 } });
    let acl = acl::with(super::one_limit(9), json!({ "Settings": settings }));
    // Envoy has appended its peer by the time that it logs, and nginx has not.
    let envoy = Format::EnvoyText.log(&[Visit::new(0, "203.0.113.9, 192.0.2.1,10.0.0.1")]);
    let nginx = Format::Combined.log(&[Visit::new(0, "10.0.0.1")]);
    let log = format!("{envoy}{} \"203.0.113.9, 192.0.2.1\"", nginx.trim_end());
    let records = folder(&acl, log).replay(&["--json"]).records();
    let clients = records.iter().map(|it| &it["httpRequest"]["clientIp"]);
    assert_eq!(Vec::from_iter(clients), ["192.0.2.1"; 2]);
}
