//! Who the client is.

use ratewall_testkit::prelude::*;

/// Limit 1: the second request of an instance is refused.
fn rules(statement_members: Value, settings: Value) -> Value {
    let rule = acl::rule("rate", acl::rate(1, 60, statement_members), acl::block());
    acl::with(acl::of([rule]), json!({ "Settings": settings }))
}

fn by_forwarded_address(fallback: &str) -> Proxy {
    let config = json!({ "HeaderName": "X-Forwarded-For", "FallbackBehavior": fallback });
    let members = json!({ "AggregateKeyType": "FORWARDED_IP", "ForwardedIPConfig": config });
    Proxy::start(rules(members, json!({})))
}

fn from_peers<const N: usize>(proxy: &Proxy, clients: [&str; N]) -> [u16; N] {
    clients.map(|client| proxy.status(&Request::get("/").client(client)))
}

fn forwarded_for<const N: usize>(proxy: &Proxy, chains: [&str; N]) -> [u16; N] {
    chains.map(|chain| proxy.status(&Request::get("/").header("x-forwarded-for", chain)))
}

/// <https://github.com/envoyproxy/envoy/issues/21734>, <https://github.com/envoyproxy/envoy/issues/16399>
#[test]
fn an_address_is_limited_whatever_its_port_and_with_no_forwarding_header() {
    let proxy = Proxy::start(acl::of([acl::ip_limit("rate", 5, 60)]));
    let statuses = proxy.statuses(&Request::get("/").client("192.0.2.1"), 6);
    assert_eq!(statuses, [200, 200, 200, 200, 200, 403]);
    assert_eq!(from_peers(&proxy, ["192.0.2.2"]), [200]);
}

/// <https://github.com/istio/istio/issues/7679>
#[test]
fn without_a_trusted_hop_the_forwarding_header_is_ignored() {
    let proxy = Proxy::start(rules(json!({}), json!({})));
    assert_eq!(
        forwarded_for(&proxy, ["192.0.2.1", "192.0.2.2"]),
        [200, 403]
    );
}

fn behind(hops: u64) -> Proxy {
    let client = json!({ "HeaderName": "X-Forwarded-For", "TrustedHops": hops });
    Proxy::start(rules(json!({}), json!({ "ClientIP": client })))
}

/// <https://github.com/canton-network/splice/issues/6640>
#[test]
fn behind_a_trusted_hop_forged_entries_give_no_new_budget_and_real_clients_are_apart() {
    let chains = [
        "1.1.1.1, 192.0.2.1",
        "2.2.2.2, 192.0.2.1",
        "192.0.2.1:999",
        "1.1.1.1, 192.0.2.2",
    ];
    assert_eq!(forwarded_for(&behind(1), chains), [200, 403, 403, 200]);
}

#[test]
fn trusted_hops_are_counted_from_the_right() {
    let chains = [
        "192.0.2.1, 198.51.100.1",
        "junk, 192.0.2.1, 198.51.100.2",
        "192.0.2.2, 198.51.100.1",
    ];
    assert_eq!(forwarded_for(&behind(2), chains), [200, 403, 200]);
}

#[test]
fn a_request_that_bypasses_the_trusted_hop_is_counted_by_its_peer() {
    let proxy = behind(1);
    assert_eq!(
        from_peers(&proxy, ["127.0.0.1", "127.0.0.1", "192.0.2.1"]),
        [200, 403, 200]
    );
    assert_eq!(forwarded_for(&proxy, ["junk"]), [403]);
}

/// <https://github.com/envoyproxy/gateway/issues/7030>
#[test]
fn one_rule_covers_both_families_and_a_mapped_address_is_its_ipv4_address() {
    let proxy = Proxy::start(rules(json!({}), json!({})));
    assert_eq!(
        from_peers(&proxy, ["192.0.2.1", "::ffff:192.0.2.1"]),
        [200, 403]
    );
    assert_eq!(
        from_peers(&proxy, ["2001:db8::1", "2001:db8::2", "2001:db8::1"]),
        [200, 200, 403]
    );
}

/// <https://github.com/envoyproxy/gateway/issues/5226>
#[test]
fn an_ipv6_prefix_is_one_client_and_leaves_ipv4_alone() {
    let proxy = Proxy::start(rules(json!({ "IPv6PrefixLength": 64 }), json!({})));
    let clients = ["2001:db8:0:1::1", "2001:db8:0:1:ffff::2", "2001:db8:0:2::1"];
    assert_eq!(from_peers(&proxy, clients), [200, 403, 200]);
    assert_eq!(
        from_peers(&proxy, ["::ffff:192.0.2.1", "::ffff:192.0.2.2"]),
        [200, 200]
    );
}

#[test]
fn a_forwarded_address_is_the_same_however_it_is_written() {
    let proxy = by_forwarded_address("NO_MATCH");
    let ipv4 = ["192.0.2.1", "192.0.2.1:80", "::ffff:192.0.2.1"];
    assert_eq!(forwarded_for(&proxy, ipv4), [200, 403, 403]);
    let ipv6 = ["2001:db8::1", "2001:DB8:0:0::0001", "[2001:db8::1]:443"];
    assert_eq!(forwarded_for(&proxy, ipv6), [200, 403, 403]);
}

#[test]
fn malformed_forwarded_addresses_share_one_instance_or_are_skipped() {
    let chains = ["junk", "300.1.1.1", "192.0.2.1"];
    assert_eq!(
        forwarded_for(&by_forwarded_address("MATCH"), chains),
        [200, 403, 200]
    );
    assert_eq!(
        forwarded_for(&by_forwarded_address("NO_MATCH"), chains),
        [200, 200, 200]
    );
}

#[test]
fn without_its_header_a_forwarded_rule_does_not_apply_whatever_the_fallback() {
    assert_eq!(
        by_forwarded_address("MATCH").admitted(&Request::get("/"), 3),
        3
    );
}

#[test]
fn with_trusted_ranges_the_client_is_the_rightmost_entry_outside_them() {
    let client =
        json!({ "HeaderName": "X-Forwarded-For", "TrustedRanges": ["10.0.0.0/8", "fd00::/8"] });
    let proxy = Proxy::start(rules(json!({}), json!({ "ClientIP": client })));
    let status = |peer: &str, chain: &str| {
        proxy.status(
            &Request::get("/")
                .client(peer)
                .header("x-forwarded-for", chain),
        )
    };
    assert_eq!(status("10.0.0.1", "192.0.2.1"), 200);
    for chain in [
        "1.1.1.1, 192.0.2.1",
        "192.0.2.1:5001, 10.9.9.9:80",
        "10.0.0.7, 192.0.2.1 , [fd00::1]:443,10.2.2.2",
        "nonsense, ::ffff:192.0.2.1",
    ] {
        assert_eq!(status("10.0.0.2", chain), 403, "{chain}");
    }
    // A peer outside the ranges is the client, whatever it writes.
    assert_eq!(status("203.0.113.1", "192.0.2.1"), 200);
    assert_eq!(status("203.0.113.1", "192.0.2.9"), 403);
}

#[test]
fn bad_trusted_ranges_are_refused_with_their_place() {
    for (members, place) in [
        (json!({ "TrustedRanges": [] }), "ClientIP.TrustedRanges"),
        (
            json!({ "TrustedRanges": ["10.0.0.0/8", "10.0.0.0/33"] }),
            "TrustedRanges[1]",
        ),
        (
            json!({ "TrustedRanges": ["10.0.0.0/8"], "TrustedHops": 1 }),
            "not both",
        ),
    ] {
        let client = acl::with(members, json!({ "HeaderName": "X-Forwarded-For" }));
        let builder = Proxy::builder(rules(json!({}), json!({ "ClientIP": client })));
        let log = builder.try_start().err().expect(place).log;
        assert!(log.contains(place), "{log}");
    }
}

#[test]
fn an_ipv4_client_is_itself_behind_any_translator_or_tunnel() {
    for (client, neighbour) in [
        ("64:ff9b::198.51.100.11", "64:ff9b::198.51.100.12"),
        ("64:ff9b:1:7::198.51.100.11", "64:ff9b:1:7::198.51.100.12"),
        ("::ffff:0:198.51.100.11", "::ffff:0:198.51.100.12"),
        ("::198.51.100.11", "::198.51.100.12"),
        // Teredo, and then 6to4.
        (
            "2001:0:4136:e378:8000:63bf:39cc:9bf4",
            "2001:0:4136:e378:8000:63bf:39cc:9bf3",
        ),
        ("2002:c633:640b:ffff::1", "2002:c633:640c:ffff::1"),
    ] {
        let proxy = Proxy::start(rules(json!({ "IPv6PrefixLength": 64 }), json!({})));
        let statuses = from_peers(&proxy, [client, neighbour, "198.51.100.11"]);
        assert_eq!(statuses, [200, 200, 403], "{client}");
    }
    let proxy = Proxy::start(rules(json!({ "IPv6PrefixLength": 64 }), json!({})));
    let behind_a_short_prefix = ["64:ff9b:1:0:c6:3364:b00:0", "64:ff9b:1:0:c6:3364:c00:0"];
    assert_eq!(from_peers(&proxy, behind_a_short_prefix), [200, 200]);
}

#[test]
fn an_ip_set_holds_an_ipv4_client_behind_nat64_in_either_spelling() {
    let set =
        json!({ "Name": "set", "Addresses": ["198.51.100.0/24", "64:ff9b::203.0.113.0/120"] });
    let rule = acl::rule(
        "set",
        json!({ "IPSetReferenceStatement": { "ARN": "set" } }),
        acl::block(),
    );
    let proxy = Proxy::start(acl::with(acl::of([rule]), json!({ "IPSets": [set] })));
    let clients = [
        "64:ff9b::198.51.100.1",
        "64:ff9b::203.0.113.1",
        "64:ff9b::192.0.2.1",
    ];
    assert_eq!(from_peers(&proxy, clients), [403, 403, 200]);
}
