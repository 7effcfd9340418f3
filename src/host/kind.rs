//! Which host the module runs in, and what it must do differently there. `docs/hosts.md` has the list.

use std::cell::OnceCell;

use super::{abi, nginx};
use crate::engine::Abilities;
use crate::features::Features;

/// The hosts that need different treatment. The ABI has no call that names the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Also the gateways that are built on it.
    Envoy,
    /// Kong's `ngx_wasm_module`.
    Nginx,
    /// Apache Traffic Server, which is refused.
    TrafficServer,
    /// It is expected to follow the specification, and is asked for none of Envoy's extensions.
    Other,
}

thread_local! {
    static HOST: OnceCell<Kind> = const { OnceCell::new() };
}

impl Kind {
    /// The first call in a VM finds out.
    pub(super) fn current() -> Self {
        HOST.with(|host| *host.get_or_init(Self::detect))
    }

    fn detect() -> Self {
        let has = |name| matches!(abi::property(name), Ok(Some(_)));
        let host = if has("ratewall_no_such_property") {
            // It answers every unknown property with an empty value.
            Self::TrafficServer
        } else if has("plugin_vm_id") {
            Self::Envoy
        } else if has("plugin_root_id") {
            Self::Nginx
        } else {
            Self::Other
        };
        // A host may fail a call for a property that it lacks, and that is no fault.
        abi::take_failures();
        host
    }

    /// Whether a tick can resume a request, change its own period, and use a queue that nobody has configured.
    /// nginx traps on the last two.
    pub(super) fn has_full_ticks(self) -> bool {
        matches!(self, Self::Envoy | Self::Other)
    }

    /// What works in this host, of what the module has been built with.
    pub(super) fn features(self) -> Features {
        let lacks = match self {
            Self::Envoy => Features::NONE,
            Self::Other => Features::REDIRECTS | Features::METADATA,
            Self::Nginx | Self::TrafficServer => {
                Features::REDIRECTS
                    | Features::REPLY_BODIES
                    | Features::REQUEST_BODIES
                    | Features::RESPONSE_BODIES
                    | Features::METADATA
                    | Features::FLEET
            }
        };
        Features::built_in() - lacks
    }

    pub(super) fn abilities(self) -> Abilities {
        Abilities {
            features: self.features(),
            holds_requests: self.has_full_ticks(),
            shows_body_early: None,
        }
    }

    /// Fails with the reason if rules that need these features cannot run here.
    pub(super) fn check(self, needed: Features) -> Result<(), String> {
        if self == Self::TrafficServer {
            return Err("ratewall does not support Apache Traffic Server".into());
        }
        if self == Self::Nginx {
            nginx::check()?;
        }
        if !abi::has_shared_data() {
            return Err(
                "this host has no shared data, so its workers cannot count together".into(),
            );
        }
        let left_out = needed - Features::built_in();
        if left_out != Features::NONE {
            return Err(left_out.left_out());
        }
        let lacking = needed - self.features();
        if lacking == Features::NONE {
            return Ok(());
        }
        let name = match self {
            Self::Nginx => "ngx_wasm_module",
            _ => "this host",
        };
        Err(format!(
            "these rules need {lacking}, which ratewall cannot have in {name}; docs/hosts.md says what works there"
        ))
    }
}
