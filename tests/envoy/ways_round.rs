//! A client that has used up its limit cannot bypass it by spelling its request differently.
//! `docs/security.md` lists these attempts.

use ratewall_testkit::prelude::*;

use crate::bodies::http2;

const CASES: &[fn(&Envoy)] = &[
    no_spelling_of_a_path_escapes_the_rule_in_the_docs,
    no_spelling_of_a_method_or_host_escapes_its_rule,
    no_repetition_or_spelling_of_a_key_gives_a_new_budget,
    no_forwarding_header_gives_a_new_budget,
    the_origin_gets_no_forged_verdict_and_loses_no_true_one,
];

/// Envoy is at the edge, and does not normalise paths.
#[test]
fn other_spellings_of_the_same_request_are_limited_too() {
    let upgrades = json!({ "upgrade_configs": [{ "upgrade_type": "websocket" }] });
    let envoy = Envoy::builder(acl::of([]))
        .use_remote_address(true)
        .connection_manager(upgrades)
        .start();
    CASES.iter().for_each(|case| case(&envoy));
}

fn limit(envoy: &Envoy, statement: Value) {
    envoy.reload(acl::rule("rate", statement, acl::block()));
}

#[track_caller]
fn assert_one_budget(envoy: &Envoy, first: Request, others: impl IntoIterator<Item = Request>) {
    assert!(envoy.send(&first).passed());
    for other in others {
        assert_eq!(envoy.status(&other), 403, "{other:?}");
    }
}

fn no_spelling_of_a_path_escapes_the_rule_in_the_docs(envoy: &Envoy) {
    let (_, example) = include_str!("../../docs/rules.md")
        .split_once("```json")
        .unwrap();
    let mut rules: Value = serde_json::from_str(example.split_once("```").unwrap().0).unwrap();
    // With a challenge, the filter has paths of its own, which come before the rules.
    let challenge = acl::rule(
        "challenge",
        acl::path_starts_with("/shop"),
        json!({ "Challenge": {} }),
    );
    rules["Rules"]
        .as_array_mut()
        .unwrap()
        .push(acl::with(challenge, json!({ "Priority": 1 })));
    envoy.reload(rules);
    assert_eq!(envoy.admitted(&Request::post("/login"), 6), 5);
    let paths = "/login/ /login?a /login;a /login.json /LOGIN /%6cogin /%4Cogin //login /./login /a/../login \
        /../login /a/%2e%2E/login /%2flogin /a%2f..%2flogin /a\\..\\login /%5clogin http://example.com/login \
        /.ratewall%2f..%2flogin";
    for path in paths.split(' ') {
        assert_eq!(envoy.status(&Request::post(path)), 429, "{path}");
    }
    for path in [
        "/.ratewall/../login",
        "/.ratewall/%2e%2e/login",
        "/.ratewall/token/../../login",
        "/.ratewall/",
    ] {
        assert_eq!(
            envoy.status(&Request::post(path).body("user=ann")),
            404,
            "{path}"
        );
    }
    assert_eq!(envoy.origin().requests().len(), 5);
    assert!(envoy.send(&Request::post("/logout")).passed());
}

fn no_spelling_of_a_method_or_host_escapes_its_rule(envoy: &Envoy) {
    let posts = acl::byte_match(json!({ "Method": {} }), "EXACTLY", "POST");
    let keys = json!([{ "HTTPMethod": {} }, { "Host": {} }]);
    let members = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": keys, "ScopeDownStatement": posts });
    limit(envoy, acl::rate(1, 600, members));
    let hosts = [
        "EXAMPLE.com",
        "example.com:80",
        "example.com.",
        "example.com.:1",
    ];
    assert_one_budget(
        envoy,
        Request::post("/"),
        hosts.map(|host| Request::post("/").host(host)),
    );
    for (method, is_ok) in [("post", false), ("PUT", true)] {
        let mut stream = http2::Stream::open(envoy, method, "/", "text/plain");
        stream.last_data("");
        assert_eq!(stream.is_ok(), is_ok, "{method}");
    }
}

fn no_repetition_or_spelling_of_a_key_gives_a_new_budget(envoy: &Envoy) {
    let by = |kind: &str, name| {
        let steps = acl::transformations(&["URL_DECODE"]);
        limit(
            envoy,
            acl::rate_by(
                1,
                600,
                [json!({ kind: { "Name": name, "TextTransformations": steps } })],
            ),
        );
    };
    let with = |name, value: &str| Request::get("/").header(name, value);
    by("Header", "X-Api-Key");
    let others = [
        with("x-api-key", " k\t"),
        with("x_api_key", "k"),
        with("x-api-key", "a").header("x-api-key", "k"),
        with("x-api-key", "k").header("x_api-key", "b"),
    ];
    assert_one_budget(envoy, with("x-api-key", "k"), others);
    let among_five = |round| {
        (0..4).fold(with("x-api-key", "k"), |request, n| {
            request.header("x-api-key", format!("{round}{n}"))
        })
    };
    assert_one_budget(envoy, among_five(1), [among_five(2)]);

    by("Cookie", "id");
    let padded = format!("{}id=k", "a=1; ".repeat(2000));
    let lines =
        ["id=a; id=k", "id=k;id=b", "id = k", "id=%6b", &padded].map(|line| with("cookie", line));
    let two_lines = with("cookie", "id=c").header("cookie", "id=k");
    assert_one_budget(
        envoy,
        with("cookie", "id=k"),
        lines.into_iter().chain([two_lines]),
    );

    by("QueryArgument", "user");
    let queries = [
        "/?USER=k",
        "/?%75ser=%6B",
        "/?user=a&user=k",
        "/?user=k&user=b",
    ];
    assert_one_budget(envoy, Request::get("/?user=k"), queries.map(Request::get));
}

fn no_forwarding_header_gives_a_new_budget(envoy: &Envoy) {
    limit(envoy, acl::rate(1, 600, json!({})));
    let names = [
        "x-forwarded-for",
        "x-real-ip",
        "x-envoy-external-address",
        "true-client-ip",
    ];
    let forged = names.map(|name| Request::get("/").header(name, "198.51.100.1"));
    assert_one_budget(envoy, Request::get("/"), forged);

    // The test is the trusted proxy, which appends the client's address to what the client sent.
    let rule = acl::rule(
        "behind",
        acl::rate(1, 600, json!({ "IPv6PrefixLength": 64 })),
        acl::block(),
    );
    let settings = json!({ "Settings": { "ClientIP": { "HeaderName": "x-forwarded-for" } } });
    envoy.reload(acl::with(acl::of([rule]), settings));
    let via = |chain| Request::get("/").header("x-forwarded-for", chain);
    let chains = [
        "198.51.100.1, 2001:db8::1",
        "junk,,2001:db8::2",
        "127.0.0.1, 2001:DB8:0:0:ffff::",
    ];
    assert_one_budget(envoy, via("2001:db8::1"), chains.map(via));
    assert!(envoy.send(&via("2001:db8:0:1::1")).passed());
}

fn the_origin_gets_no_forged_verdict_and_loses_no_true_one(envoy: &Envoy) {
    envoy.reload(acl::of([
        acl::rule(
            "never",
            acl::path_starts_with("/staff"),
            acl::count_inserting("staff", "1"),
        ),
        acl::rule(
            "busy",
            acl::rate(0, 600, json!({})),
            acl::count_inserting("busy", "1"),
        ),
    ]));
    let forged = Request::get("/")
        .header("x-amzn-waf-staff", "1")
        .header("x-amzn-waf-staff", "1")
        .header("x_amzn_waf_staff", "1")
        .header("x-amzn-waf_busy", "0");
    // A header that Connection names is for one hop only.
    let hop_by_hop = forged
        .clone()
        .header("connection", "upgrade, x-amzn-waf-busy");
    for request in [
        forged,
        hop_by_hop.clone(),
        hop_by_hop.header("upgrade", "websocket"),
    ] {
        assert!(envoy.send(&request).passed());
        let mut headers = envoy.origin().last_request().headers.0;
        headers.retain(|(name, value)| {
            name.contains("amzn") || String::from_utf8_lossy(value).contains("amzn")
        });
        assert_eq!(
            headers,
            [("x-amzn-waf-busy".into(), b"1".into())],
            "{request:?}"
        );
    }
}
