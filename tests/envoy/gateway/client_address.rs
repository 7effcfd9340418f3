//! `Settings.ClientIP`, given what Envoy itself does to X-Forwarded-For.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use super::*;

fn forwarded_for<const N: usize>(envoy: &Envoy, chains: [&str; N]) -> [u16; N] {
    chains.map(|chain| envoy.status(&Request::get("/").header("x-forwarded-for", chain)))
}

/// <https://github.com/envoyproxy/envoy/issues/25517>
#[test]
fn ports_brackets_and_spaces_do_not_change_who_the_client_is() {
    let envoy = Envoy::builder(acl::of([])).use_remote_address(true).start();
    for (name, trusted) in [
        ("hops", json!({ "TrustedHops": 1 })),
        ("ranges", json!({ "TrustedRanges": ["127.0.0.0/8"] })),
    ] {
        let client = acl::with(trusted, json!({ "HeaderName": "X-Forwarded-For" }));
        let rules = [acl::ip_limit(name, 1, 3600)];
        envoy.reload(with_settings(rules, json!({ "ClientIP": client })));
        let v4 = ["192.0.2.1:5001", "192.0.2.2:5001", "1.1.1.1 ,\t192.0.2.1"];
        assert_eq!(forwarded_for(&envoy, v4), [200, 200, 403], "{name}");
        let v6 = ["[2001:db8::1]:443", "[2001:db8::2]", "2001:db8::1"];
        assert_eq!(forwarded_for(&envoy, v6), [200, 200, 403], "{name}");
    }
}

#[test]
fn on_a_unix_socket_rules_by_address_warn_once_and_work_with_a_trusted_header() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("envoy.sock");
    let address = json!({ "pipe": { "path": socket } });
    let envoy = Envoy::builder(acl::of([acl::ip_limit("rate", 1, 3600)]))
        .workers(2)
        .use_remote_address(true)
        .edit_bootstrap(move |bootstrap| {
            let listeners = bootstrap["static_resources"]["listeners"]
                .as_array_mut()
                .unwrap();
            let on_socket = json!({ "name": "socket", "address": address });
            listeners.push(acl::with(listeners[0].clone(), on_socket));
        })
        .start();
    let passes = |client: &str| {
        let mut stream = UnixStream::connect(&socket).unwrap();
        let head = format!("GET / HTTP/1.1\r\nhost: a\r\nx-real-ip: {client}\r\n\r\n");
        stream.write_all(head.as_bytes()).unwrap();
        let mut status_line = [0; 12];
        stream.read_exact(&mut status_line).unwrap();
        status_line.ends_with(b"200")
    };
    assert_eq!(["192.0.2.1"; 4].map(passes), [true; 4]);
    let warnings = || envoy.log().matches("has no client address").count();
    wait_until("the warning is written", || warnings() > 0);

    let client = json!({ "HeaderName": "X-Real-IP", "TrustedRanges": ["127.0.0.1"] });
    let rules = [acl::ip_limit("rate", 1, 3600)];
    envoy.reload(with_settings(rules, json!({ "ClientIP": client })));
    assert_eq!(
        ["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(passes),
        [true, false, true]
    );
    assert_eq!(warnings(), 1);
}

/// <https://github.com/istio/istio/issues/7679>
#[test]
fn behind_one_trusted_hop_forged_entries_give_no_new_budget_whether_or_not_envoy_appends() {
    let client = json!({ "HeaderName": "X-Forwarded-For", "TrustedHops": 1 });
    let rules = acl::of([acl::ip_limit("rate", 1, 3600)]);
    let rules = acl::with(rules, json!({ "Settings": { "ClientIP": client } }));
    for appends in [true, false] {
        let envoy = Envoy::builder(&rules).use_remote_address(appends).start();
        for (first, second) in [("192.0.2.1", "192.0.2.2"), ("10.0.0.1", "10.0.0.2")] {
            let statuses = [("1.1.1.1", first), ("2.2.2.2", first), ("1.1.1.1", second)].map(
                |(forged, real)| {
                    envoy.status(
                        &Request::get("/")
                            .header("x-forwarded-for", forged)
                            .client(real),
                    )
                },
            );
            assert_eq!(
                statuses,
                [200, 403, 200],
                "use_remote_address {appends}, from {first}"
            );
        }
    }
}

#[test]
fn rules_on_x_forwarded_for_do_not_see_the_entry_that_envoy_appends() {
    let in_set = |set: &str, position: &str| {
        let header = json!({ "HeaderName": "X-Forwarded-For", "FallbackBehavior": "NO_MATCH", "Position": position });
        json!({ "IPSetReferenceStatement": { "ARN": set, "IPSetForwardedIPConfig": header } })
    };
    let has_header = acl::byte_match(
        json!({ "SingleHeader": { "Name": "x-forwarded-for" } }),
        "CONTAINS",
        ".",
    );
    let rules = acl::of([
        acl::rule("last", in_set("one", "LAST"), acl::block_with(451)),
        acl::rule("any", in_set("all", "ANY"), acl::block_with(452)),
        acl::rule("text", has_header, acl::block_with(453)),
    ]);
    let sets = json!([{ "Name": "one", "Addresses": ["192.0.2.1/32"] }, { "Name": "all", "Addresses": ["0.0.0.0/0"] }]);
    let rules = acl::with(rules, json!({ "IPSets": sets }));
    for hops in [0, 1] {
        let manager = json!({ "use_remote_address": true, "xff_num_trusted_hops": hops });
        let envoy = Envoy::builder(&rules).connection_manager(manager).start();
        let chains = ["192.0.2.1", "192.0.2.2, 192.0.2.1", "192.0.2.1, 192.0.2.2"];
        assert_eq!(forwarded_for(&envoy, chains), [451, 451, 452], "{hops}");
        assert_eq!(envoy.status(&Request::get("/")), 200, "{hops}");

        let records = || ratewall_testkit::log_records(&envoy.log());
        wait_until("the records", || records().len() == chains.len());
        for chain in chains {
            let header = json!({ "name": "x-forwarded-for", "value": chain });
            let headers = |record: Value| record["httpRequest"]["headers"].as_array().cloned();
            let mut logged = records().into_iter().filter_map(headers).flatten();
            assert!(logged.any(|it| it == header), "{hops}: {chain}");
        }
    }
}
