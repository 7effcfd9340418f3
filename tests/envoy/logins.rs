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
// SCRATCH
#[test]
fn scratch_race() {
    let statement = acl::rate_by(3, 3600, [acl::named_key("Argument", "user")]);
    let envoy = Envoy::builder(acl::of([acl::rule("login", statement, acl::block())]))
        .workers(3)
        .start();
    let pad = |n: usize| {
        form(
            "/login",
            format!("user=pad{n}&pad={}&user=carol", "x".repeat(20_000)),
        )
    };
    for n in 0..12 {
        envoy.send(&pad(n));
    }
    let (mut old_wrong, mut new_wrong, mut lost, mut rounds) = (0, 0, 0, 0);
    let start = std::time::Instant::now();
    for n in 0..1500 {
        if start.elapsed().as_secs() > 30 {
            break;
        }
        rounds += 1;
        assert!(!envoy.send(&pad(n + 100)).passed());
        let body = format!("user=bob{n}");
        let path = format!("/login/{n}");
        assert!(envoy.send(&form(&path, &body)).passed());
        let all = envoy.origin().requests();
        let last = all.last().unwrap();
        if last.body != body.as_bytes() {
            old_wrong += 1;
            if old_wrong < 4 {
                eprintln!(
                    "last: path {} length {:?} complete {} body {}",
                    last.path,
                    last.header("content-length"),
                    last.complete,
                    last.body.len()
                );
            }
        }
        if all.iter().rfind(|seen| seen.path == path).unwrap().body != body.as_bytes() {
            lost += 1;
        }
        if envoy.origin().last_request().body != body.as_bytes() {
            new_wrong += 1;
        }
    }
    eprintln!(
        "rounds {rounds} old_wrong {old_wrong} lost {lost} new_wrong {new_wrong}; cut off at origin {}",
        envoy
            .origin()
            .requests()
            .iter()
            .filter(|s| !s.complete)
            .count()
    );
}
