//! Envoy and Chromium each take seconds to start, so the tests share one of each, one test at a time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use ratewall_testkit::Seen;

use super::*;

static PROGRAMS: Mutex<Option<(Envoy, Browser)>> = Mutex::new(None);
static WAITING: AtomicUsize = AtomicUsize::new(0);

/// One test's exclusive use of the shared Envoy and Chromium.
pub struct Fixture {
    programs: MutexGuard<'static, Option<(Envoy, Browser)>>,
    earlier_origin_requests: usize,
}

impl Fixture {
    /// Waits for them, loads a configuration, and clears the cookies.
    pub fn with(configuration: Value) -> Fixture {
        WAITING.fetch_add(1, Ordering::SeqCst);
        let mut fixture = Fixture {
            programs: PROGRAMS.lock().unwrap_or_else(PoisonError::into_inner),
            earlier_origin_requests: 0,
        };
        WAITING.fetch_sub(1, Ordering::SeqCst);
        let start = || (gateway().start(), Browser::start());
        let (envoy, browser) = fixture.programs.get_or_insert_with(start);
        envoy.reload(configuration);
        browser.clear_cookies();
        fixture.earlier_origin_requests = envoy.origin().request_count();
        fixture
    }

    pub fn parts(&self) -> (&Envoy, &Browser) {
        let (envoy, browser) = self.programs.as_ref().unwrap();
        (envoy, browser)
    }

    /// The method and path of each request that has reached the origin during this test.
    pub fn origin_requests(&self) -> Vec<String> {
        let requests = self.parts().0.origin().requests();
        let ours = requests.iter().skip(self.earlier_origin_requests);
        ours.map(|seen| format!("{} {}", seen.method, seen.path))
            .collect()
    }
}

impl Drop for Fixture {
    /// A static is never dropped, so the last test stops both programs. So does a test that fails.
    fn drop(&mut self) {
        if WAITING.load(Ordering::SeqCst) == 0 || std::thread::panicking() {
            self.programs.take();
        }
    }
}

/// Envoy, in front of [`origin`]. Depending on the request, it acts like these gateways:
///
/// | request | what happens |
/// |---|---|
/// | for `/shop/cached` | its cookies are dropped, as a cache might |
/// | to `unrouted.*` | only `/shop`, `/login` and `/open` are routed |
/// | to `get-only.*` | only GET is routed |
/// | to `json.*` | `local_reply_config` wraps local replies in JSON |
/// | to `strict.*` | responses get a policy against inline scripts, and one against referrers |
fn gateway() -> ratewall_testkit::envoy::Builder {
    let script = r#"
    function envoy_on_request(request)
        local headers = request:headers()
        local host, path = headers:get(':authority'), headers:get(':path')
        if path == '/shop/cached' then headers:remove('cookie') end
        local is_routed = path:find('^/shop') or path:find('^/login') or path:find('^/open')
        if host:find('^unrouted') and not is_routed or host:find('^get%-only') and headers:get(':method') ~= 'GET' then
            request:respond({ [':status'] = '404' }, '')
        end
        request:streamInfo():dynamicMetadata():set('test', 'host', host)
    end
    function envoy_on_response(response)
        local saved = response:streamInfo():dynamicMetadata():get('test')
        if saved and saved.host:find('^strict') and response:headers():get('content-security-policy') then
            response:headers():add('content-security-policy', "default-src 'self'")
            response:headers():add('referrer-policy', 'no-referrer')
        end
    end"#;
    let lua = json!({
        "@type": "type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua",
        "default_source_code": { "inline_string": script },
    });
    let json_host = json!({ "name": ":authority", "string_match": { "prefix": "json." } });
    let mapper = json!({
        "filter": { "header_filter": { "header": json_host } },
        "body_format_override": { "json_format": { "message": "%LOCAL_REPLY_BODY%" } },
    });
    Envoy::builder(acl::of([]))
        .workers(3)
        .origin(origin)
        .connection_manager(json!({ "local_reply_config": { "mappers": [mapper] } }))
        .filter_before(json!({ "name": "lua", "typed_config": lua }))
}

/// It has a form at `/form`, and an application at `/app`. `ANY?302=URL` and `ANY?307=URL` redirect,
/// and set the cookie `redirected`.
fn origin(request: &Seen) -> Response {
    if let Some((_, query)) = request.path.split_once('?')
        && let Some((status @ ("302" | "307"), location)) = query.split_once('=')
    {
        return Response::new(status.parse().unwrap(), "")
            .with_header("location", location)
            .with_header("set-cookie", "redirected=1; Path=/; SameSite=Lax");
    }
    let body = match request.path.as_str() {
        "/form" => {
            r#"<form method="post" action="/shop/order"><input name="note" value="two & a half"><button>Order</button></form>"#
        }
        "/app" => r#"<script src="/.ratewall/challenge.js"></script>The application"#,
        "/shop/long" => r#"<p style="margin: 3000px 0" id="part">Welcome to the shop</p>"#,
        "/open/start" => "Start here",
        _ => WELCOME,
    };
    let page = format!(r#"<!DOCTYPE html><link rel="icon" href="data:,">{body}"#);
    Response::new(200, page).with_header("content-type", "text/html")
}
