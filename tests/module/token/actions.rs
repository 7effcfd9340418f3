use super::*;

const HTML: &str = "text/html,application/xhtml+xml,*/*;q=0.8";

#[test]
fn each_action_answers_a_browser_with_its_status_and_a_page() {
    let proxy = start(site());
    for (path, action) in [("/shop", "challenge"), ("/login", "captcha")] {
        let response = proxy.send(&Request::get(path).header("accept", HTML));
        assert_eq!(response.status, 403);
        assert_eq!(response.header("x-amzn-waf-action"), Some(action));
        assert_eq!(response.header("cache-control"), Some("no-store"));
        assert_eq!(
            response.header("content-type"),
            Some("text/html; charset=utf-8")
        );
        let policy = response.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
        assert!(
            response
                .text()
                .contains(&format!("data-proof=\"{action}\""))
        );
        assert!(!response.text().contains("{{"));
        assert!(response.forwarded.is_none());
    }
}

/// <https://github.com/mozilla/sumo/issues/3208>
#[test]
fn a_client_that_wants_no_html_gets_an_error_and_one_line_of_text() {
    let proxy = start(site());
    for (path, action) in [("/shop", "challenge"), ("/login", "captcha")] {
        for accept in ["*/*", "application/rss+xml", ""] {
            let response = proxy.send(&Request::get(path).header("accept", accept));
            let text = response.text();
            assert_eq!((response.status, text.lines().count()), (403, 1));
            assert!(text.starts_with("Request not accepted."), "{text}");
            assert_eq!(response.header("x-amzn-waf-action"), Some(action));
            assert_eq!(response.header("cache-control"), Some("no-store"));
        }
    }
}

#[test]
fn a_rate_rule_challenges_with_429_and_says_how_long_to_wait_if_waiting_helps() {
    for action in [challenge(), captcha()] {
        for (limit, wait) in [(1, Some("60")), (0, None)] {
            let rule = acl::rule("all", acl::rate(limit, 60, json!({})), action.clone());
            let proxy = start(acl_of([rule]));
            proxy.send(&Request::get("/"));
            let response = proxy.send(&Request::get("/"));
            assert_eq!(
                (response.status, response.header("retry-after")),
                (429, wait)
            );
        }
    }
}

#[test]
fn response_code_gives_the_statuses_of_aws_from_any_rule() {
    let mut rules = acl_of([
        acl::rule("login", acl::path_starts_with("/login"), captcha()),
        acl::rule("all", acl::rate(0, 60, json!({})), challenge()),
    ]);
    rules["Settings"]["Challenge"]["ResponseCode"] = json!(202);
    rules["Settings"]["Captcha"] = json!({ "ResponseCode": "405" });
    let proxy = start(rules);
    let challenged = proxy.send(&Request::get("/shop"));
    assert_eq!((challenged.status, challenged.text().as_str()), (202, ""));
    assert_eq!(proxy.status(&Request::get("/login")), 405);
}

#[test]
fn grpc_callers_get_a_status_and_never_html() {
    let call = |path| {
        Request::post(path)
            .header("content-type", "application/grpc")
            .header("accept", HTML)
    };
    let response = start(site()).send(&call("/shop"));
    assert_eq!(response.header("grpc-status"), Some("7"));
    assert!(!format!("{response:?}").contains("DOCTYPE"));

    let limited = start(acl_of([acl::rule(
        "all",
        acl::rate(0, 60, json!({})),
        challenge(),
    )]));
    assert_eq!(limited.send(&call("/")).header("grpc-status"), Some("8"));
}

#[test]
fn with_a_valid_token_the_action_counts_and_evaluation_goes_on() {
    let headers = json!({ "InsertHeaders": [{ "Name": "checked", "Value": "yes" }] });
    let action = json!({ "Challenge": { "CustomRequestHandling": headers } });
    let labelled = json!({ "RuleLabels": [{ "Name": "checked" }] });
    let both = json!({ "AndStatement": { "Statements": [acl::has_label("checked"), acl::path_starts_with("/admin")] } });
    let proxy = start(acl_of([
        acl::with(
            acl::rule("all", acl::path_starts_with("/"), action),
            labelled,
        ),
        acl::rule("admin", both, acl::block()),
    ]));
    let visitor = solved(&proxy);
    assert_eq!(
        proxy
            .send(&visitor.get("/"))
            .origin_header("x-amzn-waf-checked"),
        Some("yes")
    );
    let refusals = [visitor.get("/admin"), Request::get("/admin")].map(|it| proxy.send(&it));
    assert_eq!(
        refusals
            .each_ref()
            .map(|it| (it.status, it.header("x-amzn-waf-action"))),
        [(403, None), (403, Some("challenge"))]
    );
}

/// <https://github.com/curiefense/curiefense/issues/409>
#[test]
fn a_token_passes_a_challenge_tier_and_not_the_block_above_it() {
    let rule = acl::rule("all", acl::rate(5, 60, json!({})), challenge());
    let tiers = json!({ "Tiers": [{ "Limit": 20, "Action": acl::block() }] });
    let proxy = start(acl_of([acl::with(rule, tiers)]));
    let stranger = Visitor::default();
    assert_eq!(
        proxy.statuses(&stranger.get("/"), 6),
        [200, 200, 200, 200, 200, 429]
    );
    let visitor = stranger.solved(&proxy);
    assert_eq!(proxy.statuses(&visitor.get("/"), 14), [200; 14]);
    assert_eq!(proxy.status(&visitor.get("/")), 403);
}

#[test]
fn a_ban_can_ask_for_a_captcha() {
    let rule = acl::rule("all", acl::rate(1, 10, json!({})), challenge());
    let tiers = json!({ "Tiers": [{ "Limit": 2, "BanSec": 200, "Action": captcha() }] });
    let proxy = start(acl_of([acl::with(rule, tiers)]));
    let visitor = solved(&proxy);
    assert_eq!(proxy.statuses(&visitor.get("/"), 3), [200, 200, 429]);
    proxy.jump(seconds(100));
    assert_eq!(proxy.status(&visitor.get("/")), 429);
    assert_eq!(proxy.status(&visitor.with_captcha(&proxy).get("/")), 200);
}

#[test]
fn immunity_is_the_rules_or_else_the_web_acls_or_else_five_minutes() {
    let immunity = |time| json!({ "ImmunityTimeProperty": { "ImmunityTime": time } });
    let on_acl = edited(|site| {
        site["ChallengeConfig"] = immunity(1000);
        site["CaptchaConfig"] = immunity(2000);
    });
    let mut on_rules = on_acl.clone();
    on_rules["Rules"][0]["ChallengeConfig"] = immunity(400);
    on_rules["Rules"][1]["CaptchaConfig"] = immunity(60);
    for (configuration, times) in [
        (site(), [300, 300]),
        (on_acl, [1000, 2000]),
        (on_rules, [400, 60]),
    ] {
        let proxy = start(configuration);
        for (path, time) in ["/shop", "/login"].into_iter().zip(times) {
            let visitor = solved(&proxy).with_captcha(&proxy);
            proxy.jump(seconds(time));
            assert!(proxy.send(&visitor.get(path)).passed(), "{path} at {time}");
            proxy.jump(seconds(1));
            assert!(
                !proxy.send(&visitor.get(path)).passed(),
                "{path} after {time}"
            );
        }
    }
}

/// <https://github.com/TecharoHQ/anubis/issues/1946>
#[test]
fn being_stopped_never_touches_the_cookie() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    for request in [
        visitor.get("/login"),
        Request::get("/shop"),
        visitor.get("/.ratewall/challenge"),
    ] {
        assert_eq!(
            proxy
                .send(&request.header("accept", HTML))
                .header("set-cookie"),
            None
        );
    }
}

/// <https://github.com/TecharoHQ/anubis/security/advisories/GHSA-cf57-c578-7jvv>
#[test]
fn nothing_of_a_request_reaches_the_page_or_its_headers() {
    let proxy = start(site());
    let plain = proxy.send(&Request::get("/shop").header("accept", HTML));
    let hostile = Request::get("/shop/\"><script>alert(1)</script>?redir=javascript:alert(1)")
        .host("evil.example\"><b>")
        .header("referer", "<img src=x>")
        .header("accept", HTML);
    let hostile = proxy.send(&hostile);
    assert_eq!(
        (hostile.text(), &hostile.headers),
        (plain.text(), &plain.headers)
    );
    assert_eq!(hostile.header("location"), None);
}

#[test]
fn a_challenged_post_does_not_reach_the_origin() {
    let request = Request::post("/shop").header("accept", HTML).body("item=1");
    let response = start(site()).send(&request);
    assert_eq!(response.status, 403);
    assert!(response.forwarded.is_none());
    assert!(response.text().contains("data-method=\"other\""));
}

#[test]
fn the_title_and_text_can_be_set_and_stay_text() {
    let proxy = start(edited(|site| {
        site["Settings"]["Challenge"]["Title"] = json!("Café <b> & {{text}}");
        site["Settings"]["Captcha"] = json!({ "Text": "Bitte lösen." });
    }));
    let page = |path| {
        proxy
            .send(&Request::get(path).header("accept", HTML))
            .text()
    };
    assert!(page("/shop").contains("<title>Café &#60;b&#62; &#38; &#123;&#123;text}}</title>"));
    assert!(page("/login").contains("Bitte lösen."));
}

#[test]
fn metrics_tell_the_stopped_from_the_passed_and_count_solutions() {
    let proxy = start(site());
    proxy.statuses(&Request::get("/shop"), 3);
    let visitor = solved(&proxy);
    proxy.statuses(&visitor.get("/shop"), 2);
    proxy.statuses(&visitor.get("/login"), 4);
    proxy.send(&visitor.answer(&visitor.puzzle(&proxy, "picture"), "no"));
    visitor.with_captcha(&proxy);
    proxy.tick();
    for (name, count) in [
        ("rule.shop.challenged", 3),
        ("rule.shop.counted", 2),
        ("rule.login.captcha", 4),
        ("rule.login.counted", 0),
        ("token.challenges_solved", 1),
        ("token.captchas_solved", 1),
        ("token.captchas_missed", 1),
        ("token.puzzles_refused", 0),
    ] {
        assert_eq!(proxy.metric(&format!("ratewall.{name}")), count, "{name}");
    }
}

#[test]
fn a_group_that_only_counts_challenges_nobody_and_vouches_only_for_tokens() {
    let headers = json!({ "InsertHeaders": [{ "Name": "checked", "Value": "yes" }] });
    let overridden = json!({ "Name": "all", "ActionToUse": { "Challenge": { "CustomRequestHandling": headers } } });
    let reference = json!({
        "Name": "trial",
        "Statement": { "RuleGroupReferenceStatement": { "ARN": "group", "RuleActionOverrides": [overridden] } },
        "OverrideAction": acl::count(),
    });
    let group = json!({ "Name": "group", "Rules": [acl::rule("all", acl::path_starts_with("/"), acl::block())] });
    let proxy = start(acl::with(
        acl_of([reference]),
        json!({ "RuleGroups": [group] }),
    ));
    assert_eq!(
        proxy
            .send(&Request::get("/"))
            .origin_header("x-amzn-waf-checked"),
        None
    );
    assert_eq!(
        proxy
            .send(&solved(&proxy).get("/"))
            .origin_header("x-amzn-waf-checked"),
        Some("yes")
    );
}

#[test]
fn a_request_that_reaches_neither_action_costs_what_it_would_with_a_block_in_their_place() {
    let calls = |action: Value| {
        // With no secret given, so that opening a token would show as a host call.
        let rule = acl::rule("shop", acl::path_starts_with("/shop"), action);
        let proxy = Proxy::start(acl::of([rule]));
        let request = Visitor::default().holding("a-token").get("/news");
        proxy.host_calls_during(|| assert!(proxy.send(&request).passed()))
    };
    assert_eq!(calls(challenge()), calls(acl::block()));
    assert_eq!(calls(captcha()), calls(acl::block()));
}
