//! `ratewall render envoy`.

use std::process::{Command, Stdio};

use ratewall_testkit::{Connection, Origin, free_port, prelude::*};

use super::{Home, SECRET, assert_says, limit_on, with_settings};

const MANAGER: &str = "/static_resources/listeners/0/filter_chains/0/filters/0/typed_config";

fn plugin(bootstrap: &str) -> Value {
    let bootstrap: Value = serde_norway::from_str(bootstrap).unwrap();
    bootstrap.pointer(MANAGER).unwrap()["http_filters"][1]["typed_config"]["config"].clone()
}

#[test]
fn the_bootstrap_runs_as_printed_and_a_client_cannot_choose_its_address() {
    let text = "Zu schnell: \"größer\" # \u{85}\u{2028}\u{7f} 🛑\n";
    let response = json!({ "ResponseCode": 429, "CustomResponseBodyKey": "text" });
    let by_user = acl::rule(
        "user",
        acl::rate_by(0, 60, [acl::named_key("Argument", "user")]),
        json!({ "Block": { "CustomResponse": response } }),
    );
    let mut rules = acl::of([limit_on("login", 2), by_user]);
    rules["CustomResponseBodies"] =
        json!({ "text": { "ContentType": "TEXT_PLAIN", "Content": text } });
    let (home, origin) = (
        Home::with("rules.json", rules),
        Origin::start(|_| Response::new(200, "")),
    );
    let upstream = format!("127.0.0.1:{}", origin.port());
    let (bootstrap, _) = home.exits(
        0,
        &format!("render envoy rules.json --upstream http://{upstream} --rewrite-host --listen 0 --admin 0"),
    );
    assert_eq!(plugin(&bootstrap)["failure_policy"], "FAIL_RELOAD");

    let envoy = Envoy::from_bootstrap(&bootstrap, 2);
    let from = |client| envoy.status(&Request::get("/login").client(address(client)));
    assert_eq!([1, 2, 3].map(from), [200, 200, 403]);
    assert_eq!(origin.last_request().header("host"), Some(&*upstream));
    assert_eq!(
        envoy.send(&Request::post("/").body("user=ann")).text(),
        text
    );
    assert_eq!(origin.request_count(), 2);
}

#[test]
fn a_secret_is_named_and_not_printed_unless_the_rules_hold_it() {
    let render = |token: Value| {
        let rules = with_settings(limit_on("login", 2), json!({ "Token": token }));
        let home = Home::with("rules.json", rules);
        let mut command = home
            .command("render envoy rules.json --module-path /etc/envoy/r.wasm --on-failure open");
        super::exits(0, command.env("SEAL", SECRET).output().unwrap())
    };
    let (bootstrap, remarks) = render(json!({ "SecretsEnv": "SEAL" }));
    let plugin = plugin(&bootstrap);
    assert_eq!(
        plugin["vm_config"]["environment_variables"],
        json!({ "host_env_keys": ["SEAL"] })
    );
    assert_eq!(
        plugin["vm_config"]["code"]["local"]["filename"],
        "/etc/envoy/r.wasm"
    );
    assert_eq!(plugin["failure_policy"], "FAIL_OPEN");
    assert!(!bootstrap.contains(SECRET));
    assert_says(&remarks, "needs SEAL in its environment");
    assert_says(
        &render(json!({ "Secrets": [SECRET] })).1,
        "holds the secret in Settings.Token.Secrets",
    );
}

#[test]
fn rules_that_the_module_would_refuse_are_not_rendered() {
    let country = json!({ "GeoMatchStatement": { "CountryCodes": ["NO"] } });
    let home = Home::with("rules.json", acl::rule("geo", country, acl::block()));
    for proxy in ["envoy", "istio", "envoy-gateway"] {
        let (output, error) = home.exits(1, &format!("render {proxy} rules.json"));
        assert_eq!(output, "");
        assert_says(&error, "ratewall pack");
    }
}

#[test]
fn an_https_upstream_needs_a_trusted_certificate_for_its_name() {
    let home = Home::with("rules.json", limit_on("login", 1));
    let openssl = |arguments: String| {
        let mut command = Command::new("openssl");
        command
            .args(arguments.split(' '))
            .current_dir(home.path(""));
        command
    };
    for name in ["ours", "other"] {
        let mut request = openssl(format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key \
             -out {name}.pem -subj /CN={name} -addext subjectAltName=DNS:localhost"
        ));
        super::exits(0, request.output().unwrap());
    }
    let port = free_port();
    let mut serve = openssl(format!(
        "s_server -quiet -www -accept 127.0.0.1:{port} -key ours.key -cert ours.pem"
    ));
    let mut server = serve.stderr(Stdio::null()).spawn().unwrap();
    wait_until("the server listens", || Connection::try_to(port).is_ok());

    let status = |(host, trusted)| {
        let mut render = home.command(&format!(
            "render envoy rules.json --upstream https://{host}:{port}"
        ));
        let output = render.env("SSL_CERT_FILE", home.path(trusted)).output();
        let rendered: Value = serde_norway::from_str(&super::exits(0, output.unwrap()).0).unwrap();
        let cluster = acl::with(
            rendered["static_resources"]["clusters"][0].clone(),
            json!({ "name": "origin" }),
        );
        let envoy = Envoy::without_ratewall()
            .edit_bootstrap(|bootstrap| bootstrap["static_resources"]["clusters"][0] = cluster);
        envoy.start().status(&Request::get("/"))
    };
    let statuses = [
        ("localhost", "ours.pem"),
        ("127.0.0.1", "ours.pem"),
        ("localhost", "other.pem"),
    ]
    .map(status);
    server.kill().unwrap();
    server.wait().unwrap();
    assert_eq!(statuses, [200, 503, 503]);
}
