//! Requests that cannot run a challenge get a bounded allowance.

use super::*;

const HTML: &str = "text/html,*/*;q=0.8";

/// What Chromium sends for an image, a script and a `fetch()`: in a secure context, and on plain HTTP.
const PARTS: [&[(&str, &str)]; 4] = [
    &[("sec-fetch-dest", "image"), ("accept", "image/avif,*/*")],
    &[
        ("sec-fetch-dest", "empty"),
        ("sec-fetch-mode", "cors"),
        ("accept", "text/html"),
    ],
    &[("accept", "image/avif,*/*")],
    &[("accept", "*/*"), ("referer", "http://example.com/")],
];
/// A navigation in the same two settings, one that a service worker passes on, curl, and Node's `fetch`.
const OTHERS: [&[(&str, &str)]; 5] = [
    &[("sec-fetch-dest", "document"), ("accept", HTML)],
    &[("accept", HTML), ("referer", "http://example.com/")],
    &[
        ("sec-fetch-dest", "empty"),
        ("sec-fetch-mode", "navigate"),
        ("accept", HTML),
    ],
    &[("accept", "*/*")],
    &[("accept", "*/*"), ("sec-fetch-mode", "cors")],
];

fn with(request: Request, headers: &[(&str, &str)]) -> Request {
    let add = |request: Request, (name, value): &(&str, &str)| request.header(name, value);
    headers.iter().fold(request, add)
}

fn image(visitor: &Visitor, path: &str) -> Request {
    with(visitor.get(path), PARTS[0])
}

fn form(visitor: &Visitor, path: &str) -> Request {
    let request = visitor.request("POST", path).header("accept", HTML);
    request.header("origin", "https://example.com").body("a=1")
}

fn limited(limit: u64, statement: Value, rule: Value) -> Proxy {
    let limit = acl::rule("all", acl::rate(limit, 60, statement), challenge());
    start(acl_of([acl::with(limit, rule)]))
}

#[test]
fn the_parts_of_a_page_get_twenty_times_the_limit_more_and_other_requests_nothing() {
    let proxy = limited(5, json!({}), json!({}));
    let admitted = |(number, headers): (u32, &&[(&str, &str)])| {
        proxy.admitted(
            &with(Request::get("/a").client(address(number)), headers),
            150,
        )
    };
    assert_eq!(Vec::from_iter((1..).zip(&PARTS).map(admitted)), [105; 4]);
    assert_eq!(Vec::from_iter((11..).zip(&OTHERS).map(admitted)), [5; 5]);
    assert_eq!(
        proxy.admitted(&with(Request::post("/login"), PARTS[1]), 10),
        5
    );
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.rule.all.counted"), 400);
}

#[test]
fn the_allowance_is_one_large_page_at_most_and_nothing_at_a_limit_of_0_or_in_a_ban() {
    let block_above = json!({ "Tiers": [{ "Limit": 20, "Action": acl::block() }] });
    for (limit, statement, rule, expected) in [
        (50, json!({}), json!({}), 250),
        (5, json!({ "CountRefused": false }), json!({}), 105),
        (0, json!({}), json!({}), 0),
        (5, json!({}), json!({ "BanSec": 60 }), 5),
        (5, json!({}), block_above, 20),
    ] {
        let proxy = limited(limit, statement, rule);
        assert_eq!(
            proxy.admitted(&image(&Visitor::default(), "/a"), 300),
            expected
        );
    }
}

#[test]
fn the_origin_is_not_told_that_a_spared_request_had_a_token() {
    let insert = json!({ "InsertHeaders": [{ "Name": "checked", "Value": "yes" }] });
    let action = json!({ "Action": { "Challenge": { "CustomRequestHandling": insert } } });
    let (proxy, request) = (
        limited(1, json!({}), action),
        image(&Visitor::default(), "/a"),
    );
    proxy.send(&request);
    let spared = proxy.send(&request);
    assert!(spared.passed());
    assert_eq!(spared.origin_header("x-amzn-waf-checked"), None);
}

#[test]
fn an_expired_token_serves_an_open_pages_parts_and_forms_for_a_day_and_no_new_page() {
    let proxy = start(site());
    let visitor = solved(&proxy).with_captcha(&proxy);
    let statuses = |path| {
        let get = |headers: &&[(&str, &str)]| proxy.status(&with(visitor.get(path), headers));
        let of_open_page = PARTS
            .iter()
            .map(get)
            .chain([proxy.status(&form(&visitor, path))]);
        (
            Vec::from_iter(of_open_page),
            Vec::from_iter(OTHERS.iter().map(get)),
        )
    };
    for (wait, expected) in [(301, 200), (86_000, 200), (400, 403)] {
        proxy.jump(seconds(wait));
        for path in ["/shop", "/login"] {
            assert_eq!(statuses(path), (vec![expected; 5], vec![403; 5]), "{path}");
        }
    }
}

#[test]
fn one_solution_serves_500_requests_after_it_has_expired_from_whatever_address() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    proxy.jump(seconds(301));
    assert_eq!(proxy.admitted(&image(&visitor, "/shop"), 300), 300);
    let moved = visitor.at(address(7));
    assert_eq!(proxy.admitted(&form(&moved, "/shop"), 300), 200);
    let renewed = moved.solved(&proxy);
    proxy.jump(seconds(301));
    assert!(proxy.send(&image(&renewed, "/shop")).passed());
}

#[test]
fn there_is_no_grace_for_a_proof_that_was_never_given_or_with_a_grace_of_0() {
    let proxy = start(edited(|site| {
        site["Settings"]["Token"]["GraceSec"] = json!(0)
    }));
    let visitor = solved(&proxy);
    proxy.jump(seconds(301));
    assert_eq!(proxy.status(&image(&visitor, "/shop")), 403);
    proxy.reload(site());
    assert_eq!(proxy.status(&image(&visitor, "/shop")), 200);
    assert_eq!(proxy.status(&image(&visitor, "/login")), 403);
    assert_eq!(proxy.status(&image(&Visitor::default(), "/shop")), 403);
}

#[test]
fn bot_control_does_not_take_the_images_of_an_open_page_for_requests_without_a_token() {
    let rules = crate::targeted::acl_enforcing(&["TGT_VolumetricIpTokenAbsent"], json!({}));
    let proxy = start(rules);
    let visitor = solved(&proxy);
    proxy.jump(seconds(301));
    assert_eq!(proxy.admitted(&image(&visitor, "/a.png"), 30), 30);
    assert_eq!(proxy.admitted(&with(visitor.get("/"), OTHERS[0]), 6), 4);
}

/// <https://github.com/exercism/website/issues/9491>
#[test]
fn a_manifest_needs_no_token_60_times_a_minute_and_nothing_else_can_pose_as_one() {
    let proxy = start(site());
    let get = |path| Request::get(path).header("sec-fetch-dest", "manifest");
    assert_eq!(proxy.status(&get("/shop/orders.json")), 403);
    assert_eq!(proxy.status(&Request::get("/shop/site.webmanifest")), 403);
    assert_eq!(
        proxy.status(&with(Request::get("/shop/manifest.json"), PARTS[3])),
        200
    );
    assert_eq!(proxy.admitted(&get("/shop/site.webmanifest?v=2"), 70), 59);
}
