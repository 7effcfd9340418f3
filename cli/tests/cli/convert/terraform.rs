//! Terraform and OpenTofu. The `convert` crate tests expressions.

use super::*;

const MODULE: &str = r#"
variable "limits" { type = map(object({ limit = number, window = optional(number, 60) })) }
variable "office" { type = list(string) }
variable "tag" {}

resource "aws_wafv2_ip_set" "office" {
  count     = length(var.office) > 0 ? 1 : 0
  name      = "office"
  addresses = var.office
}

resource "aws_wafv2_web_acl" "this" {
  name = "shop"
  tags = { owner = var.tag }
  default_action {
    allow {}
  }
  dynamic "rule" {
    for_each = aws_wafv2_ip_set.office
    content {
      name     = "office"
      priority = 0
      action {
        allow {}
      }
      statement {
        ip_set_reference_statement { arn = rule.value.arn }
      }
    }
  }
  dynamic "rule" {
    for_each = var.limits
    content {
      name     = rule.key
      priority = 1 + index(keys(var.limits), rule.key)
      action {
        block {}
      }
      statement {
        rate_based_statement {
          limit                 = rule.value.limit
          evaluation_window_sec = rule.value.window
          scope_down_statement {
            byte_match_statement {
              positional_constraint = "STARTS_WITH"
              search_string         = "/${rule.key}"
              field_to_match {
                uri_path {}
              }
              text_transformation {
                priority = 0
                type     = "NONE"
              }
            }
          }
        }
      }
    }
  }
}
"#;

const ROOT: &str = r#"
variable "base" { type = number }
data "aws_caller_identity" "me" {}
locals { limits = { for name, times in { login = 1, api = 2 } : name => { limit = var.base * times } } }
module "waf" {
  source = "../modules/waf"
  limits = local.limits
  office = ["192.0.2.0/24"]
  tag    = data.aws_caller_identity.me.account_id
}
"#;

fn project() -> Folder {
    Folder::new()
        .with("modules/waf/main.tf", MODULE)
        .with("prod/main.tf", ROOT)
}

/// How many requests pass to `/login` and to `/api`, and to `/login` from the office.
fn admitted(outcome: &Outcome) -> [usize; 3] {
    let proxy = outcome.proxy();
    [
        ("/login", "198.51.100.1"),
        ("/api", "198.51.100.1"),
        ("/login", "192.0.2.1"),
    ]
    .map(|(path, client)| proxy.admitted(&Request::get(path).client(client), 20))
}

#[test]
fn a_local_module_gets_its_variables_from_tfvars_then_var_files_then_parameters() {
    let folder = project()
        .with("prod/a.auto.tfvars", "base = 2")
        .with("other.tfvars", "base = 3");
    for (flags, base) in [
        (&[][..], 2),
        (&["--var-file", "other.tfvars"], 3),
        (&["--var-file", "other.tfvars", "--parameter", "base=4"], 4),
    ] {
        assert_eq!(
            admitted(&folder.run(&[&["convert", "prod"], flags].concat())),
            [base, 2 * base, 20]
        );
    }
}

#[test]
fn an_unknown_value_is_an_error_with_its_place_and_flag_only_if_a_rule_needs_it() {
    let outcome = project().run(&["check", "prod"]);
    outcome.fails_with(&["main.tf:2", "--parameter base=VALUE"]);
    assert!(
        !outcome.stderr.contains("aws_caller_identity"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn mistakes_have_their_file_and_line() {
    let convert = |from: &str, to: &str| {
        project()
            .with("modules/waf/main.tf", MODULE.replace(from, to))
            .run(&[
                "convert",
                "prod",
                "--parameter",
                "base=1",
                "--skip-unsupported",
            ])
    };
    convert("rule.value.window", "rule.value.windw").fails_with(&["main.tf:42", "windw"]);
    convert("evaluation_window_sec", "evaluation_window").fails_with(&[
        "main.tf: line 42: the rule login",
        "did you mean \"EvaluationWindowSec\"?",
    ]);
    convert("name = \"shop\"", "name = = 1").fails_with(&["main.tf:13"]);
}

#[test]
fn a_state_and_what_show_prints_of_it_give_the_same_rules_as_rule_json() {
    let statement = json!({ "rate_based_statement": [{ "limit": 3, "aggregate_key_type": "IP", "evaluation_window_sec": 300, "scope_down_statement": [], "custom_key": [] }], "and_statement": [] });
    let rule = json!({ "name": "rate", "priority": 1, "action": [{ "block": [{ "custom_response": [] }], "allow": [] }], "override_action": [], "statement": [statement] });
    let values = json!({ "name": "shop", "description": "", "default_action": [{ "allow": [{ "custom_request_handling": [] }], "block": [] }], "rule": [rule], "rule_json": null });
    let resource = json!({ "mode": "managed", "type": "aws_wafv2_web_acl", "name": "this" });
    let state = json!({ "version": 4, "terraform_version": "1.9.0", "resources": [acl::with(resource.clone(), json!({ "instances": [{ "attributes": values }] }))] });
    let root = json!({ "root_module": { "child_modules": [{ "address": "module.a", "resources": [acl::with(resource, json!({ "address": "module.a.aws_wafv2_web_acl.this", "values": values }))] }] } });
    let shown = |member: &str| {
        json!({ "format_version": "1.0", "terraform_version": "1.9.0", member: root }).to_string()
    };
    let hcl = format!(
        "resource \"aws_wafv2_web_acl\" \"a\" {{\n  rule_json = jsonencode({})\n}}\n",
        acl::of([acl::ip_limit("rate", 3, 300)])["Rules"]
    );
    for (name, text) in [
        ("terraform.tfstate", state.to_string()),
        ("state.json", shown("values")),
        ("plan.json", shown("planned_values")),
        ("main.tf", hcl),
    ] {
        let proxy = Folder::new()
            .with(name, text)
            .run(&["convert", name])
            .proxy();
        assert_eq!(proxy.admitted(&Request::get("/"), 9), 3, "{name}");
    }
}

#[test]
fn input_that_nests_or_expands_without_end_is_refused() {
    let with_limit = |limit: &str, rest: &str| {
        let rule = format!(
            "rule {{\n name = \"a\"\n priority = 0\n action {{\n block {{}}\n}}\n statement {{\n rate_based_statement {{\n limit = {limit}\n}}\n}}\n}}"
        );
        Folder::new()
            .with(
                "main.tf",
                format!("resource \"aws_wafv2_web_acl\" \"a\" {{\n{rule}\n}}\n{rest}\n"),
            )
            .convert(&[])
    };
    let doubling: String = (1..60)
        .map(|level| format!("a{level} = [local.a{0}, local.a{0}]\n", level - 1))
        .collect();
    for (limit, rest) in [
        (
            format!("{}1{}", "(".repeat(50_000), ")".repeat(50_000)),
            String::new(),
        ),
        ("1+".repeat(50_000) + "1", String::new()),
        (
            "local.a".into(),
            "locals {\n a = local.b\n b = local.a\n}".into(),
        ),
        (
            "length(flatten(local.a59))".into(),
            format!("locals {{\na0 = 1\n{doubling}}}"),
        ),
        (
            "length([for a in range(1000) : [for b in range(1000) : range(1000)]])".into(),
            String::new(),
        ),
        ("1".into(), "module \"again\" {\n source = \"./\"\n}".into()),
    ] {
        with_limit(&limit, &rest).fails_with(&["main.tf"]);
    }
}

#[test]
fn a_pulumi_export_is_named_with_what_to_do() {
    let export = json!({ "version": 3, "deployment": { "manifest": {}, "resources": [] } });
    Folder::new()
        .with("stack.json", export)
        .run(&["check", "stack.json"])
        .fails_with(&["Pulumi", "aws wafv2 get-web-acl"]);
}

/// A web ACL whose one rule has this limit.
fn web_acl_with(limit: &str) -> String {
    format!(
        r#"resource "aws_wafv2_web_acl" "shop" {{
  rule {{
    name     = "all"
    priority = 0
    action {{
      block {{}}
    }}
    statement {{
      rate_based_statement {{ limit = {limit} }}
    }}
  }}
}}
"#
    )
}

#[track_caller]
fn limit_of(outcome: &Outcome) -> Value {
    outcome.json()["Rules"][0]["Statement"]["RateBasedStatement"]["Limit"].clone()
}

#[test]
fn what_cannot_be_evaluated_is_an_error_and_never_the_fallback_of_try() {
    for limit in [
        "try(nosuch(1), 5)",
        "can([nosuch(1)]) ? 1 : 2",
        "try(length(aws_wafv2_web_acl.shop), 5)",
    ] {
        Folder::new()
            .with("main.tf", web_acl_with(limit))
            .convert(&["--skip-unsupported"])
            .fails_with(&["main.tf:9"]);
    }
}

#[test]
fn a_variable_that_terragrunt_declares_takes_a_parameter_a_file_or_an_input() {
    let main = web_acl_with("var.strict == true ? var.ceiling : 1")
        + "output \"a\" { value = var.unused }";
    let folder = Folder::new()
        .with("main.tf", main)
        .with("prod.tfvars", "ceiling = 100\nstrict = true");
    folder
        .convert(&[])
        .fails_with(&["--parameter strict=VALUE", "not declared"]);
    assert_eq!(
        limit_of(&folder.convert(&["--var-file", "prod.tfvars"])),
        100
    );
    let parameters = [
        "--parameter=ceiling=7",
        "--parameter=strict=true",
        "--parameter=unused=a",
    ];
    assert_eq!(limit_of(&folder.convert(&parameters)), 7);

    let with_inputs = |inputs: &str| {
        Folder::new()
            .with(
                "main.tf",
                web_acl_with("var.ceiling") + "variable \"ceiling\" { default = 2000 }",
            )
            .with(
                "terragrunt.hcl",
                format!("locals {{\n base = 4\n}}\ninputs = {inputs}\n"),
            )
    };
    assert_eq!(
        limit_of(&with_inputs("{ ceiling = local.base * 2, other = get_env(\"A\") }").convert(&[])),
        8
    );
    assert_eq!(limit_of(&with_inputs("{}").convert(&[])), 2000);
    with_inputs("read_terragrunt_config(\"a.hcl\").inputs")
        .convert(&[])
        .fails_with(&["--parameter ceiling=VALUE", "Terragrunt"]);
}

#[test]
fn a_module_that_is_switched_off_is_named_with_the_variable_that_does_it() {
    let root = "variable \"protect\" { default = false }\nlocals { on = var.protect }\n\
        module \"waf\" {\n count = local.on ? 1 : 0\n source = \"./waf\"\n}\n";
    let folder = Folder::new()
        .with("main.tf", root)
        .with("waf/main.tf", web_acl_with("100"));
    folder
        .convert(&[])
        .fails_with(&["main.tf:4: module.waf has count 0", "var.protect"]);
    assert_eq!(
        limit_of(&folder.convert(&["--parameter", "protect=true"])),
        100
    );
}

#[test]
fn a_remote_module_that_may_hold_rules_needs_the_flag() {
    let with_module = |name: &str, arguments: &str| {
        Folder::new().with(
            "main.tf",
            format!(
                "{}module \"{name}\" {{\n{arguments}\n}}\n",
                web_acl_with("5")
            ),
        )
    };
    for folder in [
        with_module("edge", "source = \"example/waf/aws\""),
        with_module(
            "edge",
            "source = \"git::https://example.com/edge.git\"\nrate_limit = 5",
        ),
    ] {
        folder
            .convert(&[])
            .fails_with(&["module.edge", "terraform init", "--skip-unsupported"]);
        assert_eq!(limit_of(&folder.convert(&["--skip-unsupported"])), 5);
    }
    let network = with_module("main", "source = \"example/vpc/aws\"\ningress_rules = []");
    assert_eq!(
        limit_of(network.convert(&[]).says(&["module.main is remote"])),
        5
    );
}

#[test]
fn what_terraform_would_refuse_as_given_twice_or_misspelt_is_not_read_in_part() {
    let module = web_acl_with("var.ceiling") + "variable \"ceiling\" { default = 2000 }\n";
    let rules = r#"resource "aws_wafv2_web_acl" "a" { rule_json = "[{\"Name\": \"a\", \"Name\": \"b\"}]" }"#;
    for (main, message) in [
        (
            web_acl_with("local.a") + "locals { a = 1 }\nlocals { a = 2 }\n",
            "main.tf:14: local.a is also defined",
        ),
        (
            module.clone() + "variable \"ceiling\" {}\n",
            "also declared",
        ),
        (
            module.clone() + "resorce \"aws_wafv2_web_acl_rule\" \"b\" {}\n",
            "did you mean \"resource\"",
        ),
        (
            "module \"a\" {\nsource = \"./waf\"\ncieling = 5\n}\n".into(),
            "did you mean \"ceiling\"",
        ),
        (rules.into(), "\"Name\" appears twice"),
    ] {
        let folder = Folder::new()
            .with("main.tf", main)
            .with("waf/main.tf", &module);
        folder
            .convert(&["--skip-unsupported"])
            .fails_with(&[message]);
    }
}

#[test]
fn the_json_syntax_may_repeat_a_block() {
    let rule = |name: &str, priority: u8| json!({ "name": name, "priority": priority, "action": { "block": {} }, "statement": { "rate_based_statement": { "limit": 5 } } });
    let (first, second) = (rule("a", 0), rule("b", 1));
    let main = format!(
        r#"{{"resource": {{"aws_wafv2_web_acl": {{"shop": {{"rule": {first}, "rule": {second}}}}}}}}}"#
    );
    assert_eq!(
        rule_names(&Folder::new().with("main.tf.json", main).convert(&[]).json()),
        ["a", "b"]
    );
}

#[test]
fn an_argument_that_a_plan_leaves_to_aws_has_its_default() {
    let fragment = json!([{ "field_to_match": [{ "uri_fragment": [{}] }], "positional_constraint": "EXACTLY", "search_string": "a" }]);
    let rule = json!({ "name": "a", "priority": 0, "action": [{ "block": [{}] }], "statement": [{ "byte_match_statement": fragment }] });
    let unknown =
        json!([{ "field_to_match": [{ "uri_fragment": [{ "fallback_behavior": true }] }] }]);
    let resource = json!({ "address": "aws_wafv2_web_acl.a", "type": "aws_wafv2_web_acl", "values": { "rule": [rule] } });
    let change = json!({ "after_unknown": { "rule": [{ "statement": [{ "byte_match_statement": unknown }] }] } });
    let plan = json!({
        "format_version": "1.2",
        "planned_values": { "root_module": { "resources": [resource] } },
        "resource_changes": [{ "address": "aws_wafv2_web_acl.a", "change": change }],
    });
    assert_eq!(
        rule_names(&Folder::new().with("plan.json", plan).convert(&[]).json()),
        ["a"]
    );
}

#[test]
fn an_object_may_repeat_a_key_but_a_block_may_not() {
    let convert = |limit: &str| {
        Folder::new()
            .with("main.tf", web_acl_with(limit))
            .convert(&[])
    };
    assert_eq!(
        limit_of(&convert("{ a = 1, \"b\" = 2, a = 3, \"b\" = 4, a = 5 }.a")),
        5
    );
    for mistake in ["{ a = 1 b = 2 }.a", "{ a = }.a", "[1 a][0]", "1 + "] {
        convert(mistake).fails_with(&["main.tf:9"]);
    }
    let twice = web_acl_with("1").replace("priority = 0", "priority = 0\npriority = 1");
    Folder::new()
        .with("main.tf", twice)
        .convert(&[])
        .fails_with(&["main.tf:5"]);
}
