//! `Settings.Jwt`: Envoy's own `jwt_authn` in front of the filter, which hands over a verified token's claims in a header.

use anyhow::{Context, Result, ensure};
use ratewall::features::Features;
use ratewall::request::NATIVE_CLAIMS;
use ratewall::terminal::printable;
use serde_json::{Value, json};

use super::cluster::Server;
use super::rules::Rules;
use super::yaml::quoted;
use crate::sources::keys::{self, Keys};

/// The header that has the payload. Only `jwt_authn` may write it: see [`Claims::headers_to_remove`].
const PAYLOAD_HEADER: &str = "x-ratewall-claims";
/// The cluster of a remote key set.
pub(super) const KEYS_CLUSTER: &str = "ratewall-jwks";

/// How claims get to the rules.
#[derive(Clone, Default, PartialEq)]
pub(crate) enum Claims {
    #[default]
    None,
    /// A proxy in front verifies tokens, and writes this header.
    FromProxy(String),
    Verified(Jwt),
}

/// Whose tokens Envoy verifies.
#[derive(Clone, PartialEq)]
pub(crate) struct Jwt {
    issuer: String,
    audiences: Vec<Value>,
    keys: Keys,
    base_path: String,
}

impl Jwt {
    /// Removes `Settings.Jwt`, for which the filter has no use.
    fn take(rules: &mut Rules) -> Result<Option<Jwt>> {
        let given = rules.settings()["Jwt"].clone();
        let Some(jwks) = given["Jwks"].as_str() else {
            return Ok(None);
        };
        if let Value::Object(settings) = rules.settings_mut() {
            settings.remove("Jwt");
        }
        let issuer = given["Issuer"].as_str().unwrap_or_default();
        // Envoy would take a token of any issuer.
        ensure!(
            !issuer.is_empty(),
            "Settings.Jwt.Issuer: give what the tokens have in their claim iss"
        );
        let base_path = rules.settings()["BasePath"].as_str();
        let keys = Keys::of(jwks)?;
        Ok(Some(Jwt {
            issuer: issuer.into(),
            audiences: given["Audiences"].as_array().cloned().unwrap_or_default(),
            keys: keys.with_context(|| format!("{}: the file was not read", keys::TITLE))?,
            base_path: base_path
                .unwrap_or("/.ratewall")
                .trim_end_matches('/')
                .into(),
        }))
    }

    /// Its item of `http_filters`.
    fn filter(&self) -> String {
        let keys = match &self.keys {
            Keys::Inline(text) => format!("local_jwks: {{ inline_string: {} }}", quoted(&**text)),
            Keys::Remote { url, .. } => format!(
                "remote_jwks:
          http_uri: {{ uri: {}, cluster: {KEYS_CLUSTER}, timeout: 5s }}
          cache_duration: 300s
          async_fetch: {{ failed_refetch_duration: 5s }}",
                quoted(&**url)
            ),
        };
        let (issuer, audiences) = (quoted(&*self.issuer), quoted(self.audiences.clone()));
        let base_path = quoted(format!("{}/", self.base_path));
        format!(
            r#"- name: envoy.filters.http.jwt_authn
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
    providers:
      issuer:
        issuer: {issuer}
        audiences: {audiences}
        {keys}
        from_headers:
          - {{ name: authorization, value_prefix: "Bearer " }}
          - {{ name: authorization, value_prefix: "bearer " }}
          - {{ name: authorization, value_prefix: "BEARER " }}
        from_params: [access_token]
        forward: true
        forward_payload_header: {PAYLOAD_HEADER}
        jwt_cache_config: {{}}
    rules:
      # The admin key is a bearer token too, but no JWT.
      - match: {{ prefix: {base_path} }}
        requires: {{ allow_missing_or_failed: {{}} }}
      # An upstream may take bEaReR, which Envoy does not. Such a token must not pass uncounted.
      - match: {{ prefix: /, headers: [{{ name: authorization, string_match: {{ prefix: bearer, ignore_case: true }} }}] }}
        requires: {{ provider_name: issuer }}
      # A request with no token passes, with no claims.
      - match: {{ prefix: / }}
        requires: {{ allow_missing: {{}} }}"#
        )
    }
}

impl Claims {
    /// For a bootstrap of ours. Replaces `Settings.Jwt` with the `Settings.Claims` that it leads to.
    pub(super) fn supply(rules: &mut Rules, is_native: bool) -> Result<Claims> {
        if let Some(jwt) = Jwt::take(rules)? {
            rules.settings_mut()["Claims"] = json!({ "Header": PAYLOAD_HEADER });
            return Ok(Claims::Verified(jwt));
        }
        if is_native {
            ensure_native_can_read(rules)?;
        }
        let header = rules.settings()["Claims"]["Header"].as_str();
        Ok(header.map_or(Claims::None, |name| {
            Claims::FromProxy(name.trim().to_ascii_lowercase())
        }))
    }

    /// The item of `http_filters` that verifies tokens, if Envoy is to.
    pub(super) fn filter(&self) -> Option<String> {
        self.jwt().map(Jwt::filter)
    }

    /// The headers that Envoy removes as a request arrives, so that nobody makes up claims.
    ///
    /// `run` removes the payload's header even while no rule reads it. An edit gives new rules to the
    /// connections that are open, and those keep their old listener.
    pub(super) fn headers_to_remove(&self, is_run: bool, is_from_proxy: bool) -> Vec<&str> {
        let own = (is_run || self.jwt().is_some()).then_some(PAYLOAD_HEADER);
        let named = match self {
            Claims::FromProxy(name) if !is_from_proxy => Some(name.as_str()),
            _ => None,
        };
        own.into_iter().chain(named).collect()
    }

    /// The header that the upstream does not get. It has the token itself.
    pub(super) fn private_header(&self) -> Option<&'static str> {
        self.jwt().map(|_| PAYLOAD_HEADER)
    }

    /// Where Envoy fetches the keys, if it does.
    pub(crate) fn key_server(&self) -> Option<&Server> {
        match &self.jwt()?.keys {
            Keys::Remote { server, .. } => Some(server),
            Keys::Inline(_) => None,
        }
    }

    pub(super) fn warn_of_secret_keys(&self) {
        if let Some(jwt) = self.jwt() {
            jwt.keys.warn_if_secret();
        }
    }

    fn jwt(&self) -> Option<&Jwt> {
        match self {
            Claims::Verified(jwt) => Some(jwt),
            _ => None,
        }
    }
}

pub(super) fn ensure_native_can_read(rules: &Rules) -> Result<()> {
    let needs_metadata = rules.acl.features().contains(Features::METADATA);
    ensure!(!needs_metadata, NATIVE_CLAIMS);
    Ok(())
}

/// For a cluster, where another `resource` verifies tokens. Takes `Settings.Jwt` out, and says what that one needs.
pub(super) fn leave_to(resource: &str, rules: &mut Rules) -> Result<()> {
    let Some(jwt) = Jwt::take(rules)? else {
        return Ok(());
    };
    // Without this member, the filter would log that nothing is known to verify tokens.
    if rules.settings()["Claims"].is_null() {
        rules.settings_mut()["Claims"] = json!({});
    }
    let audiences = match &jwt.audiences[..] {
        [] => String::new(),
        some => format!(", the audiences {}", printable(json!(some).to_string())),
    };
    eprintln!(
        "warning: this output verifies no token. Until {resource} has the issuer {:?}{audiences} and the keys of {}, \
         no request has claims",
        jwt.issuer,
        keys::TITLE
    );
    Ok(())
}
