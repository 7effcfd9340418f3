//! Bot Control in a module with packed ranges.

use std::sync::LazyLock;

use ratewall_testkit::{prelude::*, test_data};

use crate::Folder;
use crate::database::database;

const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const GOOGLEBOT: &str = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)";
const DATA_CENTER: &str = "signal:known_bot_data_center SignalKnownBotDataCenter";

/// Bot Control with this `OverrideAction`, then a rule that tells the origin its labels.
pub fn bot_control(action: &str) -> Value {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesBotControlRuleSet" });
    let statement = json!({ "ManagedRuleGroupStatement": group });
    let tell = acl::count_inserting("labels", "${awswaf:managed:aws:bot-control:}");
    acl::of([
        json!({ "Name": "bots", "Statement": statement, "OverrideAction": { action: {} } }),
        acl::rule("tell", acl::path_starts_with("/"), tell),
    ])
}

fn request(agent: &str, client: &str) -> Request {
    Request::get("/").header("user-agent", agent).client(client)
}

fn labels(proxy: &Proxy, agent: &str, client: &str) -> String {
    let response = proxy.send(&request(agent, client));
    let labels = response.origin_header("x-amzn-waf-labels");
    labels.unwrap_or_default().replace(',', " ")
}

/// The addresses are only data here: `pack` drops the ranges that are kept for documentation.
fn pack() -> Vec<u8> {
    let folder = Folder::new();
    folder.write(
        "r/crawlers/googlebot.txt",
        "66.249.64.0/27\n2001:4860:4801:10::/64\n",
    );
    folder.write("r/crawlers/yandexbot.txt", "5.255.253.0/24\n");
    folder.write("r/crawlers/nobody.txt", "5.255.254.0/24\n");
    folder.write("r/cloud/gcp.txt", "66.249.0.0/16\n");
    folder.write("r/hosting/systems.txt", "AS64500 # hosting\nAS0\n");
    folder.write("r/exempt/icloud-private-relay.txt", "104.28.28.0/26\n");
    folder.write(
        "hosts.mmdb",
        database("ASN", &[("104.28.0.0/16", json!({ "asn": 64500 }))]),
    );
    folder.pack("--ranges r --asn hosts.mmdb");
    folder.read("out.wasm")
}

/// Lists are dated, so each packing gives another module for the harness to compile.
static PACKED: LazyLock<Vec<u8>> = LazyLock::new(pack);

fn labelling(module: &[u8]) -> Proxy {
    Proxy::builder(bot_control("Count")).module(module).start()
}

#[test]
fn a_crawler_is_verified_from_its_own_ranges_even_inside_a_cloud() {
    let proxy = labelling(&PACKED);
    let about = "bot:name:googlebot bot:category:search_engine bot:organization:google";
    for client in ["66.249.64.0", "66.249.64.31", "2001:4860:4801:10::1"] {
        assert_eq!(
            labels(&proxy, GOOGLEBOT, client),
            format!("{about} bot:verified")
        );
    }
    let impostor = "bot:unverified signal:cloud_service_provider:gcp CategorySearchEngine";
    assert_eq!(
        labels(&proxy, GOOGLEBOT, "66.249.64.32"),
        format!("{about} {impostor}")
    );
    assert!(labels(&proxy, GOOGLEBOT, "5.255.253.1").contains("bot:unverified"));
    assert!(labels(&proxy, "YandexBot/3.0", "5.255.253.1").ends_with("bot:verified"));
    assert!(labels(&proxy, "bingbot/2.0", "66.249.1.1").ends_with("bot:unchecked"));
    let log = proxy.log();
    let warning = log.lines().find(|it| it.contains("no address ranges"));
    assert!(
        warning.is_some_and(|it| it.contains("bingbot") && !it.contains("googlebot")),
        "{log}"
    );
    assert!(log.contains("crawlers/nobody verifies no bot"), "{log}");
}

#[test]
fn a_cloud_or_a_hosting_company_is_a_data_centre_and_a_relay_is_not() {
    let proxy = labelling(&PACKED);
    let cloud = format!("signal:cloud_service_provider:gcp {DATA_CENTER}");
    assert_eq!(labels(&proxy, FIREFOX, "66.249.64.1"), cloud);
    assert_eq!(labels(&proxy, FIREFOX, "104.28.28.64"), DATA_CENTER);
    assert_eq!(labels(&proxy, FIREFOX, "104.28.28.63"), "");
    assert_eq!(labels(&proxy, FIREFOX, "192.0.2.1"), "");
}

#[test]
fn real_envoy_blocks_by_packed_ranges() {
    let folder = Folder::new();
    folder.write("out.wasm", &*PACKED);
    let envoy = Envoy::builder(bot_control("None"))
        .module(&folder.path("out.wasm"))
        .start();
    for (agent, client, status) in [
        (GOOGLEBOT, "66.249.64.1", 200),
        (GOOGLEBOT, "192.0.2.1", 403),
        (FIREFOX, "66.249.64.1", 403),
        (FIREFOX, "192.0.2.1", 200),
    ] {
        assert_eq!(
            envoy.send(&request(agent, client)).status,
            status,
            "{agent} from {client}"
        );
    }
}

fn published() -> (Folder, Proxy) {
    let folder = Folder::new();
    std::os::unix::fs::symlink(test_data(), folder.path("data")).unwrap();
    folder.pack("--ranges data/ranges --asn data/geo/asn.mmdb");
    let proxy = labelling(&folder.read("out.wasm"));
    (folder, proxy)
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn in_a_real_log_googlebot_is_verified_from_googles_network_and_from_nowhere_else() {
    let (folder, proxy) = published();
    let log = String::from_utf8(folder.read("data/logs/elastic-2015.log")).unwrap();
    let (mut real, mut fake) = (0, 0);
    for line in log.lines().filter(|line| line.contains("Googlebot")) {
        let (client, agent) = (
            line.split(' ').next().unwrap(),
            line.split('"').nth(5).unwrap(),
        );
        let is_googles = client.starts_with("66.249.");
        let (count, label) = if is_googles {
            (&mut real, "bot:verified")
        } else {
            (&mut fake, "bot:unverified")
        };
        let found = labels(&proxy, agent, client);
        assert!(
            found.contains("bot:name:googlebot") && found.contains(label),
            "{line}: {found}"
        );
        *count += 1;
    }
    assert!(real > 500 && fake > 0, "{real} and {fake}");
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn with_the_published_ranges_crawlers_in_clouds_are_verified_and_safari_is_no_server() {
    let (folder, proxy) = published();
    assert!(!proxy.log().contains("pack"), "{}", proxy.log());
    for (list, agent, expected) in [
        ("crawlers/bingbot", "bingbot/2.0", Some("bot:verified")),
        (
            "crawlers/gptbot",
            "GPTBot/1.2",
            Some("bot:verified CategoryAI"),
        ),
        (
            "crawlers/chatgpt-user",
            "ChatGPT-User/1.0",
            Some("bot:user_triggered:verified"),
        ),
        ("cloud/oracle", FIREFOX, Some(DATA_CENTER)),
        ("exempt/icloud-private-relay", FIREFOX, None),
    ] {
        let ranges = String::from_utf8(folder.read(&format!("data/ranges/{list}.txt"))).unwrap();
        let ranges: Vec<_> = ranges.lines().collect();
        for range in ranges.iter().step_by(ranges.len().div_ceil(500)) {
            let found = labels(&proxy, agent, range.split('/').next().unwrap());
            let is_right = expected.map_or(found.is_empty(), |it| found.contains(it));
            assert!(is_right, "{range} of {list}: {found}");
        }
    }
}
