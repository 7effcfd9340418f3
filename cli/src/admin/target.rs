//! Calls to one proxy's admin routes.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ratewall::saved_state::BASE_PATH;
use ratewall::terminal::printable;
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::Agent;
use ureq::config::{Config, ConfigBuilder};
use ureq::http::{Method, Request, Uri};
use ureq::typestate::AgentScope;

use super::Rule;
use crate::state::RunningProxy;
use crate::{http_client, unix_agent};

const KEY_VARIABLE: &str = "RATEWALL_ADMIN_KEY";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(15);
/// A call about a rule may read its whole table.
const RULE_TIMEOUT: Duration = Duration::from_secs(60);
/// Ten thousand instances with the longest keys take about half of this.
const MAX_ANSWER_BYTES: u64 = 64 << 20;

/// Where a proxy's admin routes are, and their key. Its calls share one connection.
#[derive(Clone)]
pub(crate) struct Target {
    agent: Agent,
    pub site: String,
    routes: String,
    key: String,
    /// A refused key is not sent again, since ten tries would lock this address out.
    is_key_wrong: Arc<AtomicBool>,
}

/// A request to an admin route.
#[derive(Default)]
pub(super) struct Call<'a> {
    pub method: Method,
    /// With its query.
    pub route: &'a str,
    pub rule: Option<&'a Rule>,
    /// An instance's key, or ranges. They go in a header, as does the reason, since access logs keep the query.
    pub values: &'a [Vec<u8>],
    pub reason: &'a str,
}

/// An error that the admin routes gave.
#[derive(Debug)]
struct Refused {
    status: u16,
    message: String,
}

impl fmt::Display for Refused {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Refused {}

/// `None` in place of the admin routes' 404.
pub(super) fn unless_absent<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.downcast_ref(), Some(Refused { status: 404, .. })) => Ok(None),
        other => other.map(Some),
    }
}

pub(super) fn parse<T: DeserializeOwned>(answer: &str) -> Result<T> {
    serde_json::from_str(answer).context("cannot read the proxy's answer")
}

impl Target {
    pub(super) fn of_run(running: RunningProxy) -> Target {
        let config = Agent::config_builder().proxy(None);
        Target {
            agent: unix_agent::keeping_alive(&running.socket, finish(config)),
            site: unix_agent::ORIGIN.into(),
            routes: format!("{BASE_PATH}/admin"),
            key: running.admin_key,
            is_key_wrong: Arc::default(),
        }
    }

    pub(super) fn at(url: &Uri, base_path: &str, allows_plain_http: bool) -> Result<Target> {
        let (key, scheme) = (admin_key()?, url.scheme_str().unwrap_or_default());
        let (uses_tls, is_local) = (scheme == "https", is_local(url));
        ensure!(
            uses_tls || is_local || allows_plain_http,
            "nothing was sent: over http://, anyone on the way could read the admin key. Use https://, \
             or a tunnel to 127.0.0.1, or on a network that you trust, pass --allow-plain-http"
        );
        let proxy = ureq::Proxy::try_from_env().filter(|_| !is_local);
        Ok(Target {
            agent: finish(http_client::config(uses_tls)?.proxy(proxy)).into(),
            site: format!("{scheme}://{}", url.authority().context("no host")?),
            routes: match url.path().trim_end_matches('/') {
                "" => format!("/{}/admin", base_path.trim_matches('/')),
                path => path.into(),
            },
            key,
            is_key_wrong: Arc::default(),
        })
    }

    pub(super) fn is_same_as(&self, other: &Target) -> bool {
        self.site.eq_ignore_ascii_case(&other.site) && self.routes == other.routes
    }

    pub(super) fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        self.call(Call {
            route,
            ..Call::default()
        })
    }

    pub(super) fn call<T: DeserializeOwned>(&self, call: Call) -> Result<T> {
        parse(&self.text(call)?)
    }

    /// The body of a good answer.
    pub(super) fn text(&self, call: Call) -> Result<String> {
        let wrong_key = || format!("the proxy refused the key in {KEY_VARIABLE}");
        ensure!(!self.is_key_wrong.load(Ordering::Relaxed), wrong_key());
        let (status, body) = self.send(&call)?;
        let message = match status {
            200 => return Ok(body),
            401 => {
                self.is_key_wrong.store(true, Ordering::Relaxed);
                wrong_key()
            }
            _ => {
                let answer: Value = serde_json::from_str(&body).unwrap_or_default();
                let why = printable(answer["Message"].as_str().unwrap_or("the proxy refused"));
                let advice = call.rule.and_then(|rule| self.advice(rule));
                why + &advice.unwrap_or_default()
            }
        };
        Err(Refused { status, message }.into())
    }

    pub(crate) fn rules(&self) -> Result<Vec<Rule>> {
        let mut answer: Value = self.get("rules")?;
        serde_json::from_value(answer["Rules"].take()).context("cannot read the proxy's answer")
    }

    /// A list of the proxy's rate rules, unless `wanted` names exactly one of them.
    fn advice(&self, wanted: &Rule) -> Option<String> {
        let rules = self.rules().ok()?;
        if rules.is_empty() || wanted.is_among(&rules) {
            return None;
        }
        let options: String = rules
            .iter()
            .map(|rule| format!("\n  {}", rule.flags()))
            .collect();
        Some(format!("; its rate rules are:{options}"))
    }

    fn send(&self, call: &Call) -> Result<(u16, String)> {
        let Target {
            agent,
            site,
            routes,
            key,
            ..
        } = self;
        let mut url = format!("{site}{routes}/{}", call.route);
        if let Some(rule) = call.rule {
            url.push(if call.route.contains('?') { '&' } else { '?' });
            url += &rule.query();
        }
        let mut request = Request::builder()
            .method(call.method.clone())
            .uri(url)
            .header("authorization", format!("Bearer {key}"));
        if !call.values.is_empty() {
            let values: Vec<_> = call.values.iter().map(|value| encode(value)).collect();
            request = request.header("ratewall-key", values.join(","));
        }
        if !call.reason.is_empty() {
            request = request.header("ratewall-reason", encode(call.reason.as_bytes()));
        }
        // The filter answers at the headers, and Envoy closes a connection on which a body may still come.
        if call.method == Method::POST {
            request = request.header("content-length", "0");
        }
        let timeout = call.rule.map_or(TIMEOUT, |_| RULE_TIMEOUT);
        let request = agent.configure_request(request.body(())?);
        let response = agent.run(request.timeout_global(Some(timeout)).build());
        let mut response = response.with_context(|| format!("no answer from {site}"))?;
        let status = response.status().as_u16();
        ensure!(
            response.headers().contains_key("ratewall-admin-version"),
            "{site} answered {status}, and not from ratewall's admin routes; check the URL and --base-path, and that Settings.Admin is set"
        );
        let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES);
        Ok((
            status,
            body.read_to_string()
                .context("cannot read the proxy's answer")?,
        ))
    }
}

/// The agent follows no redirect, so the key goes only where the user said.
fn finish(config: ConfigBuilder<AgentScope>) -> Config {
    let config = config.http_status_as_error(false).max_redirects(0);
    config.timeout_connect(Some(CONNECT_TIMEOUT)).build()
}

/// Whether the URL names this machine. `0.0.0.0` does, and `run` prints it.
fn is_local(url: &Uri) -> bool {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let address = host.parse().map(|address: IpAddr| address.to_canonical());
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.is_loopback() || address.is_unspecified())
}

fn admin_key() -> Result<String> {
    let key = std::env::var(KEY_VARIABLE).unwrap_or_default();
    let key = key.trim_start_matches('\u{feff}').trim();
    ensure!(
        !key.is_empty(),
        "set {KEY_VARIABLE} to the key in the proxy's Settings.Admin; for a `ratewall run` on this machine, leave out --url"
    );
    let is_fit = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(is_fit, "{KEY_VARIABLE} must be one line of printable ASCII");
    Ok(key.into())
}

pub(super) fn encode(bytes: &[u8]) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    percent_encode(bytes, RESERVED).to_string()
}
