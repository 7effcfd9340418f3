//! What an edit or an upgrade does to counts and bans, and what `check` tells a pipeline.

use super::*;

const RULES: &str = include_str!("upgrade.yaml");
/// Written out from the source of the last version that set no `KeepCounts`.
const FORMER_JSON: &str = include_str!("upgrade.json");

fn check(new: &str, old: &str, flags: &[&str]) -> Outcome {
    let folder = Folder::new().with("new.yaml", new).with("old", old);
    folder.run(&[&["check", "new.yaml"], flags].concat())
}

#[test]
fn each_limit_names_the_id_of_the_statement_that_it_once_stood_for() {
    let former: Value = serde_json::from_str(FORMER_JSON).unwrap();
    for ignores_limits in [false, true] {
        let acl = convert(&format!(
            "{RULES}settings: {{KeepCountsOnLimitChange: {ignores_limits}}}"
        ))
        .json();
        assert_eq!(rule_names(&acl), rule_names(&former));
        for (index, name) in rule_names(&former).into_iter().enumerate() {
            let [old, new] =
                [&former, &acl].map(|it| &it["Rules"][index]["Statement"]["RateBasedStatement"]);
            let id = ratewall::config::count_id("shop", name, old, ignores_limits);
            assert_eq!(new["FormerId"], format!("{id:016x}"), "{name}");
            assert_eq!(new["KeepCounts"], true);
        }
    }
}

#[test]
fn bans_and_counts_outlive_the_upgrade_and_a_further_edit() {
    let proxy = Proxy::builder(FORMER_JSON).workers(2).start();
    let login = |path, client| Request::post(path).client(address(client));
    assert_eq!(proxy.statuses(&login("/login.php", 1), 3), [200, 200, 429]);
    // Only the ban can refuse this client from here on.
    proxy.jump(seconds(120));
    assert_eq!(proxy.status(&login("/login.php", 2)), 200);

    proxy.reload(convert(RULES).json());
    assert_eq!(proxy.status(&login("/login.php", 1)), 429);
    assert_eq!(proxy.status(&login("/login.php", 2)), 200);

    let edited = RULES
        .replace("2/minute", "3/minute")
        .replace("/Login.php/", "/signin");
    proxy.reload(convert(&edited).json());
    assert_eq!(proxy.status(&login("/signin", 1)), 429);
    assert_eq!(proxy.statuses(&login("/signin", 2), 2), [200, 429]);
    assert_eq!(proxy.status(&login("/signin", 3)), 200);
}

#[test]
fn against_lists_the_rules_that_an_edit_resets() {
    let upgrade = check(RULES, FORMER_JSON, &["--against", "old"]);
    assert!(
        upgrade
            .stdout
            .ends_with("The edit keeps every count and ban.\n"),
        "{}",
        upgrade.stdout
    );

    let old = "lists: {gone: {file: gone.txt}}\nlimits:\n- {name: a, limit: 1/s}\n- {name: b, limit: 1/s}\n- {name: c, limit: 1/s}";
    let new = "limits:\n- {name: a, limit: 9/s, when: {path: /a}}\n- {name: b, limit: 1/minute}";
    let outcome = check(new, old, &["--against", "old"]);
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    let lost = Vec::from_iter(
        outcome
            .stdout
            .lines()
            .filter(|line| line.contains("would lose")),
    );
    assert!(
        matches!(lost[..], [b, c] if b.contains("rule b") && b.contains("window") && c.contains("rule c") && c.contains("removed")),
        "{lost:?}"
    );
    let strict = check(new, old, &["--against", "old", "--strict"]);
    assert_eq!(strict.says(&["2 rules that would lose"]).status, Some(1));
    check(new, "limits: [{name: a}]", &["--against", "old"])
        .fails_with(&["--against: old: line 1"]);

    let native = |limit| {
        acl::of([acl::rule(
            "a",
            acl::rate(limit, 60, json!({})),
            acl::block(),
        )])
        .to_string()
    };
    let advice = check(&native(2), &native(1), &["--against", "old"]).stdout;
    assert!(advice.contains("\"KeepCounts\": true"), "{advice}");
}

#[test]
fn strict_fails_on_a_warning_or_a_way_round_and_not_on_a_note() {
    let by_user = "limits:\n- {name: user, when: {method: POST, path: /login}, by: 'argument:user', failures: {unless: 3xx}, limit: 5/hour}\n\
                   - {name: basic, when: {method: POST, path: /login}, by: basic_user, failures: 401, limit: 5/hour}\n";
    let open = check(by_user, "", &["--strict"]);
    assert_eq!(open.says(&["1 way round"]).status, Some(1));
    assert_eq!(check(by_user, "", &[]).status, Some(0));

    let sound = format!(
        "{by_user}- {{name: address, when: {{method: POST, path: /login}}, failures: {{unless: 3xx}}, limit: 20/hour}}\n\
         allow: [{{path: /healthz}}, {{ip: 10.0.0.0/8}}]\nblock: [{{query: {{a: b}}}}, {{cookie: c}}]\n\
         managed: [common, known_bad_inputs]\nbots: common\n"
    );
    let passed = check(&sound, "", &["--strict"]);
    assert_eq!(
        passed.says(&["note: "]).status,
        Some(0),
        "{}",
        passed.stderr
    );

    let warned = check(
        "block:\n- path: /a\n- country: DE\n- asn: AS64496",
        "",
        &["--strict"],
    );
    warned.says(&[
        "new.yaml: line 3",
        "pack --geo",
        "new.yaml: line 4",
        "pack --asn",
        "2 warnings",
    ]);
    assert_eq!(warned.status, Some(1));
}
