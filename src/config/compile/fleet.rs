//! `Settings.Fleet`.

use super::Compiler;
use super::secret::{Feature, Secret};
use crate::config::problem::{Path, Problem};
use crate::features::{Features, with_fleet};
use crate::fleet::{FleetKey, LEAST_KEY_BYTES, Membership};

const MAX_CLUSTER_BYTES: usize = 512;

impl Compiler<'_> {
    #[inline(never)]
    pub(super) fn fleet(&mut self) -> Result<Option<Membership>, Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(fleet)) = (path.member("Fleet"), &settings.fleet) else {
            return Ok(None);
        };
        let cluster = fleet.cluster.trim();
        path.member("Cluster").ensure(
            (1..=MAX_CLUSTER_BYTES).contains(&cluster.len()) && !cluster.contains(char::is_control),
            "expected the name of the Envoy cluster that leads to `ratewall relay`",
        )?;
        let members = [&fleet.key, &fleet.key_env];
        self.need(&path, Features::FLEET)?;
        let key = with_fleet(|| self.key_or_variable(&path, members, Feature::Fleet, key));
        let key = match key.transpose()? {
            Some(Secret::Found(key)) => Some(key),
            Some(Secret::NotChecked) => None,
            Some(Secret::Missing) | None => return Ok(None),
        };
        let cluster = cluster.into();
        let is_shadow = self.document.settings.1.shadow == Some(true);
        Ok(Some(Membership {
            cluster,
            key,
            is_shadow,
        }))
    }
}

fn key(path: &Path, secret: &str) -> Result<FleetKey, Problem> {
    FleetKey::new(secret).ok_or_else(|| {
        path.problem(format!(
            "the key needs {LEAST_KEY_BYTES} bytes or more; make one with `openssl rand -base64 32`"
        ))
    })
}
