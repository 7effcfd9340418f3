//! The names, labels and images that `render istio` and `render envoy-gateway` take and refuse.

use ratewall_testkit::prelude::*;

use super::{Home, assert_says, exits, limit_on, with_settings};

fn home() -> Home {
    Home::with("rules.json", limit_on("login", 1))
}

fn digest() -> String {
    format!("sha256:{}", "0f".repeat(32))
}

#[test]
fn what_a_cluster_would_refuse_or_could_never_fetch_is_bad_usage() {
    let home = home();
    let assert_refused = |proxy: &str, flag: &str, value: &str| {
        let mut command = home.command(&format!("render {proxy} rules.json"));
        let (output, error) = exits(2, command.arg(format!("{flag}={value}")).output().unwrap());
        assert_eq!(output, "");
        assert_says(&error, &format!("invalid value '{value}' for '{flag}"));
    };
    let images = [
        "",
        "docker://registry.test/ratewall:1",
        "oci://",
        "oci://registry.test/",
        "oci://registry.test/rate wall:1",
        "oci://registry.test/Ratewall:1",
        "oci://registry.test/ratewall:",
        "oci://registry.test/ratewall:-1",
        "oci://registry.test:port/ratewall",
        "oci://registry.test/ratewall@sha256:0f",
        "./ratewall.wasm",
        "/opt/ratewall.wasm",
        "file://ratewall.wasm",
        "https://",
        "https://files.test:99999/ratewall.wasm",
        "https://files.test/100%.wasm",
    ];
    for proxy in ["istio", "envoy-gateway"] {
        for image in images {
            assert_refused(proxy, "--image", image);
        }
        for name in ["", "Shop", "a_b", "-a", "a..b", "a.-b", &"a".repeat(254)] {
            assert_refused(proxy, "--name", name);
            assert_refused(proxy, "--gateway", name);
        }
        for namespace in ["a.b", "Shop", &"a".repeat(64)] {
            assert_refused(proxy, "--namespace", namespace);
        }
    }
    let too_long = format!("app={}", "a".repeat(64));
    for label in [
        "app", "=shop", "app=*", "*=shop", "app=a b", "app=a=b", "a/b/c=d", "/a=b", &too_long,
    ] {
        assert_refused("istio", "--selector", label);
    }
    let twice = "render istio rules.json --selector app=a --selector app=b";
    assert_says(&home.exits(1, twice).1, "gives app two values");
}

#[test]
fn what_a_cluster_takes_is_printed_and_only_a_cached_url_gets_the_note_on_repacking() {
    let home = home();
    let render = |arguments: &str| {
        let (manifest, notes) = home.exits(0, &format!("render istio rules.json {arguments}"));
        (serde_norway::from_str::<Value>(&manifest).unwrap(), notes)
    };
    for (url, is_cached) in [
        ("oci://registry.test:5000/team/rate_wall:v1.2-RC", true),
        ("oci://[::1]:5000/ratewall:1", true),
        ("oci://registry.test/ratewall:latest", false),
        (&format!("oci://registry.test/ratewall@{}", digest()), false),
        (
            &format!("oci://registry.test/ratewall:1@{}", digest()),
            false,
        ),
        ("https://files.test/a%20b/ratewall.wasm?v=1", true),
        ("file:///opt/ratewall.wasm", false),
    ] {
        let (manifest, notes) = render(&format!("--image {url}"));
        assert_eq!(manifest["spec"]["url"], url);
        assert_eq!(notes.contains("a new tag or a digest"), is_cached, "{url}");
    }
    // Without `oci://`, Kubernetes would take `localhost` for the scheme.
    let (manifest, _) = render(
        "--image localhost:5000/ratewall:1 --name a.b --selector app.kubernetes.io/name=My_shop,canary=",
    );
    assert_eq!(manifest["spec"]["url"], "oci://localhost:5000/ratewall:1");
    assert_eq!(
        manifest["spec"]["selector"]["matchLabels"],
        json!({ "app.kubernetes.io/name": "My_shop", "canary": "" })
    );
}

#[test]
fn nothing_is_printed_without_an_image() {
    for proxy in ["istio", "envoy-gateway"] {
        let (output, error) = home().exits(1, &format!("render {proxy} rules.json"));
        assert_eq!(output, "");
        assert_says(&error, "give --image");
    }
}

#[test]
fn challenges_are_rendered_only_with_a_secret_that_all_pods_share() {
    let challenge = acl::rule(
        "all",
        acl::path_starts_with("/"),
        json!({ "Challenge": {} }),
    );
    let fleet = json!({ "Cluster": "relay", "KeyEnv": "FLEET_KEY" });
    for (settings, status) in [
        (json!({}), 1),
        (json!({ "Token": { "AddressBinding": {} } }), 1),
        (json!({ "Token": { "SecretsEnv": "SEAL" } }), 0),
        (json!({ "Fleet": fleet }), 0),
    ] {
        let home = Home::with("rules.json", with_settings(challenge.clone(), settings));
        for proxy in ["istio", "envoy-gateway"] {
            let command = format!("render {proxy} rules.json --image registry.test/r:1");
            let (output, remarks) = home.exits(status, &command);
            assert_eq!(output.is_empty(), status == 1);
            assert_eq!(remarks.contains("RATEWALL_TOKEN_SECRETS"), status == 1);
        }
    }
}
