//! YAML, folders, bad input, the look of the result, and other commands on the same input.

use ratewall_testkit::prelude::*;

use super::Folder;

const NATIVE: &str = "
Rules:
  - &login
    Action: {Block: {}}
    Statement: {RateBasedStatement: {AggregateKeyType: IP, Limit: 4}}
    Priority: 0
    Name: login
  - <<: *login
    Name: again
    Priority: 1
";

#[test]
fn yaml_comes_out_in_reading_order_with_short_things_on_one_line() {
    let outcome = Folder::new().with("acl.yaml", NATIVE).convert(&[]);
    let start = r#"{
  "Rules": [
    {
      "Name": "login",
      "Priority": 0,
      "Statement": { "RateBasedStatement": { "Limit": 4, "AggregateKeyType": "IP" } },
      "Action": { "Block": {} }
    },
    {
      "Name": "again",
"#;
    assert!(
        outcome.stdout.starts_with(start),
        "{}{}",
        outcome.stdout,
        outcome.stderr
    );
}

#[test]
fn check_takes_other_dialects_folders_and_conversion_flags() {
    let template = "
Parameters: {Limit: {Type: Number}}
Resources:
  Acl:
    Type: AWS::WAFv2::WebACL
    Properties:
      Rules: [{Name: login, Priority: 0, Action: {Block: {}}, Statement: {RateBasedStatement: {Limit: !Ref Limit, AggregateKeyType: IP}}}]";
    let folder = Folder::new()
        .with("native.yaml", NATIVE)
        .with("stack/waf.yaml", template);
    assert!(
        folder
            .run(&["check", "native.yaml"])
            .stdout
            .contains("again")
    );
    folder
        .run(&["check", "stack"])
        .fails_with(&["--parameter Limit=VALUE"]);
    assert!(
        folder
            .run(&["check", "stack", "--parameter", "Limit=777"])
            .stdout
            .contains("777")
    );
}

#[test]
fn an_error_in_native_json_keeps_its_line_and_one_in_yaml_names_its_rule() {
    let json =
        "{\"Rules\": [\n{\"Name\": \"a\", \"Priority\": 0,\n\"Acton\": {}, \"Statement\": {}}]}";
    let folder = Folder::new()
        .with("acl.json", json)
        .with("acl.yaml", NATIVE.replace("Limit", "Limt"));
    folder
        .run(&["check", "acl.json"])
        .fails_with(&["line 3", "Action"]);
    folder.run(&["check", "acl.yaml"]).fails_with(&[
        "the rule login",
        "Limt",
        "did you mean \"Limit\"",
    ]);
}

#[test]
fn settings_may_come_from_a_file_of_their_own() {
    let folder = Folder::new()
        .with("acl.yaml", NATIVE)
        .with("settings.yaml", "Settings: {MaxInstances: 5000}");
    assert_eq!(
        folder.convert(&[]).json()["Settings"],
        json!({ "MaxInstances": 5000 })
    );
}

#[test]
fn whatever_a_folder_holds_besides_is_named() {
    let folder = Folder::new()
        .with("acl.yaml", NATIVE)
        .with("package.json", "{\"name\": \"x\"}")
        .with("notes.txt", "")
        .with("old/acl.json", "");
    folder
        .convert(&[])
        .says(&["package.json holds no rules", "not read: notes.txt, old"])
        .json();
}

#[test]
fn bad_input_is_refused_with_its_file_and_cause() {
    let aliases: String = (1..12)
        .map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)))
        .collect();
    let wide = format!(
        "a: &a {}\nb: [{}]",
        "x".repeat(100_000),
        "*a, ".repeat(1000)
    );
    let maps = format!(
        "{}a: &a [{}]\nb: [{}]",
        "# comment\n".repeat(200_000),
        "{k: 1}, ".repeat(1000),
        "*a, ".repeat(10_000)
    );
    for (text, message) in [
        (String::new(), "is empty"),
        ("Rules: [\n  a: b: c".to_owned(), "line 2"),
        ("{\"Rules\": [],\n}".to_owned(), "line 2"),
        ("hello: world".to_owned(), "holds no web ACL"),
        ("42".to_owned(), "holds no web ACL"),
        (format!("a0: &a0 x\n{aliases}"), "YAML"),
        (maps, "anchors and aliases hold more than"),
        (
            format!("a: {}", "[\"]\",".repeat(100_000)),
            "nested more than",
        ),
        (wide, "aliases expand to more than 32 MiB"),
        ("a: &a [*a]".to_owned(), "nested more than"),
        ("[".repeat(100_000), "nested more than"),
        (format!("a: {}", "[".repeat(1_000_000)), "nested more than"),
        ("- ".repeat(100_000), "nested more than"),
    ] {
        Folder::new()
            .with("in.yaml", text)
            .run(&["convert", "in.yaml"])
            .fails_with(&["in.yaml", message]);
    }
}

#[test]
fn a_comment_or_a_fence_before_json_is_named() {
    for (start, cause) in [("// ours", "a comment"), ("```json", "a Markdown fence")] {
        let folder = Folder::new().with("acl.json", format!("{start}\n{}", acl::of([])));
        folder
            .run(&["check", "acl.json"])
            .fails_with(&["acl.json", cause]);
    }
}

#[test]
fn what_symbolic_links_lead_to_is_read_once() {
    let folder = Folder::new().with("rules/acl.yaml", NATIVE);
    let link = |target, name: &str| std::os::unix::fs::symlink(target, folder.path(name)).unwrap();
    (0..20).for_each(|number| link(".", &format!("loop{number}")));
    link("rules", "same");
    link("acl.yaml", "rules/current.yaml");
    assert_eq!(
        super::rule_names(&folder.convert(&[]).json()),
        ["login", "again"]
    );
}

#[test]
fn a_result_that_would_be_too_large_with_indentation_has_none() {
    // Few and long, as the size is what matters.
    let indented = ratewall::config::MAX_BYTES / 1000;
    let rules = json!({ "Addresses": vec!["x".repeat(994); indented] });
    let text = ratewall_convert::print::pretty(&rules);
    assert!(text.len() <= ratewall::config::MAX_BYTES);
    assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), rules);
}
