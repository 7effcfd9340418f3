//! An issuer of JWTs.

use std::io::Write;
use std::process::{Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ratewall_testkit::prelude::*;

pub const ISSUER: &str = "https://id.example.com";

pub fn encoded(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn key_set(secret: &str) -> String {
    json!({ "keys": [{ "kty": "oct", "alg": "HS256", "k": encoded(secret) }] }).to_string()
}

/// A token for the audience `api`, unless `claims` say otherwise.
pub fn token(secret: &str, claims: Value) -> String {
    let payload = acl::with(json!({ "iss": ISSUER, "aud": "api" }), claims);
    let signed = [r#"{"alg":"HS256"}"#, &payload.to_string()]
        .map(encoded)
        .join(".");
    let mut openssl = Command::new("openssl");
    openssl.args(["dgst", "-sha256", "-binary", "-hmac", secret]);
    let mut openssl = openssl
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    openssl
        .stdin
        .take()
        .unwrap()
        .write_all(signed.as_bytes())
        .unwrap();
    format!(
        "{signed}.{}",
        encoded(openssl.wait_with_output().unwrap().stdout)
    )
}

pub fn bearing(request: Request, token: &str) -> Request {
    request.header("authorization", format!("Bearer {token}"))
}
