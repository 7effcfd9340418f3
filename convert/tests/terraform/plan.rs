//! A real plan, made offline by the AWS provider, gives the same rules as the files that it was made from.

use std::net::TcpListener;
use std::path::PathBuf;

use ratewall_convert::{Options, convert, read};
use serde_json::{Value, json};

use crate::{Project, variable};

/// With made-up credentials and no checks, the provider plans new resources by itself.
/// Every call that it might still make goes to `endpoint`, where the test listens.
fn provider(endpoint: &str) -> String {
    format!(
        r#"
terraform {{
  required_providers {{
    aws = {{ source = "registry.terraform.io/hashicorp/aws" }}
  }}
}}
provider "aws" {{
  region                      = "eu-west-1"
  access_key                  = "unused"
  secret_key                  = "unused"
  skip_credentials_validation = true
  skip_metadata_api_check     = true
  skip_region_validation      = true
  skip_requesting_account_id  = true
  max_retries                 = 0
  endpoints {{
    iam   = "{endpoint}"
    sts   = "{endpoint}"
    wafv2 = "{endpoint}"
  }}
}}
"#
    )
}

fn converted(path: PathBuf) -> Value {
    let (sources, _) = read(&[path]).unwrap();
    serde_json::from_str(&convert(&sources, &Options::default()).unwrap().text).unwrap()
}

/// Takes out the members that a plan has only because the provider writes AWS's defaults into it.
fn without_defaults(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(without_defaults),
        Value::Object(members) => {
            let defaults = json!({ "EvaluationWindowSec": 300, "OversizeHandling": "CONTINUE" });
            members.retain(|name, member| defaults[name] != *member);
            members.values_mut().for_each(without_defaults);
        }
        _ => {}
    }
}

#[test]
fn a_plan_of_a_new_web_acl_converts_as_its_files_do() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let project = Project::new(&(provider(&endpoint) + include_str!("web_acl.tf")));
    let providers = format!("-plugin-dir={}", variable("RATEWALL_TEST_PROVIDERS"));
    project.tofu(&["init", "-input=false", &providers], "");
    project.tofu(&["plan", "-input=false", "-refresh=false", "-out=plan"], "");
    let plan = project.0.path().join("plan.json");
    std::fs::write(&plan, project.tofu(&["show", "-json", "plan"], "")).unwrap();
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "the provider called AWS's API");

    let [mut planned, mut written] = [plan, project.0.path().to_owned()].map(converted);
    let rules = planned["Rules"].as_array().unwrap();
    let limits = rules
        .iter()
        .filter_map(|rule| rule["Statement"]["RateBasedStatement"]["Limit"].as_u64());
    assert_eq!(
        (rules.len(), Vec::from_iter(limits)),
        (9, vec![3300, 110, 50])
    );
    without_defaults(&mut planned);
    without_defaults(&mut written);
    assert_eq!(planned, written);
}
