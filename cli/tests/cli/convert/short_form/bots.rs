//! `bots`. The user agents are made up, after real ones.

use ratewall_testkit::visitor::Visitor;

use super::*;

const GOOGLEBOT: &str = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";
const SLACK: &str = "Slackbot-LinkExpanding 1.0 (+https://api.slack.com/robots)";
const STRIPE: &str = "Stripe/1.0 (+https://stripe.com/docs/webhooks)";
const FAST_CHALLENGE: &str = "settings: {Challenge: {Difficulty: 8}}";

/// A preset, a client, a request of its own kind, and one of another.
#[rustfmt::skip]
const CLIENTS: &[[&str; 4]] = &[
    ["git", "git/2.43.0", "GET /ann/shop.git/info/refs?service=git-upload-pack", "GET /ann/shop/blame/main/a"],
    ["git", "git/2.43.0", "POST /ann/shop/git-receive-pack", "POST /user/login"],
    ["git", "JGit/6.8", "POST /shop.git/git-upload-pack", "GET /a/info/refs/../../../page"],
    ["git", "git-lfs/3.4.1 (GitHub; linux amd64; go 1.21)", "POST /shop.git/info/lfs/objects/batch", "GET /"],
    ["packages", "docker/27.1.1 go/go1.21 git-commit/cc13f95 kernel/6.1 os/linux arch/amd64", "HEAD /v2/a/b/manifests/1", "GET /v2/users"],
    ["packages", "containerd/v1.7.2", "GET /v2/token?service=registry&scope=a", "GET /"],
    ["packages", "Debian APT-HTTP/1.3 (2.6.1)", "GET /debian/dists/stable/InRelease", "GET /debian/"],
    ["packages", "npm/10.8.2 node/v20.17.0 linux x64 workspaces/false", "GET /left-pad/-/left-pad-1.3.0.tgz", "GET /a/b/-/blame/c"],
    ["packages", "pnpm/9.1.0 npm/? node/v20.1.0 linux x64", "GET /@shop%2fcart", "GET /pricing"],
    ["packages", r#"pip/24.0 {"ci":null,"cpu":"x86_64","python":"3.12.1"}"#, "GET /simple/requests/", "GET /project/requests/"],
    ["packages", "cargo/1.85.0 (d73d2caf9 2024-12-31)", "GET /index/se/rd/serde", "GET /crates/serde"],
    ["packages", "Go-http-client/2.0", "GET /example.com/m/@v/v1.0.0.zip", "GET /v2/users"],
    ["packages", "Go-http-client/1.1", "GET /ann/shop?go-get=1", "GET /ann/shop"],
    ["packages", "Apache-Maven/3.9.6 (Java 17.0.9; Linux 6.1)", "GET /org/a/1.0/a-1.0.pom.sha1", "GET /org/"],
    ["packages", "Gradle/8.5 (Linux;6.1;amd64)", "GET /org/a/maven-metadata.xml", "POST /login"],
    ["feeds", "Feedly/1.0 (+http://www.feedly.com/fetcher.html; like FeedFetcher-Google)", "GET /blog/feed/", "GET /blog/"],
    ["feeds", "Mozilla/5.0 (compatible; Miniflux/2.1; +https://miniflux.app)", "GET /ann/shop/releases.atom", "POST /feed"],
    ["feeds", "Feedfetcher-Google; (+http://www.google.com/feedfetcher.html)", "GET /?feed=rss2", "GET /search?q=atomic"],
    ["feeds", "Feedbin - 1 subscribers", "GET /blog/tags/a?flav=rss20", "GET /blog/tags/a"],
    ["feeds", "Unheard/0.1", "GET /index.xml", "GET /index.html"],
    ["previews", SLACK, "GET /blog/a", "POST /blog/a"],
    ["previews", "WhatsApp/2.23.20.0 A", "GET /a", "DELETE /a"],
    ["previews", "http.rb/5.2.0 (Mastodon/4.3.0; +https://social.example/)", "GET /a", "POST /a"],
    ["monitors", "kube-probe/1.30", "GET /", "POST /"],
    ["monitors", "ELB-HealthChecker/2.0", "GET /index.html", "POST /"],
    ["monitors", "Uptime-Kuma/1.23.11", "HEAD /shop", "PUT /shop"],
    ["monitors", "curl/8.5.0", "GET /api/health", "GET /"],
    ["webhooks", STRIPE, "POST /billing/events", "GET /billing/events"],
    ["webhooks", "GitHub-Hookshot/044aadd", "POST /payload", "POST /wp-login.php"],
    ["webhooks", "GitLab/17.2.1", "POST /project/shop", "GET /"],
    ["webhooks", "Go-http-client/1.1", "POST /webhooks/mail", "POST /comments"],
    ["webhooks", "WordPress/6.7.1; https://blog.example", "POST /wp-cron.php?doing_wp_cron=1", "POST /xmlrpc.php"],
    ["search", "Mozilla/5.0 (compatible; YandexBot/3.0; +http://yandex.com/bots)", "GET /a", "POST /a"],
];

fn request(agent: &str, line: &str) -> Request {
    let (method, path) = line.split_once(' ').unwrap();
    Request::new(method, path).header("user-agent", agent)
}

#[test]
fn by_default_each_good_client_is_admitted_to_its_own_kind_of_request_alone() {
    for yaml in [
        "bots: common",
        "bots: targeted",
        "bots: {challenge: always}",
    ] {
        let proxy = convert(yaml).proxy();
        for [_, agent, own, other] in CLIENTS {
            let own = request(agent, own).header("accept", "text/html, */*");
            assert_eq!(proxy.statuses(&own, 6), [200; 6], "{yaml}: {own:?}");
            assert_eq!(
                proxy.status(&request(agent, other)),
                403,
                "{yaml}: {agent}: {other}"
            );
        }
        for agent in [
            "python-requests/2.32",
            "Scrapy/2.11",
            "GPTBot/1.2",
            "sqlmap/1.8",
        ] {
            for line in [
                "GET /",
                "GET /feed.xml",
                "GET /a.git/info/refs",
                "GET /simple/a/",
            ] {
                assert_eq!(
                    proxy.status(&request(agent, line)),
                    403,
                    "{yaml}: {agent}: {line}"
                );
            }
        }
    }
}

#[test]
fn a_list_replaces_the_default() {
    for allowed in [
        "", "git", "packages", "monitors", "previews", "search", "webhooks",
    ] {
        let proxy = convert(&format!("bots: {{allow: [{allowed}]}}")).proxy();
        for [preset, agent, own, _] in CLIENTS {
            let status = if *preset == allowed { 200 } else { 403 };
            assert_eq!(
                proxy.status(&request(agent, own)),
                status,
                "{allowed}: {agent}"
            );
        }
        let verified = request(GOOGLEBOT, "GET /").client("66.249.66.1");
        assert_eq!(proxy.status(&verified), 200);
    }
}

#[test]
fn a_claim_is_limited_for_each_address_unless_it_is_verified() {
    let own = "settings: {BotControl: {Bots: [{Name: stripe, Addresses: [192.0.2.0/24]}]}}";
    let proxy = convert(&format!("bots: common\n{own}")).proxy();
    let preview = |client| request(SLACK, "GET /a").client(client);
    assert_eq!(proxy.statuses(&preview("2001:db8::1"), 60), [200; 60]);
    let refusal = proxy.send(&preview("2001:db8::2"));
    assert!(refusal.status == 429 && refusal.header("retry-after").is_some());
    assert_eq!(proxy.status(&preview("2001:db8:1::1")), 200);
    assert_eq!(
        proxy.status(&Visitor::default().get("/a").client("2001:db8::1")),
        200
    );

    let webhook = |client| request(STRIPE, "POST /webhook").client(client);
    assert_eq!(proxy.statuses(&webhook("192.0.2.1"), 700), [200; 700]);
    assert_eq!(proxy.status(&webhook("198.51.100.1")), 403);
}

#[test]
fn monitors_and_imessage_do_not_share_the_limit_on_unchecked_crawlers() {
    let proxy = convert("bots: common").proxy();
    for agent in [
        "Mozilla/5.0+(compatible; UptimeRobot/2.0; http://www.uptimerobot.com/)",
        "Mozilla/5.0 (Macintosh) Safari/601.2.4 facebookexternalhit/1.1 Facebot Twitterbot/1.0",
    ] {
        assert_eq!(
            proxy.statuses(&request(agent, "GET /"), 20),
            [200; 20],
            "{agent}"
        );
    }
}

#[test]
fn a_category_or_a_name_admits_any_request_but_not_a_false_googlebots() {
    let proxy = convert("bots: {allow: [http_library, ChatGPT-User, search_engine]}").proxy();
    let agents = [
        "curl/8.5.0",
        "ChatGPT-User/1.0",
        "GPTBot/1.2",
        "Unheard/1.0",
    ];
    assert_eq!(
        agents.map(|agent| proxy.status(&request(agent, "POST /a"))),
        [200, 200, 403, 403]
    );
    assert_eq!(
        proxy.statuses(&request(GOOGLEBOT, "GET /"), 11)[9..],
        [200, 429]
    );
}

#[test]
fn false_googlebots_share_ten_requests_a_minute_at_either_level() {
    for yaml in ["bots: common", "bots: targeted"] {
        let proxy = convert(yaml).proxy();
        let crawl = request(GOOGLEBOT, "GET /feed.xml").header("accept", "text/html");
        let statuses = Vec::from_iter(
            (0..12).map(|number| proxy.status(&crawl.clone().client(address(number)))),
        );
        assert_eq!(statuses, [&[200; 10][..], &[429; 2]].concat(), "{yaml}");
        assert_eq!(
            proxy.statuses(&crawl.client("66.249.66.1"), 20),
            [200; 20],
            "{yaml}"
        );
    }
}

#[test]
fn unless_skips_bot_control_and_no_limit() {
    let yaml = "bots: {level: targeted, unless: {path: /api/*}}\nlimits: [{name: a, limit: 6/minute, when: {path: /api/*}}]";
    let proxy = convert(yaml).proxy();
    let call = request("curl/8.5.0", "GET /api/a").header("accept", "text/html");
    assert_eq!(
        proxy.statuses(&call, 7),
        [200, 200, 200, 200, 200, 200, 429]
    );
    assert_eq!(proxy.status(&request("curl/8.5.0", "GET /api/../a")), 403);
}

fn is_challenged(proxy: &Proxy, request: &Request) -> bool {
    proxy.send(request).header("x-amzn-waf-action") == Some("challenge")
}

#[test]
fn a_browsers_user_agent_gets_no_page_without_a_token_whatever_it_accepts() {
    for bots in ["targeted", "{challenge: always}"] {
        let proxy = convert(&format!("bots: {bots}\n{FAST_CHALLENGE}")).proxy();
        let person = Visitor::default().solved(&proxy);
        let kinds = [
            ("GET", "*/*"),
            ("GET", "application/json"),
            ("GET", "image/*"),
            ("HEAD", "*/*"),
            ("POST", "*/*"),
        ];
        for (number, (method, accept)) in (1..).zip(kinds) {
            let send = |from: &Visitor| from.request(method, "/page").header("accept", accept);
            let scraper = Visitor::default().at(address(number));
            assert!(
                is_challenged(&proxy, &send(&scraper)),
                "{bots}: {method} {accept}"
            );
            assert_eq!(
                proxy.status(&send(&person)),
                200,
                "{bots}: {method} {accept}"
            );
        }
        let newcomer = Visitor::default().at(address(99));
        for request in [
            newcomer.get("/site.webmanifest"),
            newcomer.request("OPTIONS", "/api"),
            newcomer
                .request("POST", "/saml")
                .header("sec-fetch-site", "cross-site"),
            newcomer.get("/feed.xml").header("accept", "text/html"),
        ] {
            assert_eq!(proxy.status(&request), 200, "{bots}: {request:?}");
        }
    }
}

#[test]
fn a_challenge_on_costly_pages_leaves_the_rest_alone_and_one_token_serves_no_botnet() {
    for level in ["common", "targeted"] {
        let yaml = format!(
            "bots: {{level: {level}, challenge: {{when: {{path: '*/blame/*'}}}}}}\n{FAST_CHALLENGE}"
        );
        let proxy = convert(&yaml).proxy();
        let page = |from: &Visitor, path| from.get(path).header("accept", "text/html");
        let visitor = Visitor::default();
        assert_eq!(
            proxy.statuses(&page(&visitor, "/a"), 9),
            [200; 9],
            "{level}"
        );
        assert!(
            is_challenged(&proxy, &page(&visitor, "/a/blame/b")),
            "{level}"
        );
        let costly = page(&visitor.solved(&proxy), "/a/blame/b");
        let passes = |number| proxy.send(&costly.clone().client(address(number))).passed();
        assert!(
            passes(0) && (1..20).filter(|number| passes(*number)).count() < 8,
            "{level}"
        );
    }
}

#[test]
fn an_attack_gets_browsers_challenged_while_git_feeds_and_health_checks_go_on() {
    let key = "k".repeat(32);
    for level in ["common", "targeted"] {
        let yaml = format!(
            "bots: {{level: {level}, challenge: during_attacks}}\nsettings: {{Admin: {{Key: {key}}}}}"
        );
        let proxy = convert(&yaml).proxy();
        let page = Visitor::default().get("/").header("accept", "text/html");
        assert_eq!(proxy.statuses(&page, 9), [200; 9], "{level}");
        let start = Request::post("/.ratewall/admin/event?action=start&seconds=600");
        assert_eq!(
            proxy.status(&start.header("authorization", format!("Bearer {key}"))),
            200
        );
        proxy.advance(seconds(2));
        assert!(is_challenged(&proxy, &page), "{level}");
        for (number, [preset, agent, own, _]) in (0..).zip(CLIENTS) {
            let own = request(agent, own).client(address(number));
            assert_eq!(
                is_challenged(&proxy, &own),
                ["search", "previews"].contains(preset),
                "{level}: {own:?}"
            );
        }
    }
}
