//! Bounded memory, and who is forgotten first.

use ratewall_testkit::prelude::*;

fn start(limit: u64, window: u64, max_instances: u64) -> Proxy {
    let settings = json!({ "Settings": { "MaxInstances": max_instances } });
    let rules = acl::with(acl::of([acl::ip_limit("rate", limit, window)]), settings);
    Proxy::builder(rules).workers(4).start()
}

fn from(number: u32) -> Request {
    Request::get("/").client(address(number))
}

/// One request from each, a thousand to a tick. One in fifty goes away in the middle of its body.
fn admit_newcomers(proxy: &Proxy, numbers: std::ops::Range<u32>) {
    for number in numbers {
        if number % 50 == 0 {
            let upload = proxy.open(number as usize / 50 % proxy.workers(), &from(number));
            upload.chunk("the start");
            assert!(
                upload.forwarded().is_some(),
                "newcomer {number} was limited"
            );
        } else {
            assert!(
                proxy.send(&from(number)).passed(),
                "newcomer {number} was limited"
            );
        }
        if number % 1000 == 999 {
            proxy.advance(millis(100));
        }
    }
}

/// <https://github.com/envoyproxy/envoy/issues/28339>, <https://github.com/corazawaf/coraza-proxy-wasm/issues/249>
#[test]
fn a_million_newcomers_free_no_offender_erase_no_heavy_client_and_grow_nothing() {
    let proxy = start(20, 300, 10_000);
    let [offender, heavy] = ["192.0.2.1", "192.0.2.2"].map(|it| Request::get("/").client(it));
    assert_eq!(proxy.admitted(&offender, 21), 20);
    assert_eq!(proxy.admitted(&heavy, 15), 15);

    admit_newcomers(&proxy, 0..100_000);
    let (memory, shared) = (proxy.memory_size(), proxy.shared_data_size());
    let entries = proxy.shared_data().len();
    admit_newcomers(&proxy, 100_000..1_000_000);

    assert_eq!(proxy.status(&offender), 403);
    assert_eq!(proxy.admitted(&heavy, 10), 5);
    assert_eq!(proxy.memory_size(), memory);
    assert_eq!(proxy.shared_data().len(), entries);
    let size = proxy.shared_data_size();
    assert!(
        size <= shared + shared / 20 && size <= 80 * 10_000,
        "{shared}, and then {size}"
    );
    proxy.advance(seconds(1));
    assert!(
        (9_000..=10_000).contains(&proxy.metric("ratewall.instances")),
        "{:?}",
        proxy.metrics()
    );
    assert!(proxy.metric("ratewall.evictions") >= 990_000);
}

/// <https://github.com/proxy-wasm/spec/issues/32>
#[test]
fn instances_of_past_windows_give_their_memory_back() {
    let proxy = start(20, 1, 100_000);
    admit_newcomers(&proxy, 0..100_000);
    let busy = proxy.shared_data_size();
    proxy.advance(seconds(600));
    assert_eq!(proxy.metric("ratewall.instances"), 0);
    assert_eq!(proxy.metric("ratewall.evictions"), 0);
    assert!(
        proxy.shared_data_size() < busy / 2,
        "{busy}, and then {}",
        proxy.shared_data_size()
    );
}

/// <https://github.com/envoyproxy/gateway/issues/9973>
#[test]
fn twice_as_many_clients_as_a_small_table_holds_do_not_free_an_offender() {
    for bound in [20, 1000] {
        let proxy = start(5, 60, bound.into());
        let offender = Request::get("/").client("192.0.2.1");
        assert_eq!(proxy.admitted(&offender, 6), 5);
        admit_newcomers(&proxy, 0..2 * bound);
        assert_eq!(proxy.status(&offender), 403);
        proxy.advance(seconds(1));
        assert!(
            proxy.metric("ratewall.evictions") > bound.into(),
            "{:?}",
            proxy.metrics()
        );
    }
}

#[test]
fn ten_thousand_addresses_are_limited_at_once_in_a_table_of_ten_thousand() {
    let proxy = start(2, 300, 10_000);
    for number in 0..10_000 {
        assert_eq!(proxy.admitted(&from(number), 3), 2);
        if number % 100 == 0 {
            proxy.advance(millis(100));
        }
    }
    let freed = (0..10_000)
        .filter(|&number| proxy.send(&from(number)).passed())
        .count();
    assert_eq!(freed, 0);
}

#[test]
fn when_all_are_limited_the_heaviest_is_forgotten_last() {
    let proxy = start(1, 300, 100);
    let heaviest = Request::get("/").client("192.0.2.1");
    assert_eq!(proxy.admitted(&heaviest, 12), 1);
    for number in 0..2000 {
        assert_eq!(proxy.admitted(&from(number), 3), 1);
    }
    assert_eq!(proxy.status(&heaviest), 403);
}

#[test]
fn a_tracked_client_takes_at_most_80_bytes_of_shared_data() {
    let proxy = start(20, 300, 100_000);
    admit_newcomers(&proxy, 0..50_000);
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.instances"), 50_000);
    assert!(
        proxy.shared_data_size() <= 80 * 50_000,
        "{}",
        proxy.shared_data_size()
    );
}

#[test]
fn limited_clients_with_huge_keys_take_bounded_memory() {
    let statement = acl::rate_by(0, 60, [acl::named_key("Header", "key")]);
    let proxy = Proxy::start(acl::of([acl::rule("rate", statement, acl::block())]));
    for number in 0..200 {
        let request = Request::get("/").header("key", format!("{number}{}", "k".repeat(50_000)));
        assert_eq!(proxy.status(&request), 403);
    }
    assert!(
        proxy.shared_data_size() < 200 * 1000,
        "{}",
        proxy.shared_data_size()
    );
}

#[test]
fn a_flood_on_one_plugin_evicts_nothing_of_another_with_a_table_of_the_same_size() {
    let web_acl = |name: &str, max_instances: u64| {
        let members = json!({ "Name": name, "Settings": { "MaxInstances": max_instances } });
        acl::with(acl::of([acl::ip_limit("rate", 1, 3600)]), members)
    };
    let quiet = Proxy::start(web_acl("quiet", 1000));
    let flooded = quiet.add_plugin(web_acl("flooded", 900));
    let admitted = |proxy: &Proxy, clients: std::ops::Range<u32>| {
        let passes = |client: &u32| {
            proxy
                .send(&Request::get("/").client(address(*client)))
                .passed()
        };
        clients.filter(passes).count()
    };
    assert_eq!(admitted(&quiet, 0..500), 500);
    assert_eq!(admitted(&flooded, 0..5000), 5000);
    assert_eq!(admitted(&quiet, 0..500), 0);
}
