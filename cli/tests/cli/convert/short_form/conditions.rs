//! Lists, `allow`, `block`, `managed` and `rules`, and the conditions that they share with limits.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::*;

fn cookie(text: &str) -> Request {
    Request::get("/").header("cookie", text)
}

#[test]
fn the_parts_run_in_their_own_order_wherever_they_are_written() {
    let outcome = convert(
        "bots: common
rules:
- {Name: later, Priority: 7, Action: {Count: {}}, Statement: {IPSetReferenceStatement: {ARN: office}}}
- {Name: next, Action: {Count: {}}, Statement: {IPSetReferenceStatement: {ARN: office}}}
- {Name: first, Priority: 3, Action: {Block: {CustomResponse: {ResponseCode: 418}}}, Statement: {IPSetReferenceStatement: {ARN: tea}}}
limits: [{name: login, when: {path: /login}, limit: 1/minute, ban: {for: 1h, everywhere: true}}]
managed: [sqli]
block: [{ip: [spam, 198.51.100.7, '2001:db8:bad::/48']}, {user_agent: '*BadBot*'}]
allow: [{ip: office}, {path: /healthz}]
lists: {office: [10.0.0.0/8], spam: [10.1.0.0/16, 203.0.113.0/24], tea: 192.0.2.18}",
    );
    let names = [
        "allow",
        "block",
        "managed-sqli",
        "login",
        "first",
        "later",
        "next",
        "bots",
    ];
    assert_eq!(rule_names(&outcome.json()), names);
    let proxy = outcome.proxy();
    let request = |path: &str, client: &str| {
        Request::get(path)
            .client(client)
            .header("user-agent", "git/2.40.0")
    };
    let status = |path, client| proxy.status(&request(path, client));
    let open = "/robots.txt";
    let clients = [
        "10.1.0.1",
        "203.0.113.9",
        "198.51.100.7",
        "198.51.100.8",
        "2001:db8:bad::1",
        "192.0.2.18",
    ];
    assert_eq!(
        clients.map(|client| status(open, client)),
        [200, 403, 403, 200, 403, 418]
    );
    assert_eq!(
        proxy.status(&Request::get(open).header("user-agent", "a badbot/1")),
        403
    );
    assert_eq!(status("/robots.txt?id=1'+or+'1'='1", "192.0.2.1"), 403);
    assert_eq!(
        ["/healthz", "/a/../healthz"].map(|path| status(path, "203.0.113.9")),
        [200, 403]
    );

    assert_eq!(proxy.statuses(&request("/login", "192.0.2.2"), 2)[1], 429);
    proxy.advance(seconds(2));
    assert_eq!(
        [open, "/healthz"].map(|path| status(path, "192.0.2.2")),
        [403, 200]
    );
}

#[test]
fn any_top_member_marks_the_short_form() {
    let rule =
        "{Name: a, Action: {Block: {}}, Statement: {LabelMatchStatement: {Scope: LABEL, Key: a}}}";
    for (yaml, names) in [
        ("ALLOW: {path: /a}".into(), &["allow"][..]),
        (r#"{"block": [{"ip": "192.0.2.1"}]}"#.into(), &["block"]),
        (
            "managed: AWSManagedRulesLinuxRuleSet".into(),
            &["managed-linux"],
        ),
        (format!("rules: [{rule}]"), &["a"]),
        ("lists: {a: []}".into(), &[]),
        ("settings: {MaxInstances: 5000}".into(), &[]),
        ("allow: []\nblock: {path: /a}\nlimits:".into(), &["block"]),
    ] {
        assert_eq!(rule_names(&convert(&yaml).json()), names, "{yaml}");
    }
}

#[test]
fn every_managed_group_has_a_name_and_can_be_narrowed() {
    let all = Vec::from_iter(ratewall::managed::names());
    let by_full_name = convert(&format!("managed: [{}]", all.join(", "))).json();
    let short = rule_names(&by_full_name).join(", ").replace("managed-", "");
    assert_eq!(convert(&format!("managed: [{short}]")).json(), by_full_name);

    let proxy = convert(
        "managed:\n- {name: common, unless: {path: /upload}, count: [NoUserAgent_HEADER]}\n- {name: sqli, count: true}\n\
         - {name: account_takeover, login: {path: /login, username: u, password: p, failures: 401}}",
    )
    .proxy();
    let paths = [
        "/",
        "/?a=../../etc/passwd",
        "/upload?a=../../etc/passwd",
        "/?id=1'+or+'1'='1",
    ];
    assert_eq!(
        paths.map(|path| proxy.status(&Request::get(path))),
        [200, 403, 200, 200]
    );
    assert_eq!(
        ["u=a&p=b", "u=a"].map(|body| proxy.status(&Request::post("/login").body(body))),
        [200, 403]
    );
}

#[test]
fn a_query_or_a_cookie_is_caught_in_any_spelling() {
    let proxy =
        convert("block: [{query: {do: 'ex*rt', q: a b}}, {query: debug}, {cookie: 'id=a+b/c'}]")
            .proxy();
    for (paths, status) in [
        (
            &[
                "/?do=export&q=a+b",
                "/?q=a%20b&D%4f=%65xport",
                "/?do=view&do=export&q=a+b",
                "/?debug",
            ][..],
            403,
        ),
        (&["/?do=export", "/?do=exports&q=a+b", "/?a=debug"], 200),
    ] {
        for path in paths {
            assert_eq!(proxy.status(&Request::get(path)), status, "{path}");
        }
    }
    let padded = format!("a={}; id=a+b/c", "x".repeat(9000));
    let cookies = [
        "id=a+b/c",
        "x=1; id=a%2Bb%2Fc",
        "id=\"a+b/c\"",
        &padded,
        "id=ab",
        "xid=a+b/c",
    ];
    assert_eq!(
        cookies.map(|text| proxy.status(&cookie(text))),
        [403, 403, 403, 403, 200, 200]
    );
}

#[test]
fn no_query_or_cookie_that_the_origin_may_read_otherwise_earns_an_exemption() {
    let proxy = convert(
        "allow: [{query: {mode: free, 'f[a]': '*'}}, {cookie: {plan: pro}}]\nblock: {path: '*'}",
    )
    .proxy();
    let status = |query: &str| proxy.status(&Request::get(format!("/?{query}")));
    assert_eq!(
        ["mode=free&f[a]=1", "f%5ba%5D&xmode=a&mode=%66ree"].map(status),
        [200; 2]
    );
    for query in [
        "mode=free&mode=costly",
        "m%6Fde=costly&mode=free",
        "MODE=free",
        "mode=free&mode[]=a",
        "mode=Free",
        "mode=free+",
    ] {
        assert_eq!(status(&format!("f[a]=1&{query}")), 403, "{query}");
    }
    let padded = format!("a={}", "x".repeat(9000));
    let cookies = ["a=1; plan=pro", "plan=pro; plan=free", "PLAN=pro", &padded];
    assert_eq!(
        cookies.map(|text| proxy.status(&cookie(text))),
        [200, 403, 403, 403]
    );
}

#[test]
fn a_country_or_a_system_comes_from_the_settings_headers() {
    let rules = "block: [{country: [no, Germany]}, {asn: [AS64496, 64497]}]\nsettings: {Geo: {CountryHeader: x-c, AsnHeader: x-a}}";
    let proxy = convert(rules).proxy();
    let status =
        |(country, asn)| proxy.status(&Request::get("/").header("x-c", country).header("x-a", asn));
    assert_eq!(
        [("NO", "1"), ("DE", "1"), ("FR", "64496"), ("FR", "1")].map(status),
        [403, 403, 403, 200]
    );
}

#[test]
fn claims_name_the_client_and_choose_its_plan() {
    let proxy = convert(
        "limits: [{name: a, by: 'claim:sub', limit: 1/month, plans: [{when: {claim: {plan: 'pro*'}}, limit: 2/month}]}]\n\
         settings: {Claims: {Header: x-claims}}",
    )
    .proxy();
    let statuses = |claims: Value| {
        proxy.statuses(
            &Request::get("/").header(
                "x-claims",
                BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()),
            ),
            3,
        )
    };
    assert_eq!(statuses(json!({ "sub": "ann" })), [200, 429, 429]);
    assert_eq!(
        statuses(json!({ "sub": "bob", "plan": "pro-2" })),
        [200, 200, 429]
    );
}

#[test]
fn sources_and_keys_are_passed_on_as_written() {
    let yaml = "lists: {a: {file: a.txt}, b: {url: 'https://example.com/b', refresh: 2h}}\njwt: {issuer: me, audience: api, jwks: keys.json}";
    let source = ratewall_convert::Source::new("rules.yaml", yaml);
    let text = ratewall_convert::convert(&[source], &Default::default())
        .unwrap()
        .text;
    let acl: Value = serde_json::from_str(&text).unwrap();
    let sets = json!([
        { "Name": "a", "Addresses": [], "Source": { "File": "a.txt" } },
        { "Name": "b", "Addresses": [], "Source": { "Url": "https://example.com/b", "RefreshSec": 7200 } },
    ]);
    assert_eq!(acl["IPSets"], sets);
    assert_eq!(
        acl["Settings"]["Jwt"],
        json!({ "Issuer": "me", "Audiences": ["api"], "Jwks": "keys.json" })
    );
}
