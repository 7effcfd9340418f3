//! A limit holds for every spelling that an origin takes for the same request, and for no other request.

use super::*;

/// Makes a request that has this value.
type Sender<'a> = &'a dyn Fn(&str) -> Request;

/// Checks which requests a limit of 0 with these members refuses. A request is a method and a path.
#[track_caller]
fn assert_scope(members: &str, inside: &[&str], outside: &[&str]) {
    let proxy = convert(&format!(
        "limits: [{{name: a, limit: 0/minute, {members}}}]"
    ))
    .proxy();
    for (requests, status) in [(inside, 429), (outside, 200)] {
        for request in requests {
            let (method, path) = request.split_once(' ').unwrap_or(("GET", request));
            assert_eq!(
                proxy.status(&Request::new(method, path)),
                status,
                "{members}: {request}"
            );
        }
    }
}

#[test]
fn get_includes_head() {
    assert_scope("when: {method: get}", &["GET /", "HEAD /"], &["POST /"]);
    assert_scope("when: {method: HEAD}", &["HEAD /"], &["GET /"]);
    assert_scope("unless: {method: [GET, OPTIONS]}", &["POST /"], &["HEAD /"]);
}

#[test]
#[rustfmt::skip]
fn a_path_matches_whatever_an_origin_would_route_there() {
    assert_scope(
        "when: {path: /api/login}",
        &[
            "/api;x/login", "/;x/api/login", "/api;a=%2f/login;b", "/api%3Bx/login", "/api/x/..;/login", "/api/..;/../login",
            "/api//../login", "/api/a%2f..%2f..%2fb/../login", "/api/%2e%2e/../login", "/x/%2e%2e/api/login", "/api\\login",
            "/api/login/.", "/api/login%20", "/api/login.json", "/api/login.json/", "/api/login/.json", "/api/login%2Exml",
            "/api/login.anything", "POST /api/login.js", "/index.php/api/login", "/api/log%C4%B1n",
        ],
        &["/api/login.css", "/api/login.js", "/api/logins", "/api/login/x", "/api/login/../x", "/api;login", "/api"],
    );
    assert_scope("when: {path: /xmlrpc.php}", &["POST /xmlrpc.php/x/y"], &["/xmlrpc", "/a/xmlrpc.php"]);
    assert_scope("when: {path: /}", &["/", "//", "/;x", "/index.php/"], &["/a", "/.env", "/a.json"]);
    assert_scope("when: {path: /Вход/}", &["/%D0%B2%D1%85%D0%BE%D0%B4", "/%d0%92%d0%a5%d0%9e%d0%94/"], &["/%D0%B2"]);
    assert_scope("when: {path: /c++/*}", &["/c++/x", "/C%2B%2b/x"], &["/c%20%20/x", "/c/x"]);
    assert_scope("when: {path: [/my files, /%FF, /a%2Ab]}", &["/my%20files", "/%ff", "/a*b"], &["/my+files", "/axb"]);
}

#[test]
fn a_star_may_stand_anywhere() {
    let (inside, outside) = (
        ["/users/7/edit", "/Users/a/b/edit/", "/users/7/edit.json"],
        ["/users/edit", "/users/7/edits"],
    );
    assert_scope("when: {path: /users/*/edit}", &inside, &outside);
    assert_scope(
        "when: {path: '*.php'}",
        &["/a/b.PHP", "/b.php/x"],
        &["/php"],
    );
    assert_scope(
        "when: {path: '*/blame/*'}",
        &["/a/blame/b"],
        &["/a/blamed/b"],
    );
    assert_scope("when: {path: /%2E*}", &["/.env"], &["/env", "/"]);
    assert_scope("when: {path: '*'}", &["/", "/a"], &[]);
    let proxy = convert("limits: [{name: a, limit: 0/s, when: {host: 'api-*.example.*', header: {user-agent: '*Bad*Bot*'}}}]").proxy();
    let status =
        |(host, agent)| proxy.status(&Request::get("/").host(host).header("user-agent", agent));
    let requests = [
        ("API-1.example.org:81", "a BadderBot/1"),
        ("api-1.example.org", "BotBad"),
        ("api.example.org", "BadBot"),
    ];
    assert_eq!(requests.map(status), [429, 200, 200]);
}

#[test]
fn no_doubtful_spelling_earns_an_exemption_or_a_larger_plan() {
    let doubtful = [
        "/healthz.php",
        "/a/../healthz",
        "/a/..;/healthz",
        "/a%2f..%2fhealthz",
        "/static/../a",
        "/static/..;/a",
    ];
    assert_scope(
        "unless: {path: [/healthz, /static/*]}",
        &doubtful,
        &["/healthz", "/Healthz/", "/static/a"],
    );
    assert_scope(
        "plans: [{when: {path: [/healthz, /static/*]}, limit: 99}]",
        &doubtful,
        &["/healthz"],
    );
}

#[test]
#[rustfmt::skip]
fn a_headers_value_is_compared_as_origins_read_it() {
    for (name, written, inside, outside) in [
        ("authorization", "'Basic *'", &["basic YQ==", "BASIC\tYQ==", "Basic  YQ=="][..], &["Bearer a", "Basically"][..]),
        ("Authorization", "bearer aB", &["Bearer aB", "BEARER   aB"], &["Bearer ab"]),
        ("authorization", "Basic*", &["basic YQ=="], &["Bearer a"]),
        ("content-type", "application/json", &["Application/JSON ; charset=utf-8"], &["application/jsonp"]),
        ("upgrade", "websocket", &["WebSocket"], &["h2c"]),
        ("accept", "'*/*'", &["*/*"], &["text/html"]),
        ("x-plan", "pro*", &["professional"], &["Pro"]),
        ("x-api-version", "1.10", &["1.10"], &["1.1"]),
        ("x-id", "[007, 1e3, True, 0x1F]", &["007", "1e3", "True", "0x1F"], &["7", "1000", "true", "31"]),
    ] {
        let proxy = convert(&format!("limits: [{{name: a, limit: 0/s, when: {{header: {{{name}: {written}}}}}}}]")).proxy();
        for (values, status) in [(inside, 429), (outside, 200)] {
            for value in values {
                let request = Request::get("/").header(&name.to_lowercase(), value);
                assert_eq!(proxy.status(&request), status, "{written}: {value}");
            }
        }
    }
}

#[test]
fn the_spellings_of_a_key_are_one_client() {
    let header = |name: &'static str| move |value: &str| Request::get("/").header(name, value);
    let path = |value: &str| Request::get(value);
    let form = |value: &str| Request::post("/").body(format!("user={value}"));
    let cases: [(_, Sender, &[&str], _); 8] = [
        (
            "header:authorization",
            &header("authorization"),
            &["Bearer k", "bearer k", "BEARER  k"],
            "Bearer K",
        ),
        ("header:x-key", &header("x-key"), &["k", "k\u{A0}"], "K"),
        (
            "cookie:id",
            &header("cookie"),
            &["id=k", "id=\"k\"", "id=%20k"],
            "id=K",
        ),
        (
            "query:user",
            &path,
            &["/?user=bob", "/?user=bob+", "/?user=%09bob%00"],
            "/?user=Bob",
        ),
        (
            "argument:user",
            &form,
            &["bob", "+bob%20", "bob%E3%80%80"],
            "b+ob",
        ),
        (
            "argument:user, ignore_case: true",
            &form,
            &["%C3%A9va", "%C3%89VA+"],
            "eva",
        ),
        (
            "segment:1",
            &path,
            &["/%D1%8F++/a", "/%D0%AF%2B%2B;x/b"],
            "/%D1%8F/a",
        ),
        (
            "path",
            &path,
            &["/a/%D1%8F", "/A;x/%D0%AF/", "//a/./%d1%8f"],
            "/a",
        ),
    ];
    for (by, request, same, other) in cases {
        let proxy = convert(&format!("limits: [{{name: a, limit: 1/minute, by: {by}}}]")).proxy();
        for (index, value) in same.iter().enumerate() {
            let status = if index == 0 { 200 } else { 429 };
            assert_eq!(proxy.status(&request(value)), status, "{by}: {value}");
        }
        assert_eq!(proxy.status(&request(other)), 200, "{by}: {other}");
    }
}

#[test]
fn members_and_keywords_may_be_in_any_case() {
    let lower = "limits:\n- {name: 1, limit: 5/minute, by: [ip, 'header:1', path], then: challenge, ban: {for: 1h}, count_refused: false}\n\
                 - {name: 2, limit: 1/s, by: everyone, when: {method: post}}\nbots: {level: targeted, allow: [git, seo], challenge: always}";
    assert_eq!(convert(&lower.to_uppercase()).json(), convert(lower).json());
}

#[test]
fn ten_thousand_limits_by_path_load_and_need_no_regular_expression() {
    let limit = |number| {
        format!(
            "- {{name: l{number}, when: {{method: POST, path: /p/{number}}}, limit: 1/minute}}\n"
        )
    };
    let acl = convert(&format!(
        "limits:\n{}",
        String::from_iter((0..10_000).map(limit))
    ))
    .json();
    assert!(!acl.to_string().contains("Regex"));
    let proxy = Proxy::builder(acl).workers(1).start();
    assert_eq!(proxy.statuses(&Request::post("/p/9999"), 2), [200, 429]);
    assert_eq!(proxy.status(&Request::post("/p/999")), 200);
}
