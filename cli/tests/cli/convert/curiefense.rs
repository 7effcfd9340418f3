//! Curiefense's documents, in both formats.

use ratewall_testkit::prelude::*;

use super::{Folder, rule_names};

/// A limit by address over a minute, whose thresholds are limits and actions.
pub fn limit(id: &str, thresholds: &[(u64, Value)], members: Value) -> Value {
    let thresholds: Vec<_> = thresholds
        .iter()
        .map(|(limit, action)| json!({ "limit": limit.to_string(), "action": action }))
        .collect();
    let limit = json!({ "id": id, "name": id, "timeframe": "60", "thresholds": thresholds, "key": [{ "attrs": "ip" }], "pairwith": { "self": "self" } });
    acl::with(limit, members)
}

pub fn action(kind: &str, parameters: Value) -> Value {
    json!({ "type": kind, "params": parameters })
}

pub fn refuse() -> Value {
    json!({ "type": "default" })
}

/// Each entry is an expression and the ids of its limits.
pub fn policy(host: &str, entries: &[(&str, &[&str])]) -> Value {
    let entry = |(pattern, ids): &(&str, &[&str])| json!({ "name": if *pattern == "/" { "default" } else { pattern }, "match": pattern, "limit_ids": ids });
    json!({ "id": host, "name": host, "match": host, "map": entries.iter().map(entry).collect::<Vec<_>>() })
}

fn filter(tag: &str, action: Value, entries: Value) -> Value {
    let rule = json!({ "relation": "AND", "sections": [{ "relation": "OR", "entries": entries }] });
    json!({ "id": tag, "name": tag, "active": true, "tags": [tag], "action": action, "rule": rule })
}

fn tagging(tag: &str, entries: Value) -> Value {
    filter(tag, json!({ "type": "monitor" }), entries)
}

/// With a policy that attaches every limit to every request.
fn everywhere(limits: &[Value]) -> Folder {
    let ids: Vec<_> = limits
        .iter()
        .map(|limit| limit["id"].as_str().unwrap())
        .collect();
    Folder::new().with("limits.json", json!(limits)).with(
        "securitypolicy.json",
        json!([policy("__default__", &[("/", &ids)])]),
    )
}

fn get() -> Request {
    Request::get("/")
}

#[test]
fn each_action_of_1_5_acts_on_its_tier() {
    let thresholds = [
        (1, json!({ "type": "monitor" })),
        (
            2,
            action("request_header", json!({ "headers": { "suspect": "yes" } })),
        ),
        (
            3,
            action(
                "response",
                json!({ "status": "429", "content": "slow down" }),
            ),
        ),
        (
            4,
            action("redirect", json!({ "status": "307", "location": "/wait" })),
        ),
        (5, refuse()),
    ];
    let proxy = everywhere(&[limit("all", &thresholds, json!({}))])
        .convert(&[])
        .says(&["x-amzn-waf-suspect"])
        .proxy();
    let responses = [(); 6].map(|()| proxy.send(&get()));
    assert_eq!(
        responses.each_ref().map(|response| response.status),
        [200, 200, 200, 429, 307, 503]
    );
    assert_eq!(
        [1, 2].map(|at| responses[at].origin_header("x-amzn-waf-suspect")),
        [None, Some("yes")]
    );
    assert_eq!(
        [3, 5].map(|at| responses[at].text()),
        ["slow down", "request denied"]
    );
    assert_eq!(responses[4].header("location"), Some("/wait"));
}

#[test]
fn a_limit_goes_on_counting_what_another_blocks_so_a_separate_ban_is_reached() {
    let ban = action("ban", json!({ "duration": "600", "action": refuse() }));
    let slow = limit(
        "slow",
        &[(2, action("response", json!({ "status": "429" })))],
        json!({}),
    );
    let proxy = everywhere(&[slow, limit("ban", &[(4, ban)], json!({}))])
        .convert(&[])
        .proxy();
    assert_eq!(proxy.statuses(&get(), 6), [200, 200, 429, 429, 503, 503]);
    proxy.jump(seconds(599));
    assert_eq!(proxy.status(&get()), 503);
    proxy.jump(seconds(1));
    assert_eq!(proxy.status(&get()), 200);
}

#[test]
fn the_longest_host_and_path_expressions_win_and_other_spellings_do_not_escape() {
    let policies = [
        policy(
            "__default__",
            &[
                ("/", &[]),
                ("^/login", &["none"]),
                ("^/login/help", &[]),
                (r"^/find\?q=", &["none"]),
            ],
        ),
        policy(r"\.example$", &[("/", &["none"])]),
        policy(r"^static\.example$", &[("/", &[])]),
    ];
    let proxy = everywhere(&[limit("none", &[(0, refuse())], json!({}))])
        .with("securitypolicy.json", json!(policies))
        .convert(&[])
        .proxy();
    for (host, path, status) in [
        ("other", "/", 200),
        ("other", "/login", 503),
        ("other", "/%6cogin", 503),
        ("other", "//login?x", 503),
        ("other", "/login/help", 200),
        ("other", "/login/help/..", 503),
        ("other", "/find?q=1", 503),
        ("other", "/find", 200),
        ("shop.example", "/", 503),
        ("SHOP.EXAMPLE:80", "/", 503),
        ("static.example", "/login", 200),
    ] {
        assert_eq!(
            proxy.status(&Request::get(path).host(host)),
            status,
            "{host}{path}"
        );
    }
}

#[test]
fn entries_count_apart_in_1_5_and_together_later() {
    let policies = json!([policy(
        "__default__",
        &[("^/a", &["once"]), ("^/b", &["once"])]
    )]);
    for (action, expected) in [
        (refuse(), [200, 200, 503]),
        ("deny".into(), [200, 503, 503]),
    ] {
        let folder = everywhere(&[limit("once", &[(1, action)], json!({ "active": true }))])
            .with("securitypolicy.json", &policies);
        let proxy = folder
            .with("actions.json", json!([{ "id": "deny", "type": "custom" }]))
            .convert(&[])
            .proxy();
        assert_eq!(
            ["/a", "/b", "/a"].map(|path| proxy.status(&Request::get(path))),
            expected
        );
    }
}

#[test]
fn several_include_tags_mean_all_with_a_warning_or_any_on_request() {
    let filters = [
        tagging("a", json!([["headers", ["a", "."]]])),
        tagging("B b", json!([["args", ["b", "."]]])),
        tagging("office", json!([["ip", "192.0.2.0/24"]])),
    ];
    let scope = json!({ "include": ["all", "a", "b-b"], "exclude": ["office"] });
    let folder =
        everywhere(&[limit("none", &[(0, refuse())], scope)]).with("filters.json", json!(filters));
    let both = || Request::post("/").header("a", "1").body("b=1");
    let requests = [
        get(),
        get().header("a", "1"),
        both(),
        both().client("192.0.2.1"),
    ];
    let statuses = |proxy: Proxy| requests.each_ref().map(|request| proxy.status(request));
    assert_eq!(
        statuses(folder.convert(&[]).says(&["--include any"]).proxy()),
        [200, 200, 503, 200]
    );
    assert_eq!(
        statuses(folder.convert(&["--include", "any"]).proxy()),
        [503, 503, 503, 200]
    );
    assert!(
        !folder
            .convert(&["--include", "all"])
            .stderr
            .contains("--include")
    );
}

#[test]
fn each_kind_of_condition_and_automatic_tag_selects_its_requests() {
    let settings = json!({ "Settings": { "Geo": { "CountryHeader": "country", "RegionHeader": "region", "AsnHeader": "asn" } } });
    let tags = [
        ("ip:192-0-2-1", get().client("192.0.2.1")),
        ("geo-country:united-states", get().header("country", "US")),
        ("geo-asn:64500", get().header("asn", "64500")),
        ("geo-continent-code:eu", get().header("country", "NO")),
        ("geo-region:idf", get().header("region", "IDF")),
        ("host:a-example", get().host("a.example")),
    ];
    let leaves = [
        (json!(["method", "POST|PUT"]), Request::post("/")),
        (json!(["path", "!^/$"]), Request::get("/a")),
        (json!(["query", "a+b"]), Request::get("/?a+b")),
        (json!(["uri", "debug=1"]), Request::get("/?debug=1")),
        (
            json!(["cookies", ["id", "^1$"]]),
            get().header("cookie", "a=2; id=1"),
        ),
        (json!(["country", "France"]), get().header("country", "FR")),
        (json!(["asn", "64500"]), get().header("asn", "64500")),
        (json!(["authority", "^a\\."]), get().host("a.example")),
        (json!(["headers", ["a", "(("]]), get().header("a", "((")),
    ];
    let by_tag = tags.map(|(tag, request)| {
        (
            everywhere(&[limit("none", &[(0, refuse())], json!({ "include": [tag] }))]),
            request,
        )
    });
    let by_leaf = leaves.map(|(leaf, request)| {
        (
            Folder::new().with(
                "filters.json",
                json!([filter("it", refuse(), json!([leaf]))]),
            ),
            request,
        )
    });
    for (folder, request) in by_tag.into_iter().chain(by_leaf) {
        let outcome = folder.with("settings.json", &settings).convert(&[]);
        assert_eq!(
            [
                outcome.proxy().status(&request),
                outcome.proxy().status(&get())
            ],
            [503, 200],
            "{}",
            outcome.stdout
        );
    }
}

#[test]
fn the_later_format_has_named_actions_global_limits_sessions_and_skip() {
    let actions = json!([
        { "id": "deny", "type": "custom", "params": { "status": 471, "content": "<b>no</b>", "headers": { "content-type": "text/html", "x-client": "${ip}" } } },
        { "id": "skip", "type": "skip", "tags": [] },
    ]);
    let by_session =
        json!({ "active": true, "global": true, "key": [{ "attrs": "session" }], "timeframe": 60 });
    let limits = [
        limit("session", &[(1, "deny".into())], by_session),
        limit("inactive", &[(0, "deny".into())], json!({ "global": true })),
    ];
    let filters = json!([
        { "id": "tools", "name": "tools", "active": true, "tags": [], "action": "deny", "rule": ["headers", ["user-agent", "CURL"]] },
        { "id": "office", "name": "office", "active": true, "tags": [], "action": "skip", "rule": { "relation": "OR", "entries": [["ip", "192.0.2.1"]] } },
    ]);
    let policy = acl::with(
        policy("__default__", &[("/", &[])]),
        json!({ "session": [{ "cookies": "sid" }] }),
    );
    let bundle = json!({ "documents": { "ratelimits": limits, "actions": actions, "globalfilters": filters, "securitypolicies": [policy] } });
    let proxy = Folder::new()
        .with("config.json", bundle)
        .convert(&[])
        .says(&["\"inactive\"", "\"active\": true"])
        .proxy();
    assert_eq!(
        ["sid=a", "sid=b", "sid=a"].map(|cookie| proxy.status(&get().header("cookie", cookie))),
        [200, 200, 471]
    );
    let curl = || get().header("user-agent", "curl/8");
    let refusal = proxy.send(&curl().client("192.0.2.2"));
    assert_eq!(
        (
            refusal.status,
            refusal.header("x-client"),
            refusal.text().as_str()
        ),
        (471, Some("192.0.2.2"), "<b>no</b>")
    );
    assert_eq!(proxy.admitted(&curl().client("192.0.2.1"), 3), 3);
}

/// <https://github.com/curiefense/curiefense/issues/754>
#[test]
fn a_limit_that_would_silently_do_nothing_is_reported_with_its_place() {
    let convert = |thresholds: &[(u64, Value)], members| {
        everywhere(&[limit("login", thresholds, members)]).convert(&[])
    };
    let plain = [(1, refuse())];
    convert(&plain, json!({ "exclud": ["a"] }))
        .says(&["limits.json[0]", "did you mean \"exclude\""]);
    convert(&plain, json!({ "pairwith": { "attrs": "compnay" } })).fails_with(&[
        "limits.json[0]",
        "pairwith",
        "did you mean \"company\"",
    ]);
    convert(&plain, json!({ "key": [{ "header": "a" }] }))
        .fails_with(&["limits.json[0]", "did you mean \"headers\""]);
    convert(&plain, json!({ "include": ["nobody"] }))
        .says(&["limits.json[0]", "nothing sets the tag \"nobody\""]);
    convert(&[(1, json!({ "type": "redirct" }))], json!({})).fails_with(&[
        "limits.json[0]",
        "thresholds[0].action",
        "did you mean \"redirect\"",
    ]);
    convert(&[(1, "deny".into())], json!({ "active": true }))
        .fails_with(&["there is no action \"deny\"", "actions.json"]);

    let attached = |ids: &[&str]| {
        everywhere(&[limit("login", &plain, json!({}))])
            .with(
                "securitypolicy.json",
                json!([policy("__default__", &[("/", ids)])]),
            )
            .convert(&[])
    };
    attached(&[]).says(&["limits.json[0]", "is in no security policy's limit_ids"]);
    attached(&["logn"]).fails_with(&[
        "securitypolicy.json[0].map[0].limit_ids",
        "there is no limit \"logn\"",
    ]);
}

#[test]
fn a_limit_that_rests_on_a_lost_filter_is_never_widened() {
    let limits = [
        limit("paris", &[(0, refuse())], json!({ "exclude": ["paris"] })),
        limit("all", &[(1, refuse())], json!({})),
    ];
    let folder = everywhere(&limits).with(
        "filters.json",
        json!([tagging("paris", json!([["subregion", "75"]]))]),
    );
    folder
        .convert(&[])
        .fails_with(&["subregion", "the limit \"paris\""]);
    assert!(
        rule_names(&folder.convert(&["--skip-unsupported"]).json())
            .iter()
            .all(|name| name.starts_with("all"))
    );
}

#[test]
fn a_limit_from_before_1_5_converts_unless_it_has_conditions_of_its_own() {
    let old = |exclude: Value| {
        let ban = action("ban", json!({ "ttl": "600", "action": refuse() }));
        everywhere(&[json!({
            "id": "old", "name": "old", "ttl": "60", "limit": "2", "action": ban,
            "include": { "headers": {}, "attrs": {} }, "exclude": exclude,
            "key": [{ "attrs": "ip" }], "pairwith": { "self": "self" },
        })])
        .convert(&[])
    };
    let proxy = old(json!({ "headers": {}, "attrs": { "tags": "ip:192-0-2-9" } })).proxy();
    assert_eq!(proxy.statuses(&get(), 3), [200, 200, 503]);
    assert_eq!(proxy.send(&get()).header("retry-after"), Some("600"));
    assert_eq!(proxy.admitted(&get().client("192.0.2.9"), 5), 5);
    old(json!({ "headers": { "x-staff": "yes" } }))
        .fails_with(&["limits.json[0]", "\"exclude\" has conditions"]);
}

#[test]
fn actions_may_be_kept_under_their_ids_and_filters_may_share_an_id() {
    let reply = json!({ "status": "429", "content": "{}", "content_type": "application/json" });
    let on_header = |tag: &str| {
        let filter = filter(tag, json!("watch"), json!([["headers", [tag, "yes"]]]));
        acl::with(filter, json!({ "id": "same" }))
    };
    let proxy = everywhere(&[limit(
        "all",
        &[(1, json!("reply"))],
        json!({ "exclude": ["a", "b"] }),
    )])
    .with(
        "actions.json",
        json!({ "reply": action("response", reply), "watch": { "type": "monitor" } }),
    )
    .with(
        "globalfilter-lists.json",
        json!([on_header("a"), on_header("b")]),
    )
    .convert(&[])
    .proxy();
    assert_eq!(proxy.statuses(&get(), 2), [200, 429]);
    assert_eq!(
        proxy.send(&get()).header("content-type"),
        Some("application/json")
    );
    assert_eq!(
        ["a", "b"].map(|tag| proxy.status(&get().header(tag, "yes"))),
        [200, 200]
    );
}

/// <https://github.com/curiefense/curiefense/issues/409>
#[test]
fn a_challenge_may_be_a_threshold_and_the_action_of_a_ban() {
    let challenge = json!({ "type": "challenge" });
    let ban = action("ban", json!({ "duration": "600", "action": challenge }));
    let proxy = everywhere(&[limit(
        "all",
        &[(1, challenge), (2, refuse()), (3, ban)],
        json!({}),
    )])
    .convert(&[])
    .proxy();
    assert_eq!(proxy.statuses(&get(), 4), [200, 429, 503, 429]);
    proxy.jump(seconds(599));
    assert_eq!(
        proxy.send(&get()).header("x-amzn-waf-action"),
        Some("challenge")
    );
    proxy.jump(seconds(1));
    assert_eq!(proxy.status(&get()), 200);
}
