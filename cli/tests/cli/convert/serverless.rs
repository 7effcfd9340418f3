//! Services of the Serverless Framework.

use ratewall_testkit::prelude::*;

use super::Folder;

/// A template with one rule, which limits the paths that start with `path`.
fn template(limit: &str, path: &str) -> String {
    format!(
        "Resources:
  Acl:
    Type: AWS::WAFv2::WebACL
    Properties:
      Name: ${{self:service}}-${{ssm:/unknown}}
      Rules:
        - Name: login
          Priority: 0
          Action: {{Block: {{}}}}
          Statement:
            RateBasedStatement:
              Limit: {limit}
              AggregateKeyType: IP
              ScopeDownStatement:
                ByteMatchStatement:
                  FieldToMatch: {{UriPath: {{}}}}
                  PositionalConstraint: STARTS_WITH
                  SearchString: {path}
"
    )
}

const SERVICE: &str = "
service: shop
provider: {name: aws, stage: \"${opt:stage, 'prod'}\"}
params: {default: {ceiling: 7}, test: {ceiling: 8}}
custom:
  limits: ${file(limits.json)}
  loop: ${self:custom.loop}
resources:
  - ${file(resources/waf.yml)}
  - Outputs: {Other: {Value: '${cf:other.Output}'}}
";

fn service(limit: &str, path: &str) -> Folder {
    Folder::new()
        .with("serverless.yml", SERVICE)
        .with("limits.json", json!({ "prod": 10, "test": 20 }))
        .with("resources/waf.yml", template(limit, path))
}

fn limit_and_path(folder: &Folder, flags: &[&str]) -> Value {
    let acl = folder.run(&[&["convert", "serverless.yml"], flags].concat());
    let rate = &acl.json()["Rules"][0]["Statement"]["RateBasedStatement"];
    json!([
        rate["Limit"],
        rate["ScopeDownStatement"]["ByteMatchStatement"]["SearchString"]
    ])
}

#[test]
fn variables_and_included_files_are_resolved() {
    let folder = service(
        "${self:custom.limits.${sls:stage}}",
        "/${self:provider.stage}/login",
    );
    assert_eq!(limit_and_path(&folder, &[]), json!([10, "/prod/login"]));
    assert_eq!(
        limit_and_path(&folder, &["--parameter", "opt:stage=test"]),
        json!([20, "/test/login"])
    );
    let proxy = folder.run(&["convert", "serverless.yml"]).proxy();
    assert_eq!(
        proxy.statuses(&Request::get("/prod/login"), 11)[9..],
        [200, 403]
    );
    for (limit, path, expected) in [
        ("${param:ceiling}", "\\${self:x}", json!([7, "${self:x}"])),
        (
            "${env:LIMIT, 5}",
            "!Sub '/${AWS::Partition}/${self:service}'",
            json!([5, "/aws/shop"]),
        ),
        (
            "${self:custom.absent, ${file(limits.json):test}}",
            "'${jndi:'",
            json!([20, "${jndi:"]),
        ),
    ] {
        assert_eq!(limit_and_path(&service(limit, path), &[]), expected);
    }
}

#[test]
fn a_variable_that_a_rule_needs_is_never_left_as_text() {
    for (path, message) in [
        ("/${env:PREFIX}/login", "--parameter env:PREFIX=VALUE"),
        ("!Sub /${env:PREFIX}/login", "--parameter env:PREFIX=VALUE"),
        ("${ssm:/path, '/login'}", "--parameter ssm:/path=VALUE"),
        (
            "${file(paths.js):login}",
            "--parameter file(paths.js):login=VALUE",
        ),
        (
            "/${self:provider.stag}",
            "${self:provider.stag} has no value",
        ),
        ("${self:custom.loop}", "depends on itself"),
        ("/${self:custom.limits}", "is not text"),
    ] {
        service("5", path)
            .run(&["convert", "serverless.yml", "--skip-unsupported"])
            .fails_with(&[message]);
    }
    service("5", "/${self:provider.stage}")
        .run(&["convert", "resources/waf.yml"])
        .fails_with(&["--parameter self:provider.stage=VALUE"]);
}

#[test]
fn resources_that_cannot_be_read_are_named() {
    Folder::new()
        .with("serverless.yml", SERVICE)
        .run(&["check", "serverless.yml"])
        .fails_with(&["resources/waf.yml"]);
}

#[test]
fn an_included_file_is_not_read_again_from_the_folder() {
    let folder = Folder::new()
        .with("serverless.yml", SERVICE.replace("resources/", ""))
        .with("waf.yml", template("5", "/${self:service}"));
    assert_eq!(super::rule_names(&folder.convert(&[]).json()), ["login"]);
}

#[test]
fn variables_that_multiply_are_refused() {
    let doubling: String = (1..31)
        .map(|n| {
            format!(
                "  v{n}: ${{self:custom.v{0}}}${{self:custom.v{0}}}\n",
                n - 1
            )
        })
        .collect();
    let start = format!("custom:\n  v0: {}\n{doubling}", "x".repeat(50_000));
    service("5", "${self:custom.v30}")
        .with("serverless.yml", SERVICE.replace("custom:\n", &start))
        .run(&["convert", "serverless.yml"])
        .fails_with(&["variables expand to more than 64 MiB"]);
}
