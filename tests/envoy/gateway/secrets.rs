//! A secret that the proxy's environment lacks must not take the site down.

use ratewall_testkit::envoy::{oldest_program, program};

use super::*;

/// While a filter refuses the first configuration that ECDS brings, Envoy answers 500 to everyone.
#[test]
fn without_their_variables_the_admin_routes_are_off_and_challenges_and_limits_hold() {
    let challenge = acl::rule(
        "shop",
        acl::path_starts_with("/shop"),
        json!({ "Challenge": {} }),
    );
    let settings = json!({
        "Admin": { "KeyEnv": "NO_ADMIN_KEY" },
        "Fleet": { "Cluster": "relay", "KeyEnv": "NO_FLEET_KEY" },
        "Token": { "SecretsEnv": "NO_TOKEN_SECRETS" },
    });
    let rules = with_settings([challenge, acl::ip_limit("rate", 2, 3600)], settings);
    for program in [program(), oldest_program()] {
        let envoy = Envoy::builder(&rules).program(program).start();
        let shop = envoy.send(&Request::get("/shop"));
        assert_eq!(shop.header("x-amzn-waf-action"), Some("challenge"));
        assert_eq!(envoy.statuses(&Request::get("/"), 3), [200, 200, 403]);
        let admin = Request::get("/.ratewall/admin/rules").header("authorization", "Bearer ");
        assert_eq!(envoy.status(&admin), 503);
        wait_until("the metric and the log say so", || {
            let words = [
                "NO_ADMIN_KEY",
                "NO_FLEET_KEY",
                "NO_TOKEN_SECRETS",
                "after a restart",
            ];
            envoy.metric("ratewall.missing_secrets") == Some(3)
                && words.iter().all(|word| envoy.log().contains(word))
        });

        envoy.reload(acl::of([acl::ip_limit("rate", 2, 3600)]));
        wait_until("the metric is back at 0", || {
            envoy.metric("ratewall.missing_secrets") == Some(0)
        });
    }
}
