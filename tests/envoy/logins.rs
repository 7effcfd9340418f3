//! Limits by a field of the body, with Envoy's real buffering and several workers.

use ratewall_testkit::prelude::*;

/// The cases share one Envoy, because each start compiles the module.
#[test]
fn limits_by_a_field_of_the_body_hold_on_four_workers() {
    let envoy = Envoy::builder(acl::of([])).workers(4).start();
    padding_repeating_or_moving_the_field_does_not_bypass_a_login_limit(&envoy);
    distinct_values_are_exact_when_workers_count_at_once(&envoy);
}

fn form(path: &str, body: impl AsRef<[u8]>) -> Request {
    Request::post(path)
        .header("content-type", "application/x-www-form-urlencoded")
        .body(body)
}

fn padding_repeating_or_moving_the_field_does_not_bypass_a_login_limit(envoy: &Envoy) {
    let statement = acl::rate_by(3, 3600, [acl::named_key("Argument", "user")]);
    envoy.reload(acl::of([acl::rule("login", statement, acl::block())]));
    let admitted = |attempt: &dyn Fn(usize) -> Request| {
        (0..12)
            .filter(|n| envoy.send(&attempt(*n)).passed())
            .count()
    };
    assert_eq!(
        admitted(&|n| form(&format!("/login?user=decoy{n}"), "user=alice")),
        3
    );
    assert_eq!(
        admitted(&|n| form("/login", format!("user=other{n}&user=alice"))),
        0
    );
    assert_eq!(
        admitted(&|_| Request::post("/login")
            .chunk("{\"us")
            .chunk("er\":\"alice\"}")),
        0
    );
    assert_eq!(
        admitted(&|n| form(
            "/login",
            format!("user=pad{n}&pad={}&user=carol", "x".repeat(20_000))
        )),
        3
    );
    assert!(envoy.send(&form("/login", "user=bob")).passed());
    assert_eq!(envoy.origin().last_request().body, b"user=bob");
}

fn distinct_values_are_exact_when_workers_count_at_once(envoy: &Envoy) {
    let distinct = json!({ "DistinctKey": acl::named_key("Argument", "user") });
    let statement = acl::rate(200, 3600, distinct);
    envoy.reload(acl::of([acl::rule("users", statement, acl::block())]));
    let admitted: usize = std::thread::scope(|scope| {
        let clients = [0, 1, 2, 3].map(|client| {
            let mut connection = envoy.connect();
            scope.spawn(move || {
                (0..100)
                    .filter(|n| {
                        connection
                            .send(&Request::get(format!("/?user={client}-{n}")))
                            .passed()
                    })
                    .count()
            })
        });
        clients.map(|client| client.join().unwrap()).iter().sum()
    });
    assert_eq!(admitted, 200);
}
