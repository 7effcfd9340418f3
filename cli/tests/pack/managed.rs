//! The two managed groups that read packed address lists. The addresses are only data for the harness.

use ratewall_testkit::Origin;
use ratewall_testkit::prelude::*;

use crate::Folder;
use crate::database::database;

const GROUPS: [&str; 2] = [
    "AWSManagedRulesAmazonIpReputationList",
    "AWSManagedRulesAnonymousIpList",
];

/// Both groups with this `OverrideAction`, then a rule that tells the origin their labels.
fn groups(action: &str) -> Value {
    let reference = |name| {
        let statement =
            json!({ "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": name } });
        json!({ "Name": name, "Statement": statement, "OverrideAction": { action: {} } })
    };
    let tell = acl::count_inserting("labels", "${awswaf:managed:aws:}");
    acl::of(GROUPS.map(reference).into_iter().chain([acl::rule(
        "tell",
        acl::path_starts_with("/"),
        tell,
    )]))
}

#[test]
fn each_rule_matches_its_lists_but_never_a_private_address_or_a_relay() {
    let folder = Folder::new();
    folder.write(
        "r/reputation/bad.txt",
        "8.0.1.0/24\n10.0.0.0/8\n104.28.0.0/16\n",
    );
    folder.write("r/reconnaissance/scanners.txt", "8.0.2.1\n");
    folder.write("r/ddos/floods.txt", "8.0.3.0/24\n");
    folder.write(
        "r/anonymous/vpn.txt",
        "8.0.4.0/24\n2a00:4::/32\n104.28.0.0/16\n192.168.0.0/16\n",
    );
    folder.write("r/cloud/gcp.txt", "8.0.5.0/24\n");
    folder.write("r/cloud/aws.txt", "8.1.1.0/24\n");
    folder.write("r/hosting/systems.txt", "AS64500\n");
    folder.write("r/exempt/icloud-private-relay.txt", "104.28.28.0/26\n");
    let hosted = ["8.1.0.0/16", "104.28.0.0/16"].map(|range| (range, json!({ "asn": 64500 })));
    folder.write("hosts.mmdb", database("ASN", &hosted));
    folder.pack("--ranges r --asn hosts.mmdb");
    let module = folder.read("out.wasm");
    let [counting, blocking] =
        ["Count", "None"].map(|action| Proxy::builder(groups(action)).module(&module).start());
    assert!(!blocking.log().contains("match"), "{}", blocking.log());
    for (client, label, status) in [
        ("8.0.1.9", "amazon-ip-list:AWSManagedIPReputationList", 403),
        (
            "8.0.2.1",
            "amazon-ip-list:AWSManagedReconnaissanceList",
            403,
        ),
        ("8.0.3.9", "amazon-ip-list:AWSManagedIPDDoSList", 200),
        ("8.0.4.9", "anonymous-ip-list:AnonymousIPList", 403),
        ("2a00:4::1", "anonymous-ip-list:AnonymousIPList", 403),
        ("8.0.5.9", "anonymous-ip-list:HostingProviderIPList", 403),
        ("8.1.2.9", "anonymous-ip-list:HostingProviderIPList", 403),
        ("8.0.2.2", "", 200),
        ("8.1.1.9", "", 200),
        ("10.0.0.1", "", 200),
        ("192.168.0.1", "", 200),
        ("104.28.28.1", "", 200),
    ] {
        let request = Request::get("/").client(client);
        let response = counting.send(&request);
        let labels = response
            .origin_header("x-amzn-waf-labels")
            .unwrap_or_default();
        assert_eq!(
            (labels, blocking.status(&request)),
            (label, status),
            "{client}"
        );
    }
}

#[test]
fn check_names_the_data_that_the_lists_need_beside_them() {
    let folder = Folder::new();
    folder.write("r/anonymous/vpn.txt", "8.0.4.0/24\n");
    folder.write("r/hosting/systems.txt", "AS64500\n");
    folder.write("acl.json", groups("None").to_string());
    folder.pack("--ranges r");
    let (status, printed) = folder.run("check acl.json --wasm out.wasm");
    assert_eq!(status, 0, "{printed}");
    for part in [
        "no address list in ddos/",
        "may match users of iCloud Private Relay",
        "pack --asn",
    ] {
        assert!(printed.contains(part), "{part}: {printed}");
    }
}

#[test]
fn a_downloaded_lists_licence_is_shown() {
    let (folder, server) = (
        Folder::new(),
        Origin::start(|_| Response::new(200, "8.0.4.1\n")),
    );
    folder.write(
        "feeds.txt",
        format!(
            "anonymous/exits http://127.0.0.1:{}/ # licence: CC0\n",
            server.port()
        ),
    );
    let (status, printed) = folder.run("pack -o out.wasm --download --feeds feeds.txt");
    assert!(
        status == 0 && printed.contains("anonymous/exits: licence: CC0"),
        "{printed}"
    );
}
