//! What a new configuration or binary keeps.

use std::{fs, ops::RangeInclusive};

use ratewall_testkit::{module_path, prelude::*};

fn start(rules: impl IntoIterator<Item = Value>) -> Proxy {
    Proxy::builder(acl::of(rules)).workers(2).start()
}

fn on_path(name: &str, limit: u64) -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
    acl::rule(name, acl::rate(limit, 60, scope), acl::block())
}

/// <https://github.com/envoyproxy/ratelimit/issues/1077>
#[test]
fn raising_a_limit_unblocks_at_once_even_during_a_flood() {
    let proxy = start([acl::ip_limit("rate", 5, 60)]);
    assert_eq!(proxy.admitted(&Request::get("/"), 500), 5);
    proxy.reload(acl::of([acl::ip_limit("rate", 50, 60)]));
    assert_eq!(proxy.admitted(&Request::get("/"), 60), 50);
}

#[test]
fn an_unchanged_rule_keeps_its_counts_while_others_change_around_it() {
    let proxy = start([on_path("login", 5), on_path("search", 5)]);
    assert_eq!(proxy.admitted(&Request::get("/login"), 3), 3);
    assert_eq!(proxy.admitted(&Request::get("/search"), 3), 3);
    proxy.reload(acl::of([
        on_path("new", 5),
        on_path("search", 6),
        on_path("login", 5),
    ]));
    assert_eq!(proxy.admitted(&Request::get("/login"), 10), 2);
    assert_eq!(proxy.admitted(&Request::get("/search"), 10), 6);
}

#[test]
fn a_new_action_or_layout_of_the_text_keeps_the_counts() {
    let proxy = start([acl::ip_limit("rate", 2, 60)]);
    assert_eq!(proxy.admitted(&Request::get("/"), 2), 2);
    proxy.reload(
        r#"{"Rules": [{"Action": {"Block": {"CustomResponse": {"ResponseCode": 429}}},
            "Statement": {"RateBasedStatement":
                {"Limit": "2", "EvaluationWindowSec": 60, "AggregateKeyType": "IP"}},
            "Priority": 7, "Name": "rate"}], "Name": "test"}"#,
    );
    assert_eq!(proxy.status(&Request::get("/")), 429);
}

#[test]
fn a_new_name_window_or_scope_down_resets_the_counts() {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/") });
    for changed in [
        acl::ip_limit("renamed", 2, 60),
        acl::ip_limit("rate", 2, 120),
        acl::rule("rate", acl::rate(2, 60, scope), acl::block()),
    ] {
        let proxy = start([acl::ip_limit("rate", 2, 60)]);
        assert_eq!(proxy.admitted(&Request::get("/"), 3), 2);
        proxy.reload(acl::of([changed.clone()]));
        assert_eq!(proxy.admitted(&Request::get("/"), 3), 2, "{changed}");
    }
}

#[test]
fn counts_that_workers_have_not_reported_survive_a_reload() {
    let rules = |round| [acl::ip_limit("rate", 10_000, 60), on_path("other", round)];
    let proxy = start(rules(0));
    for round in 1..=10 {
        assert_eq!(proxy.admitted(&Request::get("/"), 333), 333);
        proxy.reload(acl::of(rules(round)));
    }
    assert_eq!(proxy.admitted(&Request::get("/"), 7000), 10_000 - 3330);
}

#[test]
fn a_new_bound_on_instances_keeps_the_counts() {
    let bounded = |bound: u64| {
        let settings = json!({ "Settings": { "MaxInstances": bound } });
        acl::with(acl::of([acl::ip_limit("rate", 3, 60)]), settings)
    };
    let proxy = Proxy::builder(bounded(1000)).workers(2).start();
    for bound in [1_000_000, 100, 1000] {
        assert_eq!(proxy.status(&Request::get("/")), 200);
        proxy.reload(bounded(bound));
    }
    assert_eq!(proxy.status(&Request::get("/")), 403);
}

#[test]
fn a_request_that_is_open_during_a_reload_ends_normally() {
    let proxy = start([acl::ip_limit("rate", 2, 60)]);
    let upload = proxy.open(0, &Request::post("/"));
    proxy.reload(acl::of([acl::ip_limit("rate", 2, 60), on_path("other", 1)]));
    proxy.advance(seconds(1));
    assert_eq!(proxy.admitted(&Request::get("/"), 2), 1);
    upload.last_chunk("all of it");
    assert_eq!(upload.finish().forwarded.unwrap().body, b"all of it");
}

#[test]
fn a_new_binary_keeps_the_counts() {
    let proxy = start([acl::ip_limit("rate", 5, 60)]);
    assert_eq!(proxy.admitted(&Request::get("/"), 3), 3);
    proxy.swap_module(&fs::read(module_path()).unwrap());
    assert_eq!(proxy.admitted(&Request::get("/"), 5), 2);
}

/// <https://github.com/envoyproxy/envoy/issues/27336>
#[test]
fn two_hundred_reloads_leak_nothing() {
    let rules = |round: u64| {
        // Large enough that a leaked configuration soon needs another page of memory.
        let filler = (0..30).map(move |number| on_path(&format!("other{number}"), 1 + round));
        filler.chain([acl::ip_limit("kept", 2, 86_400)])
    };
    let proxy = start(rules(0));
    assert_eq!(proxy.admitted(&Request::get("/"), 2), 2);
    let reload_in_rounds = |rounds: RangeInclusive<u64>| {
        for round in rounds {
            proxy.reload(acl::of(rules(round)));
            assert_eq!(proxy.admitted(&Request::get("/other1"), 2), 0);
            // So the warm-up outlasts the window, and the changed rules' instances no longer add up.
            proxy.advance(seconds(1));
        }
        (
            proxy.memory_size(),
            proxy.timers(),
            proxy.queue_owners().len(),
        )
    };
    let after_warm_up = reload_in_rounds(1..=100);
    assert_eq!(reload_in_rounds(101..=300), after_warm_up);

    // The changed rules' old instances go when their window ends.
    let with_old_instances = proxy.shared_data_size();
    proxy.advance(seconds(300));
    assert!(proxy.shared_data_size() < with_old_instances.min(2000));
}
