//! Serving HTTPS, and this program's own TLS clients against that server.

use std::fs;
use std::os::unix::fs::symlink;

use ratewall_testkit::envoy::{native, oldest_program};
use ratewall_testkit::{Connection, fleet::Certificates};

use super::*;
use crate::ship::SECRET;

const NAMES: &str = "DNS:localhost,IP:127.0.0.1";
const TLS: &str = "--tls-cert live/cert.pem --tls-key live/key.pem";

/// Replaces a link in `live/`, as certbot does.
fn link(home: &Home, files: &Certificates, name: &str) {
    fs::create_dir_all(home.path("live")).unwrap();
    fs::remove_file(home.path("live").join(name)).ok();
    symlink(files.path(name), home.path("live").join(name)).unwrap();
}

fn home_with(rules: Value, files: &Certificates) -> Home {
    let home = Home::with("rules.json", rules);
    link(&home, files, "cert.pem");
    link(&home, files, "key.pem");
    home
}

#[test]
fn a_renewed_certificate_is_served_and_the_plain_port_redirects_and_answers_certbot() {
    let [old, new] = [(); 2].map(|()| Certificates::for_names(NAMES));
    let home = home_with(limit_on("login", 1), &old);
    home.write("www/.well-known/acme-challenge/a-B_1", "answer");
    home.write("www/.well-known/secret", "secret");
    let origin = Origin::start(|_| Response::new(200, "origin"));
    let envoy = if native::is_everywhere() {
        program()
    } else {
        oldest_program()
    };
    let arguments = format!(
        "--upstream localhost=127.0.0.1:{} {TLS} --redirect-from 0 --acme-webroot www --trusted-hops 0 --envoy {}",
        origin.port(),
        envoy.display()
    );
    let run = Running::start(&home, &mut command(&home, &arguments));
    let site = format!("https://localhost:{}", run.port);
    let get = |files: &Certificates, more: &str| {
        curl(&format!("--cacert {} {more} {site}/", files.path("ca.pem")))
    };
    assert_eq!(get(&old, "--write-out %{http_version}"), "origin2");
    assert_eq!(
        origin.last_request().header("x-forwarded-proto"),
        Some("https")
    );
    assert_says(&get(&old, "-H host:other.test"), "No site of that name");

    let mut kept = Command::new("openssl");
    kept.args([
        "s_client",
        "-quiet",
        "-connect",
        &format!("127.0.0.1:{}", run.port),
    ]);
    let piped = std::process::Stdio::piped;
    let mut kept = kept
        .stdin(piped())
        .stdout(piped())
        .stderr(piped())
        .spawn()
        .unwrap();
    let mut ask_kept = || {
        let request = b"HEAD / HTTP/1.1\r\nhost: localhost\r\n\r\n";
        kept.stdin.as_mut().unwrap().write_all(request).unwrap();
        assert_says(&read_head(kept.stdout.as_mut().unwrap()), "200 OK");
    };
    ask_kept();
    assert_says(
        &run.after(|| link(&home, &new, "cert.pem")),
        "live/key.pem is not the key",
    );
    assert_eq!(get(&old, "--http1.1"), "origin");
    assert_says(
        &run.after(|| link(&home, &new, "key.pem")),
        "Loaded the certificate",
    );
    assert_eq!(get(&new, "--http1.1"), "origin");
    ask_kept();
    kept.kill().unwrap();
    kept.wait().unwrap();

    // Only Envoy finds fault with this pair. The edit below replaces the listener, which must still work.
    let weak =
        "req -x509 -nodes -newkey rsa:1024 -subj /CN=weak -keyout weak/key.pem -out weak/cert.pem";
    fs::create_dir(home.path("weak")).unwrap();
    let mut openssl = Command::new("openssl");
    exits(
        0,
        openssl
            .args(weak.split(' '))
            .current_dir(home.path(""))
            .output()
            .unwrap(),
    );
    let said = run.after(|| {
        fs::rename(home.path("live"), home.path("archive")).unwrap();
        fs::rename(home.path("weak"), home.path("live")).unwrap();
    });
    assert_says(&said, "Envoy refused the certificate");

    // A rule on the fingerprint needs no setting, and a client cannot choose its own.
    let key = json!({ "JA4Fingerprint": { "FallbackBehavior": "NO_MATCH" } });
    let said = run.save(
        "rules.json",
        acl::rule("ja4", acl::rate_by(1, 3600, [key]), acl::block()),
    );
    assert!(
        said.contains("Applied") && !said.contains("warning"),
        "{said}"
    );
    let statuses = ["a", "b"].map(|forged| {
        get(
            &new,
            &format!("-H x-ja4-fingerprint:{forged} -o /dev/null -w %{{http_code}}"),
        )
    });
    assert_eq!(statuses, ["200", "403"]);
    assert_says(
        origin.last_request().header("x-ja4-fingerprint").unwrap(),
        "t13d",
    );

    let plain = |request: Request| {
        Connection::to(run.printed_port("Redirecting").unwrap()).send(&request.host("localhost:80"))
    };
    for (request, status) in [
        (Request::get("/a?b=c"), 301),
        (Request::post("/a?b=c"), 308),
    ] {
        let response = plain(request);
        assert_eq!(
            (response.status, response.header("location")),
            (status, Some(&*format!("{site}/a?b=c")))
        );
    }
    let challenge =
        |token: &str| plain(Request::get(format!("/.well-known/acme-challenge/{token}")));
    assert_eq!(challenge("a-B_1").text(), "answer");
    for token in ["", "absent", "..%2fsecret", "../secret", "%2e%2e/secret"] {
        assert_ne!(challenge(token).status, 200, "{token}");
    }
}

#[test]
fn every_client_in_this_program_checks_a_real_server_against_ssl_cert_file() {
    let [ours, others] = [(); 2].map(|()| Certificates::for_names(NAMES));
    let rules = with_settings(limit_on("login", 5), json!({ "Admin": { "Key": SECRET } }));
    let home = home_with(rules, &ours);
    let list = Origin::start(|_| Response::new(200, "8.0.1.0/24"));
    let upstreams = format!(
        "--upstream 127.0.0.1:{} --upstream echo.test=127.0.0.1:{}",
        list.port(),
        echo_origin()
    );
    let run = Running::start(&home, &mut command(&home, &format!("{upstreams} {TLS}")));
    let url = format!("https://localhost:{}", run.port);
    home.write("feeds.txt", format!("cloud/a {url}/list"));

    let call = |arguments: &str, trusted: &Certificates, status| {
        let mut command = home.command(arguments);
        command
            .env("SSL_CERT_FILE", trusted.path("ca.pem"))
            .env("NO_PROXY", "localhost");
        let (stdout, stderr) = exits(
            status,
            command.env("RATEWALL_ADMIN_KEY", SECRET).output().unwrap(),
        );
        stdout + &stderr
    };
    for (arguments, status, answer) in [
        (
            format!("ban --url {url} --rule login --for 1h 192.0.2.1"),
            0,
            "Banned",
        ),
        (format!("keys --url {url}"), 0, "192.0.2.1"),
        (
            format!("unban --url {url} --rule login 192.0.2.1"),
            0,
            "Released",
        ),
        (format!("event --url {url}"), 1, "no rule runs"),
        (
            "pack -o out.wasm --download --feeds feeds.txt".into(),
            0,
            "cloud/a: 1 ranges",
        ),
    ] {
        assert_says(&call(&arguments, &ours, status), answer);
        assert_says(&call(&arguments, &others, 1), "invalid peer certificate");
    }

    // That server offers HTTP/2: https://github.com/envoyproxy/envoy/issues/37020
    let mut render = home.command(&format!(
        "render envoy rules.json --upstream {url} --listen 0 --admin 0"
    ));
    let (bootstrap, _) = exits(
        0,
        render
            .env("SSL_CERT_FILE", ours.path("ca.pem"))
            .output()
            .unwrap(),
    );
    let in_front = Envoy::from_bootstrap(&bootstrap, 1);
    assert!(echoes(&websocket(in_front.port(), "echo.test", "/")));
    assert_eq!(
        in_front.send(&Request::post("/").body("a")).text(),
        "8.0.1.0/24"
    );
    assert_eq!(
        in_front
            .stats("cluster.upstream.upstream_cx_http2_total")
            .into_values()
            .sum::<u64>(),
        1
    );
}
