//! `bots: targeted` gives a browser a whole page, and `check` warns of a web ACL that does not.

use ratewall_testkit::browser::Window;
use ratewall_testkit::visitor::Visitor;
use ratewall_testkit::{Seen, prelude::*};

use crate::folder::Folder;

const SHORT_FORM: &str = "bots: targeted\nsettings: {Challenge: {Difficulty: 8}}\n";
const GOOGLEBOT: &str = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";

/// Loads 30 images and makes 3 calls: at once, when its token has aged, and on the next page. Each
/// time it reports how many succeeded.
const PAGE: &str = r#"<!doctype html><script type="module">
const image = (url) => new Promise((done) =>
  Object.assign(new Image(), { onload: () => done(true), onerror: () => done(false), src: url }));
const call = (url) => fetch(url).then((response) => response.status === 200);
async function load(stage) {
  const images = Array.from({ length: 30 }, (_, number) => image(`/${stage}/${number}.svg`));
  const results = await Promise.all([...images, ...[1, 2, 3].map((number) => call(`/${stage}/api/${number}`))]);
  await fetch(`/healthz?${stage}=${results.filter(Boolean).length}`);
}
await load(location.pathname.slice(1));
if (location.pathname === "/first") {
  await new Promise((done) => setTimeout(done, 11_500));
  await load("open");
  location = "/next";
}
</script>"#;

fn short_form() -> Value {
    let outcome = Folder::new()
        .with("rules.yaml", SHORT_FORM)
        .run(&["convert", "rules.yaml"]);
    serde_json::from_str(&outcome.stdout).expect(&outcome.stderr)
}

fn immunity(seconds: u64) -> Value {
    json!({ "ImmunityTimeProperty": { "ImmunityTime": seconds } })
}

fn site(request: &Seen) -> Response {
    let (media_type, body) = if request.path.ends_with(".svg") {
        (
            "image/svg+xml",
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>"#,
        )
    } else {
        ("text/html", PAGE)
    };
    Response::new(200, body).with_header("content-type", media_type)
}

#[test]
fn chromium_gets_a_whole_page_at_the_first_visit_and_after_its_token_has_aged() {
    let acl = acl::with(short_form(), json!({ "ChallengeConfig": immunity(10) }));
    let envoy = Envoy::builder(acl).origin(site).workers(2).start();
    let _window = Window::undriven(&format!("http://localhost:{}/first", envoy.port()));
    for stage in ["first", "open", "next"] {
        let report = || {
            let mut requests = envoy.origin().requests().into_iter();
            requests.find_map(|seen| {
                seen.path
                    .strip_prefix(&format!("/healthz?{stage}="))
                    .map(String::from)
            })
        };
        wait_until(stage, || report().is_some());
        assert_eq!(report().unwrap(), "33", "{stage}");
    }
    let challenges = || envoy.metric("ratewall.rule.bots-pages.challenged");
    wait_until("each page has had one challenge", || {
        challenges() == Some(2)
    });
}

#[test]
fn posing_as_an_image_gains_no_page_and_no_more_than_four_files() {
    let proxy = Proxy::start(short_form());
    let from = |place| Visitor::default().at(address(place));
    let page = from(1).get("/").header("accept", "text/html");
    assert_eq!(
        proxy.statuses(&page.header("sec-fetch-dest", "image"), 2),
        [403, 403]
    );
    let forged = [
        from(2)
            .get("/page")
            .header("sec-fetch-dest", "image")
            .header("sec-fetch-mode", "no-cors"),
        from(3)
            .get("/page;.png")
            .header("referer", "https://example.com/"),
    ];
    for request in forged {
        assert_eq!(proxy.statuses(&request, 6), [403; 6]);
    }
    let image = from(4).get("/a.png");
    assert_eq!(proxy.statuses(&image, 6), [200, 200, 200, 200, 403, 403]);
    let crawler = Request::get("/")
        .header("accept", "text/html")
        .header("user-agent", GOOGLEBOT);
    assert_eq!(proxy.statuses(&crawler, 6), [200; 6]);
    assert_eq!(
        proxy.status(&from(2).get("/robots.txt").header("accept", "text/html")),
        200
    );
}

#[test]
fn check_warns_of_a_web_acl_that_breaks_a_first_visit_and_of_no_other() {
    let warning = |acl: &Value| {
        let outcome = Folder::new()
            .with("acl.json", acl)
            .run(&["check", "acl.json"]);
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome
            .stderr
            .lines()
            .find(|line| line.contains("first visit"))
            .map(String::from)
    };
    let whole = short_form();
    let group = &whole["Rules"][1];
    let scoped = |scope: Value| {
        let mut group = group.clone();
        group["Statement"]["ManagedRuleGroupStatement"]["ScopeDownStatement"] = scope;
        group
    };
    let challenge = |statement| acl::rule("ahead", statement, json!({ "Challenge": {} }));
    let ahead = |statement| {
        acl::of([
            acl::with(challenge(statement), json!({ "Priority": 0 })),
            group.clone(),
        ])
    };

    for broken in [
        acl::of([group.clone()]),
        acl::of([scoped(acl::path_starts_with("/shop/"))]),
        acl::of([scoped(acl::header_is("host", "shop.example"))]),
        ahead(acl::path_starts_with("/login")),
    ] {
        let found = warning(&broken).unwrap_or_else(|| panic!("no warning for {broken}"));
        assert!(
            found.contains("TGT_VolumetricIpTokenAbsent")
                && found.contains("challenges page navigations")
        );
    }
    let aged = warning(&acl::with(
        whole.clone(),
        json!({ "ChallengeConfig": immunity(100_000) }),
    ));
    assert!(
        aged.unwrap()
            .contains("once the token is 86400 seconds old")
    );
    for sound in [
        ahead(acl::header_is("sec-fetch-mode", "navigate")),
        acl::of([acl::with(
            group.clone(),
            json!({ "OverrideAction": acl::count() }),
        )]),
        whole.clone(),
    ] {
        assert_eq!(warning(&sound), None, "{sound}");
    }
}
