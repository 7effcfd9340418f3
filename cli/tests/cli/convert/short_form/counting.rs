//! What a limit counts: failures, distinct values, quotas, costs and requests under way.

use ratewall_testkit::Seen;

use super::*;

/// Its origin answers `/STATUS` with that status, and gives back the request's body and `x-result`.
fn start(members: &str) -> Proxy {
    let echo = |request: &Seen| {
        let result = request.headers.get("x-result").unwrap_or("none");
        let response = Response::new(request.path[1..].parse().unwrap_or(200), &request.body);
        response
            .with_header("x-result", result)
            .with_header("content-type", "application/json")
    };
    let acl = convert(&format!("limits: [{{name: a, {members}}}]")).json();
    Proxy::builder(acl).workers(1).origin(echo).start()
}

fn with_body(body: &str) -> Request {
    Request::post("/").body(body)
}

#[test]
#[rustfmt::skip]
fn each_way_to_tell_a_failure_counts_those_and_no_success() {
    let (status, result) = (|code: u16| Request::get(format!("/{code}")), |value| Request::get("/").header("x-result", value));
    for (failures, success, failure) in [
        ("4xx", status(302), status(422)),
        ("[401, 5XX]", status(403), status(503)),
        ("{unless: 3xx}", status(303), status(200)),
        ("{unless: {header: x-result, values: ok}}", result("ok"), result("no")),
        ("{json: /ok, values: [False, null]}", with_body(r#"{"ok":true}"#), with_body(r#"{"ok":false}"#)),
        ("{unless: {json: /a/b, values: 1}}", with_body(r#"{"a":{"b":1}}"#), with_body(r#"{"a":{"b":2}}"#)),
        ("{contains: Wrong password}", with_body("Welcome"), with_body("<p>Wrong password.")),
        ("{unless: {contains: '*Welcome*'}}", with_body("<p>Welcome!"), with_body("Again")),
    ] {
        let proxy = start(&format!("limit: 2/minute, failures: {failures}"));
        assert!(!proxy.statuses(&success, 4).contains(&429), "{failures}");
        assert_eq!(proxy.statuses(&failure, 3).iter().position(|it| *it == 429), Some(2), "{failures}");
    }
}

#[test]
fn distinct_counts_values_and_basic_user_names_a_client() {
    let proxy = start("limit: 2/hour, distinct: 'argument:user', ignore_case: true");
    let users = ["ann", "ANN+", "bob", "Bob", "eve"];
    assert_eq!(
        users.map(|user| proxy.status(&with_body(&format!("user={user}")))),
        [200, 200, 200, 200, 429]
    );

    let proxy = start("limit: 1/hour, by: basic_user, distinct: ip, ignore_case: true");
    let status = |(digits, client)| {
        proxy.status(
            &Request::get("/")
                .client(client)
                .header("authorization", format!("Basic {digits}")),
        )
    };
    // These are ann:a, ANN:b and bob:a.
    let requests = [
        ("YW5uOmE=", "2001:db8::1"),
        ("YW5uOmE=", "2001:db8::2"),
        ("QU5OOmI=", "192.0.2.1"),
        ("Ym9iOmE=", "192.0.2.1"),
    ];
    assert_eq!(requests.map(status), [200, 200, 429, 200]);
}

#[test]
fn a_calendar_quota_resets_when_its_period_ends() {
    const DAY: u64 = 86_400;
    let proxy = start("limit: 1/day, calendar: true, plans: [{when: {path: /pro}, limit: 5/day}]");
    assert_eq!(proxy.statuses(&Request::get("/"), 2), [200, 429]);
    assert_eq!(proxy.status(&Request::get("/pro")), 200);
    proxy.jump(seconds(DAY - proxy.now().as_secs() % DAY - 2));
    assert_eq!(proxy.status(&Request::get("/")), 429);
    proxy.jump(seconds(3));
    assert_eq!(proxy.status(&Request::get("/")), 200);
}

#[test]
fn a_cost_comes_from_the_responses_body() {
    let tokens = r#"{"usage":{"prompt_tokens":2,"completion_tokens":4,"total_tokens":6}}"#;
    for (cost, body) in [
        ("llm_tokens", tokens),
        ("{llm_tokens: true, default: 6}", "{}"),
        ("{response_json: /usage/units}", r#"{"usage":{"units":6}}"#),
    ] {
        let proxy = start(&format!("limit: 10/month, cost: {cost}"));
        assert_eq!(
            proxy.statuses(&with_body(body), 3),
            [200, 200, 429],
            "{cost}"
        );
    }
}

#[test]
fn concurrent_counts_requests_until_they_end() {
    let proxy = start("concurrent: 1, plans: [{when: {path: /pro}, concurrent: 2}]");
    let under_way = proxy.open(0, &with_body("a"));
    assert_eq!(
        ["/", "/pro"].map(|path| proxy.status(&Request::get(path))),
        [429, 200]
    );
    under_way.last_chunk("a");
    assert_eq!(under_way.finish().status, 200);
    assert_eq!(proxy.statuses(&Request::get("/"), 3), [200; 3]);
}
