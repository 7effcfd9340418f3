//! What a group's `Version` changes at the targeted level.

use super::*;

pub fn of_version(version: &str, mut acl: Value) -> Value {
    statement(&mut acl)["Version"] = version.into();
    acl
}

#[test]
fn from_version_4_a_token_may_come_from_2_5_and_8_addresses() {
    for (version, expected) in [("Version_3.1", [4, 5, 9]), ("Version_4.0", [3, 6, 9])] {
        let proxy = start(of_version(version, counting(json!({}))));
        let visitor = Visitor::default().solved(&proxy);
        let from = |place| labels(&proxy, &visitor.get("/").client(address(place))).concat();
        let found: Vec<_> = (1..=9).map(from).collect();
        let first = |level| {
            found
                .iter()
                .position(|labels| labels.contains(level))
                .unwrap()
                + 1
        };
        assert_eq!(
            ["IpLow", "IpMedium", "IpHigh"].map(first),
            expected,
            "{version}"
        );
    }
}

#[test]
fn from_version_8_headers_that_contradict_the_user_agent_are_counted() {
    let bare = Request::get("/").header("user-agent", crate::bots::CHROME);
    let some = bare.clone().header("accept", "*/*");
    let most = some.clone().header("accept-encoding", "gzip");
    let all = most
        .clone()
        .header("accept-language", "en")
        .header("sec-fetch-mode", "cors");
    let on_platform = |name| all.clone().header("sec-ch-ua-platform", name);
    let requests = [
        on_platform("\"Windows\""),
        on_platform("\"Linux\""),
        most,
        some,
        bare,
    ];
    for (version, expected) in [
        ("Version_6.1", [""; 5]),
        ("Version_8.0", ["", "low", "low", "medium", "high"]),
    ] {
        let proxy = start(of_version(version, counting(json!({}))));
        let level = |request| {
            labels_under(
                &proxy.send(request),
                "aws:bot-control:targeted:signal:bot_signal:",
            )
            .concat()
        };
        assert_eq!(requests.each_ref().map(level), expected, "{version}");
    }
}
