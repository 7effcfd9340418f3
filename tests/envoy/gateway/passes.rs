//! Envoy sends some requests through its filters more than once. Each must count once, for its real client.

use ratewall_testkit::Seen;

use super::*;

/// `/redirect/N` redirects N times, and `/broken` fails.
fn origin(request: &Seen) -> Response {
    match request
        .path
        .strip_prefix("/redirect/")
        .map(str::parse::<u32>)
    {
        Some(Ok(left @ 1..)) => Response::new(302, "").with_header(
            "location",
            format!("http://example.com/redirect/{}", left - 1),
        ),
        Some(Ok(0)) if request.header("x-wrong").is_some() => Response::new(401, ""),
        _ if request.path == "/slow" => {
            std::thread::sleep(millis(500));
            Response::new(401, "")
        }
        _ if request.path == "/broken" => Response::new(500, "broken"),
        _ => Response::new(200, &request.path),
    }
}

/// Has Envoy fetch `/error-page` in the place of a response with one of these statuses.
fn custom_response(statuses: [&str; 2]) -> Value {
    let on_status = |status| {
        let input = json!({ "name": "status", "typed_config": {
            "@type": "type.googleapis.com/envoy.type.matcher.v3.HttpResponseStatusCodeMatchInput",
        } });
        let policy = json!({
            "@type": "type.googleapis.com/envoy.extensions.http.custom_response.redirect_policy.v3.RedirectPolicy",
            "uri": "http://example.com/error-page",
        });
        json!({
            "predicate": { "single_predicate": { "input": input, "value_match": { "exact": status } } },
            "on_match": { "action": { "name": "page", "typed_config": policy } },
        })
    };
    let matcher = json!({ "matcher_list": { "matchers": statuses.map(on_status) } });
    let members = json!({ "custom_response_matcher": matcher });
    http_filter(
        "custom_response",
        "custom_response.v3.CustomResponse",
        members,
    )
}

/// <https://github.com/envoyproxy/gateway/issues/8905>
#[test]
fn internal_redirects_and_error_pages_count_once_and_not_against_the_balancer() {
    let private = acl::rule(
        "private",
        acl::path_starts_with("/redirect/0"),
        acl::block_with(401),
    );
    let envoy = Envoy::builder(acl::of([acl::ip_limit("rate", 4, 3600)]))
        .origin(origin)
        .filter_before(custom_response(["500", "403"]))
        .connection_manager(json!({ "use_remote_address": true, "xff_num_trusted_hops": 1 }))
        .edit_bootstrap(|bootstrap| {
            let route = &mut manager(bootstrap)["route_config"]["virtual_hosts"][0]["routes"][0];
            route["route"]["internal_redirect_policy"] = json!({ "max_internal_redirects": 5 });
        })
        .start();
    let get = |path: &str, client| Request::get(path).client(address(client));

    for client in 1..=3 {
        assert_eq!(
            envoy.statuses(&get("/redirect/3", client), 5),
            [200, 200, 200, 200, 403]
        );
    }
    for client in 4..=6 {
        assert_eq!(
            envoy.statuses(&get("/broken", client), 5),
            [500, 500, 500, 500, 403]
        );
    }
    // The error page of a refusal is fetched, though its client is over the limit.
    assert_eq!(envoy.send(&get("/", 1)).text(), "/error-page");
    wait_until("each request is in the metrics once", || {
        let requests = |action| envoy.metric(&format!("ratewall.requests.{action}"));
        (requests("allowed"), requests("blocked")) == (Some(24), Some(7))
    });

    // Rules that count nothing still see where a request has been redirected to.
    envoy.reload(acl::of([acl::ip_limit("rate", 4, 3600), private]));
    assert_eq!(envoy.status(&get("/redirect/2", 7)), 401);
}

#[test]
fn a_failure_counts_once_through_redirects_and_error_pages_and_a_timeout_frees_its_place() {
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401, 500] } }, "CountInFlight": true });
    let envoy = Envoy::builder(acl::of([acl::rule(
        "rate",
        acl::rate(2, 3600, failures),
        acl::block_with(429),
    )]))
    .origin(origin)
    .filter_before(custom_response(["500", "599"]))
    .edit_bootstrap(|bootstrap| {
        let routes = &mut manager(bootstrap)["route_config"]["virtual_hosts"][0]["routes"];
        routes[0]["route"]["internal_redirect_policy"] = json!({ "max_internal_redirects": 5 });
        let mut impatient = routes[0].clone();
        (impatient["match"], impatient["route"]["timeout"]) =
            (json!({ "path": "/slow" }), json!("0.01s"));
        routes.as_array_mut().unwrap().insert(0, impatient);
    })
    .start();
    let get = |path: &str, client| Request::get(path).client(address(client));
    assert_eq!(envoy.statuses(&get("/redirect/2", 1), 4), [200; 4]);
    assert_eq!(
        envoy.statuses(&get("/redirect/2", 1).header("x-wrong", "1"), 3),
        [401, 401, 429]
    );
    assert_eq!(envoy.statuses(&get("/broken", 2), 3), [500, 500, 429]);
    assert_eq!(envoy.statuses(&get("/slow", 3), 4), [504; 4]);
}
