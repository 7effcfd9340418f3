//! What the on-call commands make of the answers of several proxies, which are stand-ins here.

use std::process::Command;

use ratewall_testkit::{Origin, prelude::*};

fn admin_reply(status: u16, body: impl ToString) -> Response {
    Response::new(status, body.to_string()).with_header("ratewall-admin-version", "1")
}

/// Gives the answer of the first route that the request's target contains.
fn proxy<const N: usize>(answers: [(&'static str, Value); N]) -> Origin {
    Origin::start(move |seen| {
        let target = &seen.path;
        match answers.iter().find(|(route, _)| target.contains(route)) {
            Some((_, answer)) => admin_reply(200, answer),
            None => admin_reply(404, json!({ "Message": "there is none" })),
        }
    })
}

fn broken() -> Origin {
    Origin::start(|_| Response::new(502, ""))
}

/// Standard output and standard error.
#[track_caller]
fn exits(status: i32, arguments: &str, proxies: &[&Origin]) -> (String, String) {
    let urls = proxies
        .iter()
        .map(|it| format!("--url=http://127.0.0.1:{}", it.port()));
    let output = Command::new(env!("CARGO_BIN_EXE_ratewall"))
        .args(arguments.split(' '))
        .args(urls)
        .env("RATEWALL_ADMIN_KEY", "an admin key for tests only")
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(status), "{err}");
    (out, err)
}

#[track_caller]
fn json_of(arguments: &str, proxies: &[&Origin]) -> Value {
    serde_json::from_str(&exits(0, &format!("{arguments} --json"), proxies).0).unwrap()
}

fn usage(key: &str, count: u64, fleet: Option<&str>) -> Value {
    json!({
        "Id": format!("id{}", key.len()), "Key": [key], "Count": count, "Limit": 100, "Remaining": 100 - count,
        "ResetsIn": 60, "Banned": false, "LastPeriod": 1, "Fleet": fleet,
    })
}

#[test]
fn top_is_summed_and_a_proxy_that_fails_is_named() {
    let row =
        |key, requests, refused| json!({ "key": key, "requests": requests, "refused": refused });
    let top = |rows| {
        proxy([(
            "top",
            json!({ "Top": { "agent": rows }, "Series": [], "Time": 1, "Shadow": false }),
        )])
    };
    let odd = "\u{1b}[2J\u{202e}";
    let (first, second) = (
        top(json!([row("a", 5, 1), row(odd, 4, 0)])),
        top(json!([row(odd, 3, 2)])),
    );
    let broken = broken();
    let all = [&first, &second, &broken, &first];
    assert_eq!(
        json_of("top --by agent", &all),
        json!([row(odd, 7, 2), row("a", 5, 1)])
    );
    let (table, remark) = exits(0, "top --by agent", &all);
    assert_eq!(
        table,
        "REQUESTS  REFUSED  AGENT\n7         2        '\\x1b[2J\\u{202e}'\n5         1        a\n"
    );
    assert!(remark.contains(&format!(":{} ", broken.port())), "{remark}");
    assert_eq!(exits(1, "top", &[&broken, &self::broken()]).0, "");
}

#[test]
fn a_fleets_count_is_taken_once_and_others_are_added() {
    let proxies = [
        (10, Some("f")),
        (12, Some("f")),
        (5, Some("g")),
        (1, None),
        (1, None),
    ];
    let proxies = proxies.map(|(count, fleet)| {
        let instance = json!({ "Partial": false, "Action": "BLOCK", "Until": 9, "SecondsLeft": 9 });
        let instance = acl::with(usage("ann", count, None), instance);
        let listing = json!({ "Rule": { "Keys": [{}] }, "Shadow": false, "Total": 1, "Instances": [instance] });
        proxy([("usage", usage("ann", count, fleet)), ("instances", listing)])
    });
    let one = json_of("usage --rule api ann", &proxies.each_ref());
    assert_eq!(
        [
            &one["count"],
            &one["limit"],
            &one["remaining"],
            &one["resets_in"]
        ],
        [19, 100, 81, 60]
    );
    let listing = json_of("keys --rule api", &proxies.each_ref());
    assert_eq!(
        [&listing["Total"], &listing["Instances"][0]["Count"]],
        [1, 19]
    );
}

#[test]
fn totals_are_read_page_by_page_and_no_key_becomes_a_formula() {
    let page = |keys: &[(&str, u64)], next: Option<u64>, start: u64| {
        let totals = Vec::from_iter(keys.iter().map(|(key, count)| usage(key, *count, None)));
        json!({ "Totals": totals, "NextPage": next, "PeriodStart": start, "Fleet": null })
    };
    let first = proxy([
        (
            "page=0",
            page(&[("=1+1", 9), ("a,\"b\";@c", 2)], Some(7), 0),
        ),
        ("page=7", page(&[("=1+1", 9), ("ann", 3)], None, 0)),
    ]);
    let second = proxy([("page=0", page(&[("ann", 8)], None, 0))]);
    assert_eq!(
        exits(0, "usage --rule api --csv", &[&first, &second]).0,
        "key,count,last_period,limit,remaining,period_start,id\n\
         ann,11,2,100,89,1970-01-01T00:00:00Z,id3\n\
         '=1+1,9,1,100,91,1970-01-01T00:00:00Z,id4\n\
         \"a,\"\"b\"\";'@c\",2,1,100,98,1970-01-01T00:00:00Z,id8\n"
    );
    assert_eq!(
        json_of("usage --rule api", &[&first])[0]["key"],
        json!(["=1+1"])
    );
    let ahead = proxy([("page=0", page(&[("ann", 1)], None, 86_400))]);
    assert!(
        exits(1, "usage --rule api", &[&first, &ahead])
            .1
            .contains("different periods")
    );
}

#[test]
fn a_ban_that_one_proxy_refuses_is_made_in_none_and_one_that_misses_a_proxy_fails() {
    let answer = |refused| json!({ "Refused": refused, "Shadow": true, "Bans": [] });
    let willing = proxy([("address-bans", answer(json!([])))]);
    let refusal = json!([{ "Range": "192.0.2.0/24", "Why": "it covers a trusted proxy" }]);
    let careful = proxy([("address-bans", answer(refusal))]);
    let command = "ban 192.0.2.0/24 --for 4h";
    assert!(
        exits(1, command, &[&willing, &careful])
            .1
            .contains("trusted proxy")
    );
    assert_eq!(willing.request_count(), 1);
    assert!(willing.last_request().path.ends_with("&check"));

    let (said, remarks) = exits(1, command, &[&willing, &broken()]);
    assert_eq!(said, "Banned 192.0.2.0/24 for 4h00m.\n");
    assert!(
        remarks.contains("shadow") && remarks.contains("not every proxy"),
        "{remarks}"
    );
}

#[test]
fn a_release_needs_only_one_proxy_that_was_limiting_the_instance() {
    let limiting = proxy([("instances", json!({ "Released": "id" }))]);
    let idle = || proxy([("rules", json!({ "Rules": [{ "Name": "api" }] }))]);
    let command = "unban --rule api ann";
    assert_eq!(
        exits(0, command, &[&idle(), &limiting]).0,
        "Released id from api.\n"
    );
    assert!(
        exits(1, command, &[&idle(), &idle()])
            .1
            .contains("no proxy is limiting")
    );
}

#[test]
fn in_the_nftables_sets_each_address_is_once_with_its_longest_ban() {
    let bans = [
        ("192.0.2.0/24", 100),
        ("192.0.2.0/26", 50),
        ("192.0.2.64/26", 90_000),
        ("192.0.2.65", 200),
        ("192.0.2.255", 300),
        ("2001:db8::/32", 7),
    ];
    let bans = bans.map(|(range, left)| {
        json!({ "Range": range, "Reason": "\"\nflush ruleset", "ByHand": true, "Since": 0, "Until": left, "SecondsLeft": left })
    });
    let proxy = proxy([("address-bans", json!({ "Bans": bans }))]);
    assert_eq!(
        exits(0, "bans --nftables", &[&proxy]).0,
        "add table inet ratewall
add set inet ratewall banned_ipv4 { type ipv4_addr; flags interval, timeout; }
flush set inet ratewall banned_ipv4
add element inet ratewall banned_ipv4 {
  192.0.2.0/26 timeout 0d100s,
  192.0.2.64/26 timeout 1d3600s,
  192.0.2.128-192.0.2.254 timeout 0d100s,
  192.0.2.255 timeout 0d300s,
}
add set inet ratewall banned_ipv6 { type ipv6_addr; flags interval, timeout; }
flush set inet ratewall banned_ipv6
add element inet ratewall banned_ipv6 {
  2001:db8::/32 timeout 0d7s,
}
"
    );
}
