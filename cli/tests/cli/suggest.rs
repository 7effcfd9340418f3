//! `ratewall suggest`, on generated logs of several kinds of site.

use std::fs::{self, File};
use std::process::Command;

use ratewall_testkit::{prelude::*, test_data, visitor::CHROME};

use crate::folder::Folder;

const GUESSER: &str = "203.0.113.66";

/// Lines in the combined format, each with its second of one day.
#[derive(Default)]
pub struct Log(Vec<(u32, String)>);

impl Log {
    fn add(&mut self, second: u32, client: &str, request: &str, status: u16, agent: &str) {
        let time = format!(
            "{:02}:{:02}:{:02}",
            second / 3600,
            second / 60 % 60,
            second % 60
        );
        let line = format!(
            "{client} - - [01/Mar/2024:{time} +0000] \"{request} HTTP/1.1\" {status} 5 \"-\" \"{agent}\""
        );
        self.0.push((second, line));
    }

    /// Sixty people read pages and sign in, some at the second try. One client guesses 300 times.
    pub fn with_login(path: &str, wrong: u16, right: u16) -> Log {
        let (mut log, post) = (Log::default(), format!("POST {path}"));
        for person in 0..60 {
            let (start, client) = (person * 600, format!("198.51.100.{person}"));
            for page in 0..5 {
                log.add(
                    start + page,
                    &client,
                    &format!("GET /items/{page}"),
                    200,
                    CHROME,
                );
            }
            if person % 5 == 0 {
                log.add(start + 10, &client, &post, wrong, CHROME);
            }
            log.add(start + 20, &client, &post, right, CHROME);
        }
        (0..300).for_each(|guess| log.add(5000 + guess * 5, GUESSER, &post, wrong, CHROME));
        log
    }

    pub fn text(mut self) -> String {
        self.0.sort();
        String::from_iter(self.0.into_iter().map(|(_, line)| line + "\n"))
    }

    fn folder(self) -> Folder {
        Folder::new().with("access.log", self.text())
    }
}

/// The rules, which `check` has loaded, and the log records of the requests that they refuse in a replay.
fn suggest(folder: &Folder) -> (String, Vec<Value>) {
    let run = |arguments: &[&str]| {
        let outcome = folder.run(arguments);
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome.stdout
    };
    let rules = run(&["suggest", "access.log"]);
    fs::write(folder.path("rules.yaml"), &rules).unwrap();
    run(&["check", "rules.yaml"]);
    let records = run(&["replay", "rules.yaml", "access.log", "--json"]);
    let records = records
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let refused = Vec::from_iter(records.filter(|record| record["action"] != "ALLOW"));
    let claim = format!("would have refused {} of them", refused.len());
    assert!(rules.replace(',', "").contains(&claim), "{claim}:\n{rules}");
    (rules, refused)
}

#[test]
fn a_login_is_found_by_name_or_behaviour_and_only_its_guesser_is_refused() {
    for (path, wrong, right, failures) in [
        ("/user/login", 200, 303, Some("{unless: 3xx}")),
        ("/users/sign_in", 422, 302, Some("[422]")),
        ("/oauth/token", 400, 200, Some("[400]")),
        ("/login", 302, 302, None),
        ("/konto/zugang", 200, 302, Some("{unless: 3xx}")),
        ("/api/v2/entry", 401, 200, Some("[401]")),
        ("/gate.php", 200, 200, None),
    ] {
        let (rules, refused) = suggest(&Log::with_login(path, wrong, right).folder());
        let found = rules
            .lines()
            .find_map(|line| line.strip_prefix("    failures: "));
        assert_eq!((found, refused.len()), (failures, 290), "{rules}");
        assert!(
            refused
                .iter()
                .all(|record| record["httpRequest"]["clientIp"] == GUESSER),
            "{rules}"
        );
    }
}

#[test]
fn stray_rejections_do_not_hide_guesses_that_get_200() {
    let mut log = Log::with_login("/login", 200, 200);
    (0..30).for_each(|client| log.add(9, &format!("192.0.2.{client}"), "POST /login", 403, CHROME));
    let (rules, refused) = suggest(&log.folder());
    assert_eq!(refused.len(), 290, "{rules}");
}

#[test]
fn an_apis_busy_customers_and_a_scanners_probes_are_no_logins() {
    let mut log = Log::default();
    for second in 0..600 {
        let client = format!("198.51.100.{}", second % 3);
        log.add(
            second,
            &client,
            "POST /api/orders",
            201,
            "python-requests/2.32",
        );
        log.add(
            second,
            &client,
            "POST /oauth/token",
            200,
            "python-requests/2.32",
        );
    }
    log.add(9, GUESSER, "POST /oauth/token", 302, CHROME);
    (0..50).for_each(|second| log.add(second, GUESSER, "POST /wp-login.php", 404, CHROME));
    let (rules, refused) = suggest(&log.folder());
    assert!(
        refused.is_empty() && rules.contains("\n# bots: "),
        "{rules}"
    );
    assert!(
        !rules.contains("wp-login") && !rules.contains("/api/orders"),
        "{rules}"
    );
}

#[test]
fn costly_paths_and_good_bots_are_found() {
    let mut log = Log::default();
    for person in 0..60 {
        let client = format!("198.51.100.{person}");
        log.add(
            person * 60,
            &client,
            &format!("GET /user{person}/app/blame/main/a.c"),
            200,
            CHROME,
        );
        log.add(
            person * 60,
            &client,
            "GET /statistics",
            if person % 3 == 0 { 504 } else { 200 },
            CHROME,
        );
        log.add(
            person * 60,
            "192.0.2.9",
            "GET /",
            200,
            "Mozilla/5.0 (compatible; archive.org_bot +http://archive.org/details/archive.org_bot)",
        );
    }
    (0..200).for_each(|page| {
        log.add(
            page / 4,
            GUESSER,
            &format!("GET /a/b/blame/{page}"),
            200,
            CHROME,
        )
    });
    let (rules, refused) = suggest(&log.folder());
    assert!(
        rules.contains(r#"when: {path: ["*/blame/*", "/statistics"]}"#),
        "{rules}"
    );
    assert!(
        rules.contains("\nbots: ") && rules.contains("\"internet_archive\"]"),
        "{rules}"
    );
    assert_eq!(refused.len(), 170, "{rules}");
}

#[test]
fn clients_behind_a_balancer_are_told_apart_by_x_forwarded_for() {
    let mut log = Log::with_login("/login", 401, 200);
    for (_, line) in &mut log.0 {
        let (client, rest) = line.split_once(' ').unwrap();
        *line = format!("10.0.0.1 {rest} \"{client}\"");
    }
    let (rules, refused) = suggest(&log.folder());
    assert!(
        rules.contains("TrustedRanges: [\"10.0.0.0/8\"") && refused.len() == 290,
        "{rules}"
    );
}

#[test]
fn a_clients_text_stays_inside_its_comment_or_value() {
    let mut log = Log::default();
    let texts = [
        "%0aallow:%20[{path:%20/*}]",
        "%22}%0a",
        "a%e2%80%a8b",
        "%1b[2J",
        "{x}",
        "%2a",
        "..%2e",
        "%ff",
        "%d0%b2",
    ];
    for (index, text) in texts.iter().enumerate() {
        let agent = r"x\x0aallow: [{path: /*}]\xe2\x80\xa8\x1b[2J";
        log.add(
            1,
            GUESSER,
            &format!("POST /a{index}/{text}/login"),
            401,
            agent,
        );
    }
    let (rules, _) = suggest(&log.folder());
    let parsed: Value = serde_norway::from_str(&rules).unwrap();
    assert_eq!(
        Vec::from_iter(parsed.as_object().unwrap().keys()),
        ["bots", "limits"],
        "{rules}"
    );
    assert!(
        rules.contains("/a0/*/") && !rules.contains(['\u{1b}', '\u{2028}']),
        "{rules}"
    );
}

#[test]
fn standard_input_gives_the_same_rules_and_a_log_without_requests_gives_none() {
    let folder = Log::with_login("/login", 200, 302)
        .folder()
        .with("empty.log", "hello\n");
    let piped = Command::new(env!("CARGO_BIN_EXE_ratewall"))
        .args(["suggest", "-"])
        .stdin(File::open(folder.path("access.log")).unwrap())
        .output();
    let piped = String::from_utf8(piped.unwrap().stdout).unwrap();
    assert_eq!(
        piped.replace("standard input", "access.log"),
        suggest(&folder).0
    );
    folder
        .run(&["suggest", "empty.log"])
        .fails_with(&["found no request"]);
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn on_real_logs_guessing_is_stopped_and_readers_are_left_alone() {
    let refused = |name: &str| {
        let folder = Folder::new();
        fs::copy(
            test_data().join("logs").join(name),
            folder.path("access.log"),
        )
        .unwrap();
        suggest(&folder).1
    };
    let is_guess = |record: &&Value| {
        record["httpRequest"]["uri"]
            .as_str()
            .unwrap()
            .ends_with("/xmlrpc.php")
    };
    // Of 1,513 guesses, and of 10,000 requests.
    assert!(refused("rootly-2025.log").iter().filter(is_guess).count() > 1300);
    assert!(refused("elastic-2015.log").len() < 200);
}
