//! Counting across real workers, and what a refused client is told.

use std::thread;

use ratewall_testkit::prelude::*;

/// The cases share one Envoy, because each start compiles the module.
#[test]
fn limits_hold_on_four_workers_and_refusals_say_when_to_retry() {
    let envoy = Envoy::builder(acl::of([])).workers(4).start();
    a_limit_of_100_admits_exactly_100(&envoy);
    a_limit_of_1000_admits_at_most_1010_of_50000(&envoy);
    a_limit_of_5000_which_workers_count_locally_admits_at_most_5050(&envoy);
    refusals_have_retry_after_or_a_grpc_status_and_the_origin_gets_inserted_headers(&envoy);
}

/// Sends `requests` from one client over 32 connections to the 4 workers, and returns how many pass.
fn admitted_under_load(envoy: &Envoy, limit: u64, requests: usize) -> usize {
    let rule = format!("limit{limit}");
    envoy.reload(acl::of([acl::ip_limit(&rule, limit, 3600)]));
    let earlier_requests = envoy.origin().request_count();
    wait_until("earlier connections have closed", || {
        let open = envoy.stats("http.front.downstream_cx_active");
        open.into_values().eq([0])
    });
    let connections: Vec<_> = (0..32).map(|_| envoy.connect()).collect();
    wait_until("each worker has connections", || {
        let open = envoy.stats(".downstream_cx_active");
        open.iter()
            .filter(|(name, count)| name.contains(".worker_") && **count > 0)
            .count()
            == 4
    });
    let each = requests.div_ceil(32);
    let senders = connections.into_iter().map(|mut connection| {
        thread::spawn(move || {
            let statuses = (0..each).map(|_| connection.send(&Request::get("/")).status);
            statuses
                .inspect(|status| assert!([200, 403].contains(status)))
                .filter(|&status| status == 200)
                .count()
        })
    });
    let senders: Vec<_> = senders.collect();
    let admitted: usize = senders
        .into_iter()
        .map(|sender| sender.join().unwrap())
        .sum();
    assert_eq!(envoy.origin().request_count() - earlier_requests, admitted);
    let blocked = Some((each * 32 - admitted) as u64);
    wait_until("every block is counted", || {
        envoy.metric(&format!("ratewall.rule.{rule}.blocked")) == blocked
    });
    admitted
}

fn a_limit_of_100_admits_exactly_100(envoy: &Envoy) {
    assert_eq!(admitted_under_load(envoy, 100, 3200), 100);
}

/// <https://github.com/envoyproxy/envoy/issues/34893>
fn a_limit_of_1000_admits_at_most_1010_of_50000(envoy: &Envoy) {
    let admitted = admitted_under_load(envoy, 1000, 50_000);
    assert!((1000..=1010).contains(&admitted), "{admitted}");
}

fn a_limit_of_5000_which_workers_count_locally_admits_at_most_5050(envoy: &Envoy) {
    let admitted = admitted_under_load(envoy, 5000, 8000);
    assert!((5000..=5050).contains(&admitted), "{admitted}");
}

/// <https://github.com/envoyproxy/envoy/issues/45384>, <https://github.com/envoyproxy/envoy/issues/21461>
fn refusals_have_retry_after_or_a_grpc_status_and_the_origin_gets_inserted_headers(envoy: &Envoy) {
    let earlier_requests = envoy.origin().request_count();
    envoy.reload(acl::of([
        acl::rule(
            "mark",
            acl::path_starts_with("/"),
            acl::count_inserting("seen", "yes"),
        ),
        acl::rule("rate", acl::rate(1, 3600, json!({})), acl::block_with(429)),
    ]));
    assert!(
        envoy
            .send(&Request::get("/").client("2001:db8::1"))
            .passed()
    );
    assert_eq!(
        envoy.origin().last_request().header("x-amzn-waf-seen"),
        Some("yes")
    );

    let refusal = envoy.send(&Request::get("/").client("2001:db8::1"));
    assert_eq!(refusal.status, 429);
    let wait: u64 = refusal.header("retry-after").unwrap().parse().unwrap();
    assert!((3400..=3600).contains(&wait), "{wait}");

    let call = Request::post("/Shop/Buy").header("content-type", "application/grpc");
    let refusal = envoy.send(&call.client("2001:db8::1").body([0; 5]));
    assert_eq!(refusal.header("grpc-status"), Some("8"));
    assert_eq!(envoy.origin().request_count() - earlier_requests, 1);
}
