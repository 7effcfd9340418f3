//! The short form.

mod bots;
mod clients;
mod conditions;
mod counting;
mod edits;
mod mistakes;
mod spellings;

use super::*;

fn convert(yaml: &str) -> Outcome {
    Folder::new().with("rules.yaml", yaml).convert(&[])
}

#[test]
fn a_limit_holds_for_every_spelling_of_its_path_and_for_a_whole_ipv6_network() {
    let outcome = convert(
        "limits:\n  - name: login\n    when: {method: post, path: /Login}\n    limit: 2/minute\n    ban: {over: 7, for: 1h}\n",
    );
    assert_eq!(outcome.stderr, "");
    let proxy = outcome.proxy();
    let status = |(number, path): (u32, &str)| {
        proxy.status(&Request::post(path).client(format!("2001:db8::{number}")))
    };
    let paths = [
        "/login",
        "/login?a",
        "/LOGIN/",
        "/%6cogin",
        "/a/../login",
        "//login",
        "/login;a",
        "/login2",
        "/login/a",
    ];
    assert_eq!(
        Vec::from_iter((1..).zip(paths).map(status)),
        [200, 200, 429, 429, 429, 429, 429, 200, 200]
    );
    assert_eq!(
        proxy
            .send(&Request::post("/login").client("2001:db8::1"))
            .header("retry-after"),
        Some("3600")
    );
    assert_eq!(
        proxy.status(&Request::get("/login").client("2001:db8::1")),
        200
    );
}

#[test]
fn lists_mean_any_and_unless_exempts() {
    let proxy = convert("limits:\n- {name: a, by: everyone, limit: 0/10s, then: 503, when: {host: '*.example.com', path: [/api/*, /b]}, unless: {header: {x-team: [ops, qa]}}}").proxy();
    let status = |(host, path, team): (&str, &str, &str)| {
        proxy.status(&Request::get(path).host(host).header("x-team", team))
    };
    let requests = [
        ("a.example.com:443", "/api/x", ""),
        ("a.example.com", "/b", "dev"),
        ("a.example.com", "/b", "qa"),
        ("example.org", "/b", ""),
        ("a.example.com", "/c", ""),
    ];
    assert_eq!(requests.map(status), [503, 503, 200, 200, 200]);
}

#[test]
fn a_mistake_is_named_with_its_file_line_and_path() {
    for (member, why) in [
        ("limit: 5", "line 4: limits[1].limit: expected a rate"),
        ("limit: 5/fortnight", "line 4: limits[1].limit"),
        (
            "limt: 5/minute",
            "line 4: limits[1].limt: unknown member; did you mean \"limit\"",
        ),
        ("limit: 5/s\n  by: user", "line 5: limits[1].by"),
        (
            "limit: 5/s\n  when: {path: login}",
            "line 5: limits[1].when.path",
        ),
        (
            "limit: 5/s\n  ban: {over: 2, for: 1h}",
            "line 5: limits[1].ban.over",
        ),
        (
            "limit: 5/s\n  plans: [{when: {path: /a}, limit: 9/hour}]",
            "line 5: limits[1].plans[0].limit",
        ),
        (
            "limit: 5/s\nsettings:\n  MaxInstance: 5",
            "line 6: Settings.MaxInstance",
        ),
    ] {
        convert(&format!(
            "limits:\n- {{name: a, limit: 1/s}}\n- name: b\n  {member}\n"
        ))
        .fails_with(&["rules.yaml", why]);
    }
}

#[test]
fn the_schema_has_the_members_that_the_converter_takes() {
    let text =
        std::fs::read(ratewall_testkit::repository().join("short-form.schema.json")).unwrap();
    let schema: Value = serde_json::from_slice(&text).unwrap();
    let limit = |member: &str| format!("limits: [{{name: a, limit: 1/s, {member}}}]");
    for (pointer, yaml) in [
        ("", "{limits: [], zzz: 1}".into()),
        ("/definitions/bots", "bots: {zzz: 1}".into()),
        ("/properties/jwt", "jwt: {zzz: 1}".into()),
        ("/definitions/list", "lists: {a: {zzz: 1}}".into()),
        ("/definitions/group", "managed: [{zzz: 1}]".into()),
        ("/definitions/failures", limit("failures: {zzz: 1}")),
        ("/definitions/limit", limit("zzz: 1")),
        ("/definitions/condition", limit("when: {zzz: 1}")),
        ("/definitions/limit/properties/ban", limit("ban: {zzz: 1}")),
        (
            "/definitions/limit/properties/cost",
            limit("cost: {zzz: 1}"),
        ),
        (
            "/definitions/limit/properties/plans/items",
            limit("plans: [{zzz: 1}]"),
        ),
    ] {
        let members = schema.pointer(pointer).unwrap()["properties"]
            .as_object()
            .unwrap();
        let said = convert(&yaml).stderr;
        let taken: Vec<_> = said
            .trim_end()
            .split("the members are ")
            .nth(1)
            .expect(&said)
            .split(", ")
            .collect();
        assert!(
            taken.len() == members.len() && taken.iter().all(|name| members.contains_key(*name)),
            "{pointer}: {said}"
        );
    }
}
