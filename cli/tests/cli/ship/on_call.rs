//! From an alert to a ban, through `ratewall run` with no setting made beforehand.

use ratewall_testkit::envoy::program;
use ratewall_testkit::{Origin, prelude::*};

use super::running::Running;
use super::{Home, assert_says, limit_on};

/// Blocks the third request under `/login`, and has a monthly quota for each `x-user`.
pub fn rules() -> Value {
    let monthly = json!({
        "Limit": 1000, "WindowType": "CALENDAR", "Period": "MONTH",
        "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [acl::named_key("Header", "x-user")],
    });
    let quota = acl::rule(
        "quota",
        json!({ "RateBasedStatement": monthly }),
        acl::block(),
    );
    let rules = acl::of([limit_on("login", 2), quota]);
    acl::with(
        rules,
        json!({ "Settings": { "BlockPage": { "SiteName": "Shop" } } }),
    )
}

pub fn start<'a>(home: &'a Home, origin: &Origin) -> Running<'a> {
    let upstream = format!("--upstream http://127.0.0.1:{}", origin.port());
    let mut command = home.command(&format!("run rules.json --workers 2 {upstream}"));
    Running::start(home, command.arg("--envoy").arg(program()))
}

#[test]
fn a_heavy_client_is_found_explained_and_banned_until_the_ban_is_lifted() {
    let origin = Origin::start(|_| Response::new(200, ""));
    let home = Home::with("rules.json", rules());
    let mut run = start(&home, &origin);
    let json = |command: &str| -> Value {
        serde_json::from_str(&home.exits(0, &format!("{command} --json")).0).unwrap()
    };
    let login = Request::get("/login").client("203.0.113.7");
    let neighbour = Request::get("/").client("203.0.113.99");
    let customer = Request::get("/")
        .client("192.0.2.1")
        .header("x-user", "ann");
    assert_eq!(run.statuses(&customer, 3), [200; 3]);
    assert_eq!(run.statuses(&login, 4), [200, 200, 403, 403]);
    let page = run.send(&login.header("accept", "text/html")).text();

    assert_eq!(
        json("top"),
        json!([
            { "key": "203.0.113.7", "requests": 5, "refused": 3 },
            { "key": "192.0.2.1", "requests": 3, "refused": 0 },
        ])
    );
    assert_says(
        &home.exits(0, "top --by path").0,
        "5         3        /login\n",
    );
    let usage = json("usage --rule quota ann");
    assert_eq!([&usage["count"], &usage["remaining"]], [3, 997]);
    let by_id = |id: &str| format!("usage --rule quota {id}");
    assert_eq!(json(&by_id(usage["id"].as_str().unwrap()))["count"], 3);
    assert_says(&home.exits(0, &by_id(&"0".repeat(16))).1, "No key has");
    assert_says(
        &home.exits(0, "usage --rule quota --csv").0,
        "\nann,3,0,1000,997,",
    );

    let reference = page.split(['<', '>']).skip_while(|it| *it != "code").nth(1);
    let why = home.exits(0, &format!("why {}", reference.expect(&page))).0;
    assert_says(
        &why,
        "BLOCK (403) by the rule login: key 203.0.113.7, count 5, limit 2; limited until ",
    );
    assert_eq!(
        json("why --rule login 203.0.113.7")["refusals"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    assert_says(&home.exits(0, "why 192.0.2.1").1, "No recent refusal");

    // The wide range is sorted into the last call, and still nothing is banned.
    let list: String = (0..250)
        .map(|it| format!("198.51.100.{it} ; SBL\r\n"))
        .collect();
    home.write("list.txt", format!("\u{feff}; a list\r\n{list}"));
    let refusal = home.exits(1, "ban 2000::/3 --file list.txt --for 1h").1;
    assert_says(&refusal, "2000::/3: it covers a large part of the internet");
    assert_says(
        &home.exits(1, "ban 203.0.113.300 --for 1h").1,
        "is not an address",
    );
    assert_eq!(json("bans"), json!([]));
    assert_eq!(json("ban --file list.txt --for 1h")["banned"], 250);
    let said = home
        .exits(0, "ban 203.0.113.0/24 --for 4h --reason guessing")
        .0;
    assert_eq!(said, "Banned 203.0.113.0/24 for 4h00m.\n");
    assert_eq!(run.statuses(&neighbour, 8), [403; 8]);
    assert_says(
        &home.exits(0, "why 203.0.113.99").0,
        "In force: the address ban of 203.0.113.0/24 (guessing)",
    );
    assert_says(
        &home.exits(0, "ban 203.0.113.0/24 --for 1m").1,
        "a longer ban stays",
    );

    let renamed = acl::with(
        acl::of([limit_on("other", 9)]),
        json!({ "Name": "renamed" }),
    );
    assert_says(&run.save("rules.json", renamed), "Applied");
    assert_eq!([&neighbour, &customer].map(|it| run.status(it)), [403, 200]);
    run.signal("TERM");
    assert!(run.child.wait().unwrap().success());
    let run = start(&home, &origin);
    assert_eq!([&neighbour, &customer].map(|it| run.status(it)), [403, 200]);
    assert_eq!(json("bans").as_array().unwrap().len(), 251);

    assert_says(
        &home.exits(1, "unban 203.0.113.99").1,
        "still covered by:\n  the address ban of 203.0.113.0/24",
    );
    assert_eq!(json("unban 203.0.113.0/24 --file list.txt")["lifted"], 251);
    assert_eq!(run.statuses(&neighbour, 8), [200; 8]);
}
