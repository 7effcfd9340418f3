//! `ratewall render envoy-gateway`, with a model of what Envoy Gateway makes of the policy.

use std::fs;

use ratewall_testkit::{Origin, module_path, prelude::*};
use sha2::{Digest, Sha256};

use super::{Home, assert_says, limit_on, with_settings};

fn render(home: &Home, arguments: &str) -> (Value, String) {
    let (policy, notes) = home.exits(0, &format!("render envoy-gateway rules.json {arguments}"));
    (serde_norway::from_str(&policy).unwrap(), notes)
}

fn target(kind: &str, name: &str) -> Value {
    json!({ "group": "gateway.networking.k8s.io", "kind": kind, "name": name })
}

#[test]
fn the_policy_names_its_gateway_image_and_variables() {
    let settings = json!({ "Token": { "SecretsEnv": "SEAL" } });
    let rules = with_settings(limit_on("login", 1), settings);
    let home = Home::with("rules.json", &rules);
    let (policy, notes) = render(
        &home,
        "--gateway edge --namespace shop --image oci://registry.test/ratewall:1 --pull-secret key",
    );
    let image = json!({ "url": "registry.test/ratewall:1", "pullSecretRef": { "name": "key" } });
    let expected = json!({
        "apiVersion": "gateway.envoyproxy.io/v1alpha1",
        "kind": "EnvoyExtensionPolicy",
        "metadata": { "name": "ratewall", "namespace": "shop" },
        "spec": {
            "targetRefs": [target("Gateway", "edge")],
            "wasm": [{
                "name": "ratewall",
                "code": { "type": "Image", "image": image },
                "failOpen": false,
                "env": { "hostKeys": ["SEAL"] },
                "config": rules,
            }],
        },
    });
    assert_eq!(policy, expected);
    assert_says(&notes, "a new tag or a digest");
    assert_says(&notes, "needs SEAL in its environment");
}

#[test]
fn routes_and_a_web_server_can_be_named_and_what_envoy_gateway_lacks_is_refused() {
    let home = Home::with("rules.json", limit_on("login", 1));
    let (policy, _) = render(
        &home,
        "--route a --route b --image https://files.test/r.wasm --on-failure open",
    );
    let (spec, wasm) = (&policy["spec"], &policy["spec"]["wasm"][0]);
    assert_eq!(
        spec["targetRefs"],
        json!([target("HTTPRoute", "a"), target("HTTPRoute", "b")])
    );
    assert_eq!(
        wasm["code"],
        json!({ "type": "HTTP", "http": { "url": "https://files.test/r.wasm" } })
    );
    assert_eq!(wasm["failOpen"], true);

    let (_, notes) = render(&home, "--image https://files.test/r.wasm");
    assert_says(&notes, "name yours with --gateway");
    for (status, arguments, cause) in [
        (
            1,
            "--image file:///opt/r.wasm",
            "cannot load a module from a file",
        ),
        (
            1,
            "--image https://files.test/r.wasm --pull-secret key",
            "only with an oci:// image",
        ),
        (2, "--on-failure reload", "open, closed"),
    ] {
        let (_, error) = home.exits(
            status,
            &format!("render envoy-gateway rules.json {arguments}"),
        );
        assert_says(&error, cause);
    }
}

/// The filter is as `internal/xds/translator/wasm.go` builds it: fetched over HTTP, disabled for the
/// listener, and enabled on each route that the policy covers.
#[test]
fn in_envoy_it_limits_the_policys_routes_and_no_others() {
    let home = Home::with("rules.json", acl::ip_limit("all", 2, 3600));
    let (policy, _) = render(
        &home,
        "--route shop --trusted-hops 1 --image https://files.test/r.wasm",
    );
    let wasm = &policy["spec"]["wasm"][0];

    let module = fs::read(module_path()).unwrap();
    let sha256: String = Sha256::digest(&module)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let controller = Origin::start(move |_| Response::new(200, &module));
    let uri = json!({ "uri": "http://controller/module.wasm", "cluster": "wasm_cluster", "timeout": "60s" });
    let mut plugin = ratewall_testkit::envoy::plugin("ratewall", &wasm["config"]);
    plugin["fail_open"] = wasm["failOpen"].clone();
    plugin["vm_config"]["vm_id"] = json!("envoyextensionpolicy/default/ratewall/wasm/0");
    plugin["vm_config"]["code"] = json!({ "remote": { "http_uri": uri, "sha256": sha256 } });
    let filter = acl::with(
        ratewall_testkit::envoy::wasm_filter(&plugin),
        json!({ "disabled": true }),
    );

    let enabled =
        json!({ "@type": "type.googleapis.com/envoy.config.route.v3.FilterConfig", "config": {} });
    let route = |prefix| json!({ "match": { "prefix": prefix }, "route": { "cluster": "origin" } });
    let routes = [
        acl::with(
            route("/shop"),
            json!({ "typed_per_filter_config": { "ratewall": enabled } }),
        ),
        route("/other"),
    ];
    let hosts = json!([{ "name": "all", "domains": ["*"], "routes": routes }]);
    let envoy = Envoy::without_ratewall()
        .use_remote_address(true)
        .cluster("wasm_cluster", controller.port())
        .filter_before(filter)
        .connection_manager(json!({ "route_config": { "virtual_hosts": hosts } }))
        .start();

    let statuses = |path, client| envoy.statuses(&Request::get(path).client(client), 3);
    assert_eq!(statuses("/other", "192.0.2.1:5001"), [200; 3]);
    assert_eq!(statuses("/no-route", "192.0.2.1:5001"), [404; 3]);
    assert_eq!(statuses("/shop", "192.0.2.1:5001"), [200, 200, 403]);
    assert_eq!(statuses("/shop", "192.0.2.2:5001"), [200, 200, 403]);
}
