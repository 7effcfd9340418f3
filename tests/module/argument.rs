//! The `Argument` key, and the ways in which a client might try to walk around it.

use ratewall_testkit::prelude::*;

const FORM: &str = "application/x-www-form-urlencoded";

fn limited_by(key: Value) -> Proxy {
    Proxy::builder(acl::of([acl::rule(
        "login",
        acl::rate_by(3, 60, [key]),
        acl::block(),
    )]))
    .workers(2)
    .start()
}

fn limited_by_user() -> Proxy {
    limited_by(acl::named_key("Argument", "user"))
}

fn post(path: &str, content_type: &str, body: impl AsRef<[u8]>) -> Request {
    Request::post(path)
        .header("content-type", content_type)
        .body(body)
}

/// How many of twenty tries get through, each made a little differently.
fn admitted(proxy: &Proxy, attempt: impl Fn(usize) -> Request) -> usize {
    (0..20)
        .filter(|number| proxy.send(&attempt(*number)).passed())
        .count()
}

#[test]
fn a_value_is_one_instance_wherever_and_however_it_is_written() {
    let proxy = limited_by_user();
    assert_eq!(proxy.admitted(&Request::get("/login?user=alice"), 3), 3);
    let multipart =
        "--b\r\nContent-Disposition: form-data; name=\"user\"\r\n\r\nalice\r\n--b--\r\n";
    for request in [
        post("/login", FORM, "password=1&user=alice"),
        post("/login", FORM, "%75ser=%61lice"),
        post("/login", "application/json", r#"{"user": "\u0061lice"}"#),
        post("/login", "text/plain", r#"{"user": "alice"}"#),
        post("/login", "multipart/form-data; boundary=b", multipart),
        Request::post("/login")
            .header("content-type", FORM)
            .chunk("us")
            .chunk("er=al")
            .chunk("ice"),
    ] {
        assert_eq!(proxy.status(&request), 403);
    }
    assert_eq!(proxy.status(&post("/login", FORM, "user=bob")), 200);
}

#[test]
fn the_origin_gets_the_whole_body() {
    let body = format!("user=alice&file={}", "x".repeat(50_000));
    let response = limited_by_user().send(&post("/login", FORM, &body));
    assert_eq!(response.forwarded.unwrap().body, body.as_bytes());
}

#[test]
fn a_decoy_in_the_query_or_the_body_gives_no_new_allowance() {
    let attempts: [&dyn Fn(usize) -> Request; 5] = [
        &|n| post(&format!("/login?user=decoy{n}"), FORM, "user=alice"),
        &|n| post("/login?user=alice", FORM, format!("user=decoy{n}")),
        &|n| post("/login", FORM, format!("user=decoy{n}&user=alice")),
        &|n| post("/login", FORM, format!("user=alice&user=decoy{n}")),
        &|n| {
            post(
                "/login",
                "application/json",
                format!(r#"{{"user":"decoy{n}","user":"alice"}}"#),
            )
        },
    ];
    for attempt in attempts {
        let proxy = limited_by_user();
        assert_eq!(admitted(&proxy, attempt), 3);
        assert_eq!(proxy.status(&post("/login", FORM, "user=alice")), 403);
    }
}

#[test]
fn all_of_a_clients_requests_that_hide_the_value_share_one_allowance_of_its_own() {
    let padding = "x".repeat(20_000);
    let attempts: [&dyn Fn(usize) -> Request; 4] = [
        &|n| post("/login", FORM, format!("pad={padding}{n}&user=alice")),
        &|n| {
            post(
                "/login",
                FORM,
                format!("user=decoy{n}&pad={padding}&user=alice"),
            )
        },
        &|n| {
            post(
                "/login",
                FORM,
                format!("user=a{n}&user=b{n}&user=c{n}&user=d{n}&user=alice"),
            )
        },
        &|n| post("/login", FORM, format!("{n}")).header("content-encoding", "gzip"),
    ];
    for attempt in attempts {
        assert_eq!(admitted(&limited_by_user(), attempt), 3);
    }
    let proxy = limited_by_user();
    let in_one_network = |n: usize| attempts[n % 4](n).client(format!("2001:db8::{n}"));
    assert_eq!(admitted(&proxy, in_one_network), 3);
    assert_eq!(proxy.status(&post("/login", FORM, "user=bob")), 200);
    let of_others = |n: usize| attempts[n % 4](n).client(address(n as u32));
    let proxy = limited_by_user();
    // Five of them name alice among too many others, and so count only for their own addresses.
    assert_eq!(admitted(&proxy, of_others), 20);
}

#[test]
fn a_body_that_comes_late_is_counted_all_the_same() {
    let proxy = limited_by_user();
    let slow = |_| {
        let stream = proxy.open(
            0,
            &Request::post("/login")
                .header("content-type", FORM)
                .chunk(""),
        );
        stream.chunk("pad=1&");
        proxy.advance(seconds(5));
        if !stream.is_answered() {
            stream.last_chunk("user=alice");
        }
        stream.finish().passed()
    };
    assert_eq!((0..6).map(slow).filter(|passed| *passed).count(), 3);
}

#[test]
fn continue_lets_uploads_count_by_the_value_before_them() {
    let proxy =
        limited_by(json!({ "Argument": { "Name": "user", "OversizeHandling": "CONTINUE" } }));
    let upload = |user: usize| {
        post(
            "/upload",
            FORM,
            format!("user={user}&file={}", "x".repeat(20_000)),
        )
    };
    assert_eq!(admitted(&proxy, upload), 20);
    assert_eq!(admitted(&proxy, |_| upload(99)), 3);
}

#[test]
fn transformations_make_spellings_of_a_name_one_instance() {
    let steps = acl::transformations(&["TRIM", "LOWERCASE"]);
    let proxy = limited_by(json!({ "Argument": { "Name": "user", "TextTransformations": steps } }));
    assert_eq!(
        admitted(&proxy, |n| post(
            "/login",
            FORM,
            format!("user=ALice{}", "+".repeat(n))
        )),
        3
    );
}

#[test]
fn a_statement_can_inspect_an_argument_too() {
    let statement = acl::byte_match(
        json!({ "Argument": { "Name": "role" } }),
        "EXACTLY",
        "admin",
    );
    let proxy = Proxy::start(acl::of([acl::rule("role", statement, acl::block())]));
    assert_eq!(proxy.status(&Request::get("/?role=%61dmin")), 403);
    assert_eq!(
        proxy.status(&post(
            "/?role=user",
            "application/json",
            r#"{"role":"admin"}"#
        )),
        403
    );
    assert_eq!(proxy.status(&post("/", FORM, "role=user&name=admin")), 200);
}
