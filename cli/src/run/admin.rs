//! A client of Envoy's admin interface.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ureq::Agent;
use ureq::http::Response;

use crate::render::address::Address;
use crate::unix_agent;

/// Envoy answers nothing while it compiles a module.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Every call returns `None` while Envoy does not answer.
#[derive(Clone)]
pub(super) struct Admin {
    agent: Agent,
    /// As Envoy was told it, and so perhaps with port 0.
    configured: Address,
    /// Where Envoy writes the address that it got.
    address_file: PathBuf,
}

/// What Envoy discovers from a file.
#[derive(Clone, Copy)]
pub(super) enum Resource {
    Filter,
    Listeners,
    Certificate,
}

/// How many versions of a [`Resource`] Envoy has applied and refused.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Updates {
    applied: u64,
    pub refused: u64,
}

impl Admin {
    pub(super) fn new(configured: Address, address_file: PathBuf) -> Admin {
        let config = Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT))
            .build();
        let agent = match &configured {
            Address::Unix(path) => unix_agent::new(path, config),
            Address::Tcp(_) => config.into(),
        };
        Admin {
            agent,
            configured,
            address_file,
        }
    }

    /// With the real port.
    pub(super) fn address(&self) -> Option<Address> {
        if self.configured.port() != Some(0) {
            // Until Envoy has bound it, another program may be answering there.
            return Some(self.configured.clone()).filter(|_| self.address_file.exists());
        }
        let text = fs::read_to_string(&self.address_file).ok()?;
        text.trim().parse().ok().map(Address::Tcp)
    }

    fn url(&self, target: &str) -> Option<String> {
        Some(match self.address()? {
            Address::Tcp(address) => format!("http://{address}{target}"),
            Address::Unix(_) => format!("{}{target}", unix_agent::ORIGIN),
        })
    }

    /// The answer for a path and query, whatever its status.
    pub(super) fn get(&self, target: &str) -> Option<Response<Vec<u8>>> {
        let (head, mut body) = self.agent.get(self.url(target)?).call().ok()?.into_parts();
        let body = body.with_config().read_to_vec().ok()?;
        Some(Response::from_parts(head, body))
    }

    /// Returns whether Envoy did it.
    pub(super) fn post(&self, target: &str) -> bool {
        let response = self
            .url(target)
            .map(|url| self.agent.post(url).send_empty());
        matches!(response, Some(Ok(response)) if response.status().is_success())
    }

    pub(super) fn is_ready(&self) -> bool {
        self.get("/ready")
            .is_some_and(|response| response.status().is_success())
    }

    /// The address of an active listener, with the real port.
    pub(super) fn listener(&self, name: &str) -> Option<Address> {
        let text = String::from_utf8(self.get("/listeners")?.into_body()).ok()?;
        let mut lines = text.lines();
        let address = lines.find_map(|line| line.strip_prefix(name)?.strip_prefix("::"))?;
        let tcp = address.parse::<SocketAddr>();
        Some(tcp.map_or_else(|_| Address::Unix(address.into()), Address::Tcp))
    }

    /// The counters and gauges whose names match a regular expression.
    pub(super) fn stats(&self, pattern: &str) -> Option<BTreeMap<String, u64>> {
        let request = self.agent.get(self.url("/stats")?).query("filter", pattern);
        let text = request.call().ok()?.body_mut().read_to_string().ok()?;
        let stat = |line: &str| {
            let (name, value) = line.rsplit_once(": ")?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        Some(text.lines().filter_map(stat).collect())
    }

    /// The total of [`Admin::stats`].
    pub(super) fn sum(&self, pattern: &str) -> Option<u64> {
        Some(self.stats(pattern)?.values().sum())
    }

    /// `None` while a listener is still being set up.
    pub(super) fn updates(&self, resource: Resource) -> Option<Updates> {
        const WARMING: &str = "listener_manager.total_listeners_warming";
        let (prefix, applied) = match resource {
            // This one rises only when all workers have the filter.
            Resource::Filter => (
                "extension_config_discovery.http_filter.ratewall",
                "config_reload",
            ),
            Resource::Listeners => ("listener_manager.lds", "update_success"),
            Resource::Certificate => ("sds.certificate", "update_success"),
        };
        let stats = self.stats(&format!("^{prefix}|^{WARMING}"))?;
        let stat = |name| stats.get(&format!("{prefix}.{name}")).copied();
        let updates = Updates {
            applied: stat(applied)?,
            refused: stat("update_rejected")? + stat("update_failure")?,
        };
        (stats.get(WARMING) == Some(&0)).then_some(updates)
    }
}
