//! What replay tells, on the terminal and as a page.

use std::fs;

use ratewall_testkit::browser::Browser;
use ratewall_testkit::prelude::*;

use super::{Format, Visit, bot_control, burst, folder, one_limit};

/// `light` clients that peak at 1 to 4, and one for each of `heavy`.
fn crowd(light: u32, heavy: &[u64]) -> String {
    let peaks = (0..light).map(|it| u64::from(it % 4 + 1));
    let clients = peaks.chain(heavy.iter().copied()).zip(0..);
    let visits = clients.flat_map(|(peak, number)| burst(&address(number), 0..peak));
    Format::Combined.log(&Vec::from_iter(visits))
}

#[test]
fn the_summary_says_who_would_have_been_limited_and_when() {
    let bursts = [
        ("192.0.2.1", 0..30),
        ("192.0.2.2", 100..112),
        ("::1", 0..10),
    ];
    let visits = bursts.map(|(client, times)| burst(client, times)).concat();
    let replayed = folder(&one_limit(10), Format::Alb.log(&visits)).replay(&[]);
    replayed.prints(&[
        "52 requests from access.log (ALB), 2025-03-01 00:00:00 to 00:01:51 UTC",
        "blocked 22 42.3% allowed 30 57.7%",
        "all (over 10 requests in 1 minute: block) Counted 52 requests from 3 clients.",
        "Limited 22 requests from 2 clients: 22 blocked.",
        "192.0.2.1 30 20 2025-03-01 00:00:10 to 00:00:29 Mozilla/5.0",
        "192.0.2.2 12 2 2025-03-01 00:01:50 to 00:01:51",
        "Suggested limit: 60, which would limit nobody here. There are too few",
    ]);
    assert!(!replayed.stdout.contains("::1"));
}

#[test]
fn a_suggested_limit_spares_the_usual_clients_and_limits_as_many_as_it_says() {
    for (heavy, suggested, limited, reason) in [
        (&[8, 12, 50][..], 20, "1 client", "99th percentile"),
        (&[50; 20], 8, "20 clients", "4 or less, and the rest at 50"),
    ] {
        let log = crowd(200, heavy);
        let suggestion = format!("Suggested limit: {suggested}, which would limit {limited}.");
        (folder(&one_limit(1000), &log).replay(&[])).prints(&[&suggestion, reason]);
        let outcome = format!("requests from {limited}:");
        (folder(&one_limit(suggested), &log).replay(&[])).prints(&[&outcome]);
    }
}

#[test]
fn both_reports_say_how_many_limited_clients_they_leave_out_and_the_page_fits_a_phone() {
    let long = Visit {
        agent: "x".repeat(200),
        ..Visit::new(0, "2001:db8:1111:2222:3333:4444:5555:6666")
    };
    let log = crowd(0, &[3; 12]) + &Format::Combined.log(&vec![long; 9]);
    let folder = folder(&one_limit(2), log);
    let unlisted = "3 more limited clients are not shown.";
    folder
        .replay(&["--html", "report.html"])
        .prints(&[unlisted]);
    assert!(!folder.replay(&["--top", "13"]).stdout.contains("not shown"));

    // A frame has a width of its own, to which the page's media queries answer.
    let page = fs::read_to_string(folder.path("report.html")).unwrap();
    assert!(page.contains(unlisted));
    let browser = Browser::start();
    let tab = browser.visit(&format!("file://{}", folder.path("report.html").display()));
    tab.wait_for_text("Made by ratewall");
    let too_wide =
        "const frame = document.createElement('iframe'), page = document.documentElement.outerHTML;
        frame.width = 320;
        document.body.append(frame);
        frame.contentDocument.write('<!doctype html>' + page);
        const boxes = [...frame.contentDocument.querySelectorAll('html, section, .table, td')];
        [boxes.length > 50, boxes.filter((box) => box.scrollWidth > box.clientWidth + 1).length]";
    assert_eq!(tab.eval(too_wide), json!([true, 0]));
}

#[test]
fn a_ban_does_not_hide_how_much_a_client_sent() {
    let rule = acl::with(acl::ip_limit("all", 5, 60), json!({ "BanSec": 600 }));
    let log = Format::Combined.log(&burst("192.0.2.1", 0..200));
    (folder(&acl::of([rule]), log).replay(&[])).prints(&["192.0.2.1 60 195 ", "highest 60"]);
}

#[test]
fn rules_that_the_log_cannot_exercise_are_named_with_what_they_lack() {
    let by = |kind, name| acl::rate_by(5, 60, [acl::named_key(kind, name)]);
    let body = acl::byte_match(json!({ "Body": {} }), "CONTAINS", "x");
    let labelling = json!({ "RuleLabels": [{ "Name": "odd" }] });
    let geo = json!({ "GeoMatchStatement": { "CountryCodes": ["SE"] } });
    let acl = acl::of([
        acl::rule("keys", by("Header", "X-Api-Key"), acl::block()),
        acl::rule("agents", by("Header", "User-Agent"), acl::block()),
        acl::with(acl::rule("body", body, acl::count()), labelling),
        acl::rule("labelled", acl::has_label("odd"), acl::block()),
        acl::rule("geo", geo, acl::block()),
    ]);
    let log = Format::Combined.log(&burst("192.0.2.1", 0..2));
    let replayed = folder(&acl, log).replay(&[]);
    replayed.prints(&["Skipped 2 requests that lacked"]).says(&[
        "cannot fully exercise 4 rules",
        "keys needs the header x-api-key",
        "body needs the request's body",
        "labelled needs the request's body",
        "geo needs each client's country: pass --geo",
    ]);
}

#[test]
fn a_secret_key_stays_out_of_both_reports() {
    let keys = acl::rate_by(1, 60, [acl::named_key("Header", "x-api-key")]);
    let line = json!({
        "start_time": "2025-03-01T00:00:00Z", "method": "GET", "path": "/",
        "client_ip": "192.0.2.1", "x_api_key": "hunter2",
    });
    let acl = acl::of([acl::rule("keys", keys, acl::block())]);
    let folder = folder(&acl, format!("{line}\n{line}\n"));
    let replayed = folder.replay(&["--html", "report.html"]);
    replayed.prints(&["REDACTED:", " (first from 192.0.2.1) 2 1 "]);
    let page = fs::read_to_string(folder.path("report.html")).unwrap();
    assert!(!(page + &replayed.stdout).contains("hunter2"));
}

#[test]
fn a_web_acl_in_shadow_is_reported_as_it_would_act() {
    let acl = acl::with(one_limit(1), json!({ "Settings": { "Shadow": true } }));
    let log = Format::Combined.log(&burst("192.0.2.1", 0..3));
    folder(&acl, log).replay(&[]).prints(&["blocked 2 "]);
}

const HOSTILE: &str =
    "\"'><img src=x id=own>\x1b]0;x\x07\u{9b}2J\u{202e}\r</td></svg><script>alert(1)</script>&lt;";

#[test]
fn a_user_agent_full_of_html_and_terminal_escapes_stays_text() {
    let by_agent = acl::rate_by(1, 60, [acl::named_key("Header", "user-agent")]);
    let acl = acl::of([acl::rule("agents", by_agent, acl::block())]);
    let mut visits = burst("192.0.2.1", 0..3);
    visits.iter_mut().for_each(|it| it.agent = HOSTILE.into());
    let folder = folder(&acl, Format::Combined.log(&visits) + HOSTILE);

    let replayed = folder.replay(&["--html", "report.html"]);
    let records = folder.replay(&["--json"]);
    let shown = r#""'><img src=x id=own>\x1b]0;x\x07\u{9b}2J\u{202e}\x0d</td></svg><script>alert(1)</script>&lt;"#;
    replayed.prints(&[&shown[..45]]).says(&[shown]);
    let agent = &records.records()[0]["httpRequest"]["headers"][0]["value"];
    assert_eq!(agent, HOSTILE);
    for output in [&replayed.stdout, &replayed.stderr, &records.stdout] {
        let is_plain = |it| matches!(it, ' '..='~' | '\n' | '…' | '\u{FFFD}');
        assert!(output.chars().all(is_plain), "{output:?}");
    }

    let browser = Browser::start();
    let tab = browser.visit(&format!("file://{}", folder.path("report.html").display()));
    tab.wait_for_text("Made by ratewall");
    let injected = "document.querySelectorAll('img, script, #own').length";
    assert_eq!(tab.eval(injected), 0);
    let cell = "document.querySelector('td.agent')";
    assert_eq!(tab.eval(&format!("{cell}.textContent")), shown);
    assert_eq!(tab.eval(&format!("{cell}.title")), shown);
    assert!(tab.text().contains(&format!("access.log:4: {shown}")));
    let blocked = "document.querySelectorAll('figure rect.blocked').length";
    assert_eq!(
        tab.eval(blocked),
        2 + 2 + 1,
        "two plots of time, one of peaks"
    );
    assert!(
        tab.requests()
            .iter()
            .all(|url| url.ends_with("report.html"))
    );
}

#[test]
fn the_page_shows_bots_whether_or_not_the_rules_look_for_them() {
    let visit = |agent: &str| Visit {
        agent: agent.into(),
        ..Visit::new(0, "192.0.2.1")
    };
    let visits = [visit("curl/8.5"), visit("curl/8.5"), Visit::new(0, "::1")];
    for acl in [one_limit(9), acl::of([bot_control("bots", "None")])] {
        let folder = folder(&acl, Format::Combined.log(&visits));
        assert_eq!(folder.replay(&["--html", "report.html"]).status, Some(0));
        let page = fs::read_to_string(folder.path("report.html")).unwrap();
        assert!(page.contains("takes 2 requests (66.7%) for bots"));
    }
}
