//! The site that the browsers visit, and its rules.

use std::path::Path;

use ratewall_testkit::Seen;
use ratewall_testkit::browser::{Driven, Engine};
use ratewall_testkit::prelude::*;

pub const SECRET: &str = "a secret for tests and for nothing else";
pub const WELCOME: &str = "Welcome to the shop";
pub const START: &str = "Start here";
/// The immunity time under `/brief`, in seconds.
pub const BRIEF: u64 = 10;

/// Keeps every reply whose `ok` is true, for good.
const SERVICE_WORKER: &str = "
addEventListener('activate', (event) => event.waitUntil(clients.claim()));
addEventListener('fetch', (event) => event.request.method === 'GET' && event.respondWith((async () => {
  const cache = await caches.open('all');
  const reply = (await cache.match(event.request)) ?? (await fetch(event.request));
  if (reply.ok) await cache.put(event.request, reply.clone());
  return reply;
})()));";

/// One case's use of a browser.
pub struct Visit<'a> {
    pub engine: Engine,
    pub browser: &'a Driven,
    pub envoy: &'a Envoy,
    /// With the port.
    pub host: String,
}

impl Visit<'_> {
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.host)
    }

    /// The same for another site.
    pub fn other_url(&self, path: &str) -> String {
        self.url(path).replace("//shop", "//other")
    }

    /// Opens a URL, and waits until a new page there has this text.
    pub fn open(&self, url: &str, text: &str) {
        self.browser.eval("document.body.innerText = ''");
        self.browser.go(url);
        self.browser.wait_for_text(text);
        self.browser.wait_until("the load", || {
            self.browser.eval("document.readyState") == "complete"
        });
    }

    /// Puts HTML in the page, and clicks its last link or button.
    pub fn click_in(&self, html: &str) {
        self.browser.eval(&format!(
            "document.body.innerHTML = {}, [...document.querySelectorAll('a, button')].pop().click()",
            json!(html)
        ));
    }

    /// The requests for this host that have reached the origin, and whose paths start so.
    pub fn seen(&self, start: &str) -> Vec<Seen> {
        let mut requests = self.envoy.origin().requests();
        requests
            .retain(|seen| seen.header("host") == Some(&self.host) && seen.path.starts_with(start));
        requests
    }

    /// With `RATEWALL_SCREENSHOTS` set to a folder, saves the page there.
    pub fn screenshot(&self, name: &str) {
        if let Some(folder) = std::env::var_os("RATEWALL_SCREENSHOTS") {
            let file = format!("{name}.{:?}.png", self.engine);
            self.browser.save_screenshot(&Path::new(&folder).join(file));
        }
    }
}

pub fn start() -> Envoy {
    let (challenge, under) = (json!({ "Challenge": {} }), acl::path_starts_with);
    let by_host = |limit, path| {
        let mut statement = acl::rate_by(limit, 3600, [acl::named_key("Header", "host")]);
        statement["RateBasedStatement"]["ScopeDownStatement"] = under(path);
        statement
    };
    let brief = json!({ "ChallengeConfig": { "ImmunityTimeProperty": { "ImmunityTime": BRIEF } } });
    let rules = acl::of([
        acl::rule("shop", under("/shop"), challenge.clone()),
        acl::with(
            acl::rule("brief", under("/brief"), challenge.clone()),
            brief,
        ),
        acl::rule("login", under("/login"), json!({ "Captcha": {} })),
        acl::rule("busy", by_host(5, "/busy"), challenge),
        acl::rule("limited", by_host(1, "/limited"), acl::block_with(429)),
    ]);
    let settings = json!({ "Token": { "Secrets": [SECRET] }, "Challenge": { "Difficulty": 10 } });
    // Under /shop/cached the filter sees no cookies, as if a cache dropped them.
    let script = "function envoy_on_request(request)
        if request:headers():get(':path'):find('^/shop/cached') then request:headers():remove('cookie') end
    end";
    let lua = json!({
        "@type": "type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua",
        "default_source_code": { "inline_string": script },
    });
    Envoy::builder(acl::with(rules, json!({ "Settings": settings })))
        .workers(2)
        .origin(origin)
        .filter_before(json!({ "name": "lua", "typed_config": lua }))
        .start()
}

fn origin(request: &Seen) -> Response {
    let file =
        |media_type, body: &str| Response::new(200, body).with_header("content-type", media_type);
    let page = |body: &str| {
        file(
            "text/html",
            &format!("<!DOCTYPE html><link rel=icon href='data:,'>{body}"),
        )
    };
    let space = "<div style='height: 3000px'></div>";
    let path = request.path.split('?').next().unwrap();
    let response = match path.rsplit('/').next().unwrap() {
        "start" => page(START),
        "log-in" => page(START)
            .with_header("set-cookie", "strict=1; Path=/; SameSite=Strict")
            .with_header("set-cookie", "lax=1; Path=/; SameSite=Lax"),
        "long" => page(&format!("{space}<p id=part>{WELCOME}</p>{space}")),
        "onward" => Response::new(302, "").with_header("location", "/open/long"),
        "gallery" => page(&String::from_iter(
            (0..12).map(|number| format!("<img src={number}.svg>")),
        )),
        "app" => page(&format!(
            "<link rel=manifest href=site.webmanifest>{WELCOME}"
        )),
        "site.webmanifest" => file("application/manifest+json", r#"{"name": "Shop"}"#),
        "worker.js" => file("text/javascript", SERVICE_WORKER),
        "app.zip" => file("application/zip", "PK").with_header("content-disposition", "attachment"),
        "staging" if request.header("authorization").is_none() => {
            Response::new(401, "").with_header("www-authenticate", "Basic realm=\"staging\"")
        }
        "slow-order" => {
            std::thread::sleep(seconds(2));
            page(WELCOME)
        }
        name if name.ends_with(".svg") => file(
            "image/svg+xml",
            "<svg xmlns='http://www.w3.org/2000/svg' width='1' height='1'/>",
        ),
        _ => page(WELCOME),
    };
    response.with_header("cache-control", "no-store")
}
