//! `--ranges`, and the age that `check` tells.

use ratewall::address::Tables;
use serde_json::json;

use crate::Folder;
use crate::bots::bot_control;

/// The names of the lists that hold an address.
pub fn lists_with(tables: &Tables, ip: &str) -> Vec<&'static str> {
    let lists = tables.lists().filter(|it| it.contains(ip.parse().unwrap()));
    lists.map(|it| it.name).collect()
}

#[test]
fn each_publishers_format_is_read() {
    let folder = Folder::new();
    let files = [
        (
            "native/common-crawlers.json",
            json!({ "prefixes": [{ "ipv4Prefix": "8.0.1.0/24" }] }),
        ),
        (
            "native/ip-ranges.json",
            json!({ "ipv6_prefixes": [{ "ipv6_prefix": "2600:1f00::/24" }] }),
        ),
        (
            "native/public_ip_ranges.json",
            json!({ "regions": [{ "cidrs": [{ "cidr": "8.0.3.0/24" }] }] }),
        ),
        (
            "native/ServiceTags_Public_20260817.json",
            json!({ "values": [{ "properties": { "addressPrefixes": ["8.0.4.0/24"] } }] }),
        ),
    ];
    for (name, json) in files {
        folder.write(&format!("r/{name}"), json.to_string());
    }
    folder.write(
        "r/crawlers/googlebot.txt",
        "\u{FEFF}# more\r\n8.0.5.1\r\n\r\n",
    );
    let geofeed = "prefix,country\n\"8.0.6.0/24\",US,US-NJ,,\n";
    let utf16 = "\u{FEFF}".encode_utf16().chain(geofeed.encode_utf16());
    folder.write(
        "r/cloud/Vultr.csv",
        utf16.flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    folder.write("r/cloud/.DS_Store", "\0");
    let tables = folder.pack("--ranges r");
    for (ip, list) in [
        ("8.0.1.255", "crawlers/googlebot"),
        ("8.0.5.1", "crawlers/googlebot"),
        ("2600:1f00::1", "cloud/aws"),
        ("8.0.3.0", "cloud/oracle"),
        ("8.0.4.9", "cloud/azure"),
        ("8.0.6.9", "cloud/vultr"),
    ] {
        assert_eq!(lists_with(&tables, ip), [list]);
    }
    assert!(lists_with(&tables, "8.0.5.2").is_empty());
}

#[test]
fn private_and_documentation_ranges_are_dropped_with_a_remark() {
    let folder = Folder::new();
    folder.write(
        "r/cloud/a.txt",
        "10.1.0.0/16\n192.0.2.0/24\n2001:db8::/48\n0.0.0.0/0\n::/0\n8.0.0.0/24\n",
    );
    let (_, printed) = folder.run("pack -o out.wasm --ranges r");
    assert!(
        printed.contains("5 private or reserved ranges dropped"),
        "{printed}"
    );
    let tables = folder.pack("--ranges r");
    let counts =
        ["10.1.0.1", "9.0.0.1", "2001:db8::1", "8.0.0.1"].map(|ip| lists_with(&tables, ip).len());
    assert_eq!(counts, [0, 0, 0, 1]);
}

#[test]
fn a_repeated_member_and_a_reserved_part_of_a_range_lose_no_public_address() {
    let folder = Folder::new();
    let list = r#"{"cidr":"8.0.1.0/24","cidr":"203.0.0.0/16"}"#;
    folder.write("r/cloud/a.json", list);
    let tables = folder.pack("--ranges r");
    let addresses = ["8.0.1.1", "203.0.0.0", "203.0.113.1", "203.0.255.255"];
    let counts = addresses.map(|ip| lists_with(&tables, ip).len());
    assert_eq!(counts, [1, 1, 0, 1]);
}

#[test]
fn packing_again_replaces_a_list_and_keeps_the_others() {
    let folder = Folder::new();
    folder.write("old/cloud/a.txt", "8.0.1.0/24");
    folder.write("old/cloud/b.txt", "8.0.2.0/24");
    folder.write("new/cloud/a.txt", "8.0.3.0/24");
    folder.pack("--ranges old --geo city.mmdb");
    folder.write("old.wasm", folder.read("out.wasm"));
    let tables = folder.pack("--wasm old.wasm --ranges new");
    let found = ["8.0.1.1", "8.0.2.1", "8.0.3.1"].map(|ip| lists_with(&tables, ip).concat());
    assert_eq!(found, ["", "cloud/b", "cloud/a"]);
    assert!(tables.has_countries());
}

#[test]
fn a_bad_list_is_refused_with_its_place_and_cause() {
    for (file, contents, cause) in [
        ("cloud/a.txt", "8.0.0.0/24\n8.0.1.0/42\n", "line 2"),
        ("cloud/a.txt", " \n", "empty"),
        ("cloud/a.txt", "10.0.0.0/8", "no public address"),
        (
            "cloud/a.json",
            r#"{"prefixes":[{"ipv4Prefix":"8.0"#,
            "damaged",
        ),
        ("cloud/a.json", &"[".repeat(100_000), "damaged"),
        (
            "cloud/a.json",
            r#"{"prefixes":[{"ipv4Prefix":"8.0"}]}"#,
            "not a range",
        ),
        ("cloud/a.txt", "8.0.0.0/24\n1000 entries\n", "line 2"),
        ("cloud/a.json", "[\"8.0.0.0/24\",\n64496]", "line 2"),
        (
            "cloud/a.json",
            r#"[{"cidr":"8.0.0.0/24"},{"range":"8.0.1.0/24"}]"#,
            "8.0.1.0/24 is in \"range\"",
        ),
        ("cloud/a:b.txt", "8.0.0.0/24", "cannot name a list"),
        ("crawlers/a.txt", "AS15169", "autonomous systems"),
        ("native/a.json", "8.0.0.0/24", "whose list"),
    ] {
        let folder = Folder::new();
        folder.write(&format!("r/{file}"), contents);
        let (status, printed) = folder.run("pack -o out.wasm --ranges r");
        assert!(
            status == 1 && printed.contains(file) && printed.contains(cause),
            "{printed}"
        );
        assert!(!folder.path("out.wasm").exists());
    }
    assert!(
        Folder::new()
            .run("pack -o out.wasm --ranges .")
            .1
            .contains("no lists here")
    );
}

#[test]
fn check_tells_each_lists_age_and_warns_of_old_crawlers_and_of_a_missing_exemption() {
    let folder = Folder::new();
    let dated = json!({ "creationTime": "2024-02-29T23:00:00", "prefixes": [{ "ipv4Prefix": "8.0.1.0/24" }] });
    folder.write("r/crawlers/googlebot.json", dated.to_string());
    folder.write("r/crawlers/bingbot.txt", "8.0.2.0/24");
    folder.write("r/hosting/systems.csv", "ASN,Entity\n64500,Example\n");
    folder.write("acl.json", bot_control("None").to_string());
    let tables = folder.pack("--ranges r --geo city.mmdb");
    assert_eq!(tables.lists().nth(1).unwrap().built_at, 1_709_164_800);
    let (status, printed) = folder.run("check acl.json --wasm out.wasm");
    assert_eq!(status, 0, "{printed}");
    for expected in [
        "   countries: ",
        "crawlers/bingbot: 0 days old",
        "over 30 days old: crawlers/googlebot;",
        "Safari",
        "--asn",
    ] {
        assert!(printed.contains(expected), "{expected}: {printed}");
    }
}
