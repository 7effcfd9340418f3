//! `Settings.Admin`.

use super::Compiler;
use crate::admin::Admin;
use crate::config::problem::{Path, Problem, quoted};

/// No rule limits guesses at it, since the filter's own routes come before the rules.
const LEAST_KEY_BYTES: usize = 16;

impl Compiler<'_> {
    pub(super) fn admin(&mut self) -> Result<Option<Admin>, Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(given)) = (path.member("Admin"), &settings.admin) else {
            return Ok(None);
        };
        let key = self.key(&path, &given.key, &given.key_env)?;
        key.map(|(path, key)| admin(&path, key.trim())).transpose()
    }

    /// The key of an object with `Key` or `KeyEnv`, and its place. `None` outside a proxy, if it is in a variable.
    pub(super) fn key(
        &mut self,
        path: &Path,
        key: &Option<String>,
        variable: &Option<String>,
    ) -> Result<Option<(Path, String)>, Problem> {
        let (path, name) = match (key, variable) {
            (Some(key), None) => return Ok(Some((path.member("Key"), key.clone()))),
            (None, Some(name)) => (path.member("KeyEnv"), name),
            (Some(_), Some(_)) => return path.fail("give Key or KeyEnv, not both"),
            (None, None) => return path.fail("give Key or KeyEnv: there is no default key"),
        };
        // What is given may well be the key itself, and must then not be shown.
        let is_name = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        path.ensure(
            !name.is_empty() && name.bytes().all(is_name),
            "expected the name of an environment variable",
        )?;
        let shown = match name.len() < LEAST_KEY_BYTES
            || name.contains('_') && *name == name.to_uppercase()
        {
            true => quoted(name),
            false => "of that name".into(),
        };
        let remedy =
            "pass it in Envoy's vm_config.environment_variables, or in Istio's vmConfig.env";
        match self.environment.variable.map(|variable| variable(name)) {
            Some(Some(key)) => Ok(Some((path, key))),
            Some(None) => path.fail(format!(
                "the module's environment has no variable {shown}; {remedy}"
            )),
            None => {
                let message = format!("the proxy will need a variable {shown}; {remedy}");
                self.warn(&path, message);
                Ok(None)
            }
        }
    }
}

fn admin(path: &Path, key: &str) -> Result<Admin, Problem> {
    let fits_a_header = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let message = format_args!(
        "the key needs {LEAST_KEY_BYTES} or more printable ASCII characters; make one with `openssl rand -base64 32`"
    );
    path.ensure(fits_a_header && key.len() >= LEAST_KEY_BYTES, message)?;
    Ok(Admin::new(key))
}
