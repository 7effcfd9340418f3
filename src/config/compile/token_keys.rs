//! `Settings.Token.Secrets` and `SecretsEnv`.

use super::Compiler;
use super::secret::{Feature, Secret};
use crate::config::model;
use crate::config::problem::{Path, Problem};
use crate::features::{Features, with_tokens};
use crate::fleet::Membership;
use crate::token::Keys;

/// Anyone with a token can try guesses at the secret offline.
const LEAST_SECRET_BYTES: usize = 32;
const MAX_SECRETS: usize = 8;

/// What the settings and the environment give to seal tokens with.
#[derive(Default)]
pub(super) struct TokenKeys {
    keys: Option<Keys>,
    /// Whether the settings give or name any secret.
    are_configured: bool,
    /// Whether tokens are used, and the settings give neither a secret nor a fleet key.
    pub are_drawn: bool,
}

impl Compiler<'_> {
    /// Reads the secrets that `Settings.Token` gives or names.
    pub(super) fn read_token_keys(&mut self) -> Result<(), Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(token)) = (path.member("Token"), &settings.token) else {
            return Ok(());
        };
        self.need(&path, Features::TOKENS)?;
        with_tokens(|| self.read_secrets(&path, token)).unwrap_or(Ok(()))
    }

    fn read_secrets(&mut self, path: &Path, token: &model::Token) -> Result<(), Problem> {
        let secret = match (&token.secrets, &token.secrets_env) {
            (None, None) => return Ok(()),
            (Some(_), Some(_)) => return path.fail("give Secrets or SecretsEnv, not both"),
            (Some(secrets), None) => {
                let secrets = path.items("Secrets", secrets);
                let secrets = secrets.map(|(path, secret)| (path, secret.as_str()));
                Secret::Found(keys(&path.member("Secrets"), secrets)?)
            }
            (None, Some(name)) => {
                let path = path.member("SecretsEnv");
                self.secret_variable(&path, name, Feature::Tokens, keys_in_variable)?
            }
        };
        self.token_keys.are_configured = true;
        if let Secret::Found(keys) = secret {
            self.token_keys.keys = Some(keys);
        }
        Ok(())
    }

    /// The keys of the configured secrets, or else those of the fleet key. With neither, the proxy
    /// draws a secret. That gets a note, unless a missing variable has been reported as an error.
    pub(super) fn take_token_keys(&mut self, fleet: Option<&Membership>) -> Option<Keys> {
        let names_fleet_key = self.document.settings.1.fleet.is_some();
        self.token_keys.are_drawn = !self.token_keys.are_configured && !names_fleet_key;
        // A supervisor draws the secret once, and keeps it.
        if self.token_keys.are_drawn && self.supervisor_key().is_none() {
            let message = "Settings.Token has no secret, so this proxy draws its own: its tokens fail on \
                other proxies and after a restart, and under Istio other plugins can read it; \
                give every proxy the same Secrets or SecretsEnv";
            self.note(&Path::default(), message.into());
        }
        self.token_keys.keys.take().or_else(|| {
            let secret = fleet?.key.as_ref()?.token_secret();
            with_tokens(|| Keys::new(secret, &[]))
        })
    }
}

/// Commas or line breaks separate the secrets in a variable.
fn keys_in_variable(path: &Path, value: &str) -> Result<Keys, Problem> {
    let secrets = value
        .split([',', '\n'])
        .filter(|part| !part.trim().is_empty());
    let is_too_short = |part: &str| part.trim().len() < LEAST_SECRET_BYTES;
    path.ensure(
        !(value.contains(',') && secrets.clone().any(is_too_short)),
        format_args!(
            "commas separate the secrets in the variable, and each needs \
             {LEAST_SECRET_BYTES} bytes or more"
        ),
    )?;
    keys(path, secrets.map(|secret| (path.clone(), secret)))
}

/// White space around a secret is not part of it: files and variables often end in a line break.
fn keys<'s>(list: &Path, given: impl Iterator<Item = (Path, &'s str)>) -> Result<Keys, Problem> {
    let mut secrets = Vec::new();
    for (path, secret) in given {
        let message = format_args!(
            "a secret needs {LEAST_SECRET_BYTES} bytes or more; make one with `openssl rand -base64 32`"
        );
        path.ensure(secret.trim().len() >= LEAST_SECRET_BYTES, message)?;
        list.ensure(
            secrets.len() < MAX_SECRETS,
            format_args!("more secrets than the limit of {MAX_SECRETS}"),
        )?;
        secrets.push(secret.trim().as_bytes());
    }
    match secrets.split_first() {
        Some((first, others)) => Ok(Keys::new(first, others)),
        None => list.fail("there is no secret in it; make one with `openssl rand -base64 32`"),
    }
}
