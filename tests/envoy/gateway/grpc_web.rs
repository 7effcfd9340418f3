//! gRPC-Web callers get their status, wherever Envoy's `grpc_web` filter is.

use super::*;

#[test]
fn a_refusal_has_its_grpc_status_in_either_filter_order() {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/shop.Cart/") });
    let rules = acl::of([
        acl::rule(
            "private",
            acl::path_starts_with("/shop.Admin/"),
            acl::block(),
        ),
        acl::rule("rate", acl::rate(0, 60, scope), acl::block()),
    ]);
    let grpc_web = || http_filter("grpc_web", "grpc_web.v3.GrpcWeb", json!({}));
    for is_first in [true, false] {
        let builder = Envoy::builder(&rules);
        let envoy = if is_first {
            builder.filter_before(grpc_web()).start()
        } else {
            builder
                .edit_bootstrap(move |bootstrap| add_filter_after(bootstrap, grpc_web()))
                .start()
        };
        for content_type in ["application/grpc-web+proto", "application/grpc-web-text"] {
            for (path, status) in [("/shop.Cart/Add", "8"), ("/shop.Admin/Drop", "7")] {
                let request = Request::post(path).header("content-type", content_type);
                let response = envoy.send(&request.body("AAAAAAA="));
                let found = (response.status, response.header("grpc-status"));
                assert_eq!(
                    found,
                    (200, Some(status)),
                    "{is_first} {content_type}: {response:?}"
                );
                assert!(response.body.is_empty());
            }
        }
    }
}
