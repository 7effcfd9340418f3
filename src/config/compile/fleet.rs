//! `Settings.Fleet`.

use super::Compiler;
use super::secret::{Feature, Secret};
use crate::config::problem::{Path, Problem};
use crate::fleet::{FleetKey, LEAST_KEY_BYTES, Membership};

const MAX_CLUSTER_BYTES: usize = 512;

impl Compiler<'_> {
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
        let key = match self.key_or_variable(&path, members, Feature::Fleet, key)? {
            Secret::Found(key) => Some(key),
            Secret::NotChecked => None,
            Secret::Missing => return Ok(None),
        };
        let cluster = cluster.into();
        Ok(Some(Membership { cluster, key }))
    }
}

fn key(path: &Path, secret: &str) -> Result<FleetKey, Problem> {
    FleetKey::new(secret).ok_or_else(|| {
        path.problem(format!(
            "the key needs {LEAST_KEY_BYTES} bytes or more; make one with `openssl rand -base64 32`"
        ))
    })
}
