//! `examples/fingerprints.yaml`, with real TLS handshakes.

use std::fs;
use std::process::Command;

use ratewall_testkit::prelude::*;
use ratewall_testkit::repository;

fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_tls_client_is_limited_by_its_fingerprint_whatever_headers_it_sends() {
    let folder = tempfile::tempdir().unwrap();
    let make_certificate =
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem";
    printed(
        Command::new("openssl")
            .args(make_certificate.split(' '))
            .current_dir(&folder),
    );
    let mut example = fs::read_to_string(repository().join("examples/fingerprints.yaml")).unwrap();
    for file in ["cert.pem", "key.pem"] {
        example = example.replace(
            &format!("dist/{file}"),
            folder.path().join(file).to_str().unwrap(),
        );
    }
    let admin = "admin: { address: { socket_address: { address: 127.0.0.1, port_value: 0 } } }";
    let envoy = Envoy::from_bootstrap(
        &(example.replace("port_value: 8443", "port_value: 0") + admin),
        1,
    );

    let get = |options: &[&str]| {
        let mut curl = Command::new("curl");
        curl.args([
            "--disable",
            "--silent",
            "--insecure",
            "--noproxy",
            "*",
            "--max-time",
            "120",
        ]);
        printed(
            curl.args(options)
                .arg(format!("https://127.0.0.1:{}/login", envoy.port())),
        )
    };
    let exhaust = |version| {
        for forged in ["a", "b", "c"] {
            let header = format!("x-ja4-fingerprint: {forged}");
            assert_eq!(get(&["--tls-max", version, "--header", &header]), "Hello\n");
        }
        let refusal = get(&[
            "--tls-max",
            version,
            "--header",
            "x-ja3-fingerprint: forged",
        ]);
        let (ja3, ja4) = refusal.trim().split_once(' ').expect("it is refused");
        assert_eq!((ja3.len(), ja4.len()), (32, 36), "{refusal}");
        ja4.to_owned()
    };
    assert!(exhaust("1.3").starts_with("t13"));
    assert!(exhaust("1.2").starts_with("t12"));
}
