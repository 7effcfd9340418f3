//! The group's rules, labels and configuration, during an event that is started by hand.

use super::*;
use crate::bots::GOOGLEBOT;

fn configured(config: Value) -> Value {
    json!({ "ManagedRuleGroupConfigs": [{ GROUP: config }] })
}

fn challenging(challenge: Value) -> Value {
    configured(json!({ "ClientSideActionConfig": { "Challenge": challenge } }))
}

fn in_event(acl: Value) -> Proxy {
    let proxy = Proxy::builder(acl).workers(3).start();
    by_hand(&proxy, "action=start&seconds=200000");
    proxy
}

/// Sends `per_second` POSTs for half a minute, and gives the last response.
fn keep_posting(proxy: &Proxy, visitor: &Visitor, per_second: usize) -> Response {
    for _ in 0..30 {
        proxy.statuses(&visitor.request("POST", "/"), per_second);
        proxy.jump(seconds(1));
    }
    proxy.send(&visitor.request("POST", "/"))
}

#[test]
fn outside_an_event_nothing_is_challenged_and_during_one_a_browser_is_once() {
    let (proxy, visitor) = (Proxy::start(web_acl(json!({}))), Visitor::default());
    assert_eq!(
        labels(&proxy, &page(&visitor, "/")),
        "challengeable-request"
    );
    by_hand(&proxy, "action=start");
    assert_eq!(proxy.statuses(&page(&visitor, "/"), 4), [202; 4]);
    assert_eq!(
        labels(&proxy, &visitor.request("POST", "/")),
        "event-detected ddos-request low-suspicion-ddos-request"
    );
    assert_eq!(
        labels(&proxy, &page(&visitor.solved(&proxy), "/")),
        "challengeable-request event-detected ChallengeAllDuringEvent"
    );
    proxy.advance(seconds(1));
    assert_eq!(
        proxy.metric("ratewall.rule.ddos.ChallengeAllDuringEvent.challenged"),
        4
    );
}

#[test]
fn outside_an_event_a_later_rule_finds_the_challengeable_label() {
    let mut acl = web_acl(json!({}));
    acl["Rules"][1]["Statement"] = acl::has_label(&format!("{PREFIX}challengeable-request"));
    acl["Rules"][1]["Action"] = acl::block();
    let proxy = Proxy::start(acl);
    let statuses = [Request::get("/"), Request::post("/")].map(|request| proxy.status(&request));
    assert_eq!(statuses, [403, 200]);
}

#[test]
fn forged_headers_and_extensions_are_challenged_too() {
    let (proxy, visitor) = (in_event(web_acl(json!({}))), Visitor::default());
    let forged = visitor.get("/page;.png").header("sec-fetch-dest", "image");
    assert_eq!(
        proxy.status(&forged.header("referer", "https://example.com/")),
        202
    );
}

#[test]
fn a_page_that_is_left_open_keeps_working_for_a_day_after_its_token_expires() {
    let proxy = in_event(web_acl(json!({})));
    let visitor = Visitor::default().solved(&proxy);
    let statuses =
        || [page(&visitor, "/"), visitor.get("/api/items")].map(|request| proxy.status(&request));
    proxy.jump(seconds(301));
    assert_eq!(statuses(), [202, 200]);
    proxy.jump(seconds(86_400));
    assert_eq!(statuses(), [202, 202]);
}

#[test]
fn the_rules_own_immunity_time_holds() {
    let mut acl = web_acl(json!({}));
    acl["Rules"][0]["ChallengeConfig"] =
        json!({ "ImmunityTimeProperty": { "ImmunityTime": 7200 } });
    let proxy = in_event(acl);
    let visitor = Visitor::default().solved(&proxy);
    proxy.jump(seconds(7000));
    assert_eq!(proxy.status(&page(&visitor, "/")), 200);
    proxy.jump(seconds(300));
    assert_eq!(proxy.status(&page(&visitor, "/")), 202);
}

#[test]
fn a_verified_bot_passes_and_an_impostor_does_not() {
    let proxy = in_event(web_acl(json!({})));
    let from = |address| {
        proxy.status(
            &Request::get("/")
                .header("user-agent", GOOGLEBOT)
                .client(address),
        )
    };
    assert_eq!(["66.249.66.1", "192.0.2.1"].map(from), [200, 202]);
}

#[test]
fn exempt_expressions_see_the_host_and_the_normalised_path_without_the_query() {
    let exempt = json!([{ "RegexString": r"\/api\/|\.css$" }, { "RegexString": r"^static\." }]);
    let challenge = json!({ "UsageOfAction": "ENABLED", "ExemptUriRegularExpressions": exempt });
    let proxy = in_event(web_acl(challenging(challenge)));
    let status = |path| proxy.status(&Visitor::default().get(path));
    assert_eq!(
        ["/api/items", "/site.css?v=2", "/%61pi/items"].map(status),
        [200; 3]
    );
    assert_eq!(
        ["/page?x=.css", "/api/../page", "/api/%2e%2e/page"].map(status),
        [202; 3]
    );
    assert_eq!(
        proxy.status(&Visitor::default().on("static.example.com").get("/")),
        200
    );
}

#[test]
fn with_challenges_disabled_no_request_is_challengeable() {
    let proxy = in_event(web_acl(challenging(json!({ "UsageOfAction": "DISABLED" }))));
    let request = page(&Visitor::default(), "/").header("referer", "https://search.example/");
    assert_eq!(labels(&proxy, &request), "event-detected");
}

#[test]
fn suspects_alone_are_challenged_if_the_first_rule_only_counts() {
    let counting = json!({ "RuleActionOverrides": [{ "Name": "ChallengeAllDuringEvent", "ActionToUse": acl::count() }] });
    let bare = page(&Visitor::default(), "/");
    let referred = bare.clone().header("referer", "https://search.example/");
    for (sensitivity, expected) in [("HIGH", [202, 200]), ("MEDIUM", [200, 200])] {
        let members = acl::with(
            challenging(json!({ "Sensitivity": sensitivity })),
            counting.clone(),
        );
        let proxy = in_event(web_acl(members));
        assert_eq!(
            [&bare, &referred].map(|request| proxy.status(request)),
            expected
        );
    }
}

#[test]
fn a_client_that_keeps_up_a_high_rate_is_blocked_and_its_neighbour_with_a_token_is_not() {
    let (proxy, visitor) = (in_event(web_acl(json!({}))), Visitor::default());
    let slow = keep_posting(&proxy, &visitor, 1);
    assert!(
        slow.origin_header("x-amzn-waf-labels")
            .unwrap()
            .contains("medium-suspicion")
    );
    assert_eq!(keep_posting(&proxy, &visitor, 4).status, 403);
    let neighbour = visitor.clone().solved(&proxy);
    assert_eq!(keep_posting(&proxy, &neighbour, 4).status, 200);
    assert_eq!(keep_posting(&proxy, &neighbour, 15).status, 403);
    assert_eq!(proxy.status(&visitor.request("POST", "/")), 200);

    let proxy = in_event(web_acl(configured(
        json!({ "SensitivityToBlock": "MEDIUM" }),
    )));
    assert_eq!(keep_posting(&proxy, &visitor, 1).status, 403);
}

#[test]
fn one_burst_is_never_blocked() {
    let (proxy, request) = (
        in_event(web_acl(json!({}))),
        Visitor::default().request("POST", "/"),
    );
    proxy.statuses(&request, 200);
    for _ in 0..8 {
        proxy.advance(seconds(5));
        assert_eq!(proxy.status(&request), 200);
    }
}

#[test]
fn with_unsupported_rules_skipped_the_group_runs_unless_a_list_leaves_it_out() {
    let mut acl = web_acl(json!({}));
    acl["Settings"]["UnsupportedRules"] = "SKIP".into();
    assert_eq!(in_event(acl.clone()).status(&Request::get("/")), 202);
    acl["Settings"]["EnabledManagedGroups"] = json!([]);
    let proxy = Proxy::start(&acl);
    assert!(
        proxy.log().contains("EnabledManagedGroups"),
        "{}",
        proxy.log()
    );
    assert_eq!(admin(&proxy, "POST", "action=start").status, 404);
    acl["Settings"]["EnabledManagedGroups"] = json!([GROUP]);
    assert_eq!(in_event(acl).status(&Request::get("/")), 202);
}

#[test]
fn mistakes_are_named_with_their_place() {
    let mut short = web_acl(json!({}));
    short["Settings"]["AntiDDoS"] = json!({ "WarmUpSec": 5 });
    let exempting = |expression| {
        web_acl(challenging(
            json!({ "ExemptUriRegularExpressions": [{ "RegexString": expression }] }),
        ))
    };
    for (acl, place) in [
        (exempting("("), "Challenge.ExemptUriRegularExpressions[0]"),
        (
            web_acl(configured(json!({ "SensitivityToBlock": "LOWEST" }))),
            "SensitivityToBlock",
        ),
        (short, "Settings.AntiDDoS.WarmUpSec"),
    ] {
        let refusal = format!("{:?}", Proxy::builder(acl).try_start().err());
        assert!(refusal.contains(place), "{refusal}");
    }
    assert!(
        Proxy::start(exempting("^/api/"))
            .log()
            .contains("^/ never matches")
    );
}
