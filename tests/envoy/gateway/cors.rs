//! `Settings.Cors`, with Chromium as the judge of what a page can read.

use ratewall_testkit::browser::Browser;

use super::*;

/// <https://github.com/emissary-ingress/emissary/issues/2030>, <https://github.com/istio/istio/issues/52509>
#[test]
fn a_page_on_an_allowed_origin_gets_its_whole_limit_and_then_reads_the_refusal() {
    let origin = |request: &ratewall_testkit::Seen| {
        Response::new(200, r#"<link rel="icon" href="data:,">The application"#)
            .with_header("content-type", "text/html")
            .with_header(
                "access-control-allow-origin",
                request.header("origin").unwrap_or("*"),
            )
            .with_header("access-control-allow-headers", "x-api-key")
            .with_header("access-control-max-age", "0")
    };
    let envoy = Envoy::builder(acl::of([])).origin(origin).start();
    let url = |host: &str| format!("http://{host}.test:{}", envoy.port());
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/api") });
    let rule = acl::rule("api", acl::rate(3, 3600, scope), acl::block_with(429));
    let cors = json!({ "AllowOrigins": [url("app")] });
    envoy.reload(with_settings([rule], json!({ "Cors": cors })));

    let browser = Browser::start();
    let call = format!(
        "fetch('{}/api', {{ headers: {{ 'x-api-key': '1' }} }})
            .then((reply) => `${{reply.status}} ${{reply.headers.has('retry-after')}}`, () => 'unreadable')",
        url("api")
    );
    let tab = browser.visit(&url("app"));
    tab.wait_for_text("The application");
    let results: Vec<_> = (0..6).map(|_| tab.eval(&call)).collect();
    assert_eq!(results, [["200 false"; 3], ["429 true"; 3]].concat());
    // Preflights have a limit of their own, so they are no free way to the origin.
    let requests = envoy.origin().requests();
    assert_eq!(
        requests
            .iter()
            .filter(|seen| seen.method == "OPTIONS")
            .count(),
        3
    );

    let tab = browser.visit(&url("stranger"));
    tab.wait_for_text("The application");
    assert_eq!(tab.eval(&call), "unreadable");
}
