//! Expressions have the values that `tofu console` gives them, or ratewall says that it cannot evaluate them.

use base64::prelude::{BASE64_STANDARD, Engine};
use ratewall_convert::{Options, Source, convert};
use serde_json::Value;

use crate::Project;
use crate::generator::{Generator, VARIABLES};

const BATCH: usize = 2000;
/// What both sides give for an expression with a mistake.
const ERROR: &str = "error";

/// The expression's value as JSON, or [`ERROR`]. It is in base64, so that no printing changes it.
fn observed(expression: &str) -> String {
    format!("base64encode(try(jsonencode([{expression}]), \"{ERROR}\"))")
}

fn decoded(base64: &str) -> Option<String> {
    String::from_utf8(BASE64_STANDARD.decode(base64).ok()?).ok()
}

/// `None` where OpenTofu itself calls the value unknown.
fn by_opentofu(expressions: &[String]) -> Vec<Option<String>> {
    let items: String = expressions
        .iter()
        .map(|one| observed(one) + ",\n")
        .collect();
    let project = Project::new(&format!("{VARIABLES}\nlocals {{\nall = [\n{items}]\n}}\n"));
    let printed = project.tofu(&["console", "-no-color"], "local.all\n");
    let lines = printed.lines().filter_map(|line| line.strip_prefix("  "));
    let values: Vec<_> = lines
        .map(|line| decoded(line.trim_matches(['"', ','])))
        .collect();
    assert_eq!(values.len(), expressions.len(), "{printed}");
    values
}

/// Reads the value from the result of a whole conversion. `Err` has the message, if that fails.
fn by_ratewall(expression: &str) -> Result<String, String> {
    let module = format!(
        "{VARIABLES}
        resource \"aws_wafv2_web_acl\" \"test\" {{
          custom_response_body {{
            key          = \"value\"
            content_type = \"TEXT_PLAIN\"
            content      = {}
          }}
        }}\n",
        observed(expression)
    );
    let conversion = convert(
        &[Source::new("absent/main.tf", module)],
        &Options::default(),
    );
    let acl: Value =
        serde_json::from_str(&conversion.map_err(|error| error.to_string())?.text).unwrap();
    Ok(decoded(
        acl["CustomResponseBodies"]["value"]["Content"]
            .as_str()
            .unwrap(),
    )
    .unwrap())
}

#[test]
fn generated_expressions_have_opentofus_values() {
    let rounds: u64 = std::env::var("RATEWALL_TEST_ROUNDS").map_or(1, |text| text.parse().unwrap());
    let (mut values, mut errors, mut declined, mut wrong) = (0, 0, 0, Vec::new());
    for seed in 0..3 * rounds {
        let mut generator = Generator::new(seed);
        let expressions: Vec<_> = (0..BATCH).map(|_| generator.expression()).collect();
        for (expression, expected) in expressions.iter().zip(by_opentofu(&expressions)) {
            match (by_ratewall(expression), expected) {
                (_, None) => {}
                (Ok(found), Some(expected)) if found == expected && found == ERROR => errors += 1,
                (Ok(found), Some(expected)) if found == expected => values += 1,
                (Err(message), _) if message.contains("ratewall does not evaluate") => {
                    declined += 1
                }
                (found, Some(expected)) => wrong.push(format!(
                    "{expression}\n  is {found:?}, not {expected:?} (seed {seed})"
                )),
            }
        }
    }
    println!(
        "{values} equal values, {errors} errors on both sides, {declined} not evaluated, {} wrong",
        wrong.len()
    );
    wrong.sort_by_key(String::len);
    assert!(
        wrong.is_empty(),
        "{}",
        wrong[..wrong.len().min(40)].join("\n")
    );
    assert!(values > errors && declined * 25 < values);
}

/// `make test` compares ratewall with this table, and needs no OpenTofu for that.
#[test]
fn the_table_of_the_unit_test_has_opentofus_values() {
    let table = include_str!("../../src/terraform/expressions.tsv").lines();
    let cases = table.map(|line| line.split_once('\t').unwrap());
    let (expressions, listed): (Vec<_>, Vec<_>) = cases
        .filter(|(_, value)| *value != "unknown")
        .map(|(expression, value)| (expression.to_owned(), value))
        .unzip();
    for ((expression, listed), found) in expressions
        .iter()
        .zip(listed)
        .zip(by_opentofu(&expressions))
    {
        let found = serde_json::from_str::<[Value; 1]>(&found.unwrap()).ok();
        assert_eq!(
            found.map(|[value]| value),
            serde_json::from_str(listed).ok(),
            "{expression}"
        );
    }
}
