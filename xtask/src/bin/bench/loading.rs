//! The time and memory that the command line takes to load rules, or to refuse them, at the usual size and ten times it.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Instant;

use ratewall_testkit::{prelude::*, repository};

use crate::median;

struct Case {
    name: &'static str,
    command: &'static str,
    file: &'static str,
    usual_size: usize,
    text: fn(usize) -> String,
    /// What the error says, for input that must be refused.
    refusal: Option<&'static str>,
}

const CASES: [Case; 8] = [
    Case {
        name: "short form, limits by path",
        command: "check",
        file: "limits.yaml",
        usual_size: 500,
        text: short_form,
        refusal: None,
    },
    Case {
        name: "CloudFormation, rules with a set each",
        command: "convert",
        file: "template.yaml",
        usual_size: 900,
        text: template,
        refusal: None,
    },
    Case {
        name: "Terraform, rules with a set each",
        command: "convert",
        file: "main.tf",
        usual_size: 200,
        text: terraform,
        refusal: None,
    },
    Case {
        name: "native JSON, ranges in an IP set",
        command: "check",
        file: "set.json",
        usual_size: 70_000,
        text: ip_set,
        refusal: None,
    },
    Case {
        name: "native JSON, ranges in an IP set",
        command: "convert",
        file: "set.json",
        usual_size: 70_000,
        text: ip_set,
        refusal: None,
    },
    Case {
        name: "refused: YAML aliases, after lines of comments",
        command: "check",
        file: "aliases.yaml",
        usual_size: 20_000,
        text: aliases,
        refusal: Some("aliases hold more than"),
    },
    Case {
        name: "refused: YAML, levels of lists",
        command: "check",
        file: "nested.yaml",
        usual_size: 100_000,
        text: |size| format!("a: {}", "[\"]\",".repeat(size)),
        refusal: Some("nested more than"),
    },
    Case {
        name: "refused: JSON, small objects past the first 500,000",
        command: "check",
        file: "values.json",
        usual_size: 100_000,
        text: |size| format!("[{}1]", "{\"a\":1},".repeat(500_000 + size)),
        refusal: Some("than the limit"),
    },
];

pub fn run(rounds: usize) {
    let folder = repository().join("target/bench-loading");
    println!("| input | command | size | seconds | peak memory in MB |\n|---|---|---|---|---|");
    for case in &CASES {
        for size in [case.usual_size, 10 * case.usual_size] {
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join(case.file), (case.text)(size)).unwrap();
            let runs: Vec<_> = (0..rounds.min(3)).map(|_| load(&folder, case)).collect();
            let seconds = median(runs.iter().map(|(seconds, _)| *seconds));
            let memory = median(runs.iter().map(|(_, bytes)| *bytes as f64 / 1e6));
            println!(
                "| {} | `{}` | {size} | {seconds:.2} | {memory:.0} |",
                case.name, case.command
            );
            fs::remove_dir_all(&folder).unwrap();
        }
    }
}

/// The seconds that it took, and the most resident bytes that it was seen to have.
fn load(folder: &Path, case: &Case) -> (f64, u64) {
    let (start, errors) = (Instant::now(), folder.join("errors"));
    let mut child = Command::new(repository().join("dist/ratewall"))
        .args([case.command, case.file])
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(File::create(&errors).unwrap())
        .spawn()
        .expect("`make build` has made dist/ratewall");
    let mut peak = 0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes = status
            .split_once("VmHWM:")
            .and_then(|(_, rest)| rest.split_whitespace().next());
        peak = kilobytes.map_or(peak, |kilobytes| kilobytes.parse().unwrap());
        thread::sleep(millis(2));
    }
    let (seconds, errors) = (
        start.elapsed().as_secs_f64(),
        fs::read_to_string(errors).unwrap(),
    );
    let has_loaded = child.wait().unwrap().success();
    assert!(
        case.refusal
            .map_or(has_loaded, |words| errors.contains(words)),
        "{errors}"
    );
    (seconds, peak * 1024)
}

fn short_form(size: usize) -> String {
    let limit = |n| {
        format!(
            "  - name: limit-{n}\n    when: {{method: POST, path: /p/{n}}}\n    by: ip\n    limit: 5/minute\n"
        )
    };
    format!("limits:\n{}", String::from_iter((0..size).map(limit)))
}

fn template(size: usize) -> String {
    let set = |n| {
        format!(
            "  Set{n}: {{Type: AWS::WAFv2::IPSet, Properties: {{Addresses: [{}/32]}}}}\n",
            address(n as u32)
        )
    };
    let rule = |n| {
        format!(
            "      - {{Name: rule-{n}, Priority: {n}, Action: {{Block: {{}}}}, \
             Statement: {{IPSetReferenceStatement: {{Arn: !GetAtt Set{n}.Arn}}}}}}\n"
        )
    };
    format!(
        "Resources:\n{}  Acl:\n    Type: AWS::WAFv2::WebACL\n    Properties:\n      Rules:\n{}",
        String::from_iter((0..size).map(set)),
        String::from_iter((0..size).map(rule))
    )
}

fn terraform(size: usize) -> String {
    let set = |n| {
        format!(
            "resource \"aws_wafv2_ip_set\" \"set{n}\" {{\n  addresses = [\"{}/32\"]\n}}\n",
            address(n as u32)
        )
    };
    let rule = |n| {
        format!(
            "  rule {{\n    name = \"rule-{n}\"\n    priority = {n}\n    action {{\n      block {{}}\n    }}\n    statement {{\n      \
             ip_set_reference_statement {{ arn = aws_wafv2_ip_set.set{n}.arn }}\n    }}\n  }}\n"
        )
    };
    format!(
        "{}resource \"aws_wafv2_web_acl\" \"acl\" {{\n{}}}\n",
        String::from_iter((0..size).map(set)),
        String::from_iter((0..size).map(rule))
    )
}

/// With ten times the usual size, it fits the limit on a configuration only without indentation.
fn ip_set(size: usize) -> String {
    let range = |n: usize| {
        format!(
            "{}.{}.{}.128/25",
            100 + n / 10_000,
            100 + n / 100 % 100,
            100 + n % 100
        )
    };
    let set = json!({ "Name": "large", "Addresses": Vec::from_iter((0..size).map(range)) });
    let rule = acl::rule(
        "large",
        json!({ "IPSetReferenceStatement": { "ARN": "large" } }),
        acl::block(),
    );
    acl::with(acl::of([rule]), json!({ "IPSets": [set] })).to_string()
}

fn aliases(size: usize) -> String {
    let (maps, aliases) = ("{k: 1}, ".repeat(1000), "*a, ".repeat(10_000));
    format!(
        "{}a: &a [{maps}]\nb: [{aliases}]",
        "# comment\n".repeat(size)
    )
}
