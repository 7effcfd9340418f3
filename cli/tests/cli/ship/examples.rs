//! Each file in `examples/` does what it says.

use std::fs;

use ratewall_testkit::{prelude::*, repository};

use super::{Home, SECRET};

fn example(name: &str) -> Proxy {
    let text = fs::read_to_string(repository().join("examples").join(name)).unwrap();
    Home::with(name, &text).exits(0, &format!("check {name}"));
    // Headers are held, as under `ratewall run`.
    let proxy = Proxy::builder(text).workers(2).hold_headers(true);
    proxy.env("RATEWALL_TOKEN_SECRET", SECRET).start()
}

fn login(user: impl std::fmt::Display, client: impl ToString) -> Request {
    Request::post("/login")
        .client(client)
        .header("content-type", "application/x-www-form-urlencoded")
        .body(format!("username={user}&password=guess"))
}

/// Repeats each status as often as its count says.
fn runs(statuses: &[(u16, usize)]) -> Vec<u16> {
    statuses
        .iter()
        .flat_map(|&(status, count)| vec![status; count])
        .collect()
}

#[test]
fn login_stops_one_guesser_a_botnet_and_slow_stuffing() {
    let proxy = example("login.json");
    let guess = login("ann", "192.0.2.1");
    assert_eq!(
        proxy.statuses(&guess, 32),
        runs(&[(200, 10), (429, 20), (403, 2)])
    );
    assert_eq!(proxy.status(&login("ann", "192.0.2.2")), 200);
    assert_eq!(
        proxy.status(&Request::get("/login").client("192.0.2.1")),
        200
    );

    let botnet: Vec<_> = (0..25)
        .map(|bot| proxy.status(&login("Bob", address(bot))))
        .collect();
    assert_eq!(botnet, runs(&[(200, 20), (429, 5)]));

    let slowly = |user| {
        proxy.jump(seconds(30));
        proxy.status(&login(user, "192.0.2.3"))
    };
    assert_eq!(
        (0..22).map(slowly).collect::<Vec<_>>(),
        runs(&[(200, 20), (403, 2)])
    );
    assert_eq!(proxy.status(&guess), 403);
    proxy.jump(seconds(3000));
    assert_eq!(proxy.status(&guess), 200);
}

#[test]
fn api_keys_have_a_burst_limit_and_a_quota_and_cannot_be_invented() {
    let proxy = example("api-keys.json");
    let call = |key: &str| Request::get("/v1/things").header("x-api-key", key);
    assert_eq!(proxy.admitted(&call("one"), 60), 50);
    let refusal = proxy.send(&call("one").client("192.0.2.9"));
    assert_eq!(
        (refusal.status, refusal.json()),
        (429, json!({ "error": "too many requests" }))
    );
    assert_eq!(proxy.admitted(&Request::get("/v1/things"), 60), 50);

    let steadily = |_| {
        proxy.jump(seconds(1));
        proxy.send(&call("two"))
    };
    let responses: Vec<_> = (0..1020).map(steadily).collect();
    assert!(
        (1000..=1010).contains(
            &responses
                .iter()
                .filter(|response| response.passed())
                .count()
        )
    );
    let warning = |at: usize| responses[at].origin_header("x-amzn-waf-quota");
    assert_eq!([warning(799), warning(810)], [None, Some("low")]);

    let invented = |key: u32| proxy.status(&call(&key.to_string()).client("192.0.2.7"));
    assert_eq!(
        (0..22).map(invented).collect::<Vec<_>>(),
        runs(&[(200, 20), (403, 2)])
    );
}

#[test]
fn a_shared_session_is_reported_and_then_refused_and_a_shared_account_is_reported() {
    let proxy = example("shared-accounts.json");
    let outcome = |request: Request| {
        let response = proxy.send(&request);
        let seen = response.forwarded.as_ref();
        let told = seen.and_then(|seen| seen.header("x-amzn-waf-shared"));
        let told = told.unwrap_or_default();
        format!("{}{told}", response.status)
    };
    let visit = |session: &str, client: String| {
        outcome(
            Request::get("/")
                .client(client)
                .header("cookie", format!("session={session}")),
        )
    };
    for host in 1..20 {
        assert_eq!(visit("office", format!("192.0.2.{host}")), "200");
    }
    let networks = [1, 2, 3, 4, 5, 6, 7].map(|network| format!("10.0.{network}.1"));
    assert_eq!(
        networks.clone().map(|client| visit("sold", client)),
        [
            "200",
            "200",
            "200",
            "200session",
            "200session",
            "200session",
            "403"
        ]
    );
    assert_eq!(
        networks.map(|client| outcome(login("ann", client)))[4..],
        ["200", "200account", "200account"]
    );
    let invented = |session: u32| visit(&session.to_string(), "192.0.2.99".into());
    let admitted = (0..1100)
        .filter(|session| invented(*session) == "200")
        .count();
    assert!((1000..=1010).contains(&admitted), "{admitted}");
}

#[test]
fn scrapers_are_blocked_or_challenged_and_search_engines_are_paced() {
    let proxy = example("scrapers.json");
    let visit = |path, agent| Request::get(path).header("user-agent", agent);
    for agent in ["Mozilla/5.0 (compatible; GPTBot/1.2)", "Scrapy/2.11"] {
        assert_eq!(proxy.status(&visit("/", agent)), 403);
        assert_eq!(proxy.status(&visit("/robots.txt", agent)), 200);
    }
    assert_eq!(proxy.status(&visit("/", "my-own-tool/1.0")), 403);
    assert_eq!(
        proxy.status(&visit("/.well-known/acme-challenge/../../a", "Scrapy/2.11")),
        403
    );
    let impostor = |client| visit("/", "kube-probe/1.34").client(address(client));
    for client in 1..5 {
        assert_eq!(proxy.admitted(&impostor(client), 120), 100);
    }
    let googlebot = visit("/", "Mozilla/5.0 (compatible; Googlebot/2.1)").client("66.249.66.1");
    assert_eq!(
        proxy.statuses(&googlebot, 301),
        runs(&[(200, 300), (429, 1)])
    );
    assert_eq!(
        proxy.statuses(&visit("/", ratewall_testkit::visitor::CHROME), 601),
        runs(&[(200, 100), (429, 500), (403, 1)])
    );
}
