//! Each rule, with the labels that AWS gives for it. Those on packed ranges are tested with `ratewall pack`.

use super::*;

const OWN: &str = "192.0.2.7";
const OTHER: &str = "198.51.100.7";
const HEADLESS: &str = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) \
                        HeadlessChrome/140.0.0.0 Safari/537.36";

/// Settings by which the bot of this name is verified at [`OWN`].
fn verifying(name: &str) -> Value {
    json!({ "Bots": [{ "Name": name, "Addresses": [OWN] }] })
}

fn blocking(settings: Value) -> Proxy {
    let settings = json!({ "Settings": { "BotControl": settings } });
    Proxy::start(acl::with(acl::of([group(json!({}))]), settings))
}

fn check_category(rule: &str, category: &str, agent: &str, (name, organization): (&str, &str)) {
    let (claimed, verified) = (from(agent).client(OTHER), from(agent).client(OWN));
    let mut about = format!("bot:name:{name} bot:category:{category}");
    if !organization.is_empty() {
        about += &format!(" bot:organization:{organization}");
    }
    let is_ai = category == "ai";
    let proxy = Proxy::start(labelling(verifying(name)));
    assert_eq!(
        labels(&proxy, &claimed),
        format!("{about} bot:unverified {rule}")
    );
    let matched = if is_ai { " CategoryAI" } else { "" };
    assert_eq!(
        labels(&proxy, &verified),
        format!("{about} bot:verified{matched}")
    );

    let proxy = blocking(verifying(name));
    assert_eq!(proxy.send(&claimed).status, 403);
    assert_eq!(proxy.send(&verified).passed(), !is_ai);
    proxy.advance(seconds(2));
    let blocked = proxy.metric(&format!("ratewall.rule.bots.{rule}.blocked"));
    assert_eq!(blocked, 1 + u64::from(is_ai));
}

macro_rules! categories {
    ($($category:ident: $rule:literal, $agent:expr, $names:expr;)*) => {
        mod a_category_blocks_with_its_labels_and_spares_a_verified_bot_unless_it_is_ai {
            use super::*;
            $(
                #[test]
                fn $category() {
                    check_category($rule, stringify!($category), $agent, $names);
                }
            )*
        }
    };
}

categories! {
    advertising: "CategoryAdvertising", "AdsBot-Google (+http://www.google.com/adsbot.html)", ("google_adsbot", "google");
    archiver: "CategoryArchiver", "Mozilla/5.0 (compatible; archive.org_bot)", ("internet_archive", "internet_archive");
    content_fetcher: "CategoryContentFetcher", "PocketParser/2.0", ("pocket_parser", "mozilla");
    email_client: "CategoryEmailClient", "YahooMailProxy; https://help.yahoo.com/", ("yahoo_mail", "yahoo");
    http_library: "CategoryHttpLibrary", "curl/8.5.0", ("curl", "");
    link_checker: "CategoryLinkChecker", "W3C-checklink/4.81 libwww-perl/5.836", ("w3c_checklink", "w3c");
    miscellaneous: "CategoryMiscellaneous", "GoogleOther", ("google_other", "google");
    monitoring: "CategoryMonitoring", "Mozilla/5.0+(compatible; UptimeRobot/2.0)", ("uptimerobot", "uptimerobot");
    scraping_framework: "CategoryScrapingFramework", "Scrapy/2.11 (+https://scrapy.org)", ("scrapy", "");
    search_engine: "CategorySearchEngine", GOOGLEBOT, ("googlebot", "google");
    security: "CategorySecurity", "sqlmap/1.8#stable (https://sqlmap.org)", ("sqlmap", "sqlmap");
    seo: "CategorySeo", "Mozilla/5.0 (compatible; SemrushBot/7~bl)", ("semrushbot", "semrush");
    social_media: "CategorySocialMedia", "TelegramBot (like TwitterBot)", ("telegram", "telegram");
    ai: "CategoryAI", "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; GPTBot/1.2)", ("gptbot", "openai");
}

#[test]
fn an_automated_browser_is_blocked_by_its_user_agent_or_its_client_hints() {
    let hinted = from(CHROME).header(
        "sec-ch-ua",
        r#""Chromium";v="140", "HeadlessChrome";v="140""#,
    );
    let (labelling, blocking) = (Proxy::start(labelling(json!({}))), blocking(json!({})));
    for request in [from(HEADLESS), hinted] {
        let expected = "signal:automated_browser SignalAutomatedBrowser";
        assert_eq!(labels(&labelling, &request), expected);
        assert_eq!(blocking.send(&request).status, 403);
    }
    let honest = from(CHROME).header(
        "sec-ch-ua",
        r#""Chromium";v="140", "Google Chrome";v="140""#,
    );
    assert_eq!(labels(&labelling, &honest), "");
}

#[test]
fn a_user_agent_that_is_no_browsers_is_blocked_and_so_is_none() {
    let proxy = Proxy::start(labelling(json!({})));
    for request in [from("unheard-of/1.0"), from(""), Request::get("/")] {
        let expected = "signal:non_browser_user_agent SignalNonBrowserUserAgent";
        assert_eq!(labels(&proxy, &request), expected);
    }
}

#[test]
fn the_signals_leave_a_verified_bot_alone() {
    let proxy = Proxy::start(labelling(verifying("googlebot")));
    let request = from(&format!("{HEADLESS} Googlebot/2.1")).client(OWN);
    let expected =
        "bot:name:googlebot bot:category:search_engine bot:organization:google bot:verified";
    assert_eq!(labels(&proxy, &request), expected);
}

#[test]
fn a_bot_that_anyone_can_send_is_verified_as_such_and_blocked() {
    for (name, agent, label) in [
        (
            "google_feedfetcher",
            "FeedFetcher-Google",
            "bot:user_triggered:verified CategoryContentFetcher",
        ),
        (
            "google_apps_script",
            "Mozilla/5.0 (compatible; Google-Apps-Script)",
            "bot:developer_platform:verified CategoryMiscellaneous",
        ),
    ] {
        let request = from(agent).client(OWN);
        let found = labels(&Proxy::start(labelling(verifying(name))), &request);
        assert!(found.ends_with(label), "{found}");
        assert_eq!(blocking(verifying(name)).send(&request).status, 403);
        assert_eq!(blocking(json!({})).send(&request).status, 403);
    }
}

#[test]
fn without_its_ranges_googlebot_is_only_counted_and_loading_tells_the_fix() {
    let proxy = blocking(json!({}));
    let log = proxy.log();
    assert!(
        log.contains("googlebot") && log.contains("ratewall pack --download"),
        "{log}"
    );
    assert!(proxy.send(&from(GOOGLEBOT)).passed());
    proxy.advance(seconds(2));
    assert_eq!(
        proxy.metric("ratewall.rule.bots.CategorySearchEngine.counted"),
        1
    );
    let expected =
        "bot:name:googlebot bot:category:search_engine bot:organization:google bot:unchecked";
    assert_eq!(
        labels(&Proxy::start(labelling(json!({}))), &from(GOOGLEBOT)),
        expected
    );
}

#[test]
fn without_its_ranges_a_crawler_is_verified_in_its_documented_blocks_and_other_claims_share_a_limit()
 {
    let proxy = Proxy::builder(acl::of([group(json!({}))]))
        .workers(4)
        .start();
    for (agent, own) in [
        (GOOGLEBOT, "66.249.66.1"),
        ("AdsBot-Google", "66.249.90.77"),
        ("bingbot/2.0", "157.55.39.1"),
        ("Applebot/0.1", "17.241.75.1"),
        ("facebookexternalhit/1.1", "2a03:2880:10ff::1"),
    ] {
        let claims = (0..12).map(|number| proxy.status(&from(agent).client(address(number))));
        assert_eq!(
            Vec::from_iter(claims),
            [&[200; 10][..], &[429; 2]].concat(),
            "{agent}"
        );
        assert_eq!(
            proxy.statuses(&from(agent).client(own), 20),
            [200; 20],
            "{agent}"
        );
    }
    assert_eq!(proxy.status(&from(GOOGLEBOT).client("157.55.39.1")), 429);
    proxy.advance(seconds(60));
    assert_eq!(proxy.status(&from(GOOGLEBOT)), 200);
}

#[test]
fn an_unchecked_crawler_is_not_limited_where_an_impostor_would_pass() {
    let names = ["CategorySearchEngine", "SignalNonBrowserUserAgent"];
    let excluded = json!({ "ExcludedRules": names.map(|name| json!({ "Name": name })) });
    for rule in [group(excluded), counting_group()] {
        assert_eq!(
            Proxy::start(acl::of([rule])).statuses(&from(GOOGLEBOT), 12),
            [200; 12]
        );
    }
}

#[test]
fn an_unchecked_crawler_is_not_spared_by_the_anti_ddos_group() {
    let named = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" });
    let key = "k".repeat(32);
    let settings = json!({ "Settings": { "Admin": { "Key": key } } });
    let proxy = Proxy::start(acl::with(acl::of([group(named)]), settings));
    let start = Request::post("/.ratewall/admin/event?action=start&seconds=600");
    assert_eq!(
        proxy.status(&start.header("authorization", format!("Bearer {key}"))),
        200
    );
    proxy.advance(seconds(2));
    let passes = |client| proxy.send(&from(GOOGLEBOT).client(client)).passed();
    assert_eq!(["66.249.66.1", "192.0.2.1"].map(passes), [true, false]);
}

#[test]
fn in_a_web_acl_the_group_admits_only_what_allow_names() {
    let fetch = Request::get("/a.git/info/refs").header("user-agent", "git/2.43.0");
    let allowing = |names| {
        let config = json!({ "AWSManagedRulesBotControlRuleSet": { "Allow": names } });
        Proxy::start(acl::of([group(
            json!({ "ManagedRuleGroupConfigs": [config] }),
        )]))
    };
    assert_eq!(blocking(json!({})).status(&fetch), 403);
    assert_eq!(allowing(["feeds"]).status(&fetch), 403);
    assert_eq!(allowing(["git"]).status(&fetch), 200);
}

#[test]
fn without_its_ranges_an_ai_bot_is_blocked_and_so_is_one_that_is_only_like_googlebot() {
    let proxy = blocking(json!({}));
    for agent in ["GPTBot/1.2", "Unheard/1.0 (like Googlebot)"] {
        assert_eq!(proxy.send(&from(agent)).status, 403, "{agent}");
    }
}

#[test]
fn a_bot_whose_category_only_counts_goes_on_to_the_signals() {
    let excluded = json!({ "ExcludedRules": [{ "Name": "CategoryHttpLibrary" }] });
    let proxy = Proxy::start(acl::of([group(excluded)]));
    assert_eq!(proxy.send(&from("curl/8.5.0")).status, 403);
    proxy.advance(seconds(2));
    assert_eq!(
        proxy.metric("ratewall.rule.bots.SignalNonBrowserUserAgent.blocked"),
        1
    );
}
