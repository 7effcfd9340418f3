//! The examples with failures, plans and costs, in real Envoy.

use std::sync::{Arc, Mutex};
use std::{fs, thread};

use ratewall_testkit::{prelude::*, repository};

use super::Home;

fn converted(name: &str) -> String {
    let text = fs::read_to_string(repository().join("examples").join(name)).unwrap();
    Home::with(name, text)
        .exits(0, &format!("convert {name}"))
        .0
}

fn login(client: u32, password: &str) -> Request {
    Request::post("/login")
        .client(address(client))
        .body(password)
}

#[test]
fn wrong_passwords_lock_an_address_out_in_turn_and_in_parallel_but_hang_ups_do_not() {
    // While the test holds this lock, the origin does not answer.
    let gate = Arc::new(Mutex::new(()));
    let origins_gate = gate.clone();
    let envoy = Envoy::builder(converted("login-failures.yaml"))
        .workers(2)
        .origin(move |request| {
            drop(origins_gate.lock());
            Response::new(if request.body == b"right" { 303 } else { 401 }, "")
        })
        .start();
    assert_eq!(envoy.admitted(&login(1, "right"), 100), 100);
    assert_eq!(envoy.statuses(&login(1, "wrong"), 5), [401; 5]);
    let refusal = envoy.send(&login(1, "right"));
    assert_eq!(
        (refusal.status, refusal.header("retry-after")),
        (429, Some("900"))
    );

    let waiting = || envoy.metric("ratewall.waits.started");
    let held = gate.lock().unwrap();
    let mut statuses = thread::scope(|scope| {
        let guesses = [(); 20].map(|()| scope.spawn(|| envoy.status(&login(2, "wrong"))));
        wait_until("all but five wait", || waiting() == Some(15));
        drop(held);
        guesses.map(|guess| guess.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(
        (&statuses[..5], &statuses[5..]),
        (&[401; 5][..], &[429; 15][..])
    );

    let held = gate.lock().unwrap();
    let active = || envoy.stats("downstream_rq_active")["http.front.downstream_rq_active"];
    for _ in 0..5 {
        let (mut connection, before) = (envoy.connect(), envoy.origin().request_count());
        connection.submit(&login(3, "wrong"));
        wait_until("the origin has the guess", || {
            envoy.origin().request_count() > before
        });
        drop(connection);
        wait_until("Envoy has seen the client go", || active() == 0);
    }
    drop(held);
    // Hang-ups are no failures, and hold no places.
    assert_eq!(
        envoy.statuses(&login(3, "wrong"), 6),
        [401, 401, 401, 401, 401, 429]
    );
}

#[test]
fn each_plan_gets_its_quota_of_what_the_origin_says_calls_cost() {
    let envoy = Envoy::builder(converted("api-plans.yaml"))
        .workers(2)
        .origin(|request| {
            Response::new(200, "").with_header("x-cost", request.path.rsplit('/').next().unwrap())
        })
        .start();
    let call = |key: &str, cost: u64| Request::get(format!("/api/{cost}")).header("x-api-key", key);
    assert_eq!(envoy.admitted(&call("free_1", 25), 9), 4);
    assert_eq!(envoy.admitted(&call("pro_1", 2000), 9), 5);
    let refusal = envoy.send(&call("pro_1", 1));
    assert!(
        refusal
            .header("ratelimit-policy")
            .unwrap()
            .starts_with("\"quota\";q=10000;w=3600")
    );
    assert_eq!(envoy.status(&call("pro_2", 1)), 200);
}
