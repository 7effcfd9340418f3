//! Basic credentials in a rule on failures.

use base64::prelude::{BASE64_STANDARD, Engine};
use ratewall_testkit::Seen;
use ratewall_testkit::prelude::*;

use super::{failures, rule, web_acl};

fn basic(credentials: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(credentials))
}

fn get(path: &str, credentials: &str) -> Request {
    Request::get(path)
        .client("192.0.2.1")
        .header("authorization", basic(credentials))
}

/// `/public` takes anything. Elsewhere `ann:right` is accepted, unless the request also holds a guess.
fn origin(request: &Seen) -> Response {
    let path = &request.path;
    let has_guess =
        !request.body.is_empty() || path.contains('?') || request.header("x-otp").is_some();
    let is_ann = request.header("authorization") == Some(&basic("ann:right"));
    Response::new(
        if path == "/public" || is_ann && !has_guess {
            200
        } else {
            401
        },
        "",
    )
}

fn start(members: Value) -> Proxy {
    let rule = rule(
        3,
        600,
        acl::with(failures(), members),
        json!({ "BanSec": 200_000 }),
    );
    Proxy::builder(web_acl([rule]))
        .workers(2)
        .origin(origin)
        .start()
}

/// How many of ten reach the origin.
fn guesses(proxy: &Proxy, request: impl Fn(u32) -> Request) -> usize {
    (0..10)
        .filter(|number| proxy.send(&request(*number)).passed())
        .count()
}

#[test]
fn accepted_credentials_pass_a_guessers_ban_for_a_day_after_their_last_use() {
    let by_user = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [{ "BasicUser": {} }] });
    for members in [json!({}), by_user] {
        let (proxy, ann) = (start(members), get("/repo", "ann:right"));
        assert_eq!(proxy.status(&ann), 200);
        assert_eq!(
            guesses(&proxy, |number| get("/repo", &format!("ann:{number}"))),
            3
        );
        assert_eq!(proxy.admitted(&ann, 20), 20);
        assert_eq!(proxy.status(&ann.clone().host("other.test")), 429);
        proxy.skip(seconds(84_000));
        assert_eq!(proxy.status(&ann), 200);
        proxy.skip(seconds(86_400));
        assert_eq!(proxy.status(&ann), 429);
    }
}

#[test]
fn a_stale_password_counts_once() {
    let proxy = start(json!({}));
    let stale = |number: u32| get("/repo", "bob:old").header("x-request-id", number.to_string());
    assert_eq!(guesses(&proxy, stale), 10);
    assert_eq!(
        guesses(&proxy, |number| get("/repo", &format!("ann:{number}"))),
        2
    );
}

#[test]
fn a_guess_beside_good_credentials_counts_every_time() {
    let requests: [fn(u32) -> Request; 3] = [
        |_| {
            Request::post("/repo")
                .client("192.0.2.1")
                .header("authorization", basic("ann:right"))
                .body("same")
        },
        |number| get(&format!("/repo?code={number}"), "ann:right"),
        |number| get("/repo", "ann:right").header("x-otp", number.to_string()),
    ];
    for request in requests {
        let proxy = start(json!({}));
        let with_a_success_between = |number| {
            proxy.send(&get("/repo", "ann:right"));
            request(number)
        };
        assert_eq!(guesses(&proxy, with_a_success_between), 3);
    }
}

#[test]
fn guesses_that_a_public_page_has_accepted_at_most_double_the_limit() {
    let proxy = start(json!({}));
    assert_eq!(
        guesses(&proxy, |number| get("/public", &format!("ann:{number}"))),
        10
    );
    assert_eq!(
        guesses(&proxy, |number| get("/repo", &format!("ann:{number}"))),
        6
    );
}
