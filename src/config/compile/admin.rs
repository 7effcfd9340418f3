//! `Settings.Admin`, and the supervisor that has the admin routes without it.

use super::Compiler;
use super::secret::{Feature, Secret};
use crate::acl::Access;
use crate::config::problem::{Path, Problem};
use crate::features::{Features, with_admin};
use crate::request::bearer::{AdminKey, KEY_VARIABLE};

/// Guesses at it are limited for each address, and an attacker may have many.
const LEAST_KEY_BYTES: usize = 16;

impl Compiler<'_> {
    pub(super) fn supervisor_key(&self) -> Option<String> {
        self.environment.variable?(KEY_VARIABLE)
    }

    pub(super) fn access(&mut self) -> Result<Access, Problem> {
        // A module that was fitted without the admin routes has no supervisor.
        let supervisor_key = self
            .supervisor_key()
            .and_then(|key| with_admin(|| AdminKey::new(&key)));
        let (path, settings) = &self.document.settings;
        let (path, Some(given)) = (path.member("Admin"), &settings.admin) else {
            // The supervisor can call the admin routes all the same.
            return Ok(Access {
                has_admin_routes: false,
                admin_key: supervisor_key.map(Some),
                supervisor_key,
            });
        };
        self.need(&path, Features::ADMIN)?;
        let members = [&given.key, &given.key_env];
        let key = with_admin(|| self.key_or_variable(&path, members, Feature::Admin, with_key));
        let admin_key = match key.transpose()? {
            Some(Secret::Found(key)) => Some(Some(key)),
            Some(Secret::NotChecked) | None => None,
            Some(Secret::Missing) => Some(None),
        };
        Ok(Access {
            has_admin_routes: true,
            admin_key,
            supervisor_key,
        })
    }
}

fn with_key(path: &Path, key: &str) -> Result<AdminKey, Problem> {
    let key = key.trim();
    let fits_a_header = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let message = format_args!(
        "the key needs {LEAST_KEY_BYTES} or more printable ASCII characters; make one with `openssl rand -base64 32`"
    );
    path.ensure(fits_a_header && key.len() >= LEAST_KEY_BYTES, message)?;
    Ok(AdminKey::new(key))
}
