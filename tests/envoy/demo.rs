//! `envoy.yaml`, which `make run` starts and users copy. Only its addresses are changed.

use std::{fs, path::Path, process::Command};

use ratewall_testkit::{Connection, fleet::lasting_port, prelude::*, repository};

fn bootstrap() -> String {
    fs::read_to_string(repository().join("envoy.yaml")).unwrap()
}

/// The origin moves to a Unix socket in `folder`: a port chosen in advance could be taken by
/// another test before Envoy binds it. The test kit needs the admin interface on a port.
fn start(folder: &Path) -> Envoy {
    let origin = format!("pipe: {{ path: {} }}", json!(folder.join("origin")));
    let admin = format!(
        "socket_address: {{ address: 127.0.0.1, port_value: {} }}",
        lasting_port()
    );
    let bootstrap = bootstrap()
        .replace(
            "pipe: { path: /dev/shm/ratewall-admin-9901, mode: 384 }",
            &admin,
        )
        .replace("pipe: { path: /dev/shm/ratewall-admin-9901 }", &admin)
        .replace("port_value: 8080", "port_value: 0")
        .replace(
            "socket_address: { address: 127.0.0.1, port_value: 8081 }",
            &origin,
        )
        .replace("port_value: 9901", "port_value: 0");
    Envoy::from_bootstrap(&bootstrap, 2)
}

fn curl(url: &str, options: &[&str]) -> String {
    let output = Command::new("curl")
        .args([
            "--silent",
            "--noproxy",
            "*",
            "--output",
            "/dev/null",
            "--write-out",
            "%{http_code}",
        ])
        .args(options)
        .arg(url)
        .output()
        .expect("curl is installed");
    String::from_utf8(output.stdout).unwrap()
}

/// <https://github.com/envoyproxy/envoy/issues/21734>
#[test]
fn the_readmes_loop_refuses_the_sixth_login_while_another_client_passes() {
    let folder = tempfile::tempdir().unwrap();
    let envoy = start(folder.path());
    let login = envoy.url("/login");
    let statuses: Vec<String> = (0..6).map(|_| curl(&login, &[])).collect();
    assert_eq!(statuses, ["200", "200", "200", "200", "200", "429"]);
    assert_eq!(curl(&login, &["--interface", "127.0.0.2"]), "200");
    assert_eq!(
        envoy.send(&Request::get("/")).text(),
        "Hello from the origin\n"
    );
    wait_until("the block is counted", || {
        envoy.metric("ratewall.rule.login.blocked") == Some(1)
    });

    // Neither a forged address nor another spelling of the path bypasses the limit.
    assert_eq!(
        envoy.status(&Request::get("/login").client("192.0.2.1")),
        429
    );
    for path in ["/LOGIN", "/%6cogin", "//login", "/./login", "/a/../login"] {
        assert_eq!(envoy.status(&Request::get(path)), 429, "{path}");
    }

    let mut old_client = envoy.connect();
    old_client.write(b"GET /a//b HTTP/1.0\r\n\r\n").unwrap();
    assert_eq!(old_client.response().status, 200);
    let listeners = envoy.admin("/listeners").text();
    let metrics = listeners
        .lines()
        .find_map(|line| line.strip_prefix("metrics::127.0.0.1:"));
    let status = |path| {
        Connection::to(metrics.unwrap().parse().unwrap())
            .send(&Request::get(path))
            .status
    };
    assert_eq!(
        [
            "/stats?filter=ratewall",
            "/stats/prometheus",
            "/config_dump"
        ]
        .map(status),
        [200, 200, 404]
    );
}

/// <https://github.com/istio/istio/issues/54490>
#[test]
fn it_states_its_failure_policy() {
    assert!(bootstrap().contains("failure_policy: FAIL_RELOAD"));
}
