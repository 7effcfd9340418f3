//! Secrets that are given in the configuration, or named by it and read from the environment.
//!
//! Envoy answers 500 to every request while a filter refuses a configuration that came by ECDS,
//! whatever its failure policy. So in a proxy, a variable that is unset or unusable affects only the
//! one feature that needs it. The command line can still refuse it before anything starts.

use super::Compiler;
use crate::config::problem::{Path, Problem};
use crate::terminal::quoted;

const HOW_TO_SET: &str =
    "pass it in Envoy's vm_config.environment_variables, or in Istio's vmConfig.env";
const RESTART_NOTE: &str =
    "Envoy 1.36 to 1.38 reuse the running VM, so they see a new variable only after a restart";
/// A variable's name that is this long may be a secret that was put in the wrong member.
const SHORTEST_SECRET_BYTES: usize = 16;

/// The feature that a secret is for.
#[derive(Clone, Copy)]
pub(super) enum Feature {
    Admin,
    Fleet,
    Tokens,
}

/// What came of looking for a secret.
pub(super) enum Secret<T> {
    Found(T),
    /// It is in a variable, and this is not the proxy.
    NotChecked,
    /// The proxy's environment lacks it.
    Missing,
}

impl Feature {
    fn without_secret(self) -> &'static str {
        match self {
            Self::Admin => "THE ADMIN ROUTES ARE OFF and answer 503; the rules still run",
            Self::Fleet => "THE FLEET IS OFF; the rules still run, but this proxy counts alone",
            Self::Tokens => {
                "TOKENS MAY FAIL ON OTHER PROXIES; challenges go on, with a secret from the fleet key if there is one, and otherwise one that this proxy draws"
            }
        }
    }
}

impl Compiler<'_> {
    /// Reads the secret of an object that has either `Key` or `KeyEnv`.
    pub(super) fn key_or_variable<T>(
        &mut self,
        path: &Path,
        [key, variable]: [&Option<String>; 2],
        feature: Feature,
        parse: impl FnOnce(&Path, &str) -> Result<T, Problem>,
    ) -> Result<Secret<T>, Problem> {
        match (key, variable) {
            (Some(key), None) => parse(&path.member("Key"), key).map(Secret::Found),
            (None, Some(name)) => {
                self.secret_variable(&path.member("KeyEnv"), name, feature, parse)
            }
            (Some(_), Some(_)) => path.fail("give Key or KeyEnv, not both"),
            (None, None) => path.fail("give Key or KeyEnv: there is no default key"),
        }
    }

    /// Reads the secret in the variable `name`. `path` is the member that names it.
    pub(super) fn secret_variable<T>(
        &mut self,
        path: &Path,
        name: &str,
        feature: Feature,
        parse: impl FnOnce(&Path, &str) -> Result<T, Problem>,
    ) -> Result<Secret<T>, Problem> {
        let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        path.ensure(
            !name.is_empty() && name.bytes().all(is_in_name),
            "expected the name of an environment variable",
        )?;
        let shown = name_if_safe_to_show(name);
        let Some(read_variable) = self.environment.variable else {
            if !matches!(feature, Feature::Tokens) {
                self.note(
                    path,
                    format!("the proxy will need a variable {shown}; {HOW_TO_SET}"),
                );
            }
            return Ok(Secret::NotChecked);
        };
        let secret = match read_variable(name) {
            Some(value) => parse(path, &value),
            None => path.fail(format!(
                "the module's environment has no variable {shown}; {HOW_TO_SET}"
            )),
        };
        match (secret, &mut self.missing_secrets) {
            (Ok(secret), _) => Ok(Secret::Found(secret)),
            (Err(problem), None) => Err(problem),
            (Err(mut problem), Some(missing)) => {
                let (cause, effect) = (&problem.message, feature.without_secret());
                problem.message = format!("{cause}. {effect}. {RESTART_NOTE}");
                missing.push(problem);
                Ok(Secret::Missing)
            }
        }
    }
}

fn name_if_safe_to_show(name: &str) -> String {
    let looks_like_a_name = name.contains('_') && name == name.to_ascii_uppercase();
    if looks_like_a_name || name.len() < SHORTEST_SECRET_BYTES {
        quoted(name)
    } else {
        "of that name".into()
    }
}
