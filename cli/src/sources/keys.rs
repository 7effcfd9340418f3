//! `Settings.Jwt.Jwks`: the keys with which Envoy verifies tokens. No message quotes them.

use anyhow::{Context, Result, anyhow, bail, ensure};
use ratewall_convert::value::has;
use serde_json::{Value, json};
use ureq::http::Uri;

use crate::render::cluster::Server;

/// What messages call them.
pub(crate) const TITLE: &str = "Settings.Jwt.Jwks";

#[derive(Clone, PartialEq)]
pub(crate) enum Keys {
    /// A key set, as JSON.
    Inline(String),
    /// Envoy fetches the key set itself.
    Remote { url: String, server: Server },
}

impl Keys {
    /// `None` for the name of a file.
    pub(crate) fn of(given: &str) -> Result<Option<Keys>> {
        let keys = match given.trim() {
            "" => Err(anyhow!("give a file, an https:// URL or a key set")),
            text if text.starts_with(['{', '[']) || text.contains("-----BEGIN") => {
                key_set(text).map(Keys::Inline)
            }
            url if url.contains("://") => remote(url),
            _ => return Ok(None),
        };
        keys.map(Some).context(TITLE)
    }

    /// For a command that prints them. With HS256, the key that verifies tokens also signs them.
    pub(crate) fn warn_if_secret(&self) {
        // `key_set` writes no white space.
        if matches!(self, Keys::Inline(text) if text.contains(r#""kty":"oct""#)) {
            eprintln!("warning: the output holds the secret in {TITLE}, which can sign tokens");
        }
    }
}

fn remote(url: &str) -> Result<Keys> {
    let uri: Uri = url.parse().context("this is not a URL")?;
    let authority = uri.authority().map_or("", |it| it.as_str());
    ensure!(
        !authority.contains('@'),
        "Envoy sends no user name or password; download the keys, and name their file"
    );
    let scheme = uri.scheme_str().unwrap_or_default();
    let server: Result<Server, _> = format!("{scheme}://{authority}").parse();
    ensure!(
        scheme == "https" || server.as_ref().is_ok_and(Server::is_local_http),
        "use https://, or whoever is on the way could put in keys of their own; http:// is only for loopback"
    );
    Ok(Keys::Remote {
        url: url.into(),
        server: server.map_err(anyhow::Error::msg)?,
    })
}

/// Checks a key set or a single key, and returns it as a set on one line.
pub(super) fn key_set(text: &str) -> Result<String> {
    const PRIVATE: &str =
        "this holds a private key, which must stay with the issuer; give only the public keys";
    const EXPECTED: &str = r#"expected a JSON Web Key Set, such as {"keys": [{"kty": "RSA", …}]}"#;
    ensure!(!text.contains("PRIVATE KEY-----"), PRIVATE);
    ensure!(!text.contains("-----BEGIN"), "{EXPECTED}, not PEM");
    let keys = match serde_json::from_str(text).context(EXPECTED)? {
        Value::Array(keys) => keys,
        key if has(&key, "kty") => vec![key],
        other if has(&other, "jwks_uri") => {
            bail!("this describes the issuer; give the URL that is in its jwks_uri")
        }
        set => set["keys"].as_array().cloned().context(EXPECTED)?,
    };
    ensure!(!keys.is_empty(), "the key set has no key");
    for (index, key) in keys.iter().enumerate() {
        ensure!(
            !["d", "p", "q", "priv"].iter().any(|it| has(key, it)),
            PRIVATE
        );
        let needed: &[&str] = match key["kty"].as_str() {
            Some("RSA") => &["n", "e"],
            Some("EC") => &["x", "y"],
            Some("OKP") => &["crv", "x"],
            Some("oct") => &["k"],
            _ => &["kty"],
        };
        if let Some(name) = needed.iter().find(|name| !key[**name].is_string()) {
            bail!("keys[{index}] lacks the text {name:?}");
        }
    }
    Ok(json!({ "keys": keys }).to_string())
}
