//! What must hold for every shipped configuration. They are found by searching, so a new one is covered too.

use std::fs;
use std::path::{Path, PathBuf};

use ratewall_testkit::{prelude::*, repository, visitor::CHROME};

use super::{Home, SECRET};

/// The pages whose YAML blocks are whole resources.
const PAGES: [&str; 3] = ["docs/install.md", "docs/istio.md", "docs/envoy-gateway.md"];

/// Paths, each with the user agent of a program that asks for it.
const MUST_PASS: [(&str, &str); 8] = [
    (
        "/.well-known/acme-challenge/x",
        "cert-manager-challenges/v1.16.2",
    ),
    (
        "/.well-known/acme-challenge/Lo-q_X9",
        "Mozilla/5.0 (compatible; Let's Encrypt validation server; +https://www.letsencrypt.org)",
    ),
    ("/robots.txt", "Mozilla/5.0 (compatible; GPTBot/1.2)"),
    ("/healthz", "kube-probe/1.34"),
    ("/healthz/ready", "Envoy/HC"),
    ("/health", "curl/8.5.0"),
    ("/readyz?verbose", "Go-http-client/1.1"),
    ("/livez", ""),
];
/// Load balancers that check `/` unless they are told otherwise.
const CHECKERS_OF_THE_ROOT: [&str; 3] =
    ["ELB-HealthChecker/2.0", "GoogleHC/1.0", "kube-probe/1.34"];

struct Example {
    /// The file that it is in.
    place: String,
    /// As native JSON.
    rules: String,
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_under(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The configurations in a document, which may be one itself, a bootstrap or a Kubernetes resource.
fn configurations_in(value: &Value) -> Vec<String> {
    match value {
        _ if value["Rules"].is_array() || value["limits"].is_array() => vec![value.to_string()],
        Value::String(text) if text.contains("\"Rules\"") => vec![text.clone()],
        Value::Object(members) => members.values().flat_map(configurations_in).collect(),
        Value::Array(items) => items.iter().flat_map(configurations_in).collect(),
        _ => Vec::new(),
    }
}

fn examples() -> Vec<Example> {
    let mut paths = files_under(&repository().join("examples"));
    paths.extend(
        PAGES
            .into_iter()
            .chain(["envoy.yaml"])
            .map(|name| repository().join(name)),
    );
    let mut examples = Vec::new();
    for path in paths {
        let text = fs::read_to_string(&path).unwrap();
        let documents: Vec<&str> = match path.extension().and_then(|extension| extension.to_str()) {
            Some("json" | "yaml") => text.split("\n---\n").collect(),
            Some("md") => text
                .split("```")
                .filter_map(|block| block.strip_prefix("yaml\n"))
                .collect(),
            _ => Vec::new(),
        };
        let place = path
            .strip_prefix(repository())
            .unwrap()
            .display()
            .to_string();
        for document in documents {
            let document: Value = serde_norway::from_str(document).expect(&place);
            let found = configurations_in(&document).into_iter();
            examples.extend(found.map(|rules| Example {
                place: place.clone(),
                rules,
            }));
        }
    }
    for known in [
        "envoy.yaml",
        "examples/login.json",
        "examples/fleet/wasm-plugin.yaml",
        "docs/istio.md",
    ] {
        assert!(
            examples.iter().any(|example| example.place == known),
            "{known}"
        );
    }
    examples
}

#[test]
fn no_example_draws_a_warning() {
    let warnings: Vec<_> = examples()
        .into_iter()
        .map(|Example { place, rules }| {
            (
                place,
                Home::with("rules.json", rules)
                    .exits(0, "check rules.json")
                    .1,
            )
        })
        // A note, such as that the proxy must supply a secret, is no fault of the rules. An excerpt is indented.
        .filter(|(_, said)| {
            let is_harmless = |line: &str| line.starts_with("note: ") || line.starts_with(' ');
            !said.lines().all(is_harmless)
        })
        .collect();
    assert!(warnings.is_empty(), "{warnings:#?}");
}

/// Where a load balancer hides the clients' addresses, these requests come from the same address as a flood.
#[test]
fn no_example_stops_certificate_renewal_robots_txt_or_a_health_check_even_during_a_flood() {
    let mut refused = Vec::new();
    for Example { place, rules } in examples() {
        let (native, _) = Home::with("rules.json", rules).exits(0, "convert rules.json");
        let proxy = Proxy::builder(native)
            .env("RATEWALL_TOKEN_SECRET", SECRET)
            .env("RATEWALL_FLEET_KEY", SECRET)
            .start();
        let mut try_all = |requests: &[(&str, &str)]| {
            for (path, agent) in requests {
                if !proxy
                    .send(&Request::get(path).header("user-agent", agent))
                    .passed()
                {
                    refused.push(format!("{place}: {path} from {agent:?}"));
                }
            }
        };
        try_all(&CHECKERS_OF_THE_ROOT.map(|agent| ("/", agent)));
        try_all(&MUST_PASS);
        for number in 0..1100 {
            let request = Request::get("/api/things").header("user-agent", CHROME);
            proxy.send(&request.header("cookie", format!("session={number}")));
            proxy.send(&Request::post("/login").body("username=ann"));
        }
        try_all(&MUST_PASS);
    }
    assert!(refused.is_empty(), "{refused:#?}");
}
