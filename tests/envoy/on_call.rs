//! The admin routes that gather from all workers, and address bans.

use ratewall_testkit::prelude::*;

const KEY: &str = "an admin key for tests only";

pub fn with_admin_key(rules: impl IntoIterator<Item = Value>) -> Value {
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "Admin": { "Key": KEY } } }),
    )
}

pub fn admin(envoy: &Envoy, method: &str, route: &str) -> Value {
    let request = Request::new(method, format!("/.ratewall/admin/{route}"));
    envoy
        .send(&request.header("authorization", format!("Bearer {KEY}")))
        .json()
}

#[test]
fn the_heavy_client_is_found_explained_and_banned() {
    let envoy = Envoy::builder(with_admin_key([acl::ip_limit("rate", 30, 600)]))
        .workers(2)
        .start();
    let from = |client: &str| Request::get("/").client(client);
    assert_eq!(envoy.admitted(&from("198.51.100.7"), 40), 30);
    let heaviest = json!({ "key": "198.51.100.7", "requests": 40, "refused": 10 });
    wait_until("every worker has told", || {
        admin(&envoy, "GET", "top")["Top"]["ip"][0] == heaviest
    });
    let refusals = admin(&envoy, "GET", "refusals?address=198.51.100.7")["Refusals"].take();
    assert_eq!(
        (refusals.as_array().unwrap().len(), &refusals[0]["Count"]),
        (10, &json!(40))
    );

    assert_eq!(
        admin(
            &envoy,
            "POST",
            "address-bans?seconds=600&key=198.51.100.0/24"
        )["Banned"],
        1
    );
    let mut neighbours = (8..).map(|last| from(&format!("198.51.100.{last}")));
    wait_until("every worker refuses", || {
        envoy.admitted(&neighbours.next().unwrap(), 10) == 0
    });
    envoy.reload(with_admin_key([]));
    assert_eq!(envoy.statuses(&from("198.51.100.250"), 10), [403; 10]);
}
