use super::*;

/// What the filter makes of a visitor's token.
fn status(proxy: &Proxy, visitor: &Visitor) -> String {
    let reply = proxy.send(&visitor.get("/.ratewall/token")).json();
    let status = reply["error"].as_str().unwrap_or("accepted");
    assert_eq!(
        proxy.send(&visitor.get("/shop")).passed(),
        status == "accepted"
    );
    status.into()
}

/// <https://github.com/aws-amplify/amplify-js/issues/12308>
#[test]
fn a_token_is_taken_from_the_header_as_well_as_the_cookie() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    assert_eq!(status(&proxy, &Visitor::default()), "absent");
    assert_eq!(status(&proxy, &visitor), "accepted");
    let request = Request::get("/shop").header("x-aws-waf-token", token_of(&visitor));
    assert!(proxy.send(&request).passed());
}

/// <https://github.com/TecharoHQ/anubis/issues/263>
#[test]
fn a_stale_cookie_beside_a_good_one_does_no_harm_in_either_order() {
    let proxy = start(site());
    let old = solved(&proxy);
    proxy.jump(seconds(301));
    assert_eq!(status(&proxy, &old), "expired");
    let good = solved(&proxy);
    for stale in [token_of(&old), "rubbish", ""] {
        for [first, second] in [[stale, token_of(&good)], [token_of(&good), stale]] {
            let cookies = format!("aws-waf-token={first}; other=1; aws-waf-token={second}");
            assert!(
                proxy
                    .send(&Request::get("/shop").header("cookie", cookies))
                    .passed()
            );
        }
        assert!(
            proxy
                .send(&good.get("/shop").header("x-aws-waf-token", stale))
                .passed()
        );
    }
}

#[test]
fn a_token_altered_cut_or_lengthened_anywhere_is_invalid() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    let token = token_of(&visitor);
    for at in 0..token.len() {
        let (head, tail) = token.split_at(at);
        let other = if tail.starts_with('A') { 'B' } else { 'A' };
        for damaged in [
            format!("{head}{other}{}", &tail[1..]),
            format!("{head}A{tail}"),
            format!("{head}."),
        ] {
            assert_eq!(
                status(&proxy, &visitor.clone().holding(&damaged)),
                "invalid"
            );
        }
        assert_ne!(status(&proxy, &visitor.clone().holding(head)), "accepted");
    }
}

#[test]
fn a_challenge_or_a_puzzle_is_no_token() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    let puzzle = visitor.puzzle(&proxy, "picture");
    for sealed in [
        &visitor.solve(&proxy).challenge,
        puzzle.header("x-ratewall-puzzle").unwrap(),
    ] {
        assert_eq!(
            status(&proxy, &Visitor::default().holding(sealed)),
            "invalid"
        );
    }
}

#[test]
fn a_token_is_for_its_own_host_however_that_is_spelt() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    for host in ["EXAMPLE.com", "example.com:8443", "example.com."] {
        assert_eq!(status(&proxy, &visitor.clone().on(host)), "accepted");
    }
    for host in ["www.example.com", "example.org", "com"] {
        assert_eq!(status(&proxy, &visitor.clone().on(host)), "domain_mismatch");
    }
}

#[test]
fn token_domains_share_a_token_and_its_cookie() {
    let domains = json!(["shop.example.com", "Example.com", "example.org"]);
    let proxy = start(edited(|site| site["TokenDomains"] = domains));
    let grant = |host| {
        let visitor = Visitor::default().on(host);
        let response = proxy.send(&visitor.submission(&visitor.solve(&proxy)));
        (
            response.header("set-cookie").unwrap().to_owned(),
            visitor.granted(&response),
        )
    };
    let (cookie, visitor) = grant("a.shop.example.com");
    assert!(cookie.contains("; Domain=example.com;"), "{cookie}");
    for host in ["example.com", "api.example.com", "example.org"] {
        assert_eq!(status(&proxy, &visitor.clone().on(host)), "accepted");
    }
    let (cookie, lookalike) = grant("notexample.com");
    assert!(!cookie.contains("Domain"), "{cookie}");
    assert_eq!(
        status(&proxy, &lookalike.on("example.com")),
        "domain_mismatch"
    );
}

#[test]
fn the_cookie_is_secure_where_the_page_is() {
    let (proxy, visitor) = (start(site()), Visitor::default());
    for (origin, secure) in [("https://example.com", true), ("http://example.com", false)] {
        let response = proxy.send(
            &visitor
                .submission(&visitor.solve(&proxy))
                .header("origin", origin),
        );
        let cookie = response.header("set-cookie").unwrap();
        assert!(cookie.contains("; Path=/") && cookie.contains("; SameSite=Lax"));
        assert_eq!(cookie.contains("; Secure"), secure);
    }
}

/// <https://github.com/TecharoHQ/anubis/issues/1600>
#[test]
fn a_bound_token_survives_a_move_within_its_prefix_only() {
    let binding = json!({ "IPv4PrefixLength": 24, "IPv6PrefixLength": 48 });
    let bound = start(edited(|site| {
        site["Settings"]["Token"]["AddressBinding"] = binding
    }));
    let unbound = start(site());
    for [home, near, far] in [
        ["192.0.2.1", "192.0.2.254", "192.0.3.1"],
        ["2001:db8:1::1", "2001:db8:1:ffff::2", "2001:db8:2::1"],
        ["::ffff:192.0.2.1", "192.0.2.7", "2001:db8::1"],
    ] {
        let visitor = Visitor::default().at(home).solved(&bound);
        assert_eq!(status(&bound, &visitor.clone().at(near)), "accepted");
        assert_eq!(status(&bound, &visitor.clone().at(far)), "invalid");
        assert_eq!(status(&unbound, &visitor.clone().at(far)), "accepted");
        let solution = visitor.solve(&bound);
        assert_refused(
            &bound.send(&visitor.at(far).submission(&solution)),
            "invalid",
        );
    }
}

#[test]
fn the_first_secret_seals_and_all_open() {
    const NEXT: &str = "the secret that is to follow the first one";
    let with_secrets = |secrets| edited(|site| site["Settings"]["Token"]["Secrets"] = secrets);
    let proxy = start(site());
    let before = solved(&proxy);
    proxy.reload(with_secrets(json!([NEXT, SECRET])));
    let after = solved(&proxy);
    assert_eq!(status(&proxy, &before), "accepted");
    proxy.reload(with_secrets(json!([NEXT])));
    assert_eq!(status(&proxy, &before), "invalid");
    assert_eq!(status(&proxy, &after), "accepted");
}

#[test]
fn secrets_come_from_the_environment_and_reach_neither_log_nor_shared_data() {
    let configuration =
        edited(|site| site["Settings"]["Token"] = json!({ "SecretsEnv": "SECRETS" }));
    let secrets = format!("a newer secret on a line of its own\r\n{SECRET}\n");
    let proxy = Proxy::builder(configuration)
        .env("SECRETS", &secrets)
        .start();
    assert_eq!(status(&proxy, &solved(&start(site()))), "accepted");
    assert!(!proxy.log().contains("secret"), "{}", proxy.log());
    assert!(!proxy.shared_data().keys().any(|key| key.contains("token")));
}

#[test]
fn without_a_secret_one_proxys_workers_agree_on_a_random_one_and_warn() {
    let configuration =
        edited(|site| site["Settings"] = json!({ "Challenge": { "Difficulty": 8 } }));
    let proxy = Proxy::builder(&configuration).workers(4).start();
    assert!(proxy.log().contains("Settings.Token"), "{}", proxy.log());
    assert!(proxy.shared_data().is_empty());
    let visitor = solved(&proxy);
    assert_eq!(proxy.admitted(&visitor.get("/shop"), 8), 8);
    proxy.reload(acl::with(
        configuration.clone(),
        json!({ "Description": "edited" }),
    ));
    assert_eq!(proxy.admitted(&visitor.get("/shop"), 8), 8);
    assert_eq!(
        status(&Proxy::builder(&configuration).seed(2).start(), &visitor),
        "invalid"
    );
}

#[test]
fn a_token_from_a_proxy_whose_clock_is_ahead_passes() {
    let proxy = start(site());
    let visitor = solved(&proxy);
    proxy.step_back(seconds(30));
    assert_eq!(status(&proxy, &visitor), "accepted");
}
