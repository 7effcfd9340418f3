//! `ratewall test`, and the recipes with their rule tests.

use std::fs;

use ratewall_testkit::repository;

use crate::folder::{Folder, Outcome};

const LOGIN: &str =
    "limits: [{name: login, when: {method: POST, path: /login}, failures: 401, limit: 5/10m}]";

fn test(rules: &str, tests: &str) -> Outcome {
    let folder = Folder::new()
        .with("rules.yaml", rules)
        .with("tests.yaml", tests);
    folder.run(&["test", "rules.yaml", "tests.yaml"])
}

#[track_caller]
fn passes(rules: &str, tests: &str) {
    let outcome = test(rules, tests);
    assert_eq!(
        outcome.status,
        Some(0),
        "{}{}",
        outcome.stdout,
        outcome.stderr
    );
}

#[test]
fn every_recipe_is_short_passes_its_tests_and_has_no_way_round() {
    let folder = repository().join("examples/recipes");
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path().display().to_string());
    let recipes = Vec::from_iter(paths.filter(|path| !path.ends_with(".test.yaml")));
    assert!(recipes.len() >= 5, "{recipes:?}");
    for recipe in recipes {
        assert!(
            fs::read_to_string(&recipe).unwrap().lines().count() <= 20,
            "{recipe}"
        );
        let tests = recipe.replace(".yaml", ".test.yaml");
        for arguments in [&["test", &recipe, &tests][..], &["check", &recipe]] {
            let Outcome {
                status,
                stdout,
                stderr,
            } = Folder::new().run(arguments);
            let has_fault = stderr.contains("warning: ") || stderr.contains("way round: ");
            assert!(
                status == Some(0) && !has_fault,
                "{recipe}\n{stdout}{stderr}"
            );
        }
    }
}

#[test]
fn the_gitea_recipes_optional_challenge_guards_only_costly_pages() {
    let recipe = fs::read_to_string(repository().join("examples/recipes/gitea.yaml")).unwrap();
    let tests = "
- {request: /ann/app/blame/branch/main/a.c, expect: challenge}
- {request: /ann/app, expect: allow}
- {request: /ann/app/archive/main.zip, user_agent: curl/8.5.0, expect: allow}";
    passes(&recipe.replace("# challenge:", "challenge:"), tests);
}

#[test]
fn the_example_in_the_manual_passes() {
    let page = fs::read_to_string(repository().join("docs/replay.md")).unwrap();
    let tests = page
        .split("```")
        .find_map(|block| block.strip_prefix("yaml\n"));
    let rules = fs::read_to_string(repository().join("examples/login-failures.yaml"));
    passes(&rules.unwrap(), tests.unwrap());
}

#[test]
fn a_failure_is_explained_with_its_line_and_the_later_steps_still_run() {
    let tests = "
- {request: POST /login, origin: 401, repeat: 5}
- name: too hopeful
  request: POST /login
  expect: allow
- {wait: 10m, request: POST /login, expect: 200}";
    let outcome = test(LOGIN, tests);
    assert_eq!(outcome.status, Some(1));
    for part in [
        "FAILED  too hopeful (tests.yaml: line 3)",
        "Expected allow, but the request got 429 (block) by the rule \"login\".",
        "count: 6 with this request; the limit is 5 in 10 minutes",
        "ok      POST /login",
    ] {
        assert!(outcome.stdout.contains(part), "{}", outcome.stdout);
    }
    outcome.says(&["1 of 2 tests failed"]);
}

#[test]
fn a_rule_that_only_counted_is_not_taken_for_the_one_that_refused() {
    let rules =
        "limits: [{name: watch, limit: 0/minute, then: count}, {name: stop, limit: 1/minute}]";
    passes(
        rules,
        "[{request: /, expect: count, rule: watch}, {request: /, expect: block, rule: stop}]",
    );
    for wrong in [
        "repeat: 2, expect: 429, rule: watch",
        "rule: stop",
        "expect: challenge",
        "expect: 404",
    ] {
        let outcome = test(rules, &format!("- {{request: /, {wrong}}}"));
        outcome.says(&["1 of 1 test failed"]);
    }
}

#[test]
fn a_step_is_a_browser_unless_it_names_a_user_agent() {
    let tests = "
- {request: GET /, expect: allow}
- {request: GET /, user_agent: '', expect: block, rule: bots}
- {request: GET /, headers: ['User-Agent: curl/8.5.0'], expect: 403}";
    passes("bots: common", tests);
}

#[test]
fn rules_in_shadow_are_tested_as_they_would_act() {
    let rules = "limits: [{name: all, limit: 1/minute}]\nsettings: {Shadow: true}";
    passes(rules, "- {request: /, repeat: 2, expect: 429}");
}

#[test]
fn the_origins_body_decides_a_failure_and_years_pass_at_once() {
    let rules = "limits: [{name: login, failures: {json: /ok, values: [false]}, limit: 2/week}]";
    let tests = "
- {request: POST /, origin: {body: {ok: true}}, repeat: 9, expect: allow}
- {request: POST /, origin: {body: '{\"ok\": false}'}, repeat: 3, expect: 429}
- {wait: 3000w, request: POST /, expect: allow}";
    passes(rules, tests);
}

#[test]
fn mistakes_get_their_line_and_the_nearest_spelling() {
    for (step, parts) in [
        (
            "{request: /, expct: 429}",
            &["line 2", "did you mean \"expect\""][..],
        ),
        (
            "{request: /, expect: blok}",
            &["line 2", "did you mean \"block\""],
        ),
        (
            "{request: /, rule: logn}",
            &["line 2", "did you mean \"login\""],
        ),
        (
            "{request: /, origin: {stats: 401}}",
            &["line 2", "did you mean \"status\""],
        ),
        ("{expect: 429}", &["line 2", "request: this is missing"]),
        ("{request: POST login}", &["line 2", "such as POST /login"]),
        (
            "{request: /, from: '192.0.2.{n}', repeat: 256}",
            &["line 2", "no address when {n} is 256"],
        ),
        ("{request: /, repeat: 0}", &["line 2", "from 1"]),
        ("{at: 2001-01-01}", &["line 2", "cannot go back"]),
        ("{wait: 99999999w}", &["line 2", "2100"]),
        ("{wait: 1m}", &["expects nothing"]),
    ] {
        test(LOGIN, &format!("- request: /\n- {step}")).fails_with(parts);
    }
    test(LOGIN, "").fails_with(&["expects nothing"]);
    test(LOGIN, LOGIN).fails_with(&["expected a list of steps"]);
}
