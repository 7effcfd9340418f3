//! Updates as a control plane sends them.

use std::fs;

use ratewall_testkit::{module_path, prelude::*};

fn rules(login_limit: u64, other_limit: u64) -> Value {
    let rule = |name: &str, limit| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
        acl::rule(name, acl::rate(limit, 3600, scope), acl::block())
    };
    acl::of([rule("login", login_limit), rule("other", other_limit)])
}

/// <https://github.com/envoyproxy/ratelimit/issues/1077>
#[test]
fn a_reload_keeps_an_unchanged_rules_counts_and_resets_a_changed_one() {
    let envoy = Envoy::builder(rules(5, 5)).workers(2).start();
    assert_eq!(envoy.admitted(&Request::get("/login"), 6), 5);
    envoy.reload(rules(5, 6));
    assert_eq!(envoy.status(&Request::get("/login")), 403);
    envoy.reload(rules(50, 6));
    assert_eq!(envoy.admitted(&Request::get("/login"), 51), 50);
}

#[test]
fn a_bad_update_or_a_struct_is_refused_with_the_fix_and_the_last_good_rules_go_on() {
    let envoy = Envoy::builder(rules(3, 3)).workers(2).start();
    assert_eq!(envoy.status(&Request::get("/login")), 200);

    let misspelt = rules(9, 9)
        .to_string()
        .replace("AggregateKeyType", "AgregateKeyType");
    let log = envoy.try_reload(misspelt).unwrap_err().log;
    assert!(
        log.contains("Rules[0]") && log.contains("AggregateKeyType"),
        "{log}"
    );

    // Envoy hands the native library a Struct as JSON, so there it works.
    if !ratewall_testkit::envoy::native::is_everywhere() {
        let as_struct =
            json!({ "@type": "type.googleapis.com/google.protobuf.Struct", "value": rules(9, 9) });
        let log = envoy
            .try_update(|plugin| plugin["configuration"] = as_struct)
            .unwrap_err()
            .log;
        assert!(log.contains("google.protobuf.StringValue"), "{log}");
    }

    assert_eq!(
        envoy.statuses(&Request::get("/login"), 4),
        [200, 200, 403, 403]
    );
}

#[test]
fn only_in_wasm_a_new_binary_keeps_the_counts() {
    let envoy = Envoy::builder(rules(5, 5)).workers(2).start();
    assert_eq!(envoy.admitted(&Request::get("/login"), 3), 3);

    // An empty custom section named "x" makes it another binary to Envoy.
    let upgraded = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &upgraded,
        [fs::read(module_path()).unwrap(), vec![0, 2, 1, b'x']].concat(),
    )
    .unwrap();
    let code = json!({ "local": { "filename": upgraded.path() } });
    envoy
        .try_update(|plugin| plugin["vm_config"]["code"] = code)
        .unwrap();
    assert_eq!(envoy.admitted(&Request::get("/login"), 5), 2);
}
