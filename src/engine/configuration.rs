//! The rules, as a proxy loads them.

use siphasher::sip::SipHasher13;

use crate::acl::WebAcl;
use crate::address::Tables;
use crate::config::{self, Environment, Loaded, Problem, Variable};
use crate::features::Features;

/// Rules that have loaded, for one [`super::Root`].
pub struct Configuration {
    pub(super) acl: WebAcl,
    /// A hash of the text.
    pub(super) id: u64,
    pub(super) missing_secrets: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl Configuration {
    /// Secrets come from this process's environment. One that is missing turns only its feature off.
    pub fn load(bytes: &[u8], tables: Tables) -> Result<Self, String> {
        let variable: Option<Variable> = Some(|name| std::env::var(name).ok());
        let tables = Some(tables);
        let environment = Environment { tables, variable };
        let mut missing_secrets = Vec::new();
        let Loaded { acl, mut warnings } =
            config::load_noting_missing_secrets(bytes, environment, Some(&mut missing_secrets))
                .map_err(|problem| problem.to_string())?;
        acl.logging.redaction.await_shared_key();
        // A supervisor has converted its user's file, so the lines of this text are not that file's.
        for warning in warnings.iter_mut().filter(|_| acl.has_supervisor()) {
            warning.position = None;
        }
        Ok(Self {
            acl,
            id: SipHasher13::new().hash(bytes),
            missing_secrets,
            warnings,
        })
    }

    #[cfg(feature = "tools")]
    pub(super) fn of(acl: WebAcl) -> Self {
        Self {
            acl,
            id: 0,
            missing_secrets: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// What the rules need of the host.
    pub fn features(&self) -> Features {
        self.acl.features()
    }

    /// Whether any reply is a page or a document, which a proxy's error format would spoil.
    pub fn replies_with_bodies(&self) -> bool {
        self.acl.replies_with_bodies()
    }

    /// Logs what an operator must know about the rules.
    pub fn log_problems(&self) {
        for warning in &self.warnings {
            log::warn!("ratewall: {warning}");
        }
        for missing in &self.missing_secrets {
            log::error!("ratewall: {missing}");
        }
    }
}
