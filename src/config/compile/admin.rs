//! `Settings.Admin`, and the supervisor that has the admin routes without it.

use super::Compiler;
use super::secret::{Feature, Secret};
use crate::admin::Admin;
use crate::config::problem::{Path, Problem};
use crate::features::{Features, with_admin};
use crate::saved_state::{self, Supervisor};

/// Guesses at it are limited for each address, and an attacker may have many.
const LEAST_KEY_BYTES: usize = 16;

impl Compiler<'_> {
    pub(super) fn supervisor_key(&self) -> Option<String> {
        self.environment.variable?(saved_state::KEY_VARIABLE)
    }

    /// `None` in a module that was fitted without the admin routes, too.
    pub(super) fn supervisor(&self) -> Option<Supervisor> {
        let key = self.supervisor_key()?;
        with_admin(|| Supervisor::new(&key))
    }

    pub(super) fn admin(&mut self) -> Result<Option<Admin>, Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(given)) = (path.member("Admin"), &settings.admin) else {
            // The supervisor can call the admin routes all the same.
            let own = |key: String| with_admin(|| Admin::new(Some(&key)));
            return Ok(self.supervisor_key().and_then(own));
        };
        self.need(&path, Features::ADMIN)?;
        let members = [&given.key, &given.key_env];
        let key = with_admin(|| self.key_or_variable(&path, members, Feature::Admin, with_key));
        Ok(match key.transpose()? {
            Some(Secret::Found(admin)) => Some(admin),
            Some(Secret::NotChecked) | None => None,
            Some(Secret::Missing) => Some(Admin::new(None)),
        })
    }
}

fn with_key(path: &Path, key: &str) -> Result<Admin, Problem> {
    let key = key.trim();
    let fits_a_header = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let message = format_args!(
        "the key needs {LEAST_KEY_BYTES} or more printable ASCII characters; make one with `openssl rand -base64 32`"
    );
    path.ensure(fits_a_header && key.len() >= LEAST_KEY_BYTES, message)?;
    Ok(Admin::new(Some(key)))
}
